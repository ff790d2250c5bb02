"""A program compiled once by cvxpy, and solved by Clarabel under changing cuts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError
from matbridge.relaxation.affine import Rows, total
from matbridge.relaxation.certificate import CONE_SIZE, ConicProblem, certified_bound
from matbridge.relaxation.program import Program

# The cost is scaled so that this is its largest factor.
_LARGEST_PRICE = 10
# Tried in turn, until the certificate is within a share of the solver's objective.
_REGULARISATIONS = (1e-6, 1e-7, 1e-8)
_AGREEMENT = 1e-5


class Solution(NamedTuple):
    bound: float
    """Certified."""
    estimate: float
    """The solver's own objective, which is no bound."""
    point: Floats


def _import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError(
            'A lower bound needs cvxpy. Install the extra "bound" '
            '(pip install ".[bound]" in a clone, or pip install cvxpy).'
        ) from None
    return cvxpy


class ConicSolver:
    """A cut is `factors[0] x[i] + factors[1] x[j] + factors[2] >= 0`, for a pair i, j."""

    def __init__(self, program: Program, pairs: Ints, mismatch: float, iterations: int) -> None:
        self.pairs = pairs
        self.iterations = iterations
        size = len(program.boxes)
        cost = Rows.of([total(program.costs)], size)
        squares = np.zeros(size)
        squares[list(program.squares)] = list(program.squares.values())
        self.before = Rows.of(program.zeros + program.nonnegatives, size)
        after = [*program.cones, *(row for matrix in program.semidefinites for row in matrix)]
        self.after = Rows.of([entry for row in after for entry in row], size)
        self.lower, self.upper = np.array(program.boxes, dtype=float).T
        self.problem = ConicProblem(
            float(cost.offset[0]),
            cost.matrix.toarray()[0],
            squares,
            self.lower,
            self.upper,
            self.before,
            len(program.zeros),
            len(program.nonnegatives) + len(pairs),
            len(program.cones),
            list(map(len, program.semidefinites)),
            mismatch,
        )
        self.scale = (np.abs(self.problem.linear).max() or squares.max() or 1) / _LARGEST_PRICE
        self._compile(_import_cvxpy())

    def _compile(self, cp: Any) -> None:
        problem = self.problem
        x = cp.Variable(len(self.lower))

        def part(rows: Rows, start: int, stop: int | None) -> Any:
            matrix, offset = rows.part(start, stop)
            return matrix @ x + offset

        # The order is that of the solver's multipliers.
        constraints = [
            cp.Zero(-part(self.before, 0, problem.zeros)),
            part(self.before, problem.zeros, None) >= 0,
        ]
        if len(self.pairs):  # rows that `solve` fills; as cvxpy's parameters they take gigabytes
            constraints.append(x[self.pairs[:, 0]] >= 0)
        start = problem.cones * CONE_SIZE
        if problem.cones:
            cones = cp.reshape(part(self.after, 0, start), (CONE_SIZE, problem.cones), order="F")
            constraints.append(cp.SOC(cones[0], cones[1:]))
        for order in problem.orders:
            entries = part(self.after, start, start + order**2)
            constraints.append(cp.PSD(cp.reshape(entries, (order, order), order="F")))
            start += order**2
        cost = problem.linear / self.scale @ x
        if problem.squares.any():
            cost += cp.quad_form(x, diags_array(problem.squares / self.scale).tocsc(), True)
        self.compiled = cp.Problem(cp.Minimize(cost), constraints)
        # Unlike `solve`, this way gives the multipliers of a solver that failed or found no point.
        self.data, self.chain, _ = self.compiled.get_problem_data("CLARABEL", solver_opts={})

    def solve(self, factors: Floats, lower: Floats, upper: Floats) -> Solution:
        """`factors` has a row for each cut. The boxes are those that hold under these cuts."""
        places = np.arange(len(factors)).repeat(2), self.pairs.ravel()
        matrix = csr_array((factors[:, :2].ravel(), places), shape=(len(factors), len(lower)))
        matrix.eliminate_zeros()
        cuts = Rows(matrix, factors[:, 2])
        first = len(self.before.offset)
        rows = _stacked(self.before, cuts, self.after)
        problem = self.problem._replace(rows=rows, lower=lower, upper=upper)
        given = Rows(-csr_array(self.data["A"]), self.data["b"])
        last = first + len(factors)
        filled = _stacked(given.part(0, first), cuts, given.part(last, None))
        data = self.data | {"A": -filled.matrix.tocsc(), "b": filled.offset}
        options: dict[str, float] = {
            "max_iter": self.iterations,
            "chordal_decomposition_enable": False,
        }
        attempts = []
        for constant in _REGULARISATIONS:
            options |= {"static_regularization_constant": constant, "max_threads": 1}
            found = self.chain.solve_via_data(self.compiled, data, False, False, options)
            multipliers = _unpacked(np.array(found.z), problem.orders) * self.scale
            bound = certified_bound(problem, multipliers)
            estimate = found.obj_val * self.scale + problem.constant
            attempts.append(Solution(bound, estimate, np.array(found.x)))
            if bound == np.inf or abs(estimate - bound) <= _AGREEMENT * abs(estimate):
                break
        return max(attempts, key=lambda attempt: attempt.bound)


def _stacked(*parts: Rows) -> Rows:
    matrices, offsets = zip(*parts, strict=True)
    return Rows(vstack(matrices, format="csr"), np.concatenate(offsets))


def _unpacked(multipliers: Floats, orders: Sequence[int]) -> Floats:
    """Clarabel holds a matrix as one triangle, with √2 on what is off the diagonal."""
    sizes = [order * (order + 1) // 2 for order in orders]
    starts = len(multipliers) - sum(sizes) + np.cumsum([0, *sizes])
    parts = [multipliers[: starts[0]]]
    for order, start, stop in zip(orders, starts, starts[1:], strict=False):
        triangle = np.zeros((order, order))
        triangle[np.tri(order, dtype=bool)] = multipliers[start:stop]
        matrix = (triangle + triangle.T) / np.sqrt(2)
        np.fill_diagonal(matrix, triangle.diagonal())
        parts.append(matrix.ravel())
    return np.concatenate(parts)
