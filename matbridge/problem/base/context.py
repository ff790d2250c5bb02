"""The data from which every control, term and constraint of a problem is built."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import suggest
from matbridge.files.models import SpecModel
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.keys import BaseGeneratorSpec, BasePenaltySpec, SpecError
from matbridge.problem.base.operating_points import OperatingPoint
from matbridge.problem.base.weighted_sum import WeightedSum
from matbridge.usercode.functions import UserFunction

Spec = TypeVar("Spec", bound=SpecModel)


@dataclass(frozen=True)
class Context:
    """A problem's case in one scenario, its keys, and its operating points."""

    topology: Topology
    original: Case
    """The case as it was read, before the problem's changes and the scenario's load."""
    labels: list[str]
    """The name of each generator under `generators`, such as "7_2", by row of the case."""
    generators: Mapping[int, BaseGeneratorSpec]
    """The entries of `generators`, by row of the case."""
    penalty: BasePenaltySpec
    ignored: Sequence[str]
    """The values of the key `ignore`."""
    objectives: Mapping[str, WeightedSum]
    """The entries of `objectives`, whether or not they are being minimised."""
    sections: Sequence[SpecModel]
    """The problem's keys, its `penalty`, and the objective that is minimised. See `keys`."""
    reassigned_buses: frozenset[int]
    """The buses whose type was changed, because their generators have no P or no Q range."""
    frozen_by_roles: frozenset[CaseEntry]
    """The inputs that were results of the power flow before those changes."""
    user_functions: Mapping[str, Mapping[str, UserFunction]]
    """The user's functions under "terms" and "limits", by name."""
    user_code_settings: MatpowerSettings | None
    """The Octave and MATPOWER that they run on, or None if they must not be run."""
    operating_points: Sequence[OperatingPoint] = (OperatingPoint(),)

    @property
    def case(self) -> Case:
        return self.topology.case

    @property
    def base_cases(self) -> list[OperatingPoint]:
        return [point for point in self.operating_points if point.is_base_case]

    @property
    def is_time_series(self) -> bool:
        """Return whether the base cases are two or more periods, each of them once and in order."""
        periods = [point.period for point in self.base_cases]
        return len(periods) > 1 and periods == list(range(len(periods)))

    def keys(self, declared: type[Spec]) -> Spec:
        """Return the values of the keys that a kind has declared with this model."""
        return next(section for section in self.sections if isinstance(section, declared))

    def generators_with(self, key: str) -> dict[int, Any]:
        """Return the value of a key for each generator in service that has it, by row."""
        return {
            row: getattr(spec, key)
            for row, spec in self.generators.items()
            if getattr(spec, key) and self.topology.gen_on[row]
        }

    def ignore_key(self, *features: str) -> str:
        """Return the key that a user must write to leave out these features too."""
        return f"'ignore: [{', '.join([*self.ignored, *features])}]'"

    def require_branches(self, numbers: Iterable[int], key_path: KeyPath) -> None:
        """Raise a SpecError unless these branches, counted from 1, are in service."""
        count = len(self.case.branch)
        for number in numbers:
            if not 1 <= number <= count or not self.topology.branch_on[number - 1]:
                message = f"no branch {number} is in service. Use rows from 1 to {count}."
                raise SpecError(key_path, message)

    def bus_rows(self, numbers: Sequence[int], key_path: KeyPath) -> dict[int, int]:
        """Return the row of each bus by its number. Raise a SpecError unless it is in service."""
        live = self.case.bus_numbers[self.topology.bus_on].tolist()
        for number in sorted(set(numbers) - set(live)):
            message = f"the case has no bus {number} in service. {suggest(number, live)}"
            raise SpecError(key_path, message)
        return dict(zip(numbers, self.case.bus_rows(numbers).tolist(), strict=True))
