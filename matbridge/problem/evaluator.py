"""Evaluating candidates: repair them, solve their power flows, and sum the costs and penalties.

A repair moves a candidate out of prohibited zones, and rounds its discrete variables. A candidate
has a power flow for each operating point. The base cases are the operating points without a
contingency. docs/model.md states the whole problem.
"""

import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError
from matbridge.files.models import AnyCase, NonNegative, SpecModel
from matbridge.optimization import Fitness, OptimizationProblem, SmoothFunctions
from matbridge.powerflow.engine import Engine
from matbridge.problem.base.kernels import Accumulator, compiled_loop, has_kernel
from matbridge.problem.base.kinds import Constraint, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.rounding import repaired_copy
from matbridge.problem.base.violations import Violation
from matbridge.problem.constraint_sets import ANY_LIMIT
from matbridge.problem.formulation import Formulation
from matbridge.problem.registry import SEPARATE_PENALTIES
from matbridge.problem.smooth import SmoothModel

# It is finite, because fitness-proportional selection breaks on infinity.
DIVERGED_PENALTY = 1e15
# Under the feasibility rules, no infeasible candidate has a fitness below this.
_ABOVE_ANY_COST = 1e12


class ConstraintHandling(SpecModel):
    constraints: Annotated[Literal["penalty", "feasibility"], AnyCase] = "penalty"
    """Compare by cost plus penalty, or put every feasible candidate first, as in Deb (2000)."""
    tolerance: Annotated[NonNegative, Field(lt=1)] = 0
    """The largest violation, in per unit, that still counts as success."""


@dataclass
class Evaluation:
    """The details of candidates that were evaluated exactly as given, without any repair."""

    cost: Floats
    """The costs, with shape (objectives, candidates), and NaN where a base case diverged."""
    penalties: dict[str, Floats]
    """The penalties of the constraints, summed by their `penalty_column`."""
    converged: Bools
    slack_mw: Floats
    """The slack's output, as the weighted mean over the base cases."""
    violations: list[list[Violation]]
    probabilities: list[dict[str, float]] = field(default_factory=list, kw_only=True)
    """Over weighted states, each candidate's probability of breaking each limit."""

    @property
    def max_violation(self) -> Floats:
        """Return each candidate's largest violation in p.u. A diverged flow makes it infinite."""
        return np.array([max((v.per_unit for v in each), default=0.0) for each in self.violations])


@dataclass
class OpfEvaluation(Evaluation):
    solution: BatchSolution


class VerificationResult(NamedTuple):
    """MATPOWER's values, each with shape (candidates,)."""

    cost: Floats
    penalty: Floats
    max_violation: Floats
    """It is in per unit, and infinite without a cost or if any power flow diverged."""


class Evaluator(OptimizationProblem):
    """What the evaluators of a network and of a black box have in common."""

    batch: int
    """The number of candidates that are best evaluated together."""
    handling = ConstraintHandling()
    has_continuous_relaxation = True

    def evaluate_detailed(self, points: Floats) -> Evaluation:
        """Evaluate an array of shape (candidates, variables) exactly as given."""
        raise NotImplementedError

    def fast_evaluator(self) -> "Evaluator | None":
        """Return a faster copy for searches that only compare candidates, if there is one."""
        return None

    def versions(self) -> dict[str, str]:
        """Return the version of each program or library that the values depend on."""
        raise NotImplementedError

    def case_violations(self, point: Floats) -> str | None:
        """Return the limits of a user's own case that a point violates, or None without a case."""
        return None

    def batches(self, points: Floats) -> list[Floats]:
        if len(points) <= self.batch:
            return [points]
        return np.split(points, range(self.batch, len(points), self.batch))

    def evaluation_table(self, points: Floats) -> pd.DataFrame:
        """Return the table of `matbridge evaluate`, with a row for each point."""
        if not len(points):
            raise InputError("there is no point to judge. Pass at least one.")
        table = pd.concat(map(self._table, self.batches(points)), ignore_index=True)
        return with_zero_probabilities(table)

    def _table(self, points: Floats) -> pd.DataFrame:
        found = self.evaluate_detailed(points)
        worst = found.max_violation
        penalty = np.where(np.isfinite(worst), found.penalties.get("penalty", 0.0), np.nan)
        table = pd.DataFrame(
            {
                "cost": found.cost[0],
                "penalty": np.fmin(penalty, DIVERGED_PENALTY),
                "success": worst <= self.handling.tolerance,
                "converged": found.converged,
                "slack_mw": found.slack_mw,
                **{key: np.nan_to_num(found.penalties.get(key, 0.0)) for key in SEPARATE_PENALTIES},
                "worst_violation_pu": worst,
                "violations": ["; ".join(map(str, each)) for each in found.violations],
            }
        )
        probabilities = pd.DataFrame(found.probabilities).rename(columns=probability_column)
        return table.join(probabilities) if found.probabilities else table


def probability_column(limit: str) -> str:
    return "violation_probability" if limit == ANY_LIMIT else f"P({limit})"


def with_zero_probabilities(table: pd.DataFrame) -> pd.DataFrame:
    """Give a point the probability 0 in the columns of the limits that only other points break."""
    return table.fillna({name: 0.0 for name in table if str(name).startswith("P(")})


class OpfEvaluator(Evaluator):
    """Evaluates the candidates of a formulation with one power flow engine."""

    def __init__(
        self, formulation: Formulation, engine: Engine, handling: ConstraintHandling | None = None
    ) -> None:
        controls = formulation.controls
        self.formulation = formulation
        self.engine = engine
        self.controls = controls
        self.handling = handling or self.handling
        self.names = controls.names
        self.objectives = tuple(formulation.objectives)
        self.lower = controls.lower
        self.upper = controls.upper
        self.steps = controls.steps
        self.choices = controls.choices
        self.flows_per_candidate = len(formulation.operating_points)
        self._retrying_constraints = [each for each in formulation.disjunctions if each.may_retry]
        self.evaluations_per_candidate = self.flows_per_candidate * (
            1 + len(self._retrying_constraints)
        )
        # A batch is a multiple of 16 power flows, so that it fills the numba engine's vectors.
        flows = max(16, engine.batch_buses // len(formulation.case.bus) // 16 * 16)
        self.batch = max(1, flows // self.flows_per_candidate)
        self._prepare = partial(
            engine.prepare, formulation.case, controls.entries, typical=controls.typical_inputs()
        )
        self.solve_inputs = self._prepare()
        self._smooth = SmoothModel(formulation, self.handling.tolerance)
        self.zoned_outputs = self._smooth.zoned_outputs
        self._weights = formulation.context.weights
        self._has_chance = formulation.context.states.chance > 0
        compiles = engine.compiles
        self._compiles = compiles
        self._repairs = [each.repair(compiles) for each in formulation.disjunctions]
        self._rounded = partial(repaired_copy, controls.rounding_repairs(compiles))
        self._inputs = controls.inputs.compiled_kernel() if compiles else controls.inputs
        self._penalties = list(map(self._penalty_accumulator, formulation.constraints))
        self.jumps_at_zero = self._smooth.jumps_at_zero
        self.listed_sizes = [k for k, variable in enumerate(controls.variables) if variable.sizes]
        self._terms = [
            (row, self._term_accumulator(weight, term))
            for row, terms in enumerate(formulation.terms)
            for weight, term in terms
        ]
        self._fitness = compiled_loop(_penalised_fitness_loop) if compiles else _penalised_fitness

    def _term_accumulator(self, weight: float, term: Term) -> Accumulator:
        def add(solution: BatchSolution, totals: Floats) -> None:
            totals += weight * term.total(solution)

        compiles = self._compiles and has_kernel(term, "cost", "compiled_kernel")
        return (compiles and term.compiled_kernel(weight * self._weights)) or add

    def _penalty_accumulator(self, constraint: Constraint) -> Accumulator:
        def add(solution: BatchSolution, totals: Floats) -> None:
            totals += constraint.penalty(solution)

        compiles = self._compiles and has_kernel(constraint, "penalty", "compiled_kernel")
        return (compiles and constraint.compiled_kernel()) or add

    def fast_evaluator(self) -> "OpfEvaluator | None":
        """Return a copy whose power flows stop as soon as their mismatch is below pf.tol.

        That is too rough for finite differences, so only its `evaluate` may be used. A search
        evaluates its best point again with the exact evaluator. There is no copy if a constraint
        may change a point after its power flow, because the two evaluations could then differ.
        """
        if not self._compiles or self._retrying_constraints:
            return None
        terms = [term for row in self.formulation.terms for _, term in row]
        parts = [*terms, *self.formulation.constraints]
        monitored_only = all(part.reads_only_monitored for part in parts)
        fast = copy.copy(self)
        fast.solve_inputs = self._prepare(smooth=False, monitored_only=monitored_only)
        return fast

    def versions(self) -> dict[str, str]:
        return self.engine.versions()

    def solve(self, points: Floats) -> BatchSolution:
        inputs = self._inputs(points)
        return BatchSolution(points, inputs, self.solve_inputs(inputs), self._weights)

    def costs(self, solution: BatchSolution) -> Floats:
        """Return the costs, with shape (objectives, candidates)."""
        costs = np.zeros((len(self.objectives), len(solution.points)))
        for row, add in self._terms:
            add(solution, costs[row])
        return costs

    def repaired(self, points: Floats) -> Floats:
        return self._rounded(repaired_copy(self._repairs, points.copy()))

    def evaluate(self, points: Floats, with_constraints: bool = False) -> Fitness:
        # With `write_back`, the repairs change the caller's own array.
        if self._repairs and not self.formulation.spec.write_back:
            points = points.copy()
        for repair in self._repairs:
            repair(points)
        if len(points) <= self.batch:
            return self._evaluate_batch(points, with_constraints)
        parts = [self._evaluate_batch(batch, with_constraints) for batch in self.batches(points)]
        return Fitness.join(parts)

    def _evaluate_batch(self, points: Floats, with_constraints: bool) -> Fitness:
        solution = self.solve(self._rounded(points))
        twice = None
        for constraint in self._retrying_constraints:
            twice = constraint.retry(points, solution)
            if twice.any():
                solution.replace(twice, self.solve(self._rounded(points[twice])))
        cost = self.costs(solution)
        penalty = np.zeros(len(points))
        self._add_penalties(solution, [penalty] * len(self._penalties))
        fitness = np.empty(cost.shape)
        feasible = np.empty(len(points), dtype=bool)
        tolerance = self.handling.tolerance
        has_penalty = ~np.isnan(penalty) if tolerance else None  # The next line replaces NaN.
        self._fitness(cost, penalty, fitness, feasible)
        if has_penalty is not None:
            has_values = has_penalty & np.isfinite(cost).all(axis=0)
            feasible = (
                self.formulation.constraint_set.max_violation(solution) <= tolerance
            ) & has_values
        if self.handling.constraints == "feasibility":
            fitness = np.where(feasible, cost, _ABOVE_ANY_COST * (1 + np.sqrt(penalty)))
        batch = Fitness(solution.points, cost, fitness, penalty, feasible, twice)
        if with_constraints:
            batch.constraints = self.formulation.constraint_set.inequalities(solution) - tolerance
            batch.constraints[:, penalty == DIVERGED_PENALTY] = np.nan
        return batch

    def _add_penalties(self, solution: BatchSolution, totals: list[Floats]) -> None:
        """Add each constraint's penalty to its array of `totals`."""
        if self._has_chance:
            for total, penalty in zip(
                totals, self.formulation.constraint_set.penalties(solution), strict=True
            ):
                total += penalty
        else:
            for total, add in zip(totals, self._penalties, strict=True):
                add(solution, total)

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        return self._smooth(self.solve(points))

    def evaluate_detailed(self, points: Floats) -> OpfEvaluation:
        # A candidate with an invalid bus or branch cannot be solved. It is rounded to keep its
        # place in the batch, and its results are discarded.
        invalid = [self.controls.invalid_choices(point) for point in points]
        unsolvable = np.array(list(map(bool, invalid)))
        solution = self.solve(np.where(unsolvable[:, None], self.controls.rounded(points), points))
        solution.discard(unsolvable)
        base = solution.base_cases()
        cost = self.costs(solution)
        # A diverged power flow has no cost, even if the objective happens to be a constant.
        cost[:, ~base.by_candidate(base.flows.converged).all(axis=0)] = np.nan
        columns = [constraint.penalty_column for constraint in self.formulation.constraints]
        penalties = {column: np.zeros(len(points)) for column in columns}
        self._add_penalties(solution, [penalties[column] for column in columns])
        audit = self.formulation.constraint_set.audit(solution, self.handling.tolerance)
        found = [self.controls.violations(point) for point in points]
        for k, violations in enumerate(found):
            violations += invalid[k] or audit.violations[k] + (
                audit.divergences[k] or missing_cost(cost[:, k])
            )
        converged = np.logical_and.reduce(solution.by_candidate(solution.flows.converged))
        slack = base.by_candidate(
            base.flows["pg"][self.formulation.topology.slack_gens].sum(axis=0)
        )
        mean = np.average(slack, axis=0, weights=self._weights)
        return OpfEvaluation(
            cost, penalties, converged, mean, found, solution, probabilities=audit.probabilities
        )


def missing_cost(cost: Floats) -> list[Violation]:
    return [] if np.isfinite(cost).all() else [Violation("the cost is not finite")]


def _penalised_fitness(cost: Floats, penalty: Floats, fitness: Floats, feasible: Bools) -> None:
    """Fill `fitness` with cost + penalty, and `feasible` with penalty == 0.

    A candidate that lacks a cost or a penalty gets DIVERGED_PENALTY as its penalty and fitness.
    """
    penalty[~np.isfinite(cost).all(axis=0)] = np.nan
    np.equal(penalty, 0, out=feasible)
    np.fmin(cost + penalty, DIVERGED_PENALTY, out=fitness)
    np.fmin(penalty, DIVERGED_PENALTY, out=penalty)


def _penalised_fitness_loop(
    cost: Floats, penalty: Floats, fitness: Floats, feasible: Bools
) -> None:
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
