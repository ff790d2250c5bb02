"""The power flow of one state under its operating limits, linear in the voltage products."""

import numpy as np

from matbridge.arrays import Bools, Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.islands import switchable
from matbridge.powerflow.results import Layout
from matbridge.problem.constraints.operating import OperatingLimits
from matbridge.problem.formulation import Formulation
from matbridge.relaxation.affine import Affine, total
from matbridge.relaxation.program import NoRelaxationError, Program
from matbridge.relaxation.relaxed_branches import branch_flows
from matbridge.relaxation.relaxed_controls import RelaxedControls
from matbridge.relaxation.voltage_products import VoltageProducts


class RelaxedState:
    """Its quantities are in per unit, by their row in the case."""

    def __init__(self, formulation: Formulation, controls: RelaxedControls, index: int) -> None:
        self.index = index
        self.state = formulation.operating_points[index]
        self.program: Program = controls.program
        self.controls = controls
        self.case = formulation.case.copy()
        for slot, value in self.state.changes.items():
            getattr(self.case, slot.table)[slot.row, slot.column] = value
        self.topology = Topology(self.case)
        self.products = VoltageProducts(self.program)
        self.shares_controls = (
            sum(s.decision == self.state.decision for s in formulation.operating_points) > 1
        )
        self.limits = _operating_limits(formulation, index)
        self.pg: dict[int, Affine] = {}
        self.qg: dict[int, Affine] = {}
        """Without the generators that share a bus with one of unlimited range."""

        buses = np.flatnonzero(self.topology.bus_on).tolist()
        self._add_voltages()
        leaving: dict[int, list[Affine]] = {bus: [] for bus in buses}
        may_close = switchable(self.topology, list(controls.edits))
        for row in np.flatnonzero(self.topology.branch_on | may_close).tolist():
            for bus, power in branch_flows(self, row):
                leaving[bus].append(power)
        self.loss = total(power for powers in leaving.values() for power in powers).real
        for bus in buses:
            self._balance(bus, total(leaving[bus]))

    def input(self, name: str, row: int) -> Affine:
        slot = CaseEntry(name, row)
        given = float(getattr(self.case, slot.table)[row, slot.column])
        return self.controls.input(
            slot, self.state.decision, given or float(name in ("ratio", "vg"))
        )

    def _add_voltages(self) -> None:
        squared = self.limits["vm"].clip(0) ** 2
        free = self.topology.pq.copy()
        for row in self.topology.voltage_gens.tolist():
            bus = int(self.topology.gen_bus[row])
            if CaseEntry("vg", row) in self.controls.freed:
                free[bus] = True
                squared[bus] = self.case.bus[bus, [c.VMIN, c.VMAX]].clip(0) ** 2
            else:
                self.products[bus, bus] = self.input("vg", row)
                self.program.keep_within(self.products[bus, bus], *squared[bus].tolist())
        for bus in np.flatnonzero(free).tolist():
            if not np.isfinite(squared[bus]).all():
                label = self.case.label("bus", bus)
                raise NoRelaxationError(f"{label} has no finite Vmax. Set 'load_voltage'.")
            self.products[bus, bus] = self.program.variable(*squared[bus].tolist())

    def _balance(self, bus: int, leaving: Affine) -> None:
        program = self.program
        topology = self.topology
        square = self.products[bus, bus]
        active = leaving.real + self.input("pd", bus)
        active += program.product(self.input("gs", bus), square)
        reactive = leaving.imag + self.input("qd", bus)
        reactive -= program.product(self.input("bs", bus), square)
        rows = np.flatnonzero(topology.gen_on & (topology.gen_bus == bus))
        # A former slack is never at the bus of the new one, so a bus has at most one of these.
        slacks = rows[np.isin(rows, topology.slack_gens) | self._is_freed("pg", rows)]
        for row in np.setdiff1d(rows, slacks).tolist():
            self.pg[row] = self.input("pg", row)
            active -= self.pg[row]
        for row in slacks.tolist():
            limits = self.case.gen[row, [c.PMIN, c.PMAX]] / self.case.base_mva
            self.pg[row] = self._supply(active, limits)
            active -= self.pg[row]
        free = rows[self._is_freed("qg", rows)] if topology.pq[bus] else rows
        for row in np.setdiff1d(rows, free).tolist():
            self.qg[row] = self.input("qg", row)
            program.keep_within(self.qg[row], *self.limits["qg"][row].tolist())
            reactive -= self.qg[row]
        if len(free):
            supply = self._supply(reactive, self.limits["qg"][free].sum(axis=0))
            self._share(supply, free)
            reactive -= supply
        program.zeros += [active, reactive]

    def _is_freed(self, name: str, rows: Ints) -> Bools:
        return np.array(
            [CaseEntry(name, row) in self.controls.freed for row in rows.tolist()], bool
        )

    def _supply(self, demand: Affine, limits: Floats) -> Affine:
        """Where a limit is infinite or huge, what the network can carry takes its place."""
        lowest, highest = self.program.range_of(demand)
        lower, upper = limits.tolist()
        if lower >= lowest - 1 and upper <= highest + 1:
            return self.program.variable(lower, upper)
        box = max(lower, lowest - 1), min(upper, highest + 1)
        supply = self.program.implied(box[0], max(box))
        self.program.nonnegatives += [supply - lower] if lower >= lowest - 1 else []
        self.program.nonnegatives += [upper - supply] if upper <= highest + 1 else []
        return supply

    def _share(self, supply: Affine, rows: Ints) -> None:
        """Divide a bus's Q among its generators in any way, as runopf may."""
        limits = self.limits["qg"][rows]
        if len(rows) == 1:
            self.qg[int(rows[0])] = supply
        elif np.isfinite(limits).all():
            shares = [self.program.variable(*ends) for ends in limits.tolist()]
            self.qg.update(zip(rows.tolist(), shares, strict=True))
            self.program.zeros.append(total(shares) - supply)


def _operating_limits(formulation: Formulation, index: int) -> dict[str, Floats]:
    """The judge's own, as rows of lower and upper in per unit."""
    (limit,) = (limit for limit in formulation.constraints if type(limit) is OperatingLimits)
    table = np.hstack([limit.lower, limit.upper]) / limit.bases
    table = table[index :: len(formulation.operating_points)]
    layout = Layout(formulation.case)
    return {name: table[getattr(layout, name)] for name in ("qg", "vm", "mva")}
