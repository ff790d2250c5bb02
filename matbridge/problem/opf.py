"""An optimal power flow problem: a case and the keys that turn it into a formulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.grid.validate import build_case
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.base.context import Context
from matbridge.problem.base.variables import Variable
from matbridge.problem.bus_roles import Reassignment, reassign_roles
from matbridge.problem.case_edits import edited_case, generator_labels
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling, OpfEvaluator, VerificationResult
from matbridge.problem.formulation import Formulation
from matbridge.problem.matlab_objective import points_per_call, verify_with_matpower
from matbridge.problem.registry import TERM_KINDS
from matbridge.problem.spec import Objective, ProblemSpec


@dataclass(frozen=True, eq=False)
class OpfProblem(ProblemDefinition):
    spec: ProblemSpec
    original: Case
    """The case as it was read, before the problem's changes."""

    @cached_property
    def _edited(self) -> tuple[Case, list[str], list[Reassignment]]:
        """Return the case with the problem's changes, its generators' labels, and the new roles."""
        case = edited_case(self.original, self.spec)
        labels = generator_labels(case)
        keeps_roles = "fixed_units" in self.spec.ignore
        return case, labels, [] if keeps_roles else reassign_roles(case, labels)

    @property
    def reassignments(self) -> list[Reassignment]:
        return self._edited[2]

    def case(self, scenario: int) -> Case:
        """Return the edited case with the load and the available power of a scenario."""
        edited, labels, _ = self._edited
        case = edited.copy()
        conditions = self.scenarios[scenario]
        loads = [c.PD, c.QD] if self.spec.scale_reactive_load else [c.PD]
        case.bus[:, loads] *= conditions["load_percent"] / 100
        for label, column in self.spec.scenario_columns.items():
            row = labels.index(label)
            available = conditions[column] * self.spec.generators[label].scale
            case.gen[row, [c.PG, c.PMAX]] = min(available, case.gen[row, c.PMAX])
            case.gen[row, c.PMIN] = min(available, case.gen[row, c.PMIN])
        return case

    def formulate(self, objectives: Sequence[str], scenario: int) -> Formulation:
        """Build the problem for these objectives in one scenario."""
        spec = self.spec
        _, labels, changes = self._edited
        context = Context(
            topology=Topology(self.case(scenario)),
            original=self.original,
            labels=labels,
            generators={labels.index(label): keys for label, keys in spec.generators.items()},
            penalty=spec.penalty,
            ignored=spec.ignore,
            objectives=spec.objectives,
            sections=(spec, spec.penalty),
            reassigned_buses=frozenset(bus for change in changes for bus in change.buses),
            frozen_by_roles=frozenset(entry for change in changes for entry in change.frozen),
            user_functions=self.user_functions,
            user_code_settings=self.user_code_settings,
            scenario=self.scenarios[scenario],
        )
        return Formulation(spec, context, dict(map(self.objective, objectives)))

    @cached_property
    def base_formulation(self) -> Formulation:
        """Return the first scenario without an objective, for what all scenarios share."""
        return self.formulate([], next(iter(self.scenarios)))

    def ignoring(self, features: Sequence[str]) -> Self:
        """Return a copy in which the key `ignore` has these values."""
        return replace(self, spec=self.spec.model_copy(update={"ignore": list(features)}))

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def objectives(self) -> Mapping[str, Objective]:
        return self.spec.objectives

    @property
    def term_names(self) -> list[str]:
        return [*TERM_KINDS, *self.user_functions["terms"]]

    @property
    def has_scenario_file(self) -> bool:
        return self.spec.scenarios is not None

    @property
    def flows_per_candidate(self) -> int:
        return len(self.base_formulation.operating_points)

    def variables(self, scenario: int | None = None) -> list[Variable]:
        formulation = self.base_formulation if scenario is None else self.formulate([], scenario)
        return formulation.controls.variables

    def objective(self, name: str) -> tuple[str, Objective]:
        name, objective = super().objective(name)
        if objective.term_names[0] in self.user_functions["terms"]:
            return name, objective.without_unit()
        has_periods = self.base_formulation.context.is_time_series
        return name, objective.over_periods() if has_periods else objective

    def make_evaluator(
        self,
        objectives: Sequence[str],
        scenario: int,
        engine: Engine,
        handling: ConstraintHandling | None = None,
    ) -> OpfEvaluator:
        return OpfEvaluator(self.formulate(objectives, scenario), engine, handling)

    @property
    def points_per_verification(self) -> int:
        return points_per_call(self.base_formulation)

    def verify(
        self,
        objective: str,
        scenario: int,
        points: Floats,
        engine: MatpowerEngine,
        handling: ConstraintHandling,
        as_islands: bool = False,
    ) -> tuple[VerificationResult, dict[str, str]]:
        formulation = self.formulate([objective], scenario)
        result = verify_with_matpower(formulation, points, engine, as_islands=as_islands)
        return result, engine.versions()

    def built_in_terms(self, objective: Objective) -> list[str]:
        """Return the names of an objective's terms that are not the user's own."""
        own = self.user_functions["terms"]
        return [name for name in objective.term_names if name in TERM_KINDS and name not in own]

    def corrections(self, objective: str) -> list[str]:
        base = self.base_formulation
        names = self.built_in_terms(self.objective(objective)[1])
        found = [TERM_KINDS[name].correction(base.context, base.controls) for name in names]
        return list(filter(None, found))

    def as_data(self) -> dict[str, Any]:
        case = {key: np.asarray(value).tolist() for key, value in self.original.as_mpc().items()}
        spec = self.spec.model_dump(mode="json")
        return {"spec": spec, **super().as_data(), "case": {"name": self.original.name, **case}}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        spec = ProblemSpec.model_validate(data["spec"])
        return cls._from_data(data, spec, build_case(data["case"], data["case"]["name"]))


def require_network(definition: ProblemDefinition) -> OpfProblem:
    """Return the same problem, or raise an InputError if it is a black box."""
    if not isinstance(definition, OpfProblem):
        raise InputError(
            f"{definition.name} is a function of yours, and has no network that matbridge can "
            "see. Only run, evaluate and report work on it."
        )
    return definition
