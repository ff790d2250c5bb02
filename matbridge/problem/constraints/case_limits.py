"""The optional constraints in a case's own columns: angle differences and capability curves.

Both are read as MATPOWER's runopf reads them.
"""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.errors import listed, notice
from matbridge.grid import columns as c
from matbridge.powerflow.engine import InputVector
from matbridge.problem.base.context import Context
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.ranges import LimitedQuantity, RangeConstraint
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.violations import rounded_onto_limits

# If ANGMIN and ANGMAX both lie in this range, they are probably limits on a tap ratio.
_TAP_RATIOS = (0.5, 1.5)
_PC1, _PC2, _QC1MIN, _QC1MAX, _QC2MIN, _QC2MAX = range(c.PMIN + 1, c.PMIN + 7)


class CaseConstraint(RangeConstraint):
    """A constraint that a problem has if its case has the data, and `ignore` does not name it."""

    @staticmethod
    def limited_rows(context: Context) -> Ints:
        """Return the rows of the elements in service that have such a limit."""
        raise NotImplementedError

    @classmethod
    def case_has_feature(cls, context: Context, controls: VariableSet) -> bool:
        return len(cls.limited_rows(context)) > 0

    @classmethod
    def applies(cls, context: Context, controls: VariableSet) -> bool:
        return cls.case_feature not in context.ignored and cls.case_has_feature(context, controls)


class AngleLimits(CaseConstraint):
    """The limits ANGMIN ≤ Va(from) − Va(to) ≤ ANGMAX of each closed branch, in degrees."""

    case_feature: ClassVar[str] = "angle_limits"

    def __init__(self, context: Context, controls: VariableSet) -> None:
        case = context.case
        self.rows = self.limited_rows(context)
        self.ends = context.topology.from_bus[self.rows], context.topology.to_bus[self.rows]
        switched = any(entry.input == "status" for entry in controls.entries)
        self.inputs = InputVector(case, controls.entries) if switched else None
        limits = case.branch[self.rows][:, [c.ANGMIN, c.ANGMAX]]
        self.middle = limits.clip(-360, 360).mean(axis=1)
        scale = "degrees", np.degrees(1), context.penalty.branch
        quantities = [
            LimitedQuantity("angle", case.label("branch", row), *scale, *bounds)
            for row, bounds in zip(self.rows.tolist(), limits, strict=True)
        ]
        super().__init__(context, controls, quantities)

    @staticmethod
    def limited_rows(context: Context) -> Ints:
        """Two zeros mean no limit, and so do -360 and 360."""
        lowest, highest = context.case.branch[:, [c.ANGMIN, c.ANGMAX]].T
        limited = ((lowest != 0) | (highest != 0)) & ((lowest > -360) | (highest < 360))
        return np.flatnonzero(limited & context.topology.branch_on)

    def values(self, solution: BatchSolution) -> Floats:
        angles = solution.flows["va"]
        across = (angles[self.ends[0]] - angles[self.ends[1]] + 180) % 360 - 180
        if self.inputs:  # An open branch has no limit, so it gets a value that is allowed.
            closed = self.inputs.for_batch(solution.inputs).status[self.rows] != 0
            across = np.where(closed, across, self.middle[:, None])
        return solution.by_candidate(across)

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "angles"}

    @classmethod
    def unusable_data(cls, context: Context) -> str:
        for row in cls.limited_rows(context).tolist():
            lowest, highest = context.case.branch[row, [c.ANGMIN, c.ANGMAX]]
            if lowest > highest:
                hint = ", which look like limits on a tap" if row in _tap_limits(context) else ""
                return (
                    "a lower angle limit above the upper one on "
                    f"{context.case.label('branch', row)}, where columns 12 and 13 hold "
                    f"{lowest:g} and {highest:g}{hint}"
                )
        return ""

    @classmethod
    def doubtful_data(cls, context: Context) -> str:
        if not len(rows := _tap_limits(context)):
            return ""
        return f"angle limits that look like limits on a tap, on branch {listed(rows + 1)}"

    def announce(self) -> None:
        if taps := self.doubtful_data(self.context):
            notice(
                f"{self.context.original.name} has {taps}. They count as degrees, as in runopf. "
                f"Write {self.context.ignore_key(self.case_feature)} to leave them out."
            )


def _tap_limits(context: Context) -> Ints:
    """Return the branches in service whose ANGMIN and ANGMAX look like limits on the tap ratio."""
    limits = context.case.branch[:, [c.ANGMIN, c.ANGMAX]]
    alike = ((_TAP_RATIOS[0] <= limits) & (limits <= _TAP_RATIOS[1])).all(axis=1)
    return np.flatnonzero(alike & context.topology.branch_on)


class CapabilityCurves(CaseConstraint):
    """The limits on a generator's Q that are straight lines in its P, through PC1 and PC2.

    A generator has two quantities: Q minus the lower line, and Q minus the upper line.
    """

    reads_only_monitored = True
    case_feature: ClassVar[str] = "capability_curves"

    def __init__(self, context: Context, controls: VariableSet) -> None:
        case = context.case
        limited = self.limited_rows(context)
        self.rows = limited.repeat(2)
        gen = case.gen[limited]
        first = gen[:, [_QC1MIN, _QC1MAX]]
        second = gen[:, [_QC2MIN, _QC2MAX]]
        slopes = (second - first) / (gen[:, [_PC2]] - gen[:, [_PC1]])
        self.slopes = slopes.reshape(-1, 1)
        self.intercepts = (first - slopes * gen[:, [_PC1]]).reshape(-1, 1)
        ends = gen[:, [_PC1, _PC2]]
        sizes = np.abs(first) + np.abs(second) + np.abs(slopes) * np.abs(ends).sum(axis=1)[:, None]
        self._sizes = sizes.reshape(-1, 1)
        self._pc1, self._pc2 = ends.repeat(2, axis=0).T[..., None]
        scale = "MVAr", case.base_mva, context.penalty.reactive
        quantities = [
            LimitedQuantity("Qg less the capability curve", case.label("gen", row), *scale, *bounds)
            for row in limited.tolist()
            for bounds in ((0, np.inf), (-np.inf, 0))
        ]
        super().__init__(context, controls, quantities)

    @staticmethod
    def limited_rows(context: Context) -> Ints:
        gen = context.case.gen
        return np.flatnonzero((gen[:, _PC1] < gen[:, _PC2]) & context.topology.gen_on)

    def values(self, solution: BatchSolution) -> Floats:
        pg = solution.flows["pg"][self.rows]
        above = solution.flows["qg"][self.rows] - (self.intercepts + self.slopes * pg)
        # The rounding error of a line grows with the distance from the two points that define it.
        magnitude = self._sizes * (1 + np.abs(pg - self._pc1) / (self._pc2 - self._pc1))
        return rounded_onto_limits(
            solution.by_candidate(above), self.lower, self.upper, solution.by_candidate(magnitude)
        )

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "capability"}
