"""The case's limits on the angle across a branch, as runopf reads them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Inputs
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.ranges import Quantity, RangeConstraint
from matbridge.problem.solved import BatchSolution

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective

_RATIOS = (0.5, 1.5)


def has_angle_limit(case: Case) -> Bools:
    """By branch. Two zeros mean none, and so does a whole turn each way."""
    lowest, highest = case.branch[:, [c.ANGMIN, c.ANGMAX]].T
    return ((lowest != 0) | (highest != 0)) & ((lowest > -360) | (highest < 360))


def has_tap_limits_for_angles(case: Case) -> Bools:
    """By branch: whether ANGMIN and ANGMAX look like limits on the ratio, as some cases have it."""
    limits = case.branch[:, [c.ANGMIN, c.ANGMAX]]
    return np.asarray(((_RATIOS[0] <= limits) & (limits <= _RATIOS[1])).all(axis=1))


class AngleLimits(RangeConstraint):
    def __init__(self, context: Context, controls: VariableSet, limited: Bools) -> None:
        case = context.case
        penalty = context.spec.penalty
        self.rows = np.flatnonzero(limited)
        self.ends = context.topology.from_bus[limited], context.topology.to_bus[limited]
        switched = any(slot.input == "status" for slot in controls.slots)
        self.inputs = Inputs(case, controls.slots) if switched else None
        quantities = [
            Quantity(
                "angle", case.label("branch", row), "degrees", np.degrees(1), penalty.branch
            )._replace(lower=case.branch[row, c.ANGMIN], upper=case.branch[row, c.ANGMAX])
            for row in self.rows.tolist()
        ]
        super().__init__(quantities, [state.label for state in controls.states], penalty.per_unit)
        self.middle = case.branch[limited][:, [c.ANGMIN, c.ANGMAX]].clip(-360, 360).mean(axis=1)

    @classmethod
    def of(cls, context: Context, controls: VariableSet, _: "Objective") -> "AngleLimits | None":
        limited = has_angle_limit(context.case) & context.topology.branch_on
        wanted = limited.any() and "angle_limits" not in context.spec.ignore
        return cls(context, controls, limited) if wanted else None

    def values(self, solved: BatchSolution) -> Floats:
        angles = solved.flows["va"]
        across = (angles[self.ends[0]] - angles[self.ends[1]] + 180) % 360 - 180
        if self.inputs:  # an open branch has no limit
            closed = self.inputs.filled(solved.inputs).status[self.rows] != 0
            across = np.where(closed, across, self.middle[:, None])
        return solved.by_state(across)

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "angles"}
