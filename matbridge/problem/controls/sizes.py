"""The keys that size and price a control's devices, and the limit on the sum of their sizes."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.arrays import Floats, Ints, column_sums
from matbridge.errors import notice
from matbridge.files.models import Bounds, NonNegative, Number, SpecModel, as_list, key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import Constraint, ControlSpec
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.ranges import LimitedQuantity, RangeConstraint
from matbridge.problem.base.variables import Control, Price, Variable, VariableSet
from matbridge.problem.base.violations import rounded_onto_limits

MAX_SIZES = 1000


class DeviceCostSpec(SpecModel):
    fixed: NonNegative = 0
    """The price of a device of any size but 0."""
    per_unit: NonNegative = 0
    """The price of each MW, MVAr or MWh of its size."""


class SizedSpec(ControlSpec):
    """A control in which each device or setpoint has a size. `add_size` applies these keys."""

    range_key: ClassVar[str] = "bounds"
    """The key that holds the range of the size, where there are no `sizes`."""

    sizes: (
        Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1, max_length=MAX_SIZES)]
        | None
    ) = None
    """The allowed values, in place of a range and a step."""
    prices: Annotated[list[NonNegative], BeforeValidator(as_list)] | None = None
    """The price of each of the sizes, for the term investment."""
    cost: DeviceCostSpec | None = None
    """The price as a fixed part and a part that grows with the size, for the term investment."""
    total: Bounds | None = None
    """The limits on the sum of this control's sizes."""
    hold: bool | None = None
    """With a profile, true gives one value for all states, and false a value for each state."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for key in (self.range_key, "step"):
            if self.sizes and getattr(self, key, None):
                raise key_error("sizes", f"they take the place of '{key}'. Keep one of the two.")
        if self.sizes and len(set(self.sizes)) < len(self.sizes):
            raise key_error("sizes", "a size is listed twice. Remove one.")
        if self.prices is not None and self.cost:
            raise key_error("prices", "there is a 'cost' too. Keep one of the two.")
        if self.prices is not None and not self.sizes:
            raise key_error("prices", "they belong to 'sizes'. List those, or write a 'cost'.")
        if self.prices is not None and self.sizes and len(self.prices) != len(self.sizes):
            message = f"{len(self.prices)} prices for {len(self.sizes)} sizes. Give one for each."
            raise key_error("prices", message)
        return self

    @property
    def size_range(self) -> tuple[float, float] | None:
        return (min(self.sizes), max(self.sizes)) if self.sizes else getattr(self, self.range_key)

    def refuse_keys(self, keys: Sequence[str], reason: str) -> None:
        """Raise a validation error if any of these keys has a value."""
        for key in keys:
            if getattr(self, key) is not None:
                raise key_error(key, f"{reason}. Remove this key.")

    def add_size(self, control: Control, variable: Variable) -> None:
        """Append the variable that is a device's size, with its sizes and its price."""
        index = len(control.variables)
        control.variables.append(
            self.held(variable)._replace(sizes=tuple(sorted(self.sizes or ())))
        )
        control.sized.append(index)
        if self.sizes and self.prices:
            sizes, prices = zip(*sorted(zip(self.sizes, self.prices, strict=True)), strict=True)
            control.prices.append(Price(index, sizes=sizes, prices=prices))
        elif self.cost:
            control.prices.append(Price(index, self.cost.fixed, self.cost.per_unit))

    def held(self, variable: Variable) -> Variable:
        return variable if self.hold is None else variable._replace(per_decision=not self.hold)

    def constraints(
        self, context: Context, controls: VariableSet, control: Control, columns: Ints
    ) -> list[Constraint]:
        if self.total is None or not control.sized:
            return []
        return [TotalSize(context, controls, self.total, columns[:, control.sized])]

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        if self.total:
            control = self.build(context, key_path, ())
            sizes = [control.variables[k] for k in control.sized]
            least = sum(variable.lower for variable in sizes)
            most = sum(variable.upper for variable in sizes)
            if round(least, 9) > self.total[1] or round(most, 9) < self.total[0]:
                message = f"the sizes can only add up to between {least:g} and {most:g}. Widen one."
                raise SpecError((*key_path, "total"), message)

    def announce(self, context: Context) -> None:
        if self.hold is not None and len(context.base_cases) == 1:
            notice(f"'hold' of {self.kind} changes nothing here, because there is no profile.")


class TotalSize(RangeConstraint):
    """The limits on the sum of a control's sizes. If they vary, it holds in each state."""

    reads_only_monitored = True

    def __init__(
        self, context: Context, controls: VariableSet, bounds: tuple[float, float], columns: Ints
    ) -> None:
        """`columns` has the shape (decisions, devices)."""
        varies = (columns != columns[0]).any()
        self.columns = columns if varies else columns[:1]
        self.bounds = bounds
        size = controls.variables[columns[0, 0]]
        self.factor = context.penalty.reactive if size.unit == "MVAr" else context.penalty.slack
        name = f"the total of {size.kind}"
        total = LimitedQuantity(name, "", size.unit, size.base, self.factor, *bounds)
        labels = [point.label for point in context.base_cases] if varies else [""]
        super().__init__(context, controls, [total], labels)

    def values(self, solution: BatchSolution) -> Floats:
        sizes = solution.points.T[self.columns.T].reshape(self.columns.shape[1], -1)
        total, magnitude = (solution.by_candidate(column_sums(x)) for x in (sizes, np.abs(sizes)))
        return rounded_onto_limits(total, *self.bounds, magnitude)

    def as_matlab(self) -> dict[str, Any]:
        numbers = {"bounds": np.array(self.bounds), "factor": self.factor}
        return {"kind": "total", "variables": self.columns + 1, **numbers}
