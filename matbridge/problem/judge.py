"""A formulation joined to an engine: the landscape that algorithms search."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from matbridge.arrays import Bools, Floats
from matbridge.files.models import AnyCase, Model, NonNegative
from matbridge.landscape import Scores, SmoothFunctions
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.flows import Flows
from matbridge.problem.formulation import Formulation
from matbridge.problem.limits import DIVERGED_PENALTY

Constraints = Annotated[Literal["penalty", "feasibility"], AnyCase]
# Under feasibility-first comparison, the fitness of the least infeasible candidate.
_ABOVE_ANY_COST = 1e12


class Judging(Model):
    constraints: Constraints = "penalty"
    """Compare by cost plus penalty, or put every feasible candidate first."""
    tolerance: Annotated[NonNegative, Field(lt=1)] = 0
    """The largest violation, in per unit, that still counts as success."""


class Judge:
    def __init__(
        self,
        formulation: Formulation,
        engine: Engine,
        constraints: Constraints = "penalty",
        tolerance: float = 0,
    ) -> None:
        self.formulation, self.constraints, self.tolerance = formulation, constraints, tolerance
        controls, zones = formulation.controls, formulation.zones
        self.solve = engine.prepare(formulation.case, controls.slots)
        self.batch = max(16, engine.batch_buses // len(formulation.case.bus) // 8 * 8)
        self.names, self.objectives = controls.names, tuple(formulation.objectives)
        self.lower, self.upper, self.steps = controls.lower, controls.upper, controls.steps
        self._gapped_rows = list(zones.by_generator) if zones else []
        self.gapped = zones.gapped if zones else []
        shifts = zones is not None and formulation.spec.slack_zones == "shift"
        self.evaluations_per_candidate = 2 if shifts else 1
        self.flows_per_candidate, self.choices = 1, dict[int, Floats]()
        self._compiled = None
        if engine.name == "numba" and not tolerance:
            from matbridge.problem.compiled import CompiledScoring

            if CompiledScoring.covers(formulation):
                self._compiled = CompiledScoring(formulation)

    def repaired(self, points: Floats) -> Floats:
        points = points.copy()
        if zones := self.formulation.zones:
            zones.repair(points)
        return self.formulation.controls.snapped(points)

    def score(self, points: Floats) -> Scores:
        if zones := self.formulation.zones:
            points = points if self.formulation.spec.write_back else points.copy()
            (self._compiled or zones).repair(points)
        if len(points) <= self.batch:
            return self._score(points)
        starts = range(0, len(points), self.batch)
        return Scores.join([self._score(points[k : k + self.batch]) for k in starts])

    def judge(self, flows: Flows, values: Floats) -> tuple[Floats, Floats, Bools]:
        """The costs, the penalty, and whether each candidate is feasible."""
        if self._compiled:
            cost, penalty = self._compiled.cost_and_penalty(flows.table)
            return cost, penalty, penalty == 0
        formulation, limits = self.formulation, self.formulation.limits
        excess = limits.excess(flows.table)
        depth = formulation.zones.depth(flows.table) if formulation.zones else np.zeros(len(values))
        penalty = limits.penalty(excess) + formulation.zone_penalty(flows.table)
        feasible = penalty == 0
        if self.tolerance:
            outside = depth <= self.tolerance * formulation.case.base_mva
            feasible = limits.within(excess, self.tolerance) & outside
        return formulation.costs(flows, values), penalty, feasible

    def _score(self, points: Floats) -> Scores:
        solved = self.formulation.controls.snapped(points)
        values = self.formulation.controls.slot_values(solved)
        flows = self.solve(values)
        twice = None
        if self.evaluations_per_candidate > 1:
            twice = self._shift_slack(points, solved, values, flows)
        cost, penalty, feasible = self.judge(flows, values)
        np.fmin(penalty, DIVERGED_PENALTY, out=penalty)  # NaN where the flow diverged
        if self.constraints == "penalty":
            fitness = np.fmin(cost + penalty, DIVERGED_PENALTY)
        else:
            usable = feasible & np.isfinite(cost)
            fitness = np.where(usable, cost, _ABOVE_ANY_COST * (1 + np.sqrt(penalty)))
        return Scores(solved, cost, fitness, penalty, feasible, twice)

    def _shift_slack(self, points: Floats, solved: Floats, values: Floats, flows: Flows) -> Bools:
        """Redispatch and solve again, in place, where the slack lies in a zone."""
        zones, controls = self.formulation.zones, self.formulation.controls
        assert zones is not None
        inside = zones.depth(flows.table) > 0
        if inside.any():
            points[inside] = zones.shifted(points[inside], flows.table[:, inside])
            solved[inside] = controls.snapped(points[inside])
            values[inside] = controls.slot_values(solved[inside])
            flows.replace(np.flatnonzero(inside), self.solve(values[inside]))
        return inside

    def expand(self, points: Floats) -> SmoothFunctions:
        formulation = self.formulation
        values = formulation.controls.slot_values(points)
        flows = self.solve(values)
        smooth, maxima = np.zeros(len(points)), []
        for weight, term in formulation.sums[0]:
            parts = term(flows, values)
            smooth += weight * parts.smooth
            maxima += [weight * pieces for pieces in parts.maxima]
            if parts.absolute is not None:
                maxima += [weight * np.stack([row, -row]) for row in parts.absolute]
        gapped = flows["pg"][self._gapped_rows]
        return SmoothFunctions(smooth, maxima, formulation.limits.margins(flows.table), gapped)
