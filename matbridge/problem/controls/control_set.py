"""All of a problem's controls as one vector of variables."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control import ON_STEP, Control, Variable
from matbridge.problem.controls.input_writer import InputWriter, ResolvedEdit
from matbridge.problem.controls.snapping import SteppedVariables, choice_repairers, in_a_copy
from matbridge.problem.limits.rounding import ROUNDING
from matbridge.problem.states.state import OperatingPoint
from matbridge.problem.violation import Violation

_TYPICAL_PAIRS = 8


class VariableSet:
    """With several hours, the variables that all share come first, then each hour's own."""

    def __init__(self, context: Context, states: Sequence[OperatingPoint]) -> None:
        self.case = context.case
        self.states = states
        self.hours = sum(state.intact for state in states)
        controls = _built(context)
        self.in_one_hour = once = [
            variable for control in controls for variable in control.variables
        ]
        by_hour = [[self._in_hour(v, hour) for v in once] for hour in range(self.hours)]
        shared = [v for v in once if not v.hourly and self.hours > 1]
        self.variables = list(dict.fromkeys([*shared, *(v for hour in by_hour for v in hour)]))
        self.names = tuple(variable.name for variable in self.variables)
        numbers = np.array([(v.lower, v.upper, v.step) for v in self.variables], dtype=float)
        self.lower, self.upper, self.steps = numbers.T.copy()
        bases = {"p.u.": 1, "": 1, "degrees": np.degrees(1)}
        self.bases = np.array([bases.get(v.unit, self.case.base_mva) for v in self.variables])
        self.choices = {
            k: np.array(v.choices, dtype=float) for k, v in enumerate(self.variables) if v.choices
        }
        self._stepped = SteppedVariables(self.lower, self.upper, self.steps)
        column = {name: k for k, name in enumerate(self.names)}
        self.columns: Ints = np.array([[column[v.name] for v in hour] for hour in by_hour])
        """Where each hour finds its variables in the vector."""
        ends = np.cumsum([len(control.variables) for control in controls])
        self.parts = list(zip(controls, np.split(self.columns, ends[:-1], axis=1), strict=True))
        """Each control, with its share of `columns`."""
        self.edits = [
            ResolvedEdit.of(edit, control, columns)
            for control, columns in self.parts
            for edit in control.edits
        ]
        # Fixed cells are set first. A scaled cell is the case's, without what devices add to it.
        self.edits.sort(
            key=lambda edit: (edit.place is not None or edit.how != "set", edit.how != "scale")
        )
        self.inputs = InputWriter(self.case, states, self.edits)
        self.slots = self.inputs.slots

    def _in_hour(self, variable: Variable, hour: int) -> Variable:
        if self.hours == 1 or not variable.hourly:
            return variable
        return variable._replace(name=f"{variable.name}_h{hour + 1}")

    def setting(self, slot: CaseEntry) -> Ints | None:
        """The variable that is this cell in each hour, if it is a control."""
        for edit in self.edits:
            if (edit.how, edit.place, edit.slots) == ("set", None, [slot]):
                return edit.columns
        return None

    def snapped(self, points: Floats) -> Floats:
        """With each stepped variable and each choice at its nearest allowed value."""
        return self.snapper(compiled=False)(points)

    def snapper(self, compiled: bool) -> Callable[[Floats], Floats]:
        """`snapped`, prepared for many calls."""
        repairs = []
        choices = dict(self.choices)
        for control, columns in self.parts:
            if repair := control.repairer(columns, compiled):
                repairs.append(repair)
                choices = {k: values for k, values in choices.items() if k not in columns}
        repairs += choice_repairers(choices, compiled) + self._stepped.repairers(compiled)
        return partial(in_a_copy, repairs)

    def typical_inputs(self) -> Floats:
        """Their mean over the hours and over some vectors, mirrored about the middle."""
        shares = np.random.default_rng(0).random((_TYPICAL_PAIRS, len(self.names)))
        points = self.lower + np.vstack([shares, 1 - shares]) * (self.upper - self.lower)
        hours = [self.inputs(point[None])[: self.hours].copy() for point in self.snapped(points)]
        return np.mean(hours, axis=(0, 1))

    def faults(self, point: Floats) -> list[Violation]:
        """Why a vector, as given, has no power flow."""
        found = [
            Violation(f"{self.names[k]} is {point[k]:g}, which is none of its choices")
            for k, values in self.choices.items()
            if point[k] not in values
        ]
        return found or [
            fault for control, columns in self.parts for fault in control.faults(point[columns[0]])
        ]

    def violations(self, point: Floats) -> list[Violation]:
        """Of the bounds and steps."""
        inside = np.clip(point, self.lower, self.upper)
        beyond = np.abs(point - inside)
        off_step = np.zeros(len(point))
        # A bound can be a product of ours, such as the available power times its scale.
        beyond[beyond <= ROUNDING * np.abs(inside)] = 0
        stepped = self._stepped.columns
        off_step[stepped] = self._stepped.nearest(inside[stepped]) - inside[stepped]
        found = []
        for k in np.flatnonzero((beyond > 0) | (np.abs(off_step) > ON_STEP)).tolist():
            name = self.names[k]
            unit = self.variables[k].unit
            bound = f"{'above' if point[k] > inside[k] else 'below'} {inside[k]:g}"
            if not beyond[k]:
                bound = f"off its steps of {self.steps[k]:g}"
            if k not in self.choices:
                size = beyond[k] or abs(off_step[k])
                found.append(Violation(name, "", bound, "", size, unit, self.bases[k]))
        return found

    def applied(self, point: Floats, state: int = 0) -> Case:
        """The case that a vector's power flow solves."""
        case = self.case.copy()
        for slot, value in zip(self.slots, self.inputs(point[None])[state], strict=True):
            getattr(case, slot.table)[slot.row, slot.column] = value
            if slot.input == "vg":
                case.gen[case.gen[:, c.GEN_BUS] == case.gen[slot.row, c.GEN_BUS], c.VG] = value
        return case


def _built(context: Context) -> list[Control]:
    entries = context.spec.controls
    controls = []
    seen = Counter[str]()
    for index, keys in enumerate(entries):
        controls.append(keys.build(context, ("controls", index), entries[:index]))
        for variable in controls[-1].variables:
            seen[variable.name] += 1
            if seen[variable.name] > 1:
                raise SpecError(("controls", index), f"{variable.name} is listed twice. Keep one.")
    if not seen:
        raise SpecError(("controls",), "the case has none of these controls. Add others.")
    return controls
