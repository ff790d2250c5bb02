"""What a network problem and a black box have in common, once their files have been read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import listed, notice, suggest
from matbridge.files.tables import column_key
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.select import resolve_engine
from matbridge.problem.base.variables import Variable
from matbridge.problem.base.weighted_sum import parse_sum
from matbridge.problem.evaluator import ConstraintHandling, Evaluator, VerificationResult
from matbridge.problem.references import Reference
from matbridge.problem.spec import Objective
from matbridge.scenarios.scenario_file import Scenarios
from matbridge.usercode.functions import UserFunction, stored_function


@dataclass(frozen=True, eq=False)
class ProblemDefinition:
    """All that is needed to build a problem again, in a worker or from a results folder.

    Its two subclasses are `OpfProblem` and `BlackBoxProblem`.
    """

    scenarios: Scenarios
    references: list[Reference]
    user_functions: dict[str, dict[str, UserFunction]]
    """The user's functions under "terms" and "limits", by name."""
    user_code_settings: MatpowerSettings | None
    """The Octave and MATPOWER that they run on. It is None for a results folder's code."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, without any cached property."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def objectives(self) -> Mapping[str, Objective]:
        """Return the objectives that have a name."""
        raise NotImplementedError

    @property
    def term_names(self) -> list[str]:
        """Return the terms from which a user may write further objectives."""
        return []

    @property
    def has_scenario_file(self) -> bool:
        return False

    @property
    def flows_per_candidate(self) -> int:
        return 1

    def variables(self, scenario: int | None = None) -> list[Variable]:
        """Return the variables with their bounds in a scenario, or else in the first one."""
        raise NotImplementedError

    def engine_name(self, asked: str, settings: MatpowerSettings) -> str:
        """Return the name of the power flow engine to open for this problem."""
        return resolve_engine(asked, settings)

    def make_evaluator(
        self,
        objectives: Sequence[str],
        scenario: int,
        engine: Engine,
        handling: ConstraintHandling | None = None,
    ) -> Evaluator:
        raise NotImplementedError

    def is_verifiable(self, engine: str) -> bool:
        """Return whether MATPOWER can check what a search on this engine has found."""
        return True

    @property
    def points_per_verification(self) -> int:
        """Return how many vectors MATPOWER verifies in a few seconds."""
        return 100

    def verify(
        self,
        objective: str,
        scenario: int,
        points: Floats,
        engine: MatpowerEngine,
        handling: ConstraintHandling,
        as_islands: bool = False,
    ) -> tuple[VerificationResult, dict[str, str]]:
        """Return MATPOWER's values for these vectors, and the versions of Octave and MATPOWER."""
        raise NotImplementedError

    def corrections(self, objective: str) -> list[str]:
        """Return why this objective's costs are not comparable with those of release 1.1.0."""
        return []

    def as_data(self) -> dict[str, Any]:
        """Return the problem as JSON data for a results folder. A subclass adds its own keys."""
        functions = self.user_functions.items()
        return {
            "scenarios": {str(number): row for number, row in self.scenarios.items()},
            "references": self.references,
            "own": {key: {k: f.as_data() for k, f in named.items()} for key, named in functions},
        }

    @classmethod
    def _from_data(cls, data: dict[str, Any], *own_fields: Any) -> Self:
        """Undo `as_data`. The user's code is kept, but is not allowed to run."""
        functions = data.get("own", {"terms": {}, "limits": {}}).items()
        return cls(
            {int(number): row for number, row in data["scenarios"].items()},
            [Reference(*row) for row in data["references"]],
            {key: {k: stored_function(f) for k, f in named.items()} for key, named in functions},
            None,
            *own_fields,
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables())

    def running_user_code(self, settings: MatpowerSettings) -> Self:
        """Return a copy that may run a results folder's code, and tell the user so."""
        if names := [name for functions in self.user_functions.values() for name in functions]:
            notice(f"Running the code of {listed(names)} that the results folder holds.")
        return replace(self, user_code_settings=settings)

    def objective(self, name: str) -> tuple[str, Objective]:
        """Return an objective with its proper spelling, given its name or a sum of terms."""
        known = self.objectives
        if name in known:
            return name, known[name]
        # "fuel-loss" is a subtraction that lacks its spaces, and not a spelling of fuel_loss.
        parts = name.lower().split("-")
        subtracts = len(parts) > 1 and all(part.strip() in self.term_names for part in parts)
        for spelling, objective in known.items():
            if column_key(spelling) == column_key(name) and not subtracts:
                return spelling, objective
        if subtracts or re.search(r"[*·×/+(−]|(^| )-", name):
            # A sum is meant, so let its own errors through. The nearest name would be no help.
            parse_sum(name)
            Objective(sum=name).require_terms(self.term_names)
        try:
            objective = Objective(sum=name)
            objective.require_terms(self.term_names)
        except ValueError:
            raise ValueError(
                f"{self.name} has no objective '{name}'. {suggest(name, known)} "
                "A sum of terms, such as fuel + 40*loss, also works."
            ) from None
        return objective.sum, objective

    def chosen_objective(self, name: str | None) -> str:
        """Return the objective that a command was given, or else the first."""
        first, *others = self.objectives
        if name is None and others:
            notice(f"Using the objective {first}. --objective can choose {listed(others)}.")
        return self.objective(first if name is None else str(name))[0]

    def chosen_scenario(self, scenario: int | None) -> int:
        """Return the scenario that a command was given. It may be left out if there is only one."""
        if scenario is None and len(self.scenarios) > 1:
            raise ValueError(
                f"{self.name} has {len(self.scenarios)} scenarios. Choose one with --scenario "
                "(points can also have a 'scenario' column)."
            )
        return self.check_scenario(min(self.scenarios) if scenario is None else scenario)

    def check_scenario(self, number: int) -> int:
        if number in self.scenarios:
            return number
        if not self.has_scenario_file:
            raise ValueError(f"{self.name} has no scenarios. Leave them out.")
        numbers = sorted(self.scenarios)
        gaps = ", with gaps" if numbers[-1] - numbers[0] >= len(numbers) else ""
        raise ValueError(
            f"{self.name} has no scenario {number!r}. "
            f"Choose from {numbers[0]} to {numbers[-1]}{gaps}."
        )
