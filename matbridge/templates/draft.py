"""A problem's keys while `init` works them out, each with its comment."""

import copy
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

# Every case has this one, so a draft is a problem before it has controls of its own.
_ANY_CONTROL = {"kind": "vg", "bounds": [0.9, 1.1]}


class Noted(NamedTuple):
    value: Any
    comment: str = ""


class Plant(NamedTuple):
    kind: str
    """wind or solar"""
    bus: int
    rating: float


@dataclass
class Draft:
    case: Case
    plants: list[Plant] = field(default_factory=list)
    about: str = "An optimal power flow."
    controls: list[Noted] = field(default_factory=list)
    suggestions: list[str] = field(default_factory=list)
    """Further controls, which are written as comments."""
    generators: dict[str, dict[str, Noted]] = field(default_factory=dict)
    keys: dict[str, Noted] = field(default_factory=dict)
    """Any other keys of the problem."""
    objectives: dict[str, str] = field(default_factory=dict)
    """The experiment runs the first."""

    @cached_property
    def topology(self) -> Topology:
        return Topology(self.case)

    @cached_property
    def labels(self) -> list[str]:
        return generator_labels(self.case)

    @property
    def load(self) -> tuple[float, float]:
        """The MW and MVAr of the buses in service."""
        demand = self.case.bus[self.topology.bus_on][:, [c.PD, c.QD]]
        active, reactive = np.maximum(demand, 0).sum(axis=0).tolist()
        return active, reactive

    @property
    def is_feeder(self) -> bool:
        """Whether nothing in the case generates but the slack of each island."""
        return bool(self.topology.gen_on.sum() == len(self.topology.slack_gens))

    def largest_loads(self, column: int, count: int) -> list[int]:
        """The numbers of the PQ buses with the most of Pd or Qd."""
        demand = np.where(self.topology.pq, self.case.bus[:, column], 0)
        rows = np.argsort(-demand, kind="stable")[:count]
        return list(self.case.bus_numbers[rows[demand[rows] > 0]].tolist())

    def copy(self) -> "Draft":
        return copy.deepcopy(self)

    def add_control(self, comment: str, **keys: Any) -> None:
        self.controls.append(Noted(keys, comment))

    def change_generator(self, label: str, comment: str = "", **keys: Any) -> None:
        notes = {key: Noted(value, comment) for key, value in keys.items()}
        self.generators.setdefault(label, {}).update(notes)

    def unsuitable(self, reason: str) -> InputError:
        return InputError(f"{self.case.name}: {reason}")

    def definition(self) -> OpfProblem:
        """As `run` will read it, at the case's own load and with all wind and sun available."""
        problem = {
            "case": self.case.name,
            "controls": [control.value for control in self.controls] or [_ANY_CONTROL],
            "generators": {label: _values(keys) for label, keys in self.generators.items()},
            "objectives": self.objectives or {"loss": "loss"},
            **_values(self.keys),
        }
        weather = {"load_percent": 100.0, "probability": 1.0, "wind_mw": 1e9, "solar_mw": 1e9}
        spec = validate(ProblemSpec, Document.of(problem, self.case.name))
        return OpfProblem({1: weather}, [], {"terms": {}, "limits": {}}, None, spec, self.case)


def _values(notes: dict[str, Noted]) -> dict[str, Any]:
    return {key: note.value for key, note in notes.items()}


def rounded(value: float, digits: int = 2) -> float:
    """To significant digits, as a person would type it."""
    return float(f"{value:.{digits}g}")
