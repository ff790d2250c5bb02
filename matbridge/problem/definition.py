"""A problem with its files read: all that is needed to rebuild it anywhere."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, listed, notice, suggest
from matbridge.files.csv_reader import column_key
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.grid.validate import build_case
from matbridge.problem.context import Context
from matbridge.problem.controls.control import Variable
from matbridge.problem.formulation import Formulation
from matbridge.problem.objective import Objective, parse_sum
from matbridge.problem.reading.case_edits import edited_case, generator_labels
from matbridge.problem.reading.fixed_units import Reassignment, reassign_roles
from matbridge.problem.reading.problem_keys import ProblemSpec
from matbridge.problem.reading.references import Reference
from matbridge.problem.terms.term_kinds import TERM_KINDS
from matbridge.scenarios.scenario_file import Scenarios
from matbridge.usercode.functions import UserFunction, stored_function


@dataclass(frozen=True, eq=False)
class OpfProblem:
    spec: ProblemSpec
    original: Case | None
    """The case before the problem's changes. A whole objective of the user's has none."""
    scenarios: Scenarios
    references: list[Reference]
    own: dict[str, dict[str, UserFunction]]
    """The user's functions under `terms` and `limits`, by name."""
    user_code_settings: MatpowerSettings | None
    """Where they run. None for a problem from a results folder, whose code is only kept."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def network(self) -> Case:
        """`original`, for what cannot do without one."""
        if self.original is None:
            raise InputError(
                f"{self.spec.name} is a function of yours, and has no network that matbridge can "
                "see. Only run, evaluate and report work on it."
            )
        return self.original

    @cached_property
    def _edited(self) -> tuple[Case, list[str], list[Reassignment]]:
        case = edited_case(self.network, self.spec)
        labels = generator_labels(case)
        kept = "fixed_units" in self.spec.ignore
        return case, labels, [] if kept else reassign_roles(case, labels)

    @property
    def reassignments(self) -> list[Reassignment]:
        return self._edited[2]

    def case(self, scenario: int) -> Case:
        case = self._edited[0].copy()
        labels = self._edited[1]
        conditions = self.scenarios[scenario]
        loads = [c.PD, c.QD] if self.spec.scale_reactive_load else [c.PD]
        case.bus[:, loads] *= conditions["load_percent"] / 100
        for label, generator in self.spec.generators.items():
            if generator.available:
                row = labels.index(label)
                available = conditions[column_key(generator.available)] * generator.scale
                case.gen[row, [c.PG, c.PMAX]] = min(available, case.gen[row, c.PMAX])
                case.gen[row, c.PMIN] = min(available, case.gen[row, c.PMIN])
        return case

    def formulate(self, objectives: Sequence[str], scenario: int) -> Formulation:
        """The one place where a problem is built."""
        reassigned = frozenset(bus for change in self.reassignments for bus in change.buses)
        context = Context(
            self.spec,
            Topology(self.case(scenario)),
            self._edited[1],
            reassigned,
            frozenset(slot for change in self.reassignments for slot in change.frozen),
            self.own,
            self.user_code_settings,
        )
        return Formulation(context, dict(map(self.objective, objectives)))

    def corrections(self, objective: str) -> list[str]:
        """Return why this objective's costs are not comparable with those of release 1.1.0."""
        if self.original is None:
            return []
        base_formulation = self.base_formulation
        names = [name for name in self.objective(objective)[1].weights if name in TERM_KINDS]
        found = [
            TERM_KINDS[name].correction(base_formulation.context, base_formulation.controls)
            for name in names
        ]
        return list(filter(None, found))

    def running_user_code(self, settings: MatpowerSettings) -> "OpfProblem":
        """For the commands that must solve a results folder's problem again."""
        if names := [name for functions in self.own.values() for name in functions]:
            notice(f"Running the code of {listed(names)} that the results folder holds.")
        return replace(self, user_code_settings=settings)

    @cached_property
    def base_formulation(self) -> Formulation:
        """Without an objective, for what all scenarios share: the variables and the states."""
        return self.formulate([], next(iter(self.scenarios)))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def variables(self) -> list[Variable]:
        return self.base_formulation.controls.variables

    @property
    def terms(self) -> list[str]:
        return [*TERM_KINDS, *self.own["terms"]]

    @property
    def flows(self) -> int:
        """The power flows that judge one candidate."""
        return len(self.base_formulation.states)

    def ignoring(self, features: Sequence[str]) -> "OpfProblem":
        return replace(self, spec=self.spec.model_copy(update={"ignore": list(features)}))

    def objective(self, name: str) -> tuple[str, Objective]:
        """One of the problem's objectives under its own spelling, or a sum of terms."""
        name, objective = self._objective(name)
        return name, objective.over_hours() if self.spec.profile else objective

    def _objective(self, name: str) -> tuple[str, Objective]:
        known = self.spec.objectives
        if name in known:
            return name, known[name]
        subtracts = "-" in name and all(
            part.strip() in self.terms for part in name.lower().split("-")
        )
        for own, objective in known.items():
            if column_key(own) == column_key(name) and not subtracts:
                return own, objective
        if re.search(r"[*·×/+]", name):
            # A sum is meant, so the nearest objective's name would be no help.
            parse_sum(name)
            Objective(sum=name).require_terms(self.terms)
        try:
            objective = Objective(sum=name)
            objective.require_terms(self.terms)
        except ValueError:
            raise ValueError(
                f"{self.spec.name} has no objective '{name}'. {suggest(name, known)} "
                "A sum of terms, such as fuel + 40*loss, also works."
            ) from None
        return objective.sum, objective

    def chosen_objective(self, name: str | None) -> str:
        first, *others = self.spec.objectives
        if name is None and others:
            notice(f"Using the objective {first}. --objective can choose {listed(others)}.")
        return self.objective(first if name is None else str(name))[0]

    def chosen(self, scenario: int | None) -> int:
        """It may be left out where there is only one."""
        if scenario is None and len(self.scenarios) > 1:
            raise ValueError(
                f"{self.spec.name} has {len(self.scenarios)} scenarios. Choose one with --scenario "
                "(points can also have a 'scenario' column)."
            )
        return self.check_scenario(min(self.scenarios) if scenario is None else scenario)

    def check_scenario(self, number: int) -> int:
        if number in self.scenarios:
            return number
        if self.spec.scenarios is None:
            raise ValueError(f"{self.spec.name} has no scenarios. Leave them out.")
        numbers = sorted(self.scenarios)
        gaps = ", with gaps" * (numbers[-1] - numbers[0] >= len(numbers))
        raise ValueError(
            f"{self.spec.name} has no scenario {number!r}. "
            f"Choose from {numbers[0]} to {numbers[-1]}{gaps}."
        )

    def as_data(self) -> dict[str, Any]:
        """For JSON."""
        data = {
            "spec": self.spec.model_dump(mode="json"),
            "scenarios": {str(number): row for number, row in self.scenarios.items()},
            "references": self.references,
            "own": {key: {k: f.as_data() for k, f in own.items()} for key, own in self.own.items()},
        }
        if self.original is None:
            return data
        case = {key: np.asarray(value).tolist() for key, value in self.original.as_mpc().items()}
        return data | {"case": {"name": self.original.name, **case}}

    @classmethod
    def from_data(cls, data: dict[str, Any], *more: Any) -> Self:
        own = data.get("own", {"terms": {}, "limits": {}})
        return cls(
            ProblemSpec.model_validate(data["spec"]),
            build_case(data["case"], data["case"]["name"]) if "case" in data else None,
            {int(number): row for number, row in data["scenarios"].items()},
            [Reference(*row) for row in data["references"]],
            {key: {k: stored_function(f) for k, f in named.items()} for key, named in own.items()},
            None,
            *more,
        )
