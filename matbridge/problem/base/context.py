"""The data from which every control, term and constraint of a problem is built."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import suggest
from matbridge.files.models import SpecModel
from matbridge.files.tables import column_key
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.keys import BaseGeneratorSpec, BasePenaltySpec, SpecError
from matbridge.problem.base.operating_points import OperatingPoint, States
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
    scenario: Mapping[str, float]
    """The scenario's row of the scenario file."""
    operating_points: Sequence[OperatingPoint] = (OperatingPoint(),)
    states: States = field(default_factory=States)

    @property
    def case(self) -> Case:
        return self.topology.case

    @cached_property
    def base_cases(self) -> list[OperatingPoint]:
        return [point for point in self.operating_points if point.is_base_case]

    @cached_property
    def weights(self) -> Floats:
        """Return the weight of each base case."""
        return np.array([point.weight for point in self.base_cases], dtype=float)

    @cached_property
    def probabilities(self) -> Floats:
        """Return each base case's share of the total weight."""
        return self.weights / self.weights.sum()

    @cached_property
    def is_time_series(self) -> bool:
        """Return whether the base cases are two or more periods, each of them once and in order."""
        periods = [point.period for point in self.base_cases]
        is_in_order = len(periods) > 1 and periods == list(range(len(periods)))
        return is_in_order and not self.states.have_probabilities

    def require_time_series(self, key_path: KeyPath, message: str) -> None:
        """Raise a SpecError with this message and its remedy, unless the states follow in time."""
        if self.states.have_probabilities:
            raise SpecError(
                key_path,
                f"{message}, but the profile's weights are probabilities. Remove it. If the rows "
                "are periods in time order, add 'probabilities: false' to the profile.",
            )
        if not self.is_time_series:
            raise SpecError(key_path, f"{message}. Add a 'profile', or remove it.")

    def column(self, name: str, key_path: KeyPath) -> Floats:
        """Return a column of the profile, or raise a SpecError if there is no such column."""
        columns = self.states.columns
        if not columns:
            message = f"'{name}' names a column of the profile's table, and there is no profile."
            raise SpecError(key_path, f"{message} Add one, like profile: {{table: states.csv}}.")
        if column_key(name) not in columns:
            message = f"the profile has no column '{name}' of numbers. {suggest(name, columns)}"
            raise SpecError(key_path, message)
        return columns[column_key(name)]

    @cached_property
    def available_power(self) -> dict[int, Floats]:
        """Return by row the MW in each state, for each generator that names a profile's column."""
        columns = self.states.columns
        return {
            row: np.minimum(columns[key] * self.generators[row].scale, self.case.gen[row, c.PMAX])
            for row, name in self.generators_with("available").items()
            if (key := column_key(name)) in columns
        }

    @cached_property
    def state_values(self) -> dict[str, Floats]:
        """Return the fields of a user's `results.state`, each with its value in every state."""
        count = len(self.base_cases)
        values = {name: np.full(count, value) for name, value in self.scenario.items()}
        values |= self.states.columns
        values |= {"number": np.arange(1.0, count + 1), "weight": self.weights}
        # A MATLAB field name starts with a letter, and has only letters, digits and underscores.
        fields = (re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") for name in values)
        return {
            re.sub("^(?![a-z])", "x", k)[:63]: v
            for k, v in zip(fields, values.values(), strict=True)
        }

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
