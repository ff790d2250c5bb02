"""The limits of every problem: the slack's P, generators' Q, voltages and branch ratings."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.ranges import Quantity, RangeConstraint
from matbridge.problem.solved import BatchSolution

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective


class OperatingLimits(RangeConstraint):
    """It has a quantity for each monitored row of `PowerFlowResults`, so that it reads them in place."""

    reads_only_monitored: ClassVar[bool] = True
    matlab: dict[str, Any]

    @classmethod
    def of(cls, context: Context, controls: VariableSet, objective: "Objective") -> Self:
        quantities = list(_quantities(context, controls, objective.overload))
        states = [state.label for state in controls.states]
        limit = cls(quantities, states, context.spec.penalty.per_unit)
        limit.matlab = {
            "overload": objective.overload,
            "held": "held_voltages" not in context.spec.ignore,
        }
        return limit

    def values(self, solved: BatchSolution) -> Floats:
        return solved.by_state(solved.flows.table[solved.flows.layout.monitored])

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "operating", **self.matlab}


def held_outside_limits(context: Context, controls: VariableSet) -> Bools:
    """The buses whose voltage is no control, and is held where their limits do not allow it."""
    case = context.case
    topology = context.topology
    outside = np.zeros(len(case.bus), dtype=bool)
    for row in topology.voltage_gens.tolist():
        lowest, highest = case.bus[topology.gen_bus[row], [c.VMIN, c.VMAX]]
        if not lowest <= case.gen[row, c.VG] <= highest:
            outside[topology.gen_bus[row]] = controls.setting(CaseEntry("vg", row)) is None
    return outside


def _quantities(context: Context, controls: VariableSet, overload: float) -> Iterator[Quantity]:
    case = context.case
    topology = context.topology
    weights = context.spec.penalty
    slack = np.isin(np.arange(len(case.gen)), topology.slack_gens)
    # A held voltage is within its limits or not, and must not fail by an engine's last digit.
    voltages = topology.pq.copy()
    if "held_voltages" not in context.spec.ignore:
        voltages |= held_outside_limits(context, controls)
    for name, table, limited, columns, unit, weight in (
        ("Pg", "gen", slack, [c.PMIN, c.PMAX], "MW", weights.slack),
        ("Qg", "gen", topology.gen_on, [c.QMIN, c.QMAX], "MVAr", weights.reactive),
        ("Vm", "bus", voltages, [c.VMIN, c.VMAX], "p.u.", weights.voltage),
    ):
        base = 1 if unit == "p.u." else case.base_mva
        for row, bounds in enumerate(getattr(case, table)[:, columns].tolist()):
            bounds = bounds if limited[row] else ()
            yield Quantity(name, case.label(table, row), unit, base, weight, *bounds)
    ratings = np.column_stack([state.ratings(case) for state in controls.states])
    ratings[(ratings == 0) | ~topology.branch_on[:, None]] = np.inf
    for row, upper in enumerate(ratings):
        branch = case.label("branch", row)
        yield Quantity(
            "flow", branch, "MVA", case.base_mva, weights.branch, -np.inf, upper, overload
        )
