"""All the constraints of a problem together, also over weighted states and with a chance.

A joint chance constraint lets the states that break a limit have a probability of at most ε. To
give a search a penalty, the states are ordered by their penalties, worst first, and are excused
while their probabilities sum to ε or less. A state includes its contingencies. A state whose power
flow diverges is never excused. Nor is a limit that links states, such as a ramp.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Bools, Floats, column_sums
from matbridge.problem.base.context import Context
from matbridge.problem.base.kinds import Constraint, ExcessByPoint
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.violations import Violation

ANY_LIMIT = "any limit"
# Probabilities such as 0.1 and 0.2 must count as 0.3, although their binary sum is larger.
_ROUNDING = 1e-12


class Audit(NamedTuple):
    """What the constraints say of each candidate of a batch."""

    violations: list[list[Violation]]
    """The violations that are not excused."""
    divergences: list[list[Violation]]
    probabilities: list[dict[str, float]]
    """Over weighted states, the probability that ANY_LIMIT is broken, and that of each limit."""


class ConstraintSet:
    """Constraints that hold at every operating point. The methods are those of `Constraint`."""

    def __init__(self, context: Context, constraints: Sequence[Constraint]) -> None:
        self.context = context
        self.constraints = constraints

    def penalties(self, solution: BatchSolution) -> list[Floats]:
        """Return the penalty of each constraint."""
        return [each.penalty(solution) for each in self.constraints]

    def max_violation(self, solution: BatchSolution) -> Floats:
        return np.asarray(
            np.max([each.max_violation(solution) for each in self.constraints], axis=0)
        )

    def constraint_values(self, solution: BatchSolution) -> Floats:
        return self._stacked([each.constraint_values(solution) for each in self.constraints])

    def inequalities(self, solution: BatchSolution) -> Floats:
        return -self._stacked([-each.inequalities(solution) for each in self.constraints])

    def _stacked(self, values: list[Floats]) -> Floats:
        """Join the rows g ≥ 0 of the constraints."""
        return np.vstack(values)

    def audit(self, solution: BatchSolution, tolerance: float) -> Audit:
        violations = self._listed(solution, self.constraints)
        divergences: list[list[Violation]] = [[] for _ in violations]
        for flow in np.flatnonzero(~solution.flows.converged).tolist():
            point, k = divmod(flow, solution.count)
            divergences[k].append(self._divergence(point, bool(solution.flows.islanded[flow])))
        return Audit(violations, divergences, [])

    @staticmethod
    def _listed(
        solution: BatchSolution, constraints: Sequence[Constraint]
    ) -> list[list[Violation]]:
        violations: list[list[Violation]] = [[] for _ in range(solution.count)]
        for constraint in constraints:
            for k, violation in constraint.violations(solution):
                violations[k].append(violation)
        return violations

    def _divergence(self, point: int, is_islanded: bool) -> Violation:
        reason = "a bus is cut off from the slack" if is_islanded else "the power flow diverges"
        return Violation(reason, when=self.context.operating_points[point].label)


class ConstraintsOverStates(ConstraintSet):
    """Constraints over weighted states. A limit has one violation, with its probability."""

    def __init__(self, context: Context, constraints: Sequence[Constraint]) -> None:
        super().__init__(context, constraints)
        self._chance = context.states.chance
        self._state_of = np.array([point.period for point in context.operating_points])
        self._states = len(context.base_cases)

    def _by_state(self, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
        """Combine the rows of each state's operating points. Its base case comes first."""
        result = values[: self._states].copy()
        combine.at(result, self._state_of[self._states : len(values)], values[self._states :])
        return result

    def _first_within_chance(self, order: np.ndarray) -> Bools:
        """Mark the places of an order of the states whose probabilities still sum to ε or less."""
        return np.asarray(
            self.context.probabilities[order].cumsum(axis=0) <= self._chance + _ROUNDING
        )

    def _excesses(self, solution: BatchSolution) -> tuple[list[ExcessByPoint | None], Bools]:
        """Return each constraint's excess, and which operating points of each candidate count."""
        excesses = [each.excess_by_point(solution) for each in self.constraints]
        counts = np.ones((self._states, solution.count), dtype=bool)
        if self._chance:
            penalty = np.sum([self._by_state(e.penalty, np.add) for e in excesses if e], axis=0)
            # Rounding makes equal states tie on every engine. The first of them is excused first.
            with np.errstate(over="ignore"):
                order = (-penalty.astype(np.float32)).argsort(axis=0, kind="stable")
            np.put_along_axis(counts, order, ~self._first_within_chance(order), axis=0)
            counts |= ~(penalty > 0)
        return excesses, counts[self._state_of]

    def penalties(self, solution: BatchSolution) -> list[Floats]:
        excesses, counts = self._excesses(solution)
        return [
            column_sums(np.where(counts[: len(e.penalty)], e.penalty, 0))
            if e
            else each.penalty(solution)
            for each, e in zip(self.constraints, excesses, strict=True)
        ]

    def max_violation(self, solution: BatchSolution) -> Floats:
        excesses, counts = self._excesses(solution)
        largest = []
        for constraint, found in zip(self.constraints, excesses, strict=True):
            if found:
                per_unit = (np.abs(found.excess) / found.bases[:, None, None]).max(
                    axis=0, initial=0
                )
                largest.append(np.where(counts[: len(per_unit)], per_unit, 0).max(axis=0))
            else:
                largest.append(constraint.max_violation(solution))
        return np.asarray(np.max(largest, axis=0))

    def _stacked(self, values: list[Floats]) -> Floats:
        """Raise the rows of the worst states, so that g ≥ 0 is the chance constraint.

        A state's margin is its least g. The chance constraint is met if the ε-quantile of the
        margins is not negative. A state with a lower margin is raised to that quantile, so the
        rows stay continuous where the order of the states changes.
        """
        if not self._chance:
            return np.vstack(values)
        points = [
            each.points_of_rows(len(g)) for each, g in zip(self.constraints, values, strict=True)
        ]
        margins = np.full((self._states, values[0].shape[1]), np.inf)
        with np.errstate(invalid="ignore"):  # A power flow that diverged is NaN.
            for g, rows in zip(values, points, strict=True):
                if rows is not None and len(g):
                    np.minimum.at(margins, self._state_of[rows], g)
            order = margins.argsort(axis=0)
            place = self._first_within_chance(order).sum(axis=0).clip(max=self._states - 1)
            candidates = np.arange(margins.shape[1])
            quantile = margins[order[place, candidates], candidates]
            lift = np.where(margins < quantile, quantile - margins, 0)[self._state_of]
        return np.vstack(
            [g if rows is None else g + lift[rows] for g, rows in zip(values, points, strict=True)]
        )

    def audit(self, solution: BatchSolution, tolerance: float) -> Audit:
        excesses, counts = self._excesses(solution)
        linking = [each for each, e in zip(self.constraints, excesses, strict=True) if e is None]
        audit = Audit(self._listed(solution, linking), [], [])
        diverged = ~solution.by_candidate(solution.flows.converged)
        islanded = solution.by_candidate(solution.flows.islanded)
        for k, violations in enumerate(audit.violations):
            is_broken = diverged[:, k].copy()
            probabilities = {ANY_LIMIT: 0.0}
            for found in filter(None, excesses):
                for limit, sign, sizes in _exceeded_limits(found, k):
                    broken = sizes > tolerance * found.bases[limit]
                    is_broken[: len(broken)] |= broken
                    probability = self._probability(broken)
                    if broken.any():
                        name = found.violation(limit, int(broken.argmax()), sign).limit
                        probabilities[name] = probability
                    worst = int((sizes * counts[: len(sizes), k]).argmax())
                    if sizes[worst] and counts[worst, k]:
                        violation = found.violation(limit, worst, sign * float(sizes[worst]))
                        violations.append(violation._replace(probability=probability))
            audit.divergences.append([])
            for is_islanded in (False, True):
                if (failed := diverged[:, k] & (islanded[:, k] == is_islanded)).any():
                    violation = self._divergence(int(failed.argmax()), is_islanded)
                    probabilities[violation.limit] = self._probability(failed)
                    audit.divergences[k].append(
                        violation._replace(probability=self._probability(failed))
                    )
            audit.probabilities.append(probabilities | {ANY_LIMIT: self._probability(is_broken)})
        return audit

    def _probability(self, marked: Bools) -> float:
        """Return the probability of the states that have a marked operating point."""
        total = self.context.probabilities[self._by_state(marked, np.logical_or)].sum()
        return round(float(total), 12)


def _exceeded_limits(found: ExcessByPoint, candidate: int) -> Iterator[tuple[int, float, Floats]]:
    """Yield each limit that is exceeded, with the sign of its excess and the size at each point."""
    excess = found.excess[..., candidate]
    for sign in (1.0, -1.0):
        for limit in np.flatnonzero((excess > 0 if sign > 0 else excess < 0).any(axis=1)).tolist():
            yield limit, sign, np.fmax(sign * excess[limit], 0)
