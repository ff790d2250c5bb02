"""The neighbourhood search on the categorical and discrete variables. It is our own heuristic.

A neighbour differs from the current optimum in one variable. A categorical variable takes any other
allowed value, and a discrete variable moves up or down by one increment. What counts is the cost of
a neighbour after the continuous variables have adapted to it. One QP predicts this cost for each
neighbour, and only the most promising neighbours get a full local search.

If the problem has no continuous relaxation, only this search can move a discrete variable. Such a
variable then also moves by many increments at once, which is called a jump here.

Two more kinds of neighbour are tried when no single change helps. A device with a fixed price is
built or removed. And a size from a list, which no local solve can adapt, changes together with a
second variable.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable

import numpy as np

from matbridge.algorithms.memetic.local_search import LocalOptimum, LocalSearch
from matbridge.algorithms.memetic.sqp.qp import QpFailure, QpSubproblem
from matbridge.algorithms.memetic.sqp.solver import BfgsHessian
from matbridge.algorithms.memetic.sqp.subproblem import Subproblem
from matbridge.arrays import Floats

# A smaller relative improvement means that the same optimum was found again.
_MIN_IMPROVEMENT = 1e-7
_LOCAL_SEARCHES_PER_VARIABLE = 2
# The predictions for one variable's neighbours may take this share of the remaining budget.
_PREDICTION_SHARE = 0.1
# A pair of changes combines, for each variable, this many of its best other values.
_VALUES_IN_PAIRS = 3
_FLOWS_PER_BATCH = 1024
# A jump has up to 32 increments, or a larger number of them from a geometric series.
_JUMPS = np.append(np.arange(1, 32), 32 * 2.0 ** np.arange(40))


def improves_on(new: float, old: float) -> bool:
    """Return whether the new cost or fitness is lower by a significant amount."""
    return new + _MIN_IMPROVEMENT * abs(new) < old


class NeighbourhoodSearch:
    """The neighbourhood search of one trial. It remembers the optima at which it has ended."""

    def __init__(self, local_search: LocalSearch) -> None:
        self.local_search = local_search
        self.search = local_search.search
        self.problem = self.search.problem
        self.discrete = np.flatnonzero((self.problem.steps > 0) & (self.search.span[0] > 0))
        self.variables = np.array([*local_search.categorical, *self.discrete], dtype=np.intp)
        """The variables that it changes: the categorical ones, and then the discrete ones."""
        self._with_fixed_price = np.array(self.problem.jumps_at_zero, dtype=np.intp)
        self._allowed_values: dict[int, Floats] = {}
        self._best_values: dict[int, Floats] = {}
        """For each variable, the other values that had the best fitness when it was last tried."""
        self._known_optima: set[bytes] = set()

    def improve(self, current: LocalOptimum) -> LocalOptimum:
        """Move to better neighbours until there is none, or until an earlier result is reached."""
        order = itertools.cycle(self.search.streams[0].permutation(self.variables))
        tried = 0  # This counts the variables that have no better value at the current optimum.
        while self._key(current) not in self._known_optima:
            if tried < len(self.variables):
                if better := self._better_neighbour(current, next(order)):
                    current = better
                    # The jumps do not reach every value, so the same variable gets another turn.
                    tried = 0 if self.problem.has_continuous_relaxation else -1
                tried += 1
            elif better := self._better_built_or_removed(current) or self._better_pair(current):
                current = better
                tried = 0
            else:
                break
        self._known_optima.add(self._key(current))
        return current

    def _key(self, optimum: LocalOptimum) -> bytes:
        is_built = optimum.point[self._with_fixed_price] != 0
        return optimum.point[self.variables].tobytes() + is_built.tobytes()

    def _better_neighbour(self, current: LocalOptimum, variable: int) -> LocalOptimum | None:
        points = self._neighbours(current.point, variable)
        if not len(points):
            return None
        subproblem = self.local_search.subproblem_at(current.point)
        hessian = None
        # After a categorical change, other discrete values may be best, so those stay free.
        if variable not in self.problem.choices:
            subproblem = subproblem.with_fixed(self.discrete, current.point[self.discrete])
            hessian = current.hessian
        points, fitness = self._ranked(points)
        self._best_values[variable] = points[:_VALUES_IN_PAIRS, variable].copy()
        promising = self._promising(points, fitness, subproblem, current)
        for point in promising[:_LOCAL_SEARCHES_PER_VARIABLE]:
            at_neighbour = subproblem.with_fixed(np.array([variable]), point[variable])
            found = self.local_search.minimise(point, at_neighbour, current.cost, hessian)
            if found and improves_on(found.fitness, current.fitness):
                # The old value is now one of the other values, in the place of the new one.
                others = self._best_values[variable]
                others[others == point[variable]] = current.point[variable]
                return found
        return None

    def _better_built_or_removed(self, current: LocalOptimum) -> LocalOptimum | None:
        """Remove each device that has a fixed price, or build it at half its largest size."""
        points = []
        for variable in self._with_fixed_price:
            limits = self.problem.lower[variable], self.problem.upper[variable]
            for value in [0.0] if current.point[variable] else np.divide(limits, 2):
                if value != current.point[variable] and limits[0] <= value <= limits[1]:
                    points.append(current.point.copy())
                    points[-1][variable] = value
        return self._first_better(points, current)

    def _better_pair(self, current: LocalOptimum) -> LocalOptimum | None:
        """Change a listed size and one other variable, each to one of its best other values."""
        pairs = {
            (min(size, other), max(size, other))
            for size in self.problem.listed_sizes
            for other in self._best_values
            if other != size and size in self._best_values
        }
        if not pairs:
            return None
        affordable = int(_PREDICTION_SHARE * self.search.remaining_candidates()[0])
        points = []
        for pair in self.search.streams[0].permutation(sorted(pairs)):
            for values in itertools.product(*(self._best_values[k] for k in pair)):
                points.append(current.point.copy())
                points[-1][pair] = values
            if len(points) >= affordable:
                break
        ranked, fitness = self._ranked(self.problem.repaired(np.array(points)))
        subproblem = self.local_search.subproblem_at(current.point)
        promising = self._promising(ranked, fitness, subproblem, current)
        return self._first_better(promising[:_LOCAL_SEARCHES_PER_VARIABLE], current)

    def _first_better(self, starts: Iterable[Floats], current: LocalOptimum) -> LocalOptimum | None:
        """Return the first local optimum from these points that improves on the current one."""
        for start in starts:
            subproblem = self.local_search.subproblem_at(start)
            found = self.local_search.minimise(start, subproblem, current.cost, None)
            if found and improves_on(found.fitness, current.fitness):
                return found
        return None

    def _neighbours(self, point: Floats, variable: int) -> Floats:
        """Return the allowed points that differ from the point in this variable only."""
        value = point[variable]
        if variable in self.problem.choices:
            # Checking every value is slow. So the values that were allowed last time are used
            # again, provided that they include the current value, and are all still allowed.
            known = self._allowed_values.get(variable, np.empty(0))
            points = self._with_values(point, variable, known) if value in known else np.empty(0)
            if not 0 < len(points) == len(known):
                points = self._with_values(point, variable, self.problem.choices[variable])
                self._allowed_values[variable] = points[:, variable]
        else:
            counts = _JUMPS[:1] if self.problem.has_continuous_relaxation else _JUMPS
            distances = counts * self.problem.steps[variable]
            adjacent = np.append(value - distances, value + distances)
            points = self._with_values(point, variable, adjacent)
        return points[points[:, variable] != value]

    def _with_values(self, point: Floats, variable: int, values: Floats) -> Floats:
        """Return a repaired copy of the point for each allowed value of the variable.

        A value is allowed if the repair changes no categorical or discrete variable.
        """
        points = np.tile(point, (len(values), 1))
        points[:, variable] = values
        repaired = self.problem.repaired(points)
        return repaired[np.abs(repaired - points)[:, self.variables].max(axis=1) < 1e-9]

    def _ranked(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the points and their fitness, best first."""
        self.search.require_budget(1)
        fitness = self.search.fitness(points[:, None].copy())[:, 0]
        order = fitness.argsort()
        return points[order], fitness[order]

    def _promising(
        self, points: Floats, fitness: Floats, subproblem: Subproblem, current: LocalOptimum
    ) -> Floats:
        """Return the ranked points that are predicted to improve on the optimum, best first."""
        if not len(subproblem.free):
            return points[fitness < current.fitness]
        budget = _PREDICTION_SHARE * self.search.remaining_candidates()[0]
        affordable = int(budget / subproblem.candidates_per_jacobian)
        points = points[: max(2, affordable)]
        flows = len(points) * (len(subproblem.free) + 1) * self.problem.flows_per_candidate
        batches = np.array_split(points, min(len(points), math.ceil(flows / _FLOWS_PER_BATCH)))
        costs = np.concatenate([_predict_costs(each, subproblem, current.cost) for each in batches])
        return points[[k for k in costs.argsort() if improves_on(costs[k], current.cost)]]


def _predict_costs(points: Floats, subproblem: Subproblem, cutoff: float) -> Floats:
    """Return the optimal value of one QP at each point.

    It is infinite if the power flow or the QP fails, or if it cannot be below the cutoff.
    """
    costs = np.full(len(points), np.inf)
    working_set = None
    for k, linearisation in enumerate(subproblem.linearise(points, with_residuals=True)):
        if not linearisation.is_finite:
            continue
        iterate = linearisation.iterate
        gradient = linearisation.jacobian[0]
        hessian = BfgsHessian.gauss_newton(subproblem.free, linearisation).matrix
        # If the cost has no maxima, the unconstrained minimum f − ½ gᵀB⁻¹g is a lower bound.
        lower_bound = iterate.cost - gradient @ np.linalg.solve(hessian, gradient) / 2
        if lower_bound < cutoff or len(iterate.piece_groups):
            with contextlib.suppress(QpFailure):
                qp = QpSubproblem(linearisation, hessian, linearisation.cost_scale)
                solution = qp.solve(iterate, subproblem.step_bounds(points[k]), working_set)
                costs[k] = qp.model_value(iterate, solution.step)
                working_set = solution.working_set
    return costs
