"""What every part of a problem is built from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.usercode.functions import UserFunction

if TYPE_CHECKING:
    from matbridge.problem.reading.problem_keys import GeneratorSpec, ProblemSpec


class SpecError(Exception):
    """A key does not fit the case. The reader adds the file and line."""

    def __init__(self, place: KeyPath, message: str) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True)
class Context:
    """The problem's keys, and its case in one scenario."""

    spec: "ProblemSpec"
    topology: Topology
    labels: list[str]
    """How the keys name each generator, by row."""
    reassigned: frozenset[int]
    """The buses whose role is not the case's."""
    frozen_by_roles: frozenset[CaseEntry]
    """The inputs that were results of the power flow under the case's own roles."""
    own: Mapping[str, Mapping[str, "UserFunction"]]
    """The user's functions under `terms` and `limits`, by name."""
    user_code_settings: MatpowerSettings | None
    """Where they run. None for a problem from a results folder, whose code is only kept."""

    @property
    def case(self) -> Case:
        return self.topology.case

    @property
    def generators(self) -> Mapping[int, "GeneratorSpec"]:
        """By row, in the order of the keys."""
        return {self.labels.index(label): keys for label, keys in self.spec.generators.items()}

    def ignoring(self, *features: str) -> str:
        """Return the key that a user must write to leave out these features too."""
        return f"'ignore: [{', '.join([*self.spec.ignore, *features])}]'"

    def require_branches(self, numbers: Iterable[int], place: KeyPath) -> None:
        count = len(self.case.branch)
        for number in numbers:
            if not 1 <= number <= count or not self.topology.branch_on[number - 1]:
                message = f"no branch {number} is in service. Use rows from 1 to {count}."
                raise SpecError(place, message)

    def generators_with(self, key: str) -> dict[int, Any]:
        """The value of that key by row, for the generators in service that have it."""
        return {
            row: getattr(keys, key)
            for row, keys in self.generators.items()
            if getattr(keys, key) and self.topology.gen_on[row]
        }
