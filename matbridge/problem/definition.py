"""A problem with its files read: all that is needed to rebuild it anywhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from matbridge.errors import listed, notice, suggest
from matbridge.files.csv_reader import column_key
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.validate import build_case
from matbridge.problem.edits import edited_case
from matbridge.problem.objective import UNITS, Objective
from matbridge.problem.problem_keys import GeneratorSpec, ProblemSpec
from matbridge.problem.references import Reference
from matbridge.problem.scenarios.scenario_file import Scenarios


@dataclass(frozen=True, eq=False)
class Definition:
    spec: ProblemSpec
    original: Case
    """The case before the problem's changes."""
    scenarios: Scenarios
    references: list[Reference]

    @cached_property
    def _edited(self) -> tuple[Case, dict[int, GeneratorSpec]]:
        return edited_case(self.original, self.spec)

    @property
    def generators(self) -> dict[int, GeneratorSpec]:
        """By row of the case."""
        return self._edited[1]

    def case(self, scenario: int) -> Case:
        case, conditions = self._edited[0].copy(), self.scenarios[scenario]
        loads = [c.PD, c.QD] if self.spec.scale_reactive_load else [c.PD]
        case.bus[:, loads] *= conditions["load_percent"] / 100
        for row, generator in self.generators.items():
            if generator.available:
                available = conditions[column_key(generator.available)] * generator.scale
                case.gen[row, [c.PG, c.PMAX]] = min(available, case.gen[row, c.PMAX])
                case.gen[row, c.PMIN] = min(available, case.gen[row, c.PMIN])
        return case

    def objective(self, name: str) -> tuple[str, Objective]:
        """One of the problem's objectives under its own spelling, or a sum of terms."""
        known = self.spec.objectives
        if name in known:
            return name, known[name]
        subtracts = "-" in name and all(part.strip() in UNITS for part in name.lower().split("-"))
        for own, objective in known.items():
            if column_key(own) == column_key(name) and not subtracts:
                return own, objective
        try:
            objective = Objective(sum=name)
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
        case = {key: np.asarray(value).tolist() for key, value in self.original.as_mpc().items()}
        return {
            "spec": self.spec.model_dump(mode="json"),
            "case": {"name": self.original.name, **case},
            "scenarios": {str(number): row for number, row in self.scenarios.items()},
            "references": self.references,
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Definition":
        return cls(
            ProblemSpec.model_validate(data["spec"]),
            build_case(data["case"], data["case"]["name"]),
            {int(number): row for number, row in data["scenarios"].items()},
            [Reference(*row) for row in data["references"]],
        )
