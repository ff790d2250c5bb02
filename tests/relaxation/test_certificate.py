import numpy as np
import pytest
from scipy.sparse import csr_array

from matbridge.relaxation.affine import Rows
from matbridge.relaxation.certificate import ConicProblem, certified_bound


def problem_around(point, rng):
    """Random rows, with offsets that put the point in their cones, and mostly on the edge."""
    side = rng.normal(size=3)
    direction = rng.normal(size=3)
    values = [[0, 0], [0, 0, 1], [np.linalg.norm(side), *side], np.outer(direction, direction).flat]
    blocks = rng.normal(size=(3, 3, len(point)))
    matrix = [rng.normal(size=(9, len(point))), (blocks + blocks.swapaxes(0, 1)).reshape(9, -1)]
    rows = Rows(csr_array(np.vstack(matrix)), np.concatenate(values) - np.vstack(matrix) @ point)
    box = point + rng.choice([0, 1e-3], (2, len(point))) * [[-1], [1]]
    linear = rng.normal(size=len(point))
    squares = rng.choice([0.0, 2.0], len(point))
    return ConicProblem(3.0, linear, squares, *box, rows, 2, 3, 1, [3], 0.0)


def test_any_multipliers_give_a_valid_bound():
    rng = np.random.default_rng(0)
    for _ in range(300):
        point = rng.normal(size=4)
        problem = problem_around(point, rng)
        cost = 3 + problem.linear @ point + problem.squares @ point**2
        multipliers = rng.normal(size=18) * 10.0 ** rng.integers(-3, 9)
        multipliers *= np.repeat(rng.random(4) < 0.4, [2, 3, 4, 9])
        assert -np.inf < certified_bound(problem, multipliers) <= cost
    assert certified_bound(problem, np.full(18, np.nan)) <= cost


def equal_to_two(upper, mismatch):
    """Minimise 5x where x − 2 = 0."""
    rows = Rows(csr_array([[1.0]]), np.array([-2.0]))
    numbers = np.array([[5], [0], [0.0], [upper]])
    return ConicProblem(0, *numbers, rows, 1, 0, 0, [], mismatch)


@pytest.mark.parametrize(
    ("upper", "mismatch", "multiplier", "expected"),
    [(3, 0, 5, 10), (3, 0, 4, 8), (3, 0, 6, 9), (3, 0.1, 5, 9.5), (1, 0, 1, np.inf)],
)
def test_residuals_and_the_mismatch_are_paid_for(upper, mismatch, multiplier, expected):
    found = certified_bound(equal_to_two(upper, mismatch), np.array([multiplier], dtype=float))
    assert found == pytest.approx(expected)
