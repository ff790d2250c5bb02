"""The judge of candidates: it repairs, solves, sums, and decides success. It knows no kind."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from matbridge.arrays import Bools, Floats, column_sums
from matbridge.files.models import AnyCase, NonNegative, SpecModel
from matbridge.optimization import Fitness, SmoothFunctions
from matbridge.powerflow.engine import Engine
from matbridge.problem.formulation import Formulation
from matbridge.problem.gradients.smooth import SmoothView
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.violation import Violation

# Finite, because fitness-proportional selection breaks on infinity.
DIVERGED_PENALTY = 1e15
# Under feasibility-first comparison, the fitness of the least infeasible candidate.
_ABOVE_ANY_COST = 1e12


class ConstraintHandling(SpecModel):
    constraints: Annotated[Literal["penalty", "feasibility"], AnyCase] = "penalty"
    """Compare by cost plus penalty, or put every feasible candidate first."""
    tolerance: Annotated[NonNegative, Field(lt=1)] = 0
    """The largest violation, in per unit, that still counts as success."""


class Evaluation(NamedTuple):
    """Vectors, judged exactly as given."""

    solved: BatchSolution
    cost: Floats
    """(objectives, candidates). It is NaN where a flow of the intact network diverged."""
    penalties: dict[str, Floats]
    """By the limits' `reported_as`."""
    converged: Bools
    violations: list[list[Violation]]
    worst: Floats
    """In per unit. Infinite where there is no cost, or where any flow diverged."""
    success: Bools


class Evaluator:
    """It is the `OptimizationProblem` that algorithms search."""

    def __init__(
        self, formulation: Formulation, engine: Engine, rules: ConstraintHandling | None = None
    ):
        self.formulation = formulation
        self.rules = rules or ConstraintHandling()
        self.controls, self.limits = controls, limits = formulation.controls, formulation.limits
        self.names = controls.names
        self.objectives = tuple(formulation.objectives)
        self.lower = controls.lower
        self.upper = controls.upper
        self.steps = controls.steps
        self.choices = controls.choices
        self.flows_per_candidate = len(formulation.states)
        self._engine = engine
        self._retrying = [limit for limit in limits if limit.may_retry]
        self.evaluations_per_candidate = self.flows_per_candidate * (1 + len(self._retrying))
        flows = max(16, engine.batch_buses // len(formulation.case.bus) // 16 * 16)
        self.batch = max(1, flows // self.flows_per_candidate)
        self._prepare = partial(
            engine.prepare, formulation.case, controls.slots, typical=controls.typical_inputs()
        )
        self.solve_inputs = self._prepare()
        self._smooth = SmoothView(formulation, self.rules.tolerance)
        self.zoned_outputs = self._smooth.zoned_outputs
        compiles = engine.compiles
        self._repairs = [fix for limit in limits if (fix := limit.repairer(compiles))]
        self._snapped = controls.snapper(compiles)
        self._inputs = controls.inputs.shortcut() if compiles else controls.inputs
        self._penalties = [
            (compiles and limit.shortcut()) or _plain_penalty(limit.penalty) for limit in limits
        ]
        self._terms = [
            (row, float(weight), (compiles and term.shortcut()) or _plain_term(term.total))
            for row, terms in enumerate(formulation.sums)
            for weight, term in terms
        ]
        self._settle = compiled_loop(_settle_each) if compiles else _settle

    def fast_evaluator(self) -> "Evaluator | None":
        """A twin that can only `evaluate`, for searches that take no differences, if it is quicker.

        Its power flows meet the same tolerance, but are not polished beyond it. Scoring one of its
        `Fitness.points` again solves that very point, which a limit that retries would not.
        """
        if not self._engine.compiles or self._retrying:
            return None
        twin = copy.copy(self)
        terms = [term for row in self.formulation.sums for _, term in row]
        monitored_only = all(term.reads_only_monitored for term in terms)
        monitored_only &= all(limit.reads_only_monitored for limit in self.limits)
        twin.solve_inputs = self._prepare(smooth=False, monitored_only=monitored_only)
        return twin

    def solve(self, points: Floats) -> BatchSolution:
        inputs = self._inputs(points)
        return BatchSolution(points, inputs, self.solve_inputs(inputs), self.controls.hours)

    def costs(self, solved: BatchSolution) -> Floats:
        """A row per objective."""
        costs = np.zeros((len(self.objectives), len(solved.points)))
        for row, weight, add in self._terms:
            add(solved, weight, costs[row])
        return costs

    def repaired(self, points: Floats) -> Floats:
        points = points.copy()
        for repair in self._repairs:
            repair(points)
        return self._snapped(points)

    def evaluate(self, points: Floats) -> Fitness:
        if self._repairs and not self.formulation.spec.write_back:
            points = points.copy()
        for repair in self._repairs:
            repair(points)
        if len(points) <= self.batch:
            return self._score(points)
        starts = range(0, len(points), self.batch)
        return Fitness.join([self._score(points[k : k + self.batch]) for k in starts])

    def _score(self, points: Floats) -> Fitness:
        solved = self.solve(self._snapped(points))
        twice = None
        for limit in self._retrying:
            twice = limit.retry(points, solved)
            if twice.any():
                solved.replace(twice, self.solve(self._snapped(points[twice])))
        cost = self.costs(solved)
        penalty = np.zeros(len(points))
        for add in self._penalties:
            add(solved, 1.0, penalty)
        fitness = np.empty(cost.shape)
        feasible = np.empty(len(points), dtype=bool)
        judged = self.rules.tolerance and ~np.isnan(penalty) & np.isfinite(cost).all(axis=0)
        self._settle(cost, penalty, fitness, feasible)
        if self.rules.tolerance:
            worst = np.max([limit.worst(solved) for limit in self.limits], axis=0)
            feasible = (worst <= self.rules.tolerance) & judged
        if self.rules.constraints == "feasibility":
            fitness = np.where(feasible, cost, _ABOVE_ANY_COST * (1 + np.sqrt(penalty)))
        return Fitness(solved.points, cost, fitness, penalty, feasible, twice)

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        return self._smooth(self.solve(points))

    def evaluate_detailed(self, points: Floats) -> Evaluation:
        faults = [self.controls.faults(point) for point in points]
        unsolvable = np.array(list(map(bool, faults)))
        solved = self.solve(np.where(unsolvable[:, None], self.controls.snapped(points), points))
        solved.discard(unsolvable)
        converged = np.logical_and.reduce(solved.by_state(solved.flows.converged))
        cost = self.costs(solved)
        found = [self.controls.violations(point) for point in points]
        # A term that reads no flow in this case would otherwise give a diverged flow a cost.
        cost[:, ~solved.by_state(solved.intact().flows.converged).all(axis=0)] = np.nan
        penalties: dict[str, Floats] = {}
        for limit, add in zip(self.limits, self._penalties, strict=True):
            add(solved, 1.0, penalties.setdefault(limit.reported_as, np.zeros(len(points))))
            for k, violation in limit.violations(solved):
                found[k] += [] if unsolvable[k] else [violation]
        for k, broken in enumerate(found):
            broken += faults[k] or self._reasons_for_no_cost(solved, k, cost[:, k])
        worst = np.array([max((v.per_unit for v in broken), default=0.0) for broken in found])
        success = worst <= self.rules.tolerance
        return Evaluation(solved, cost, penalties, converged, found, worst, success)

    def _reasons_for_no_cost(self, solved: BatchSolution, k: int, cost: Floats) -> list[Violation]:
        flows = solved.flows
        reasons = []
        for state in np.flatnonzero(~flows.converged[k :: solved.count]).tolist():
            islanded = flows.islanded[state * solved.count + k]
            reason = "a bus is cut off from the slack" if islanded else "the power flow diverges"
            reasons.append(Violation(reason, state=self.formulation.states[state].label))
        return reasons or [Violation("the cost is not finite")] * (not np.isfinite(cost).all())


def _plain_term(total: Callable[[BatchSolution], Floats]) -> Accumulator:
    def add(solved: BatchSolution, weight: float, totals: Floats) -> None:
        cost = total(solved.intact())
        totals += weight * (cost if solved.hours == 1 else column_sums(solved.by_state(cost)))

    return add


def _plain_penalty(penalty: Callable[[BatchSolution], Floats]) -> Accumulator:
    def add(solved: BatchSolution, weight: float, totals: Floats) -> None:
        totals += weight * penalty(solved)

    return add


def _settle(cost: Floats, penalty: Floats, fitness: Floats, feasible: Bools) -> None:
    """Fills the last two. A candidate that lacks a cost or a penalty counts as diverged."""
    penalty[~np.isfinite(cost).all(axis=0)] = np.nan
    np.equal(penalty, 0, out=feasible)
    np.fmin(cost + penalty, DIVERGED_PENALTY, out=fitness)
    np.fmin(penalty, DIVERGED_PENALTY, out=penalty)


def _settle_each(cost: Floats, penalty: Floats, fitness: Floats, feasible: Bools) -> None:
    for row in range(len(cost)):
        for k in range(len(penalty)):
            penalty[k] = penalty[k] if np.isfinite(cost[row, k]) else np.nan
    for row in range(len(cost)):
        for k in range(len(penalty)):
            total = cost[row, k] + penalty[k]
            fitness[row, k] = total if total < DIVERGED_PENALTY else DIVERGED_PENALTY
    for k in range(len(penalty)):
        feasible[k] = penalty[k] == 0
        penalty[k] = penalty[k] if penalty[k] < DIVERGED_PENALTY else DIVERGED_PENALTY
