"""The power flows of stored solutions, which are solved again for the report.

The user's functions are never run here, because a results folder may come from someone else.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Engine, solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.violations import Violation
from matbridge.problem.constraint_sets import ConstraintSet
from matbridge.problem.controls.storage import StoredEnergy
from matbridge.problem.evaluator import OpfEvaluation, OpfEvaluator
from matbridge.problem.formulation import Formulation
from matbridge.problem.opf import require_network
from matbridge.problem.registry import build_term
from matbridge.problem.spec import Objective


class ChosenLocation(NamedTuple):
    """A bus or a branch that a solution has chosen for a device or for an open switch."""

    kind: str
    """The kind of its control, such as "dg" or "open"."""
    table: str
    row: int
    setpoints: list[int]
    """The indices of the device's other variables, if they are the same in every period."""


class StorageSchedule(NamedTuple):
    name: str
    power: Floats
    """The discharge in each period, in MW."""
    energy: Floats
    """The stored energy before the first period and then after each period, in MWh."""
    energy_limits: tuple[float, float]


@dataclass(frozen=True)
class SolutionDetails:
    """A solution with its power flows.

    The arrays have a column for each operating point, and an `index` selects one of these columns.
    The base cases come first, one for each period, and the contingencies follow.
    """

    formulation: Formulation
    point: Floats
    evaluation: OpfEvaluation
    engine: Engine
    original_branch_status: Floats
    """The statuses in the user's case. For a reconfiguration, the formulation closes switches."""

    @property
    def flows(self) -> PowerFlowResults:
        return self.evaluation.solution.flows

    @property
    def periods(self) -> int:
        return len(self.formulation.context.base_cases)

    @property
    def base_cases_converged(self) -> bool:
        return bool(self.flows.converged[: self.periods].all())

    @cached_property
    def loading(self) -> Floats:
        """Return each branch's flow in per cent of its rating, or NaN if it has no rating."""
        case = self.formulation.case
        ratings = np.column_stack([p.ratings(case) for p in self.formulation.operating_points])
        return 100 * self.flows["mva"] / np.where(ratings > 0, ratings, np.nan)

    @cached_property
    def voltages(self) -> Floats:
        """Return each bus's voltage magnitude in p.u., or NaN if the bus is out of service."""
        return np.where(self.formulation.topology.bus_on[:, None], self.flows["vm"], np.nan)

    @property
    def slack_mw(self) -> Floats:
        return self.flows["pg"][self.formulation.topology.slack_gens].sum(axis=0)

    @cached_property
    def load_mw(self) -> Floats:
        """Return the total load of each period, before the devices' injections are subtracted."""
        on = self.formulation.topology.bus_on
        cases = map(self._uncontrolled_case, range(self.periods))
        return np.array([case.bus[on, c.PD].sum() for case in cases])

    @cached_property
    def supply_mw(self) -> dict[str, Floats]:
        """Return the output in each period of each generator, and of all devices but storage."""
        controls = self.formulation.controls
        topology = self.formulation.topology
        labels = self.formulation.context.labels
        rows = np.flatnonzero(topology.gen_on)
        outputs = {f"pg_{labels[row]}": self.flows["pg"][row, : self.periods] for row in rows}
        inputs = self.evaluation.solution.inputs
        cases = (controls.case_with(inputs[period], period) for period in range(self.periods))
        devices = self.load_mw - [case.bus[topology.bus_on, c.PD].sum() for case in cases]
        devices -= sum(unit.power for unit in self.storage)
        return outputs if np.allclose(devices, 0) else outputs | {"devices": devices}

    def _uncontrolled_case(self, index: int) -> Case:
        case = self.formulation.case.copy()
        case.branch[:, c.BR_STATUS] = self.original_branch_status
        self.formulation.operating_points[index].changes.apply(case)
        return case

    def uncontrolled_flows(self, index: int) -> PowerFlowResults:
        """Solve an operating point with the case's own setpoints and switches, and no device."""
        return solve_case(self.engine, self._uncontrolled_case(index))

    @cached_property
    def _violations_by_label(self) -> dict[str, list[Violation]]:
        """Return every violation at every operating point, whether or not a chance excuses it."""
        plain = ConstraintSet(self.formulation.context, self.formulation.constraints)
        audit = plain.audit(self.evaluation.solution, 0)
        by_label: dict[str, list[Violation]] = {}
        for violation in audit.violations[0] + audit.divergences[0]:
            by_label.setdefault(violation.when, []).append(violation)
        return by_label

    def violations_at(self, index: int) -> list[Violation]:
        return self._violations_by_label.get(self.formulation.operating_points[index].label, [])

    def cost_parts(self) -> dict[str, tuple[float, float]]:
        """Return the weight and the value of each summand of the objective."""
        (objective,) = self.formulation.objectives.values()
        summands = zip(objective.weights, self.formulation.terms[0], strict=True)
        solution = self.evaluation.solution
        return {name: (weight, term.total(solution).item()) for name, (weight, term) in summands}

    def distributions(self) -> dict[str, Floats]:
        """Return each state's value of the objective's terms, and its extreme load voltages."""
        (objective,) = self.formulation.objectives.values()
        base = self.evaluation.solution.base_cases()
        values = {}
        for name in objective.term_names:
            term = build_term(name, self.formulation.context, self.formulation.controls)
            if not term.is_counted_once:
                values[f"{name} ({term.unit})" if term.unit else name] = term.cost(base).total()
        voltages = base.flows["vm"][self.formulation.topology.pq]
        if len(voltages):
            values["lowest voltage (p.u.)"] = voltages.min(axis=0)
            values["highest voltage (p.u.)"] = voltages.max(axis=0)
        return values

    @cached_property
    def contingencies(self) -> list[int]:
        """Return their indices, worst first: by violation, then loading, then lowest voltage."""

        def severity(index: int) -> tuple[float, ...]:
            violation = max((v.per_unit for v in self.violations_at(index)), default=0)
            loading = np.fmax.reduce(self.loading[:, index], initial=0)
            return violation, loading, -np.fmin.reduce(self.voltages[:, index], initial=np.inf)

        indices = range(self.periods, len(self.formulation.operating_points))
        return sorted(indices, key=severity, reverse=True)

    @cached_property
    def locations(self) -> list[ChosenLocation]:
        controls = self.formulation.controls
        by_variable = dict[int, ChosenLocation]()
        for edit in controls.edits:
            if edit.location is None:
                continue
            entry = edit.entries[edit.choices.searchsorted(self.point[edit.location])]
            kind = controls.variables[edit.location].kind
            new = ChosenLocation(kind, entry.table, entry.row, [])
            setpoints = by_variable.setdefault(edit.location, new).setpoints
            columns = set(edit.columns)
            if len(columns) == 1:
                setpoints.extend(columns - {edit.location, *setpoints})
        return sorted(by_variable.values(), key=lambda location: (location.kind, location.row))

    @cached_property
    def storage(self) -> list[StorageSchedule]:
        return [
            StorageSchedule(
                constraint.quantities[0].element,
                self.point[constraint.columns],
                np.append(
                    constraint.start, constraint.values(self.evaluation.solution)[: self.periods]
                ),
                (
                    constraint.spec.energy_limits[0],
                    constraint.most
                    if constraint.capacity is None
                    else self.point[constraint.capacity],
                ),
            )
            for constraint in self.formulation.constraints
            if isinstance(constraint, StoredEnergy)
        ]


class SolutionInspector:
    """An evaluator of stored solutions in one scenario, under the constraints of one objective."""

    def __init__(self, results: ResultsFolder, engine: Engine, label: str, scenario: int) -> None:
        self.definition = require_network(results.definition)
        self.engine = engine
        self.scenario = scenario
        _, objective = results.definition.objective(label)
        self.has_own_objective = not self._is_built_in(objective)
        if self.has_own_objective:
            # Only the constraints matter here, so any built-in term can replace the user's terms.
            objective = objective.model_copy(update={"sum": "loss"})
        self.evaluator = self._make_evaluator(objective)

    def _make_evaluator(self, objective: Objective) -> OpfEvaluator:
        spec = self.definition.spec.model_copy(update={"objectives": {"only": objective}})
        formulation = replace(self.definition, spec=spec).formulate(["only"], self.scenario)
        return OpfEvaluator(formulation, self.engine)

    def details(self, point: Floats) -> SolutionDetails:
        status = self.definition.original.branch[:, c.BR_STATUS]
        evaluation = self.evaluator.evaluate_detailed(point[None])
        return SolutionDetails(self.evaluator.formulation, point, evaluation, self.engine, status)

    def violations(self, points: Floats) -> list[list[Violation]]:
        """Return the violations of each candidate."""
        violations = []
        for batch in self.evaluator.batches(points):
            violations += self.evaluator.evaluate_detailed(batch).violations
        return violations

    def costs(self, objective: Objective, points: Floats) -> Floats | None:
        """Return the costs, or None if they need a user's function or data that are missing."""
        if not self._is_built_in(objective):
            return None
        try:
            evaluator = self._make_evaluator(objective)
        except SpecError:
            return None
        return evaluator.evaluate_detailed(points).cost[0]

    def _is_built_in(self, objective: Objective) -> bool:
        return self.definition.built_in_terms(objective) == objective.term_names
