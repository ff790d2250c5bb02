"""The control variables, and the edits by which they change the case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.errors import listed
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import write_varying_costs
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
_HOURS_OF_A_WEEK = 168
# This limit holds for profiles that are longer than a week.
_MAX_VARIABLES = 20_000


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
    sizes: tuple[float, ...] = ()
    """The values of a discrete variable whose steps are uneven, in rising order."""
    caps: tuple[float, ...] = ()
    """A cap on both bounds for each decision, such as the power that is available in its state."""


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
    series: Floats | None = None
    """A further factor for each state, such as the output of a solar plant per MW of its rating."""


class Price(NamedTuple):
    """What a device costs. Its size is the largest magnitude that its variable has in any state.

    With `sizes`, the cost is their price. Otherwise it is per_unit × size, plus `fixed` unless the
    size is 0.
    """

    variable: int
    fixed: float = 0
    per_unit: float = 0
    sizes: Sequence[float] = ()
    prices: Sequence[float] = ()


@dataclass
class Control:
    """The variables and edits of one entry of `controls`, for one decision.

    Only a control whose variables depend on each other needs a subclass. In the methods, `columns`
    has the shape (decisions, variables), and locates the variables in the whole control vector.
    """

    variables: list[Variable] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)
    sized: list[int] = field(default_factory=list)
    """The variable that is the size of each of its devices."""
    prices: list[Price] = field(default_factory=list)

    def repair(self, columns: Ints, compiled: bool) -> Repair | None:
        """Return a repair that replaces the rounding of its categorical variables."""
        return None

    def conflicts(self, values: Floats) -> list[Violation]:
        """Return why one candidate's values, each valid alone, have no power flow together."""
        return []

    def violations(self, values: Floats) -> list[Violation]:
        """Return what its repair would change in one candidate's values, which can be solved."""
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
        varies = np.array([v.per_decision and len(tags) > 1 for v in self.of_one_decision])
        shared = list(compress(self.of_one_decision, ~varies))
        own = list(compress(self.of_one_decision, varies))
        _require_few_variables(len(tags), own)
        self.variables = shared + [_of_decision(v, k, tags[k]) for k in sorted(tags) for v in own]
        self.names = tuple(variable.name for variable in self.variables)
        numbers = np.array([(v.lower, v.upper, v.step, v.base) for v in self.variables], float)
        self.lower, self.upper, self.steps, self.bases = numbers.T.copy()
        self.choices = {
            k: np.array(v.choices or v.sizes, dtype=float)
            for k, v in enumerate(self.variables)
            if v.choices or v.sizes
        }
        """The allowed values of the categorical variables, and of those with uneven steps."""
        self._discrete = DiscreteVariables(self.lower, self.upper, self.steps)
        self.columns: Ints = np.empty((len(tags), len(varies)), dtype=np.intp)
        """For each decision, the column of each variable in `of_one_decision`."""
        self.columns[:, ~varies] = np.arange(len(shared))
        self.columns[:, varies] = np.arange(len(shared), len(self.names)).reshape(len(tags), -1)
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

    def prices(self) -> list[tuple[Ints, Price]]:
        """Return the price of each device that has one, after the columns that hold its size."""
        return [
            (np.unique(columns[:, price.variable]), price)
            for control, columns in self.parts
            for price in control.prices
        ]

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
                repaired = [k for k in columns[0] if self.variables[k].choices]
                choices = {k: values for k, values in choices.items() if k not in repaired}
        return repairs + categorical_repairs(choices, compiled) + self._discrete.repairs(compiled)

    def typical_inputs(self) -> Floats:
        """Return the mean inputs over the base cases and over antithetic random points."""
        shares = np.random.default_rng(0).random((_ANTITHETIC_PAIRS, len(self.names)))
        points = self.lower + np.vstack([shares, 1 - shares]) * (self.upper - self.lower)
        count = len(self.context.base_cases)
        stride = math.ceil(count / _HOURS_OF_A_WEEK)  # A sample of many states is enough.
        inputs = [self.inputs(point[None])[:count:stride].copy() for point in self.rounded(points)]
        return np.mean(inputs, axis=(0, 1))

    def invalid_choices(self, point: Floats) -> list[Violation]:
        """Return why the categorical variables of a vector, as given, allow no power flow."""
        found = [
            Violation(f"{self.names[k]} is {point[k]:g}, which is none of its choices")
            for k, values in self.choices.items()
            if self.variables[k].choices and point[k] not in values
        ]
        return found or [
            each for control, columns in self.parts for each in control.conflicts(point[columns[0]])
        ]

    def violations(self, point: Floats) -> list[Violation]:
        """Return the violations of the variables' bounds, steps and sizes, and of the repairs."""
        inside = np.clip(point, self.lower, self.upper)
        beyond = np.abs(point - inside)
        # A bound can carry our own rounding, as when it is the available power times its scale.
        beyond[beyond <= ROUNDING * np.abs(inside)] = 0
        discrete = self._discrete.columns
        off_step = np.zeros(len(point))
        off_step[discrete] = np.abs(self._discrete.nearest(inside[discrete]) - inside[discrete])
        for k, values in self.choices.items():
            off_step[k] = np.abs(values - inside[k]).min()
        found = [
            v for control, columns in self.parts for v in control.violations(point[columns[0]])
        ]
        for k in np.flatnonzero((beyond > 0) | (off_step > STEP_TOLERANCE)).tolist():
            variable = self.variables[k]
            bound = f"{'above' if point[k] > inside[k] else 'below'} {inside[k]:g}"
            if not beyond[k]:
                bound = "off its sizes" if variable.sizes else f"off its steps of {self.steps[k]:g}"
            if not variable.choices:
                amount = beyond[k] or off_step[k], variable.unit, variable.base
                found.append(Violation(variable.name, "", bound, "", *amount))
        return found

    def edited_case(self, point: Floats, operating_point: int = 0) -> Case:
        """Return the case that the power flow of this vector solves at one operating point."""
        return self.case_with(self.inputs(point[None])[operating_point], operating_point)

    def case_with(self, values: Floats, operating_point: int) -> Case:
        """Return the case of an operating point, given its row of the power flow's inputs."""
        case = self.context.case.copy()
        for entry, value in zip(self.entries, values, strict=True):
            getattr(case, entry.table)[entry.row, entry.column] = value
            if entry.input == "vg":
                case.gen[case.gen[:, c.GEN_BUS] == case.gen[entry.row, c.GEN_BUS], c.VG] = value
        assert case.gencost is not None
        state = self.context.operating_points[operating_point].period
        write_varying_costs(case.gencost, self.context, state)
        return case


def _require_few_variables(decisions: int, own: Sequence[Variable]) -> None:
    if decisions > _HOURS_OF_A_WEEK and decisions * len(own) > _MAX_VARIABLES:
        kinds = listed(dict.fromkeys(variable.kind for variable in own))
        raise SpecError(
            ("controls",),
            f"each of the {decisions:,} states would have its own {kinds}, which makes "
            f"{decisions * len(own):,} variables, and the limit is {_MAX_VARIABLES:,}. For one "
            "value in all states, add 'hold: true' to those controls. Or use fewer states.",
        )


def _of_decision(variable: Variable, decision: int, tag: str) -> Variable:
    cap = variable.caps[decision] if variable.caps else math.inf
    lower, upper = (min(bound, cap) for bound in (variable.lower, variable.upper))
    return variable._replace(name=f"{variable.name}_{tag}", lower=lower, upper=upper, caps=())


def _resolved(edit: Edit, control: Control, columns: Ints) -> ResolvedEdit:
    location = None if edit.location is None else int(columns[0, edit.location])
    choices = np.array(() if edit.location is None else control.variables[edit.location].choices)
    entries = [CaseEntry(edit.input, int(row)) for row in edit.rows]
    own = columns[:, edit.variable]
    located = (location, choices.astype(float))
    return ResolvedEdit(edit.operation, edit.factor, own, entries, *located, edit.series)


def check_step(step: float | None, lower: float, upper: float, key_path: KeyPath) -> float:
    """Return the step, or 0 for none. Raise a SpecError if it is larger than the range."""
    if step and step * (1 - STEP_TOLERANCE) > upper - lower > 0:
        raise SpecError((*key_path, "step"), "it is larger than the range. Make it smaller.")
    return step or 0
