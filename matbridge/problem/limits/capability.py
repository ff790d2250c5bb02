"""The case's capability curves: Q limits that slope with a generator's P."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.ranges import Quantity, RangeConstraint
from matbridge.problem.limits.rounding import rounded_onto_limits
from matbridge.problem.solved import BatchSolution

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective

_PC1, _PC2, _QC1MIN, _QC1MAX, _QC2MIN, _QC2MAX = range(c.PMIN + 1, c.PMIN + 7)


def has_capability_curve(case: Case) -> Bools:
    return case.gen[:, _PC1] < case.gen[:, _PC2]


class CapabilityCurves(RangeConstraint):
    """Its quantities are Q less the lower line, and Q less the upper one."""

    reads_only_monitored: ClassVar[bool] = True

    def __init__(self, context: Context, controls: VariableSet, limited: Bools) -> None:
        case = context.case
        penalty = context.spec.penalty
        self.rows = np.flatnonzero(limited).repeat(2)
        gen = case.gen[limited]
        first = gen[:, [_QC1MIN, _QC1MAX]]
        second = gen[:, [_QC2MIN, _QC2MAX]]
        slopes = (second - first) / (gen[:, [_PC2]] - gen[:, [_PC1]])
        self.slopes = slopes.reshape(-1, 1)
        self.intercepts = (first - slopes * gen[:, [_PC1]]).reshape(-1, 1)
        ends = gen[:, [_PC1, _PC2]]
        sizes = np.abs(first) + np.abs(second) + np.abs(slopes) * np.abs(ends).sum(axis=1)[:, None]
        self._sizes = sizes.reshape(-1, 1)
        self._first, self._last = ends.repeat(2, axis=0).T[..., None]
        name = "Qg less the capability curve"
        base = case.base_mva
        quantities = [
            Quantity(name, case.label("gen", row), "MVAr", base, penalty.reactive, *bounds)
            for row in np.flatnonzero(limited).tolist()
            for bounds in ((0, np.inf), (-np.inf, 0))
        ]
        super().__init__(quantities, [state.label for state in controls.states], penalty.per_unit)

    @classmethod
    def of(
        cls, context: Context, controls: VariableSet, _: "Objective"
    ) -> "CapabilityCurves | None":
        limited = has_capability_curve(context.case) & context.topology.gen_on
        wanted = limited.any() and "capability_curves" not in context.spec.ignore
        return cls(context, controls, limited) if wanted else None

    def values(self, solved: BatchSolution) -> Floats:
        pg = solved.flows["pg"][self.rows]
        above = solved.flows["qg"][self.rows] - (self.intercepts + self.slopes * pg)
        # The rounding of a line's two points grows with the distance from them.
        magnitude = self._sizes * (1 + np.abs(pg - self._first) / (self._last - self._first))
        return rounded_onto_limits(
            solved.by_state(above), self.lower, self.upper, solved.by_state(magnitude)
        )

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "capability"}
