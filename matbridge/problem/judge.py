"""The judge of candidates: it repairs, solves, sums, and decides success. It knows no kind."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from matbridge.arrays import Bools, Floats, column_sums
from matbridge.files.models import AnyCase, Model, NonNegative
from matbridge.landscape import Scores, SmoothFunctions
from matbridge.powerflow.engine import Engine
from matbridge.problem.formulation import Formulation
from matbridge.problem.smooth import SmoothView
from matbridge.problem.solved import Solved
from matbridge.problem.violation import Violation

# Finite, because fitness-proportional selection breaks on infinity.
DIVERGED_PENALTY = 1e15
# Under feasibility-first comparison, the fitness of the least infeasible candidate.
_ABOVE_ANY_COST = 1e12


class Judging(Model):
    constraints: Annotated[Literal["penalty", "feasibility"], AnyCase] = "penalty"
    """Compare by cost plus penalty, or put every feasible candidate first."""
    tolerance: Annotated[NonNegative, Field(lt=1)] = 0
    """The largest violation, in per unit, that still counts as success."""


class Examination(NamedTuple):
    """Vectors, judged exactly as given."""

    solved: Solved
    cost: Floats
    """(objectives, candidates)"""
    penalties: dict[str, Floats]
    """By the limits' `reported_as`."""
    converged: Bools
    violations: list[list[Violation]]
    worst: Floats
    """In per unit. Infinite where there is no cost."""
    success: Bools


class Judge:
    """It is the `Landscape` that algorithms search."""

    def __init__(self, formulation: Formulation, engine: Engine, rules: Judging | None = None):
        self.formulation, self.rules = formulation, rules or Judging()
        self.controls, self.limits = controls, limits = formulation.controls, formulation.limits
        self.names, self.objectives = controls.names, tuple(formulation.objectives)
        self.lower, self.upper = controls.lower, controls.upper
        self.steps, self.choices = controls.steps, controls.choices
        self.flows_per_candidate = len(formulation.states)
        self._retrying = [limit for limit in limits if limit.may_retry]
        self.evaluations_per_candidate = self.flows_per_candidate * (1 + len(self._retrying))
        flows = max(16, engine.batch_buses // len(formulation.case.bus) // 8 * 8)
        self.batch = max(1, flows // self.flows_per_candidate)
        self.solve_inputs = engine.prepare(formulation.case, controls.slots)
        self._smooth = SmoothView(formulation, self.rules.tolerance)
        self.gapped = self._smooth.gapped
        self._repairs = [fix for limit in limits if (fix := limit.repairer(engine.compiles))]
        shortcuts = [limit.shortcut() if engine.compiles else None for limit in limits]
        self._penalties = [s or limit.penalty for s, limit in zip(shortcuts, limits, strict=True)]
        # A compiled term rounds differently, so stored runs rely on when it is used.
        plain = [[weight for weight, _ in terms] for terms in formulation.sums] == [[1]]
        compiled = plain and all(shortcuts) and not self.rules.tolerance
        self._sums = [
            [(weight, (compiled and term.shortcut()) or term.total) for weight, term in terms]
            for terms in formulation.sums
        ]

    def solve(self, points: Floats) -> Solved:
        inputs = self.controls.inputs(points)
        return Solved(points, inputs, self.solve_inputs(inputs), self.controls.hours)

    def costs(self, solved: Solved) -> Floats:
        """A row per objective."""
        intact = solved.intact()
        costs = np.zeros((len(self._sums), solved.count))
        for row, terms in enumerate(self._sums):
            cost = costs[row]
            for weight, term in terms:
                total = term(intact)
                total = total if solved.hours == 1 else column_sums(solved.by_state(total))
                cost += total if weight == 1 else weight * total
        return costs

    def repaired(self, points: Floats) -> Floats:
        points = points.copy()
        for repair in self._repairs:
            repair(points)
        return self.controls.snapped(points)

    def score(self, points: Floats) -> Scores:
        if self._repairs and not self.formulation.spec.write_back:
            points = points.copy()
        for repair in self._repairs:
            repair(points)
        if len(points) <= self.batch:
            return self._score(points)
        starts = range(0, len(points), self.batch)
        return Scores.join([self._score(points[k : k + self.batch]) for k in starts])

    def _score(self, points: Floats) -> Scores:
        solved, twice = self.solve(self.controls.snapped(points)), None
        for limit in self._retrying:
            twice = limit.retry(points, solved)
            if twice.any():
                solved.replace(twice, self.solve(self.controls.snapped(points[twice])))
        cost, penalty = self.costs(solved), self._penalties[0](solved)
        for measure in self._penalties[1:]:
            penalty += measure(solved)
        if not (priced := np.isfinite(cost)).all():
            penalty[~priced.all(axis=0)] = np.nan
        feasible = penalty == 0
        if self.rules.tolerance:
            worst = np.max([limit.worst(solved) for limit in self.limits], axis=0)
            feasible = (worst <= self.rules.tolerance) & ~np.isnan(penalty)
        if self.rules.constraints == "penalty":
            fitness = np.fmin(cost + penalty, DIVERGED_PENALTY)
        np.fmin(penalty, DIVERGED_PENALTY, out=penalty)
        if self.rules.constraints == "feasibility":
            fitness = np.where(feasible, cost, _ABOVE_ANY_COST * (1 + np.sqrt(penalty)))
        return Scores(solved.points, cost, fitness, penalty, feasible, twice)

    def expand(self, points: Floats) -> SmoothFunctions:
        return self._smooth(self.solve(points))

    def examine(self, points: Floats) -> Examination:
        faults = [self.controls.faults(point) for point in points]
        unsolvable = np.array(list(map(bool, faults)))
        solved = self.solve(np.where(unsolvable[:, None], self.controls.snapped(points), points))
        solved.discard(unsolvable)
        converged = np.logical_and.reduce(solved.by_state(solved.flows.converged))
        cost, found = self.costs(solved), [self.controls.violations(point) for point in points]
        penalties: dict[str, Floats] = {}
        for limit, measure in zip(self.limits, self._penalties, strict=True):
            penalties[limit.reported_as] = penalties.get(limit.reported_as, 0) + measure(solved)
            for k, violation in limit.violations(solved):
                found[k] += [] if unsolvable[k] else [violation]
        for k, broken in enumerate(found):
            broken += faults[k] or self._reasons_for_no_cost(solved, k, cost[:, k])
        worst = np.array([max((v.per_unit for v in broken), default=0.0) for broken in found])
        success = worst <= self.rules.tolerance
        return Examination(solved, cost, penalties, converged, found, worst, success)

    def _reasons_for_no_cost(self, solved: Solved, k: int, cost: Floats) -> list[Violation]:
        flows, reasons = solved.flows, []
        for state in np.flatnonzero(~flows.converged[k :: solved.count]).tolist():
            islanded = flows.islanded[state * solved.count + k]
            reason = "a bus is cut off from the slack" if islanded else "the power flow diverges"
            reasons.append(Violation(reason, state=self.formulation.states[state].label))
        return reasons or [Violation("the cost is not finite")] * (not np.isfinite(cost).all())
