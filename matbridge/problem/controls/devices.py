"""The controls that add devices to the network: dg, load, cap, svc, tcsc and tcps.

Each device has a categorical variable for its bus or branch, followed by its settings.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from matbridge.arrays import Bools, Floats, Ints
from matbridge.errors import notice
from matbridge.files.models import Bounds, Number, Positive, Selection, Text, Whole, key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.problem.base.context import Context
from matbridge.problem.base.input_writer import Operation
from matbridge.problem.base.kernels import compiled_loop
from matbridge.problem.base.keys import SpecError, per_cent_error
from matbridge.problem.base.kinds import ControlSpec
from matbridge.problem.base.rounding import Repair
from matbridge.problem.base.variables import Control, Edit, Variable, check_step
from matbridge.problem.base.violations import Violation
from matbridge.problem.controls.setpoints import ReactiveModel
from matbridge.problem.controls.sizes import SizedSpec

MAX_DEVICES = 100
# A lower bound on k at or below this must be in per cent.
_LEAST_COMPENSATION = -10
# A column that a device follows is probably in per cent or in MW if it has a larger value.
_LARGEST_SHARE = 2
# A setting is a variable, and the factor with which it changes each input, such as {"pd": -1.0}.
Setting = tuple[Variable, Mapping[str, float]]


class DeviceSpec(SizedSpec):
    """A number of equal devices. A subclass provides `settings`, of which the first is the size."""

    element: ClassVar[str]
    """The word "bus" or "branch"."""
    operation: ClassVar[Operation] = "add"
    """How a setting changes the inputs at the device's location. See `Edit`."""

    count: Annotated[Whole, Field(ge=1, le=MAX_DEVICES)] = 1
    """The number of devices."""
    distinct: bool = False
    """If true, no two of these devices share a location."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.size_range is None:
            raise key_error(self.range_key, "this key is missing. Add it, or list 'sizes'.")
        return self

    def size(self, name: str, unit: str = "", base: float = 1) -> Variable:
        """Return the variable for a device's size, with the range and any step of the keys."""
        assert self.size_range is not None
        return Variable(name, *self.size_range, unit, base, getattr(self, "step", 0) or 0)

    def series(self, context: Context, key_path: KeyPath) -> Floats | None:
        """Return the factor on its settings in each state, if it follows a column."""
        return None

    def locations(self, context: Context, key_path: KeyPath) -> dict[int, int]:
        """Return the row in the case of each allowed bus or branch, by its number."""
        raise NotImplementedError

    def settings(self, base_mva: float) -> list[Setting]:
        """Return the settings of one device. Name each variable by its quantity, such as "p"."""
        raise NotImplementedError

    def build(self, context: Context, key_path: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        locations = dict(sorted(self.locations(context, key_path).items()))
        if not locations:
            message = f"the case has no {self.element} for a {self.kind}. Remove it."
            raise SpecError(key_path, message)
        first = 1 + sum(spec.count for spec in earlier if isinstance(spec, type(self)))
        if self.distinct and self.count > len(locations):
            message = f"{self.count} devices cannot differ in {len(locations)} places. Lower it."
            raise SpecError((*key_path, "count"), message)
        control = _DistinctLocations() if self.distinct else Control()
        series = self.series(context, key_path)
        rows = list(locations.values())
        choice = location_variable(self.element, list(locations))
        for device in (f"{self.kind}{number}" for number in range(first, first + self.count)):
            location = len(control.variables)
            for variable, factors in [(choice, {}), *self.settings(context.case.base_mva)]:
                check_step(variable.step, variable.lower, variable.upper, key_path)
                index = len(control.variables)
                control.edits += [
                    Edit(name, self.operation, index, rows, factor, location, series)
                    for name, factor in factors.items()
                ]
                named = variable._replace(name=f"{device}_{variable.name}", quantity=variable.name)
                named = named._replace(kind=self.kind, device=device)
                if index == location + 1:
                    self.add_size(control, named)
                else:
                    control.variables.append(named if index == location else self.held(named))
        return control


class _DistinctLocations(Control):
    """Devices of which each, in turn, takes the nearest location that no earlier one has taken."""

    def _locations(self) -> list[int]:
        return [k for k, variable in enumerate(self.variables) if variable.choices]

    def repair(self, columns: Ints, compiled: bool) -> Repair:
        numbers = np.array(self.variables[0].choices, dtype=float)
        move = compiled_loop(_nearest_free_loop) if compiled else _nearest_free
        return partial(move, numbers, columns[0, self._locations()])

    def violations(self, values: Floats) -> list[Violation]:
        first: dict[float, str] = {}
        found = []
        for k in self._locations():
            name = self.variables[k].name
            if (earlier := first.setdefault(values[k], name)) != name:
                found.append(Violation(name, "", f"equals {earlier}, but must differ", size=1))
        return found

    def as_matlab(self, columns: Ints) -> list[dict[str, Any]]:
        return [{"kind": "distinct", "variables": columns[0, self._locations()] + 1}]


def _nearest_free(numbers: Floats, columns: Ints, points: Floats) -> None:
    is_taken = np.zeros((len(points), len(numbers)), dtype=bool)
    for column in columns:
        nearest = np.where(is_taken, np.inf, np.abs(numbers - points[:, [column]])).argmin(axis=1)
        points[:, column] = numbers[nearest]
        is_taken[np.arange(len(points)), nearest] = True


def _nearest_free_loop(numbers: Floats, columns: Ints, points: Floats) -> None:
    taken_by = np.full(len(numbers), -1)
    for k in range(len(points)):
        for column in columns:
            nearest = 0
            least = np.inf
            for row in range(len(numbers)):
                distance = abs(numbers[row] - points[k, column])
                if distance < least and taken_by[row] != k:
                    nearest = row
                    least = distance
            points[k, column] = numbers[nearest]
            taken_by[nearest] = k


def location_variable(name: str, numbers: Sequence[int]) -> Variable:
    return Variable(name, numbers[0], numbers[-1], choices=tuple(numbers), per_decision=False)


class BusDeviceSpec(DeviceSpec):
    element: ClassVar[str] = "bus"

    buses: Selection = None
    """The allowed buses. Default: all but the slack's; for an svc, all without a generator."""

    def default_buses(self, context: Context) -> Bools:
        """Mark the rows of the buses that are allowed if `buses` is left out."""
        return context.topology.bus_on & ~context.topology.ref

    def locations(self, context: Context, key_path: KeyPath) -> dict[int, int]:
        numbers = self.buses or context.case.bus_numbers[self.default_buses(context)].tolist()
        return context.bus_rows(numbers, (*key_path, "buses"))


class BranchDeviceSpec(DeviceSpec):
    element: ClassVar[str] = "branch"

    branches: Selection = None
    """The allowed branches, as rows from 1. Default: all in service whose ratio is 0 or 1."""

    def locations(self, context: Context, key_path: KeyPath) -> dict[int, int]:
        context.require_branches(self.branches or (), (*key_path, "branches"))
        lines = context.topology.branch_on & np.isin(context.case.branch[:, c.TAP], (0, 1))
        return {n: n - 1 for n in self.branches or (np.flatnonzero(lines) + 1).tolist()}


class ActiveDeviceSpec(BusDeviceSpec):
    """Devices that change a bus's Pd, and with it its Qd."""

    range_key: ClassVar[str] = "p"
    demand_per_mw: ClassVar[float]
    """It is 1 for a load, and −1 for a generator."""

    p: Bounds | None = None
    """The size of each in MW."""
    q: Bounds | None = None
    """A range in MVAr makes the reactive power a control of its own."""
    power_factor: Annotated[Number, Field(ge=-1, le=1)] = 1
    """Below 1, a generator supplies reactive power and a load draws it. Negative is the reverse."""
    step: Positive | None = None
    """A step makes the size discrete. Its values count from its lower bound."""
    follows: Text | None = None
    """A column of the profile. In each state, the power is the size times that column."""

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if not self.power_factor:
            raise key_error("power_factor", "at 0 it is a capacitor. Use the kind cap.")
        if self.q and self.power_factor != 1:
            raise key_error("power_factor", "q makes the power factor free. Keep one of the two.")
        if self.follows and self.hold is False:
            message = "with 'follows' the variable is a rating, which all states share. Remove one."
            raise key_error("hold", message)
        return self

    def settings(self, base_mva: float) -> list[Setting]:
        factors = {"pd": self.demand_per_mw}
        if abs(self.power_factor) < 1:
            factors["qd"] = self.demand_per_mw * math.tan(math.acos(self.power_factor))
        size = self.size("p", "MW", base_mva)._replace(per_decision=False)
        if not self.q:
            return [(size, factors)]
        reactive = Variable("q", *self.q, "MVAr", base_mva, per_decision=False)
        return [(size, factors), (reactive, {"qd": self.demand_per_mw})]

    def series(self, context: Context, key_path: KeyPath) -> Floats | None:
        return context.column(self.follows, (*key_path, "follows")) if self.follows else None

    def profile_columns(self) -> list[str]:
        return [self.follows] if self.follows else []

    def announce(self, context: Context) -> None:
        super().announce(context)
        shares = self.series(context, ())
        if shares is not None and not 0 <= shares.min() <= shares.max() <= _LARGEST_SHARE:
            notice(
                f"The column {self.follows} runs from {shares.min():g} to {shares.max():g}, and "
                f"each {self.kind} has its size times that value. For a share of the size, write "
                "0.7 or 70%, and not 70."
            )


class DistributedGenerators(ActiveDeviceSpec):
    """Generators, each with a bus and a size. Their output is taken off the bus's demand."""

    demand_per_mw: ClassVar[float] = -1.0


class Loads(ActiveDeviceSpec):
    """New loads, such as charging stations, each with a bus and a size."""

    demand_per_mw: ClassVar[float] = 1.0


class ReactiveDeviceSpec(BusDeviceSpec):
    per_decision: ClassVar[bool]

    bounds: Bounds | None = None
    """The output in MVAr. Positive is capacitive."""
    model: ReactiveModel = "injection"
    """An injection is taken off the bus's Qd, and a shunt is added to its Bs."""
    step: Positive | None = None
    """A step makes the size discrete. Its values count from its lower bound."""

    def settings(self, base_mva: float) -> list[Setting]:
        size = self.size("q", "MVAr", base_mva)._replace(per_decision=self.per_decision)
        return [(size, {"bs": 1.0} if self.model == "shunt" else {"qd": -1.0})]


class Capacitors(ReactiveDeviceSpec):
    """Capacitor banks, each with a bus and a size."""

    per_decision: ClassVar[bool] = False


class StaticVarCompensators(ReactiveDeviceSpec):
    """Static var compensators, each with a bus and a setting. They hold no voltage."""

    per_decision: ClassVar[bool] = True

    model: ReactiveModel = "shunt"
    """A shunt is added to the bus's Bs, and an injection is taken off its Qd."""

    def default_buses(self, context: Context) -> Bools:
        allowed = context.topology.bus_on.copy()
        allowed[context.topology.gen_bus[context.topology.gen_on]] = False
        return allowed


class SeriesCompensators(BranchDeviceSpec):
    """Series compensators (TCSC), each with a branch whose reactance becomes x (1 − k)."""

    operation: ClassVar[Operation] = "scale"

    bounds: Bounds | None = None
    """The share k of the reactance that is cancelled. Positive is capacitive."""

    @model_validator(mode="after")
    def _leaves_a_reactance(self) -> Self:
        if self.size_range and self.size_range[1] >= 1:
            raise key_error("bounds", "k is a share of x, and below 1. Write like [0, 0.5].")
        return self

    def settings(self, base_mva: float) -> list[Setting]:
        return [(self.size("k"), {"x": -1.0})]

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        super().refuse_impossible(context, key_path)
        if (lower := self.size("k").lower) <= _LEAST_COMPENSATION:
            raise per_cent_error((*key_path, "bounds"), lower, "a share of x", f"{lower / 100:g}")


class PhaseShifters(BranchDeviceSpec):
    """Phase shifters (TCPS), each with a branch and an angle that is added to its SHIFT."""

    bounds: Bounds | None = None
    """The angle in degrees. A positive one lowers the flow from the branch's from end."""

    def settings(self, base_mva: float) -> list[Setting]:
        return [(self.size("deg", "degrees", np.degrees(1)), {"shift": 1.0})]
