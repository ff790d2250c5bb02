"""The draft of a problem: the YAML keys that `init` has chosen so far, each with its comment."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from matbridge.errors import InputError
from matbridge.files.models import validate
from matbridge.files.yaml_reader import Document
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.problem.case_edits import generator_labels
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import ProblemSpec

# A problem needs a control. Every case allows this one, so it stands in until the draft has any.
_PLACEHOLDER_CONTROL = {"kind": "vg", "bounds": [0.9, 1.1]}


class CommentedValue(NamedTuple):
    """A YAML value, and the comment that is written beside it."""

    value: Any
    comment: str = ""


class Plant(NamedTuple):
    """A new wind farm or solar plant."""

    kind: str
    """Either "wind" or "solar"."""
    bus: int
    rated_mw: float


@dataclass
class Draft:
    """A problem under construction. A study fills it in, and experiment.yaml.j2 writes it out."""

    case: Case
    plants: list[Plant] = field(default_factory=list)
    description: str = "An optimal power flow."
    controls: list[CommentedValue] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    """Further controls, which are written as comments."""
    generators: dict[str, dict[str, CommentedValue]] = field(default_factory=dict)
    """By a generator's label, the keys that change it."""
    keys: dict[str, CommentedValue] = field(default_factory=dict)
    """Any other keys of the problem."""
    objectives: dict[str, str] = field(default_factory=dict)
    """By name, each objective's sum of terms. The experiment runs the first objective."""

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.case)

    @cached_property
    def labels(self) -> list[str]:
        """Return each generator's label under the key `generators`, by row."""
        return generator_labels(self.case)

    @property
    def load(self) -> tuple[float, float]:
        """Return the total of the positive loads at the buses in service, in MW and MVAr."""
        demand = self.case.bus[self.topology.bus_on][:, [c.PD, c.QD]]
        active, reactive = np.maximum(demand, 0).sum(axis=0).tolist()
        return active, reactive

    @property
    def is_feeder(self) -> bool:
        """Return whether the slack of each island is its only generator in service."""
        return bool(self.topology.gen_on.sum() == len(self.topology.slack_gens))

    def largest_loads(self, column: int, count: int) -> list[int]:
        """Return the numbers of up to `count` PQ buses with the largest positive Pd or Qd."""
        demand = np.where(self.topology.pq, self.case.bus[:, column], 0)
        rows = np.argsort(-demand, kind="stable")[:count]
        return list(self.case.bus_numbers[rows[demand[rows] > 0]].tolist())

    def device_size(self, share: float) -> float:
        """Return a share of the load in MW. With n > 6 generators, multiply it by 6 / n."""
        return float(share * self.load[0] / max(1, self.topology.gen_on.sum() / 6))

    def add_control(self, comment: str, **keys: Any) -> None:
        self.controls.append(CommentedValue(keys, comment))

    def change_generator(self, label: str, comment: str = "", **keys: Any) -> None:
        for key, value in keys.items():
            self.generators.setdefault(label, {})[key] = CommentedValue(value, comment)

    def unsuitable_case(self, reason: str) -> InputError:
        return InputError(f"{self.case.name}: {reason}")

    def as_problem(self) -> OpfProblem:
        """Return the problem as `run` will read it, at full load and with all wind and sun."""
        problem = {
            "case": self.case.name,
            "controls": [control.value for control in self.controls] or [_PLACEHOLDER_CONTROL],
            "generators": {label: _values(keys) for label, keys in self.generators.items()},
            "objectives": self.objectives or {"loss": "loss"},
            **_values(self.keys),
        }
        scenario = {"load_percent": 100.0, "probability": 1.0, "wind_mw": 1e9, "solar_mw": 1e9}
        spec = validate(ProblemSpec, Document.of(problem, self.case.name))
        return OpfProblem({1: scenario}, [], {"terms": {}, "limits": {}}, None, spec, self.case)


def _values(keys: dict[str, CommentedValue]) -> dict[str, Any]:
    return {key: commented.value for key, commented in keys.items()}


def rounded(value: float, digits: int = 2) -> float:
    """Round to significant digits, as a person would type the number."""
    return float(f"{value:.{digits}g}")
