"""The constraints of every problem: the slack's P, the generators' Q, voltages and ratings."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.errors import listed, notice
from matbridge.files.models import NonNegative, SpecModel
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import DeclaredKeys
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.ranges import LimitedQuantity, RangeConstraint
from matbridge.problem.base.variables import VariableSet


class OverloadObjectiveSpec(SpecModel):
    overload: NonNegative = 0
    """A flat penalty for each branch above its rating, beside the squared one."""


class OperatingLimits(RangeConstraint):
    """The limits of the case on Pg, Qg, Vm and the apparent power of each branch.

    There is a quantity for every generator, bus and branch, in the order of the power flow
    results, so that `values` copies nothing. A quantity without a limit has infinite bounds.
    """

    reads_only_monitored = True
    declared_keys: ClassVar[DeclaredKeys] = {"objectives": OverloadObjectiveSpec}
    case_feature: ClassVar[str] = "held_voltages"

    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.overload = context.keys(OverloadObjectiveSpec).overload
        self.limits_held_voltages = self.case_feature not in context.ignored
        self.held_outside = held_outside_limits(context, controls) & self.limits_held_voltages
        super().__init__(context, controls, list(self._quantities(context)))

    def _quantities(self, context: Context) -> Iterator[LimitedQuantity]:
        case = context.case
        topology = context.topology
        weights = context.penalty
        slack = np.isin(np.arange(len(case.gen)), topology.slack_gens)
        # A voltage that is held within its limits gets none, so an engine's last digit cannot fail.
        voltages = topology.pq | self.held_outside
        for name, table, limited, columns, unit, base, weight in (
            ("Pg", "gen", slack, [c.PMIN, c.PMAX], "MW", case.base_mva, weights.slack),
            (
                "Qg",
                "gen",
                topology.gen_on,
                [c.QMIN, c.QMAX],
                "MVAr",
                case.base_mva,
                weights.reactive,
            ),
            ("Vm", "bus", voltages, [c.VMIN, c.VMAX], "p.u.", 1, weights.voltage),
        ):
            for row, bounds in enumerate(getattr(case, table)[:, columns].tolist()):
                bounds = bounds if limited[row] else ()
                yield LimitedQuantity(name, case.label(table, row), unit, base, weight, *bounds)
        ratings = np.column_stack([point.ratings(case) for point in context.operating_points])
        ratings[(ratings == 0) | ~topology.branch_on[:, None]] = np.inf
        for row, upper in enumerate(ratings):
            flow = "flow", case.label("branch", row), "MVA", case.base_mva, weights.branch
            yield LimitedQuantity(*flow, upper=upper, flat=self.overload)

    def values(self, solution: BatchSolution) -> Floats:
        return solution.by_candidate(solution.flows.table[solution.flows.layout.monitored])

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "operating", "overload": self.overload, "held": self.limits_held_voltages}

    @classmethod
    def case_has_feature(cls, context: Context, controls: VariableSet) -> bool:
        return bool(held_outside_limits(context, controls).any())

    def _generators_without(self, control: str) -> list[int]:
        """Return the generators in service, except the slack, whose pg or qg is no variable."""
        topology = self.context.topology
        varied = [entry.row for entry in self.controls.entries if entry.input == control]
        others = np.setdiff1d(np.flatnonzero(topology.gen_on), [*topology.slack_gens, *varied])
        return list(others.tolist())

    def refuse_impossible(self) -> None:
        super().refuse_impossible()
        case = self.context.case
        for row in self._generators_without("pg"):
            output, lowest, highest = case.gen[row, [c.PG, c.PMIN, c.PMAX]]
            if not lowest <= output <= highest:
                raise SpecError(
                    ("controls",),
                    f"{case.label('gen', row)} is no pg control, so it stays at {output:g} MW, "
                    f"outside its limits of {lowest:g} to {highest:g}. Make it one.",
                )

    def announce(self) -> None:
        context = self.context
        case = context.case
        for row in self._generators_without("qg"):
            output, lowest, highest = case.gen[row, [c.QG, c.QMIN, c.QMAX]]
            if not context.topology.gen_regulates[row] and not lowest <= output <= highest:
                notice(
                    f"Every search will fail: {case.label('gen', row)} is no qg control, so it "
                    f"stays at {output:g} MVAr, outside its limits of {lowest:g} to {highest:g}. "
                    "Add {kind: qg} to the controls."
                )
        for row in self._generators_without("pg"):
            if (spec := context.generators.get(row)) and spec.new and not spec.available:
                notice(
                    f"The new {case.label('gen', row)} is no pg control, so it stays at "
                    f"{case.gen[row, c.PG]:g} MW."
                )
        if self.held_outside.any():
            notice(
                f"No point is feasible: the voltage at bus "
                f"{listed(case.bus_numbers[self.held_outside])} is no vg control, and the case "
                "holds it outside the bus's limits. Make it one, or write "
                f"{context.ignore_key(self.case_feature)}."
            )


def held_outside_limits(context: Context, controls: VariableSet) -> Bools:
    """Mark the buses whose voltage is no variable, and whose setpoint is outside their limits."""
    case = context.case
    outside = np.zeros(len(case.bus), dtype=bool)
    for row in context.topology.voltage_gens.tolist():
        bus = context.topology.gen_bus[row]
        if not case.bus[bus, c.VMIN] <= case.gen[row, c.VG] <= case.bus[bus, c.VMAX]:
            outside[bus] = controls.columns_of(CaseEntry("vg", row)) is None
    return outside
