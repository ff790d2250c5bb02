"""What the controls share that place devices: each has a choice of place, then its settings."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.errors import suggest
from matbridge.files.models import Selection, Whole
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control import Control, ControlSpec, Edit, Variable, check_step

MAX_DEVICES = 100


class DeviceSpec(ControlSpec):
    element: ClassVar[str]

    count: Annotated[Whole, Field(ge=1, le=MAX_DEVICES)] = 1
    """How many there are. Several may share a place."""

    def places(self, context: Context, place: KeyPath) -> dict[int, int]:
        """The row of each candidate, by its number."""
        raise NotImplementedError

    def settings(self) -> list[tuple[Variable, list[tuple[str, float]]]]:
        """Each setting of one device, and the inputs that it is added to, with their factors."""
        raise NotImplementedError

    def edit(self, name: str, variable: int, rows: list[int], factor: float, place: int) -> Edit:
        return Edit(name, "add", variable, rows, factor, place)

    def build(self, context: Context, place: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        places = dict(sorted(self.places(context, place).items()))
        if not places:
            raise SpecError(place, f"the case has no {self.element} for a {self.kind}. Remove it.")
        first = 1 + sum(k.count for k in earlier if isinstance(k, type(self)))
        control = Control()
        rows = list(places.values())
        for device in (f"{self.kind}{number}" for number in range(first, first + self.count)):
            chooser = len(control.variables)
            name = f"{device}_{self.element}"
            control.variables.append(choice(name, list(places)))
            for setting, inputs in self.settings():
                check_step(setting.step, setting.lower, setting.upper, place)
                for target, factor in inputs:
                    index = len(control.variables)
                    control.edits.append(self.edit(target, index, rows, factor, chooser))
                control.variables.append(setting._replace(name=f"{device}_{setting.name}"))
        return control


def choice(name: str, numbers: Sequence[int]) -> Variable:
    return Variable(name, numbers[0], numbers[-1], choices=tuple(numbers), hourly=False)


def live_buses(context: Context, numbers: Sequence[int], place: KeyPath) -> dict[int, int]:
    """Their rows."""
    live = context.case.bus_numbers[context.topology.bus_on].tolist()
    for number in sorted(set(numbers) - set(live)):
        raise SpecError(place, f"the case has no bus {number} in service. {suggest(number, live)}")
    return dict(zip(numbers, context.case.bus_rows(numbers).tolist(), strict=True))


class BusDeviceSpec(DeviceSpec):
    element: ClassVar[str] = "bus"

    buses: Selection = None
    """The candidates. Default: every bus but the slack's; for an svc, all without a generator."""

    def candidates(self, context: Context) -> list[int]:
        topology = context.topology
        return list(context.case.bus_numbers[topology.bus_on & ~topology.ref].tolist())

    def places(self, context: Context, place: KeyPath) -> dict[int, int]:
        return live_buses(context, self.buses or self.candidates(context), (*place, "buses"))


class BranchDeviceSpec(DeviceSpec):
    element: ClassVar[str] = "branch"

    branches: Selection = None
    """The candidates, as rows from 1. Default: all in service whose ratio is 0 or 1."""

    def places(self, context: Context, place: KeyPath) -> dict[int, int]:
        context.require_branches(self.branches or (), (*place, "branches"))
        lines = context.topology.branch_on & np.isin(context.case.branch[:, c.TAP], (0, 1))
        return {n: n - 1 for n in self.branches or (np.flatnonzero(lines) + 1).tolist()}
