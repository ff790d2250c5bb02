"""The search from a starting point to a local optimum that respects zones and discrete values.

The SQP solver first solves the continuous relaxation, which ignores the prohibited zones and the
increments of the discrete variables. If an output then lies in a zone, the search branches, and
solves each side of the zone. Finally it rounds the discrete variables, fixes them, and solves for
the other variables again. The categorical variables stay fixed throughout. So do the discrete
variables of a user's objective, which may be undefined between their values.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.memetic.sqp.qp import QpFailure, QpSubproblem
from matbridge.algorithms.memetic.sqp.solver import BfgsHessian, SqpResult, SqpSolver
from matbridge.algorithms.memetic.sqp.subproblem import Iterate, Subproblem
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.optimization import Interval

# The solve of a relaxation leaves the budget for this many Jacobians to the solves of its branches.
_RESERVED_JACOBIANS = 8
# These two belong to the branch and bound in `_round_discrete`.
_MAX_NODES = 300
_INTEGER_TOLERANCE = 1e-4


class LocalOptimum(NamedTuple):
    """The result of a local search, as `Search.evaluate` has repaired and evaluated it."""

    point: Floats
    fitness: float
    cost: float
    """The cost if the point is feasible, and otherwise infinity."""
    hessian: BfgsHessian | None = None


class LocalSearch:
    """The local search of one trial. It submits each result to the trial's incumbent."""

    def __init__(self, search: Search, column_colours: Ints, max_iterations: int) -> None:
        self.search = search
        self.max_iterations = max_iterations
        self.zoned_outputs = search.problem.zoned_outputs
        self.whole_problem = Subproblem.whole_problem(search, column_colours)
        self.categorical = np.array(list(search.problem.choices), dtype=np.intp)
        self.fixed = self.categorical
        """The variables that a local solve cannot change."""
        if not search.problem.has_continuous_relaxation:
            self.fixed = np.union1d(self.categorical, np.flatnonzero(search.problem.steps))
        self.discontinuities = {
            output: zoned.discontinuities
            for output, zoned in enumerate(self.zoned_outputs)
            if zoned.discontinuities
        }

    def subproblem_at(self, point: Floats, except_output: int | None = None) -> Subproblem:
        """Return the subproblem around the point in which the cost is continuous.

        It holds the `fixed` variables at the point. It keeps each zoned output, apart from
        `except_output`, on the point's side of the cost's discontinuities. A device with a fixed
        price stays built, or stays unbuilt.
        """
        subproblem = self.whole_problem.with_fixed(self.fixed, point[self.fixed])
        for variable in self.search.problem.jumps_at_zero:
            subproblem = subproblem.on_side_of_zero(variable, point[variable])
        if not self.discontinuities:
            return subproblem
        values = subproblem.evaluate(point).zoned_outputs
        for output in self.discontinuities.keys() - {except_output}:
            intervals = _allowed_intervals(self.discontinuities[output])
            interval = intervals[sum(high < values[output] for _, high in intervals)]
            subproblem = subproblem.with_output_between(output, *interval) or subproblem
        return subproblem

    def other_intervals(self, point: Floats) -> Iterator[Subproblem]:
        """Yield the subproblems that each move one zoned output to another allowed interval."""
        if not self.zoned_outputs:
            return
        values = self.whole_problem.evaluate(point).zoned_outputs
        for output, zoned in enumerate(self.zoned_outputs):
            subproblem = self.subproblem_at(point, except_output=output)
            for low, high in _allowed_intervals(zoned.prohibited_zones):
                other = subproblem.with_output_between(output, low, high)
                if other and not low <= values[output] <= high:
                    yield other

    def minimise(
        self, start: Floats, subproblem: Subproblem, cutoff: float, hessian: BfgsHessian | None
    ) -> LocalOptimum | None:
        """Solve the relaxation of a subproblem, and then its branches recursively.

        Args:
            start: The starting point. It is clipped to the bounds of the subproblem.
            subproblem: The part of the problem to search.
            cutoff: The cost to beat, or infinity.
            hessian: The Hessian of an earlier solve nearby, if there is one.

        Returns:
            The best point found. It is None if the power flow diverges at the start, or if the
            relaxation has no feasible point below a finite cutoff.
        """
        start = start.clip(*subproblem.variable_bounds)
        if not len(subproblem.free):
            return self._submit(start)
        discrete = subproblem.free[self.search.problem.steps[subproblem.free] > 0]
        reserve = 0
        if len(discrete) or self.zoned_outputs:
            wanted = _RESERVED_JACOBIANS * subproblem.candidates_per_jacobian
            reserve = min(wanted, self.search.remaining_candidates()[0] // 2)

        (linearisation,) = subproblem.linearise(start[None], with_residuals=True)
        if not linearisation.is_finite:
            return None
        hessian = hessian.restricted_to(subproblem.free) if hessian else None
        hessian = hessian or BfgsHessian.gauss_newton(subproblem.free, linearisation)
        solver = SqpSolver(subproblem, linearisation, hessian)
        result = solver.minimise(self.max_iterations, cutoff, reserve)
        self.search.record_history_if_due()
        relaxed = result.iterate
        if cutoff < np.inf and (relaxed.cost >= cutoff or relaxed.max_violation > 1e-6):
            return None

        branches = self._sides_of_zone(relaxed, subproblem)
        if not branches and len(discrete):
            # The QP can mislead if the increments are large, so the nearest values are tried too.
            nearest = self.search.problem.repaired(relaxed.point[None])[0]
            rounded = _round_discrete(result, subproblem)
            distinct = dict.fromkeys(tuple(point[discrete]) for point in (rounded, nearest))
            branches = [subproblem.with_fixed(discrete, np.array(values)) for values in distinct]
        if not branches:
            return self._submit(relaxed.point)._replace(hessian=result.hessian)
        best = None
        try:
            for branch in branches:
                found = self.minimise(relaxed.point, branch, cutoff, result.hessian)
                if found and (best is None or found.fitness < best.fitness):
                    best = found
                    cutoff = min(cutoff, found.cost)
        except BudgetSpent:
            self._submit(relaxed.point)
            raise
        return best

    def _submit(self, point: Floats) -> LocalOptimum:
        """Evaluate the point as an ordinary candidate, so that it can become the incumbent."""
        self.search.require_budget(1)
        batch = self.search.evaluate(point[None].copy())
        self.search.record_history()
        cost = batch.cost[0, 0] if batch.feasible[0] else np.inf
        return LocalOptimum(batch.points[0], batch.fitness[0, 0], cost)

    def _sides_of_zone(self, iterate: Iterate, subproblem: Subproblem) -> list[Subproblem]:
        """If the iterate lies in a zone, return the two sides of the first such zone, nearer first.

        An iterate that violates a constraint gets no sides.
        """
        for output, zoned in enumerate(self.zoned_outputs):
            value = iterate.zoned_outputs[output]
            for low, high in zoned.prohibited_zones:
                if low < value < high and not iterate.max_violation:
                    below = subproblem.with_output_between(output, -np.inf, low)
                    above = subproblem.with_output_between(output, high, np.inf)
                    sides = [below, above] if value < (low + high) / 2 else [above, below]
                    return [side for side in sides if side]
        return []


def _allowed_intervals(zones: list[Interval]) -> list[Interval]:
    edges = [-np.inf, *np.ravel(zones), np.inf]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _round_discrete(result: SqpResult, subproblem: Subproblem) -> Floats:
    """Return the relaxed optimum with its discrete variables rounded, and the others adapted.

    This is depth-first branch and bound (Land and Doig, 1960) on the last QP, so it takes no power
    flow. It branches on the most fractional variable. Rounding each variable to its nearest value
    would miss that the errors can cancel, as those of parallel transformers do.
    """
    problem = subproblem.search.problem
    _, linearisation, hessian = result
    iterate = linearisation.iterate
    increments = problem.steps[subproblem.free] / subproblem.span
    discrete = np.flatnonzero(increments)
    increments = increments[discrete]
    # The allowed steps of the discrete variables are origins + n × increments, for integers n.
    origins = ((problem.lower - iterate.point)[subproblem.free] / subproblem.span)[discrete]
    best_step = np.zeros(len(subproblem.free))
    best_value = np.inf
    # A node has its parent's value as a lower bound, its step bounds, and its parent's working set.
    root = (-np.inf, subproblem.step_bounds(iterate.point), None)
    nodes: list[tuple[float, Floats, Bools | None]] = [root]
    with contextlib.suppress(QpFailure):
        qp = QpSubproblem(linearisation, hessian.matrix, linearisation.cost_scale)
        for _ in range(_MAX_NODES):
            nodes = [node for node in nodes if node[0] < best_value]
            if not nodes:
                break
            _, bounds, working_set = nodes.pop()
            solution = qp.solve(iterate, bounds, working_set)
            value = qp.model_value(iterate, solution.step)
            if value >= best_value:
                continue
            n = (solution.step[discrete] - origins) / increments
            fractions = n - n.round()
            if np.abs(fractions).max() < _INTEGER_TOLERANCE:
                best_step = solution.step
                best_value = value
                continue
            k = np.abs(fractions).argmax()
            below = bounds.copy()
            above = bounds.copy()
            below[1, discrete[k]] = origins[k] + np.floor(n[k]) * increments[k] + 1e-8
            above[0, discrete[k]] = origins[k] + np.ceil(n[k]) * increments[k] - 1e-8
            # The nearer branch is added last, so that it is solved first.
            for branch in (above, below) if fractions[k] > 0 else (below, above):
                if (branch[0] <= branch[1]).all():
                    nodes.append((value, branch, solution.working_set))
    return problem.repaired(subproblem.after_step(iterate.point, best_step)[None])[0]
