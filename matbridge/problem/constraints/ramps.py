"""Ramp limits: how far a generator's output may move from one period to the next."""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats
from matbridge.files.models import Positive, SpecModel
from matbridge.problem.base.context import Context
from matbridge.problem.base.kinds import DeclaredKeys
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.ranges import LimitedQuantity, RangeConstraint
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.violations import rounded_onto_limits

# This many MW is more than the rounding error of any output below a million MW.
_BEYOND_ROUNDING = 1e-8


class RampGeneratorSpec(SpecModel):
    ramp: Positive | None = None
    """The largest change in MW per hour, up or down. The first hour is free."""


class Ramps(RangeConstraint):
    """The limits |Pg(t) − Pg(t − 1)| ≤ ramp × the length of period t, between the base cases."""

    reads_only_monitored = True
    declared_keys: ClassVar[DeclaredKeys] = {"generators": RampGeneratorSpec}

    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.ramps: dict[int, float] = context.generators_with("ramp")
        self._rows = np.array(list(self.ramps))
        key_path = ("generators", context.labels[self._rows[0]], "ramp")
        context.require_time_series(key_path, "a ramp lies between two hours")
        self._most = np.outer(list(self.ramps.values()), context.weights[1:])
        scale = "MW", context.case.base_mva, context.penalty.slack
        quantities = [
            LimitedQuantity("ramp", context.case.label("gen", row), *scale, -most, most)
            for row, most in zip(self.ramps, self._most, strict=True)
        ]
        labels = [point.label for point in context.base_cases[1:]]
        super().__init__(context, controls, quantities, labels)

    @classmethod
    def applies(cls, context: Context, controls: VariableSet) -> bool:
        return bool(context.generators_with("ramp"))

    def values(self, solution: BatchSolution) -> Floats:
        outputs = solution.flows["pg"].take(self._rows, axis=0)
        end = len(solution.weights) * solution.count
        after = outputs[:, solution.count : end]
        before = outputs[:, : end - solution.count]
        change = solution.by_candidate(after - before)
        distance = np.abs(change)
        distance -= self.upper
        # In most batches no change lies on its limit, and this test is faster than the rounding.
        if not np.abs(distance, out=distance).min(initial=np.inf) > _BEYOND_ROUNDING:
            magnitude = solution.by_candidate(np.abs(after) + np.abs(before))
            change = rounded_onto_limits(change, self.lower, self.upper, magnitude)
        return change

    def as_matlab(self) -> dict[str, Any]:
        return {
            "kind": "ramps",
            "ramps": np.array([(row + 1, mw) for row, mw in self.ramps.items()]),
        }
