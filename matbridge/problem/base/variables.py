"""The control variables, and the edits by which they change the case."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.input_writer import InputWriter, Operation, ResolvedEdit
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.rounding import (
    STEP_TOLERANCE,
    DiscreteVariables,
    Repair,
    categorical_repairs,
    repaired_copy,
)
from matbridge.problem.base.violations import ROUNDING, Violation

_ANTITHETIC_PAIRS = 8


class Variable(NamedTuple):
    """One element of the control vector, such as dg1_p."""

    name: str
    lower: float
    upper: float
    unit: str = ""
    base: float = 1
    """The size of 1 p.u. in `unit`."""
    step: float = 0
    """The distance between the values of a discrete variable, or 0."""
    choices: tuple[int, ...] = ()
    """The values of a categorical variable in rising order: bus numbers, or branch rows from 1."""
    per_decision: bool = True
    """True if each decision has its own copy, as for a setpoint. False for a location or a size."""
    positive: bool = False
    """True if no power flow can be solved with a value of 0 or less."""
    kind: str = ""
    """The kind of its control, such as "dg"."""
    device: str = ""
    """The device that it belongs to, such as "dg1", or the label of an element of the case."""
    quantity: str = ""
    """What it is of that device, such as "p" or "bus"."""


class Edit(NamedTuple):
    """How one variable x changes one entry of the case. Variables count within their control."""

    input: str
    """The column of the case, as a key of `powerflow.engine.INPUTS`, such as "pd"."""
    operation: Operation
    """The entry e becomes factor × x (set), e + factor × x (add) or e (1 + factor × x) (scale)."""
    variable: int
    rows: Sequence[int]
    """The row of the entry, from 0. With a `location`, a row for each of its choices."""
    factor: float = 1
    location: int | None = None
    """The categorical variable that chooses the row, if there is one."""


@dataclass
class Control:
    """The variables and edits of one entry of `controls`, for one decision.

    Only a control whose variables depend on each other needs a subclass. In the methods, `columns`
    has the shape (decisions, variables), and locates the variables in the whole control vector.
    """

    variables: list[Variable] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)

    def repair(self, columns: Ints, compiled: bool) -> Repair | None:
        """Return a repair that replaces the rounding of its categorical variables."""
        return None

    def conflicts(self, values: Floats) -> list[Violation]:
        """Return why one candidate's values, each valid alone, have no power flow together."""
        return []

    def as_matlab(self, columns: Ints) -> list[dict[str, Any]]:
        """Return the data of its repair for octave/matbridge_objective.m."""
        return []


class VariableSet:
    """The variables of all controls as one vector.

    With several decisions, the variables that all of them share come first. Each decision's own
    variables follow, with names such as pg_2_h1.
    """

    def __init__(self, context: Context, controls: Sequence[Control]) -> None:
        self.context = context
        self.of_one_decision = [variable for control in controls for variable in control.variables]
        tags = {point.decision: point.tag for point in reversed(context.operating_points)}
        copies = [self.of_one_decision]
        shared = []
        if len(tags) > 1:
            copies = [[_tagged(v, tags[k]) for v in self.of_one_decision] for k in sorted(tags)]
            shared = [variable for variable in self.of_one_decision if not variable.per_decision]
        self.variables = list(dict.fromkeys([*shared, *(v for each in copies for v in each)]))
        self.names = tuple(variable.name for variable in self.variables)
        numbers = np.array([(v.lower, v.upper, v.step, v.base) for v in self.variables], float)
        self.lower, self.upper, self.steps, self.bases = numbers.T.copy()
        self.choices = {
            k: np.array(v.choices, dtype=float) for k, v in enumerate(self.variables) if v.choices
        }
        self._discrete = DiscreteVariables(self.lower, self.upper, self.steps)
        column = {name: k for k, name in enumerate(self.names)}
        self.columns: Ints = np.array([[column[v.name] for v in each] for each in copies])
        """For each decision, the column of each variable in `of_one_decision`."""
        ends = np.cumsum([len(control.variables) for control in controls])
        self.parts = list(zip(controls, np.split(self.columns, ends[:-1], axis=1), strict=True))
        """Each control, with its part of `columns`."""
        self.edits = [
            _resolved(edit, control, columns)
            for control, columns in self.parts
            for edit in control.edits
        ]
        # Fixed entries are set first. Scaling comes next, so it leaves out what devices add.
        self.edits.sort(
            key=lambda e: (e.location is not None or e.operation != "set", e.operation != "scale")
        )
        self.inputs = InputWriter(context.case, context.operating_points, self.edits)
        self.entries = self.inputs.entries
        """The entries of the case that differ between candidates or operating points."""

    def columns_of(self, entry: CaseEntry) -> Ints | None:
        """Return the column of the variable that sets this entry in each decision, if one does."""
        for edit in self.edits:
            if (edit.operation, edit.location, edit.entries) == ("set", None, [entry]):
                return edit.columns
        return None

    def rounded(self, points: Floats) -> Floats:
        """Return the points with each discrete and categorical variable at an allowed value."""
        return repaired_copy(self.rounding_repairs(compiled=False), points)

    def rounding_repairs(self, compiled: bool) -> list[Repair]:
        repairs = []
        choices = dict(self.choices)
        for control, columns in self.parts:
            if repair := control.repair(columns, compiled):
                repairs.append(repair)
                choices = {k: values for k, values in choices.items() if k not in columns}
        return repairs + categorical_repairs(choices, compiled) + self._discrete.repairs(compiled)

    def typical_inputs(self) -> Floats:
        """Return the mean inputs over the base cases and over antithetic random points."""
        shares = np.random.default_rng(0).random((_ANTITHETIC_PAIRS, len(self.names)))
        points = self.lower + np.vstack([shares, 1 - shares]) * (self.upper - self.lower)
        count = len(self.context.base_cases)
        inputs = [self.inputs(point[None])[:count].copy() for point in self.rounded(points)]
        return np.mean(inputs, axis=(0, 1))

    def invalid_choices(self, point: Floats) -> list[Violation]:
        """Return why the categorical variables of a vector, as given, allow no power flow."""
        found = [
            Violation(f"{self.names[k]} is {point[k]:g}, which is none of its choices")
            for k, values in self.choices.items()
            if point[k] not in values
        ]
        return found or [
            each for control, columns in self.parts for each in control.conflicts(point[columns[0]])
        ]

    def violations(self, point: Floats) -> list[Violation]:
        """Return the violations of the variables' bounds and steps."""
        inside = np.clip(point, self.lower, self.upper)
        beyond = np.abs(point - inside)
        # A bound can carry our own rounding, as when it is the available power times its scale.
        beyond[beyond <= ROUNDING * np.abs(inside)] = 0
        discrete = self._discrete.columns
        off_step = np.zeros(len(point))
        off_step[discrete] = np.abs(self._discrete.nearest(inside[discrete]) - inside[discrete])
        found = []
        for k in np.flatnonzero((beyond > 0) | (off_step > STEP_TOLERANCE)).tolist():
            variable = self.variables[k]
            bound = f"{'above' if point[k] > inside[k] else 'below'} {inside[k]:g}"
            if not beyond[k]:
                bound = f"off its steps of {self.steps[k]:g}"
            if not variable.choices:
                amount = beyond[k] or off_step[k], variable.unit, variable.base
                found.append(Violation(variable.name, "", bound, "", *amount))
        return found

    def edited_case(self, point: Floats, operating_point: int = 0) -> Case:
        """Return the case that the power flow of this vector solves at one operating point."""
        case = self.context.case.copy()
        values = self.inputs(point[None])[operating_point]
        for entry, value in zip(self.entries, values, strict=True):
            getattr(case, entry.table)[entry.row, entry.column] = value
            if entry.input == "vg":
                case.gen[case.gen[:, c.GEN_BUS] == case.gen[entry.row, c.GEN_BUS], c.VG] = value
        return case


def _tagged(variable: Variable, tag: str) -> Variable:
    return variable._replace(name=f"{variable.name}_{tag}") if variable.per_decision else variable


def _resolved(edit: Edit, control: Control, columns: Ints) -> ResolvedEdit:
    location = None if edit.location is None else int(columns[0, edit.location])
    choices = np.array(() if edit.location is None else control.variables[edit.location].choices)
    entries = [CaseEntry(edit.input, int(row)) for row in edit.rows]
    own = columns[:, edit.variable]
    return ResolvedEdit(edit.operation, edit.factor, own, entries, location, choices.astype(float))


def check_step(step: float | None, lower: float, upper: float, key_path: KeyPath) -> float:
    """Return the step, or 0 for none. Raise a SpecError if it is larger than the range."""
    if step and step * (1 - STEP_TOLERANCE) > upper - lower > 0:
        raise SpecError((*key_path, "step"), "it is larger than the range. Make it smaller.")
    return step or 0
