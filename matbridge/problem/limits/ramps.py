"""Ramps: how far a generator's output may move from one hour to the next."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from matbridge.arrays import Floats
from matbridge.files.models import Positive, SpecModel
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.ranges import Quantity, RangeConstraint
from matbridge.problem.limits.rounding import rounded_onto_limits
from matbridge.problem.solved import BatchSolution

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective

# In MW: more than the rounding of any output below a million MW.
_BEYOND_ROUNDING = 1e-8


class RampKeys(SpecModel):
    ramp: Positive | None = None
    """MW per hour, up and down. The first hour is free."""


class Ramps(RangeConstraint):
    reads_only_monitored: ClassVar[bool] = True
    generator_keys: ClassVar[type[SpecModel] | None] = RampKeys

    def __init__(self, context: Context, controls: VariableSet) -> None:
        case = context.case
        penalty = context.spec.penalty
        self.ramps: dict[int, float] = context.generators_with("ramp")
        self._rows = np.array(list(self.ramps))
        self._most = np.array(list(self.ramps.values()))[:, None]
        quantities = [
            Quantity(
                "ramp", case.label("gen", row), "MW", case.base_mva, penalty.slack, -most, most
            )
            for row, most in self.ramps.items()
        ]
        hours = [state.label for state in controls.states[1 : controls.hours]]
        super().__init__(quantities, hours, penalty.per_unit)

    @classmethod
    def of(cls, context: Context, controls: VariableSet, _: "Objective") -> "Ramps | None":
        rows = list(context.generators_with("ramp"))
        if rows and controls.hours == 1:
            message = "a ramp lies between two hours. Add a 'profile', or remove it."
            raise SpecError(("generators", context.labels[rows[0]], "ramp"), message)
        return cls(context, controls) if rows else None

    def values(self, solved: BatchSolution) -> Floats:
        outputs = solved.flows["pg"].take(self._rows, axis=0)
        count = solved.count
        end = solved.hours * count
        after = outputs[:, count:end]
        before = outputs[:, : end - count]
        change = after - before
        distance = np.abs(change)
        distance -= self._most
        # Most batches have no step on a limit, and finding that out is the quicker way.
        if not np.abs(distance, out=distance).min(initial=np.inf) > _BEYOND_ROUNDING:
            magnitude = np.abs(after) + np.abs(before)
            change = rounded_onto_limits(change, -self._most, self._most, magnitude)
        return solved.by_state(change)

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "ramps", "ramps": np.array([(r + 1.0, m) for r, m in self.ramps.items()])}
