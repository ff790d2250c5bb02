"""The certificate gives a valid bound from any multipliers."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from matbridge.relaxation.conic_solver import AffineMap, StandardForm, certified_bound


def problem_around(point, rng):
    """Return a random program in which the point is feasible, and most constraints are active."""
    side = rng.normal(size=3)
    direction = rng.normal(size=3)
    values = [[0, 0], [0, 0, 1], [np.linalg.norm(side), *side], np.outer(direction, direction).flat]
    blocks = rng.normal(size=(3, 3, len(point)))
    matrix = [rng.normal(size=(9, len(point))), (blocks + blocks.swapaxes(0, 1)).reshape(9, -1)]
    rows = AffineMap(
        csr_array(np.vstack(matrix)), np.concatenate(values) - np.vstack(matrix) @ point
    )
    bounds = point + rng.choice([0, 1e-3], (2, len(point))) * [[-1], [1]]
    linear = rng.normal(size=len(point))
    quadratic = rng.choice([0.0, 2.0], len(point))
    return StandardForm(3.0, linear, quadratic, *bounds, rows, 2, 3, 1, [3], 0.0)


def test_any_multipliers_give_a_valid_bound():
    rng = np.random.default_rng(0)
    for _ in range(300):
        point = rng.normal(size=4)
        problem = problem_around(point, rng)
        cost = 3 + problem.linear @ point + problem.quadratic @ point**2
        multipliers = rng.normal(size=18) * 10.0 ** rng.integers(-3, 9)
        multipliers *= np.repeat(rng.random(4) < 0.4, [2, 3, 4, 9])
        assert -np.inf < certified_bound(problem, multipliers) <= cost
    assert certified_bound(problem, np.full(18, np.nan)) <= cost


def equal_to_two(upper, mismatch):
    """Return the program that minimises 5x subject to x − 2 = 0."""
    rows = AffineMap(csr_array([[1.0]]), np.array([-2.0]))
    numbers = np.array([[5], [0], [0.0], [upper]])
    return StandardForm(0, *numbers, rows, 1, 0, 0, [], mismatch)


@pytest.mark.parametrize(
    ("upper", "mismatch", "multiplier", "expected"),
    [(3, 0, 5, 10), (3, 0, 4, 8), (3, 0, 6, 9), (3, 0.1, 5, 9.5), (1, 0, 1, np.inf)],
)
def test_residuals_and_the_mismatch_lower_the_bound(upper, mismatch, multiplier, expected):
    found = certified_bound(equal_to_two(upper, mismatch), np.array([multiplier], dtype=float))
    assert found == pytest.approx(expected)
