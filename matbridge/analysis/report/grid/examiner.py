"""Solving stored solutions again, to show their flows. No code of a results folder is run."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.arrays import Floats
from matbridge.errors import listed
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Engine, solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.violations import Violation
from matbridge.problem.controls.storage import StoredEnergy
from matbridge.problem.evaluator import OpfEvaluation, OpfEvaluator
from matbridge.problem.formulation import Formulation
from matbridge.problem.opf import require_network
from matbridge.problem.registry import TERM_KINDS
from matbridge.problem.spec import Objective


class Place(NamedTuple):
    """A bus or a branch that a solution has chosen."""

    kind: str
    """Of its control, such as dg or open."""
    table: str
    row: int
    settings: list[int]
    """The variables that act there, if they are the same in every hour."""


class StoreSchedule(NamedTuple):
    name: str
    power: Floats
    energy: Floats
    """Before the first hour, then after each."""
    limits: tuple[float, float]


@dataclass(frozen=True)
class Examined:
    """One solution. Its flows have a column per state."""

    formulation: Formulation
    point: Floats
    examination: OpfEvaluation
    engine: Engine
    given_statuses: Floats
    """Of the branches, before switches are closed for a search among them."""

    @property
    def flows(self) -> PowerFlowResults:
        return self.examination.solution.flows

    @property
    def has_flows(self) -> bool:
        """In the intact network."""
        return bool(self.flows.converged[: self.hours].all())

    @property
    def hours(self) -> int:
        return len(self.formulation.context.base_cases)

    @cached_property
    def loading(self) -> Floats:
        """In per cent of each state's rating, and NaN without one."""
        case = self.formulation.case
        ratings = np.column_stack(
            [state.ratings(case) for state in self.formulation.operating_points]
        )
        return 100 * self.flows["mva"] / np.where(ratings > 0, ratings, np.nan)

    @cached_property
    def voltages(self) -> Floats:
        """NaN at a bus that is out of service."""
        return np.where(self.formulation.topology.bus_on[:, None], self.flows["vm"], np.nan)

    @property
    def slack(self) -> Floats:
        return self.flows["pg"][self.formulation.topology.slack_gens].sum(axis=0)

    @cached_property
    def load(self) -> Floats:
        """In MW, by hour, before any device takes from it."""
        on = self.formulation.topology.bus_on
        return np.array([self._uncontrolled(k).bus[on, c.PD].sum() for k in range(self.hours)])

    def _uncontrolled(self, state: int) -> Case:
        case = self.formulation.case.copy()
        case.branch[:, c.BR_STATUS] = self.given_statuses
        for slot, value in self.formulation.operating_points[state].changes.items():
            getattr(case, slot.table)[slot.row, slot.column] = value
        return case

    def before(self, state: int) -> PowerFlowResults:
        """With the case's own setpoints and switches, and no device."""
        return solve_case(self.engine, self._uncontrolled(state))

    def broken_in(self, state: int) -> list[Violation]:
        label = self.formulation.operating_points[state].label
        return [broken for broken in self.examination.violations[0] if broken.when == label]

    @cached_property
    def outages(self) -> list[int]:
        """Their states, worst first: by violation, then loading, then the lowest voltage."""

        def severity(state: int) -> tuple[float, ...]:
            worst = max((broken.per_unit for broken in self.broken_in(state)), default=0)
            loading = np.fmax.reduce(self.loading[:, state], initial=0)
            return worst, loading, -np.fmin.reduce(self.voltages[:, state], initial=np.inf)

        return sorted(
            range(self.hours, len(self.formulation.operating_points)), key=severity, reverse=True
        )

    @cached_property
    def places(self) -> list[Place]:
        controls = self.formulation.controls
        found = dict[int, Place]()
        for edit in controls.edits:
            if edit.location is not None:
                slot = edit.entries[edit.choices.searchsorted(self.point[edit.location])]
                kind = controls.variables[edit.location].kind
                place = Place(kind, slot.table, slot.row, [])
                settings = found.setdefault(edit.location, place).settings
                columns = set(edit.columns)
                settings += columns - {edit.location, *settings} if len(columns) == 1 else []
        return sorted(found.values(), key=lambda place: (place.kind, place.row))

    @cached_property
    def stores(self) -> list[StoreSchedule]:
        return [
            StoreSchedule(
                limit.quantities[0].element,
                self.point[limit.columns],
                np.append(limit.spec.start, limit.values(self.examination.solution)),
                limit.spec.energy,
            )
            for limit in self.formulation.constraints
            if isinstance(limit, StoredEnergy)
        ]


class Examiner:
    """Under the limits of one objective, in one scenario."""

    def __init__(self, study: ResultsFolder, engine: Engine, objective: str, scenario: int) -> None:
        self.definition = require_network(study.definition)
        self.engine = engine
        self.scenario = scenario
        own = study.definition.objective(objective)[1]
        self.evaluator = self._evaluator(
            own if _built_in(own) else own.model_copy(update={"sum": "loss"})
        )

    def _evaluator(self, objective: Objective) -> OpfEvaluator:
        spec = self.definition.spec.model_copy(update={"objectives": {"only": objective}})
        formulation = replace(self.definition, spec=spec).formulate(["only"], self.scenario)
        return OpfEvaluator(formulation, self.engine)

    def examined(self, point: Floats) -> Examined:
        statuses = self.definition.original.branch[:, c.BR_STATUS]
        examination = self.evaluator.evaluate_detailed(point[None])
        return Examined(self.evaluator.formulation, point, examination, self.engine, statuses)

    def violations(self, points: Floats) -> list[list[Violation]]:
        batches = self.evaluator.batches(points)
        return [
            found
            for batch in batches
            for found in self.evaluator.evaluate_detailed(batch).violations
        ]

    def costs(self, objective: Objective, points: Floats) -> Floats | None:
        """None where that takes a user's function, or numbers that the problem lacks."""
        try:
            evaluator = self._evaluator(objective) if _built_in(objective) else None
        except SpecError:
            return None
        return evaluator.evaluate_detailed(points).cost[0] if evaluator else None


def unchecked_limits(own: Collection[str]) -> str:
    """The end of a note on violations."""
    return f" Your own limits ({listed(own)}) are left out: a report runs no code." if own else ""


def _built_in(objective: Objective) -> bool:
    return set(objective.weights) <= set(TERM_KINDS)
