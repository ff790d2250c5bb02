"""The controls that add devices to the network: dg, cap, svc, tcsc and tcps.

Each device has a categorical variable for its bus or branch, followed by its settings.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from matbridge.arrays import Bools
from matbridge.files.models import Bounds, Number, Positive, Selection, Whole, key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.problem.base.context import Context
from matbridge.problem.base.input_writer import Operation
from matbridge.problem.base.keys import SpecError, per_cent_error
from matbridge.problem.base.kinds import ControlSpec
from matbridge.problem.base.variables import Control, Edit, Variable, check_step
from matbridge.problem.controls.setpoints import ReactiveModel

MAX_DEVICES = 100
# A lower bound on k at or below this must be in per cent.
_LEAST_COMPENSATION = -10
# A setting is a variable, and the factor with which it changes each input, such as {"pd": -1.0}.
Setting = tuple[Variable, Mapping[str, float]]


class DeviceSpec(ControlSpec):
    """A number of equal devices. A subclass provides `settings`."""

    element: ClassVar[str]
    """The word "bus" or "branch"."""
    operation: ClassVar[Operation] = "add"
    """How a setting changes the inputs at the device's location. See `Edit`."""

    count: Annotated[Whole, Field(ge=1, le=MAX_DEVICES)] = 1
    """The number of devices. Several may share a location."""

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
        control = Control()
        rows = list(locations.values())
        choice = location_variable(self.element, list(locations))
        for device in (f"{self.kind}{number}" for number in range(first, first + self.count)):
            location = len(control.variables)
            for variable, factors in [(choice, {}), *self.settings(context.case.base_mva)]:
                check_step(variable.step, variable.lower, variable.upper, key_path)
                control.edits += [
                    Edit(name, self.operation, len(control.variables), rows, factor, location)
                    for name, factor in factors.items()
                ]
                named = variable._replace(name=f"{device}_{variable.name}", quantity=variable.name)
                control.variables.append(named._replace(kind=self.kind, device=device))
        return control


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


class DistributedGenerators(BusDeviceSpec):
    """Generators, each with a bus and a size. Their output is taken off the bus's demand."""

    p: Bounds
    """The size of each in MW."""
    q: Bounds | None = None
    """A range in MVAr makes the reactive output a control of its own."""
    power_factor: Annotated[Number, Field(ge=-1, le=1)] = 1
    """Below 1, a generator supplies reactive power. With a negative one, it absorbs it."""
    step: Positive | None = None
    """A step makes the size discrete. Its values count from its lower bound."""

    @model_validator(mode="after")
    def _one_reactive_rule(self) -> Self:
        if not self.power_factor:
            raise key_error("power_factor", "at 0 it is a capacitor. Use the kind cap.")
        if self.q and self.power_factor != 1:
            raise key_error("power_factor", "q makes the power factor free. Keep one of the two.")
        return self

    def settings(self, base_mva: float) -> list[Setting]:
        factors = {"pd": -1.0}
        if abs(self.power_factor) < 1:
            factors["qd"] = -math.tan(math.acos(self.power_factor))
        size = Variable("p", *self.p, "MW", base_mva, self.step or 0, per_decision=False)
        if not self.q:
            return [(size, factors)]
        reactive = Variable("q", *self.q, "MVAr", base_mva, per_decision=False)
        return [(size, factors), (reactive, {"qd": -1.0})]


class ReactiveDeviceSpec(BusDeviceSpec):
    per_decision: ClassVar[bool]

    bounds: Bounds
    """The output in MVAr. Positive is capacitive."""
    model: ReactiveModel = "injection"
    """An injection is taken off the bus's Qd, and a shunt is added to its Bs."""
    step: Positive | None = None
    """A step makes the size discrete. Its values count from its lower bound."""

    def settings(self, base_mva: float) -> list[Setting]:
        step = self.step or 0
        size = Variable("q", *self.bounds, "MVAr", base_mva, step, per_decision=self.per_decision)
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

    bounds: Bounds
    """The share k of the reactance that is cancelled. Positive is capacitive."""

    @model_validator(mode="after")
    def _leaves_a_reactance(self) -> Self:
        if self.bounds[1] >= 1:
            raise key_error("bounds", "k is a share of x, and below 1. Write like [0, 0.5].")
        return self

    def settings(self, base_mva: float) -> list[Setting]:
        return [(Variable("k", *self.bounds), {"x": -1.0})]

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        if (lower := self.bounds[0]) <= _LEAST_COMPENSATION:
            raise per_cent_error((*key_path, "bounds"), lower, "a share of x", f"{lower / 100:g}")


class PhaseShifters(BranchDeviceSpec):
    """Phase shifters (TCPS), each with a branch and an angle that is added to its SHIFT."""

    bounds: Bounds
    """The angle in degrees. A positive one lowers the flow from the branch's from end."""

    def settings(self, base_mva: float) -> list[Setting]:
        return [(Variable("deg", *self.bounds, "degrees", np.degrees(1)), {"shift": 1.0})]
