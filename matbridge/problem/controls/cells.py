"""What the controls share in which each variable is one cell of the case."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from matbridge.errors import listed
from matbridge.files.models import AnyCase, Bounds, Positive, Selection, key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control import Control, ControlSpec, Edit, Variable, check_step

ReactiveModel = Annotated[Literal["injection", "shunt"], AnyCase]


class ControlledElement(NamedTuple):
    number: int
    """Of its bus or branch."""
    label: str
    row: int
    limits: Sequence[float] = (0, 0)
    """The case's own."""


class SetpointSpec(ControlSpec):
    unit: ClassVar[str]
    needs: ClassVar[str]
    """What a bus must have."""
    positive: ClassVar[bool] = False
    case_has_limits: ClassVar[bool] = True

    buses: Selection = None
    """Bus numbers. Default: all that have such a control. Compensators must be listed."""
    branches: Selection = None
    """For taps: rows of the branch table, from 1. Default: all transformers."""
    bounds: Bounds | None = None
    """[lower, upper]. Default for pg, qg and vg: the limits in the case."""
    step: Positive | None = None
    """Makes the control discrete, in steps from its lower bound."""
    model: ReactiveModel = "injection"
    """For compensators: constant MVAr taken off the bus's Qd, or the bus's Bs, replaced."""

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        self.check_places()
        if not self.case_has_limits and self.bounds is None:
            raise key_error("bounds", f"a case has no limits for {self.kind}. Add [lower, upper].")
        if self.positive and self.bounds and self.bounds[0] <= 0:
            raise key_error("bounds", "a voltage or ratio is positive. Write like [0.9, 1.1].")
        self.check_model()
        return self

    def check_places(self) -> None:
        if self.branches is not None:
            raise key_error("branches", f"{self.kind} belongs to a bus. Write 'buses'.")

    def check_model(self) -> None:
        if self.model != "injection":
            raise key_error("model", "only compensators (kind qc) have a model. Remove it.")

    def possible(self, context: Context) -> Iterator[ControlledElement]:
        """Every cell of the kind that the case allows."""
        raise NotImplementedError

    def edit(self, variable: int, row: int) -> Edit:
        return Edit(self.kind, "set", variable, [row])

    def range_of(self, cell: ControlledElement) -> Sequence[float]:
        return self.bounds or cell.limits

    def chosen(self, context: Context, place: KeyPath) -> list[ControlledElement]:
        by_bus: dict[int, list[ControlledElement]] = {}
        for cell in self.possible(context):
            by_bus.setdefault(cell.number, []).append(cell)
        existing = set(context.case.bus_numbers.tolist())
        for bus in self.buses or ():
            if bus not in by_bus and bus not in context.reassigned:
                fault = f"has no {self.needs}" if bus in existing else "does not exist"
                remedy = f"Choose from: {listed(by_bus)}."
                if not by_bus:
                    remedy = f"The case has no {self.needs} at any bus. Remove this control."
                raise SpecError((*place, "buses"), f"bus {bus} {fault}. {remedy}")
        return [cell for bus in self.buses or by_bus for cell in by_bus.get(bus, ())]

    def build(self, context: Context, place: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        control = Control()
        for cell in self.chosen(context, place):
            name = f"{self.kind}_{cell.label}"
            lower, upper = self.range_of(cell)
            usable = cell.limits[0] <= cell.limits[1] and np.isfinite([lower, upper]).all()
            if not usable or (self.positive and lower <= 0):
                raise SpecError(
                    place,
                    f"the case limits {name} to [{cell.limits[0]:g}, {cell.limits[1]:g}], which "
                    "is no range to search. Correct the case, or add bounds.",
                )
            step = check_step(self.step, lower, upper, place)
            control.edits.append(self.edit(len(control.variables), cell.row))
            control.variables.append(
                Variable(name, lower, upper, self.unit, step, positive=self.positive)
            )
        return control


def generator_cells(
    context: Context, rows: Sequence[int], limits: list[int]
) -> Iterator[ControlledElement]:
    for row in rows:
        bus = context.case.bus_numbers[context.topology.gen_bus[row]]
        yield ControlledElement(
            int(bus), context.labels[row], row, context.case.gen[row, limits].tolist()
        )
