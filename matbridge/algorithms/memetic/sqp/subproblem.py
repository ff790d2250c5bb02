"""The continuous problem that the SQP solver minimises, and its finite differences.

    minimise    f(x) = s(x) + Σ_j max_i p_ji(x)
    subject to  c(x) ≥ 0,  lower ≤ x ≤ upper

The smooth cost s, the pieces p_ji of the maxima, and the constraints c are all smooth functions.
For example, the absolute value |a(x)| of a valve-point cost is a maximum of the pieces a and −a.

A subproblem is a part of the whole problem. It fixes some variables, such as the categorical ones,
and it can hold a zoned output within one interval between its prohibited zones. Steps and
derivatives cover only the free variables, each scaled so that its range in the whole problem is 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.optimization import SmoothFunctions

# The solver's constraints are c = g − CONSTRAINT_BACKOFF, where g ≥ 0 are the problem's, in p.u.
# Power flow solvers differ by less than this, so a solution is feasible with each of them.
CONSTRAINT_BACKOFF = 1e-7
# The increment of a finite difference, as a share of the variable's range.
_INCREMENT = 1e-6
# Where the cost jumps at 0, a variable stays this share of its range away from it.
_GAP_AT_ZERO = 1e-4


class Iterate(NamedTuple):
    """A point x with the values of the subproblem's functions."""

    point: Floats
    values: Floats
    """The smooth cost s, then all pieces p, and then the constraints c."""
    piece_groups: Ints
    """For each piece p_ji, the index j of its maximum, in rising order."""
    zoned_outputs: Floats

    @property
    def is_finite(self) -> bool:
        """Return whether all values are finite. They are not if a power flow diverged."""
        return bool(np.isfinite(self.values).all())

    @property
    def maxima(self) -> Floats:
        """Return max_i p_ji for each j."""
        groups = self.piece_groups
        pieces = self.values[1 : 1 + len(groups)]
        if not len(pieces):
            return pieces
        return np.maximum.reduceat(pieces, groups.searchsorted(np.arange(groups[-1] + 1)))

    @property
    def cost(self) -> float:
        return float(self.values[0] + self.maxima.sum())

    @property
    def constraint_values(self) -> Floats:
        return self.values[1 + len(self.piece_groups) :]

    @property
    def max_violation(self) -> float:
        """Return the largest violation of c ≥ −CONSTRAINT_BACKOFF / 2, or 0 if it is feasible."""
        c = self.constraint_values
        # Where g is exactly 0, a fixed quantity lies on its limit, and cannot back off.
        lowest = c.min(initial=0, where=c != -CONSTRAINT_BACKOFF)
        return np.inf if np.isnan(lowest) else max(0.0, -CONSTRAINT_BACKOFF / 2 - lowest)


@dataclass(frozen=True)
class Linearisation:
    """An iterate with its first derivatives."""

    iterate: Iterate
    jacobian: Floats
    """A row for each of `Iterate.values`, and a column for each free variable."""
    residual_jacobian: Floats
    """The Jacobian of the problem's Gauss–Newton residuals. It has no rows unless requested."""

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.jacobian).all()) and self.iterate.is_finite

    @cached_property
    def cost_scale(self) -> float:
        """Estimate σ, the amount by which the cost varies within the bounds. It is a heuristic."""
        linear = np.abs(self.jacobian[: 1 + len(self.iterate.piece_groups)]).sum()
        quadratic = np.vdot(self.residual_jacobian, self.residual_jacobian)
        return float(min(linear + quadratic, abs(self.iterate.cost) + linear / 100) or 1)


@dataclass(frozen=True)
class Subproblem:
    """The problem within narrower bounds. A variable is fixed if its two bounds are equal.

    A method that takes `reserve` raises BudgetSpent if it cannot leave that many candidates of the
    budget unspent.
    """

    search: Search
    column_colours: Ints
    """The colour of each variable, as in `ProblemStructure.column_colours`."""
    bounds: Floats
    """A lower and an upper row, with a column for each variable and then for each zoned output.

    A zoned output that is a variable is bounded in the variable's column.
    """

    @classmethod
    def whole_problem(cls, search: Search, column_colours: Ints) -> "Subproblem":
        unbounded = np.full(len(search.problem.zoned_outputs), np.inf)
        lower = np.append(search.lower, -unbounded)
        upper = np.append(search.upper, unbounded)
        return cls(search, column_colours, np.array([lower, upper]))

    @cached_property
    def variable_bounds(self) -> Floats:
        return self.bounds[:, : self.search.dimension]

    @cached_property
    def free(self) -> Ints:
        """Return the indices of the variables that are not fixed."""
        return np.flatnonzero(self.variable_bounds[1] > self.variable_bounds[0])

    @cached_property
    def span(self) -> Floats:
        """Return the range of each free variable in the whole problem, by which it is scaled."""
        return self.search.span[0, self.free]

    @cached_property
    def _stencil_rows(self) -> Ints:
        """Return the row of the difference stencil that moves each free variable."""
        return 1 + np.unique(self.column_colours[self.free], return_inverse=True)[1]

    @property
    def candidates_per_jacobian(self) -> int:
        return 1 + int(self._stencil_rows.max(initial=0))

    def with_fixed(self, variables: Ints, values: Floats) -> "Subproblem":
        bounds = self.bounds.copy()
        bounds[:, variables] = values
        return replace(self, bounds=bounds)

    def on_side_of_zero(self, variable: int, value: float) -> "Subproblem":
        """Keep a variable on the side of 0 on which the value lies, or fix it if that is 0."""
        bounds = self.bounds.copy()
        nearest = min(abs(value), _GAP_AT_ZERO * self.search.span[0, variable])
        if value >= 0:
            bounds[0, variable] = max(bounds[0, variable], nearest)
        if value <= 0:
            bounds[1, variable] = min(bounds[1, variable], -nearest)
        return replace(self, bounds=bounds)

    def with_output_between(self, output: int, low: float, high: float) -> "Subproblem | None":
        """Restrict a zoned output to an interval. Return None if that leaves it no value."""
        bounds = self.bounds.copy()
        variable = self.search.problem.zoned_outputs[output].variable
        column = self.search.dimension + output if variable is None else variable
        bounds[0, column] = max(bounds[0, column], low)
        bounds[1, column] = min(bounds[1, column], high)
        return replace(self, bounds=bounds) if bounds[0, column] <= bounds[1, column] else None

    def step_bounds(self, point: Floats) -> Floats:
        """Return the lower and the upper bounds on a step from the point, as two rows."""
        return (self.variable_bounds - point)[:, self.free] / self.span

    def after_step(self, point: Floats, step: Floats) -> Floats:
        """Return the point plus the step, clipped to the bounds."""
        point = point.copy()
        point[self.free] += step * self.span
        return point.clip(*self.variable_bounds)

    def evaluate(self, point: Floats, reserve: int = 0) -> Iterate:
        functions = self._evaluate_smooth(point[None], reserve)
        values, piece_groups = self._stack_values(functions)
        return Iterate(point, values[:, 0], piece_groups, functions.zoned_outputs[:, 0])

    def linearise(
        self, points: Floats, reserve: int = 0, with_residuals: bool = False
    ) -> list[Linearisation]:
        """Linearise at each point by one-sided differences, (F(x + h e_k) − F(x)) / h.

        The increment h points away from the nearer bound. All points are solved in one batch, in
        which variables of one colour move together (Curtis, Powell and Reid, 1974).
        """
        size = len(self.free)
        middle = self.variable_bounds[:, self.free].mean(axis=0)
        h = np.where(points[:, self.free] > middle, -_INCREMENT, _INCREMENT)
        stencil = self._difference_stencil(points, h, self._stencil_rows)
        functions = self._evaluate_smooth(stencil, reserve)
        separate_rows = 1 + np.arange(size)
        if not np.array_equal(self._stencil_rows, separate_rows):
            stencil = self._difference_stencil(points, h, separate_rows)
            functions = functions.structure.recombined(stencil)
        values, piece_groups = self._stack_values(functions)
        residuals = functions.structure.gauss_newton_residuals() if with_residuals else values[:0]
        linearisations = []
        for k, point in enumerate(points):
            centre = k * (size + 1)
            moved = slice(centre + 1, centre + 1 + size)
            outputs = functions.zoned_outputs[:, centre].copy()
            iterate = Iterate(point, values[:, centre].copy(), piece_groups, outputs)
            jacobian = (values[:, moved] - values[:, centre, None]) / h[k]
            residual_jacobian = (residuals[:, moved] - residuals[:, centre, None]) / h[k]
            linearisations.append(Linearisation(iterate, jacobian, residual_jacobian))
        return linearisations

    def _difference_stencil(self, points: Floats, increments: Floats, rows: Ints) -> Floats:
        """Return each point followed by its copies, of which copy `rows[k]` moves variable k."""
        stencil = np.repeat(points[:, None], rows.max(initial=0) + 1, axis=1)
        stencil[:, rows, self.free] += increments * self.span
        return stencil.reshape(-1, points.shape[1])

    def _evaluate_smooth(self, points: Floats, reserve: int) -> SmoothFunctions:
        self.search.require_budget(len(points) + reserve + 1)  # One more will submit the result.
        return self.search.evaluate_smooth(points)

    def _stack_values(self, functions: SmoothFunctions) -> tuple[Floats, Ints]:
        """Return `Iterate.values` with a column for each candidate, and `Iterate.piece_groups`."""
        output_bounds = self.bounds[:, self.search.dimension :]
        if functions.extrapolated:
            functions = functions.extrapolated(output_bounds)
        rows = [functions.smooth, *functions.maxima, functions.constraint_values]
        # Each finite bound on a zoned output is one more constraint.
        for is_upper, output in np.argwhere(np.isfinite(output_bounds)):
            excess = functions.zoned_outputs[output] - output_bounds[is_upper, output]
            base = self.search.problem.zoned_outputs[output].base
            rows.append((-excess if is_upper else excess) / base)
        values = np.vstack(rows)
        counts = [len(pieces) for pieces in functions.maxima]
        values[1 + sum(counts) :] -= CONSTRAINT_BACKOFF
        return values, np.repeat(np.arange(len(counts)), counts)
