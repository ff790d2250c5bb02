"""The controls in which each variable is one entry of the case: pg, qg, vg, qc and tap."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from matbridge.arrays import Ints
from matbridge.errors import listed, notice
from matbridge.files.models import AnyCase, Bounds, Positive, Selection, key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError, require_per_unit
from matbridge.problem.base.kinds import ControlSpec
from matbridge.problem.base.variables import Control, Edit, Variable, check_step
from matbridge.problem.controls.sizes import SizedSpec

ReactiveModel = Annotated[Literal["injection", "shunt"], AnyCase]


class ControlledElement(NamedTuple):
    """A generator, bus or branch whose setpoint can be a variable."""

    number: int
    """The number of its bus, or its row in the branch table from 1."""
    label: str
    """Its part of the variable's name, such as the 2 of pg_2."""
    row: int
    limits: Sequence[float] = (0, 0)
    """The limits that the case gives the setpoint."""


class SetpointSpec(SizedSpec):
    """A control with one variable for each chosen element. A subclass provides `elements`."""

    unit: ClassVar[str]
    needs: ClassVar[str]
    """What a bus must have for this control, in the words of an error message."""
    is_ratio: ClassVar[bool] = False
    """True for a voltage or a tap ratio, which is positive and in per unit. False for a power."""
    case_has_limits: ClassVar[bool] = True
    is_device: ClassVar[bool] = False
    """True if it can have a price."""

    buses: Selection = None
    """The bus numbers. Default: all that have such a control. Compensators must be listed."""
    branches: Selection = None
    """For taps, the rows of the branch table, from 1. Default: all transformers."""
    bounds: Bounds | None = None
    """The range, as [lower, upper]. Default for pg, qg and vg: the limits in the case."""
    step: Positive | None = None
    """A step makes the control discrete. Its values count from its lower bound."""
    model: ReactiveModel = "injection"
    """For compensators: an injection is taken off the bus's Qd, and a shunt replaces its Bs."""

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        self.check_selection()
        if not self.case_has_limits and self.size_range is None:
            raise key_error("bounds", f"a case has no limits for {self.kind}. Add [lower, upper].")
        if self.is_ratio and self.size_range and self.size_range[0] <= 0:
            key = "sizes" if self.sizes else "bounds"
            raise key_error(key, "a voltage or ratio is positive. Write like [0.9, 1.1].")
        if self.is_ratio:
            self.refuse_keys(["total"], "a sum of voltages or ratios has no meaning")
        if not self.is_device:
            self.refuse_keys(["prices", "cost"], f"{self.kind} is no device that one buys")
        self.check_model()
        return self

    def check_selection(self) -> None:
        if self.branches is not None:
            raise key_error("branches", f"{self.kind} belongs to a bus. Write 'buses'.")

    def check_model(self) -> None:
        if self.model != "injection":
            raise key_error("model", "only compensators (kind qc) have a model. Remove it.")

    def elements(self, context: Context) -> Iterator[ControlledElement]:
        """Yield every element of the case that can have this control."""
        raise NotImplementedError

    def edit(self, variable: int, row: int) -> Edit:
        return Edit(self.kind, "set", variable, [row])

    def range_of(self, element: ControlledElement) -> Sequence[float]:
        return self.size_range or element.limits

    def chosen(self, context: Context, key_path: KeyPath) -> list[ControlledElement]:
        """Return the elements that the keys select."""
        by_bus: dict[int, list[ControlledElement]] = {}
        for element in self.elements(context):
            by_bus.setdefault(element.number, []).append(element)
        existing = set(context.case.bus_numbers.tolist())
        for bus in self.buses or ():
            if bus not in by_bus and bus not in context.reassigned_buses:
                fault = f"has no {self.needs}" if bus in existing else "does not exist"
                remedy = f"Choose from: {listed(by_bus)}."
                if not by_bus:
                    remedy = f"The case has no {self.needs} at any bus. Remove this control."
                raise SpecError((*key_path, "buses"), f"bus {bus} {fault}. {remedy}")
        return [element for bus in self.buses or by_bus for element in by_bus.get(bus, ())]

    def build(self, context: Context, key_path: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        control = Control()
        base = 1 if self.is_ratio else context.case.base_mva
        for element in self.chosen(context, key_path):
            name = f"{self.kind}_{element.label}"
            lower, upper = self.range_of(element)
            least, most = element.limits
            usable = least <= most and np.isfinite([lower, upper]).all()
            if not usable or (self.is_ratio and lower <= 0):
                raise SpecError(
                    key_path,
                    f"the case limits {name} to [{least:g}, {most:g}], which is no range to "
                    "search. Correct the case, or add bounds.",
                )
            step = check_step(self.step, lower, upper, key_path)
            variable = Variable(name, lower, upper, self.unit, base, step, positive=self.is_ratio)
            control.edits.append(self.edit(len(control.variables), element.row))
            variable = variable._replace(kind=self.kind, device=element.label, quantity=self.kind)
            self.add_size(control, variable._replace(caps=self.caps(context, element)))
        return control

    def caps(self, context: Context, element: ControlledElement) -> tuple[float, ...]:
        """Return the largest value of the setpoint in each state, if the states differ in that."""
        return ()


def _generators(context: Context, rows: Ints, limits: list[int]) -> Iterator[ControlledElement]:
    for row in rows.tolist():
        bus = int(context.case.bus_numbers[context.topology.gen_bus[row]])
        bounds = context.case.gen[row, limits].tolist()
        yield ControlledElement(bus, context.labels[row], row, bounds)


class ActivePower(SetpointSpec):
    """The active power in MW of generators other than the slack."""

    unit: ClassVar[str] = "MW"
    needs: ClassVar[str] = "generator in service other than the slack"

    @model_validator(mode="after")
    def _refuse_step(self) -> Self:
        if self.step:
            raise key_error("step", "active power is continuous. Remove the step.")
        self.refuse_keys(["sizes"], "active power is continuous")
        return self

    def elements(self, context: Context) -> Iterator[ControlledElement]:
        rows = np.setdiff1d(np.flatnonzero(context.topology.gen_on), context.topology.slack_gens)
        return _generators(context, rows, [c.PMIN, c.PMAX])

    def chosen(self, context: Context, key_path: KeyPath) -> list[ControlledElement]:
        """Leave out a generator that would be held while its available power varies."""
        elements = super().chosen(context, key_path)
        varying = [each for each in elements if self.hold and self.caps(context, each)]
        if varying and self.buses:
            raise SpecError(
                (*key_path, "buses"),
                f"pg_{varying[0].label} cannot be held, because its available power differs "
                "between the states. Leave it out, so that it injects all of that power. Or list "
                "it in another entry, without 'hold'.",
            )
        return [each for each in elements if each not in varying]

    def caps(self, context: Context, element: ControlledElement) -> tuple[float, ...]:
        available = context.available_power.get(element.row)
        return () if available is None else tuple(available.tolist())

    def range_of(self, element: ControlledElement) -> Sequence[float]:
        # A generator's own limits hold too, because they carry a scenario's available power.
        return np.clip(super().range_of(element), element.limits[0], element.limits[1]).tolist()

    def announce(self, context: Context) -> None:
        super().announce(context)
        capped = context.generators_with("available")
        narrowed = [
            f"pg_{element.label}"
            for element in self.chosen(context, ())
            if element.row not in capped and tuple(self.range_of(element)) != self.bounds
        ]
        if self.bounds and narrowed:
            notice(
                f"The generators' limits narrow the bounds of {listed(narrowed)}. 'p' changes them."
            )


class ReactivePower(SetpointSpec):
    """The reactive power in MVAr of generators on PQ buses."""

    unit: ClassVar[str] = "MVAr"
    needs: ClassVar[str] = "generator in service on a PQ bus"

    def elements(self, context: Context) -> Iterator[ControlledElement]:
        rows = np.flatnonzero(context.topology.gen_on & ~context.topology.gen_regulates)
        return _generators(context, rows, [c.QMIN, c.QMAX])


class VoltageSetpoint(SetpointSpec):
    """The voltage in p.u. of PV and reference buses."""

    unit: ClassVar[str] = "p.u."
    needs: ClassVar[str] = "generator that holds its voltage"
    is_ratio: ClassVar[bool] = True

    def elements(self, context: Context) -> Iterator[ControlledElement]:
        for row in sorted(context.topology.voltage_gens.tolist()):
            bus = context.case.bus[context.topology.gen_bus[row]]
            number = int(bus[c.BUS_I])
            yield ControlledElement(number, str(number), row, bus[[c.VMIN, c.VMAX]].tolist())

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        if self.size_range:
            require_per_unit(self.size_range, (*key_path, "sizes" if self.sizes else "bounds"))


class Compensator(SetpointSpec):
    """The output in MVAr of a compensator at each of `buses`."""

    unit: ClassVar[str] = "MVAr"
    needs: ClassVar[str] = "connection, being of type 4"
    is_device: ClassVar[bool] = True
    case_has_limits: ClassVar[bool] = False

    def check_selection(self) -> None:
        super().check_selection()
        if self.buses is None:
            raise key_error("buses", "compensators need their places. List the buses.")

    def check_model(self) -> None:
        """Accept both models."""

    def elements(self, context: Context) -> Iterator[ControlledElement]:
        numbers = context.case.bus_numbers.tolist()
        for row in np.flatnonzero(context.topology.bus_on).tolist():
            yield ControlledElement(numbers[row], str(numbers[row]), row)

    def edit(self, variable: int, row: int) -> Edit:
        if self.model == "shunt":
            return Edit("bs", "set", variable, [row])
        return Edit("qd", "add", variable, [row], factor=-1)


class Tap(SetpointSpec):
    """The tap ratio of each of `branches`."""

    unit: ClassVar[str] = "p.u."
    is_ratio: ClassVar[bool] = True
    case_has_limits: ClassVar[bool] = False

    def check_selection(self) -> None:
        if self.buses is not None:
            raise key_error("buses", "a tap belongs to a branch. Write 'branches'.")

    def chosen(self, context: Context, key_path: KeyPath) -> list[ControlledElement]:
        context.require_branches(self.branches or (), (*key_path, "branches"))
        numbers = self.branches or transformers(context.topology)
        return [ControlledElement(number, str(number), number - 1) for number in numbers]

    def edit(self, variable: int, row: int) -> Edit:
        return Edit("ratio", "set", variable, [row])

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        assert self.size_range is not None
        largest = np.abs(context.original.branch[:, c.TAP]).max(initial=1)
        require_per_unit(self.size_range, (*key_path, "sizes" if self.sizes else "bounds"), largest)


def transformers(topology: Topology) -> list[int]:
    """Return the rows, from 1, of the branches in service that have a tap ratio."""
    return (np.flatnonzero(topology.branch_on & (topology.case.branch[:, c.TAP] != 0)) + 1).tolist()
