"""The elements in service and the type of each bus, by the rules of MATPOWER's legacy runpf."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case


def adjacency_matrix(ends: Ints, size: int, weights: Floats | None = None) -> coo_array:
    """Return a graph's sparse matrix, with an entry for each edge in one direction only.

    `ends` has the shape (2, edges), and `size` is the number of nodes. The default weight is 1.
    """
    if weights is None:
        weights = np.ones(ends.shape[1])
    return coo_array((weights, tuple(ends)), shape=(size, size))


class Topology:
    """Masks and indices over the rows of a case. Bus numbers are converted to rows only here.

    gen_bus, from_bus, to_bus    the row of each generator's bus, and of each branch's ends
    bus_on, gen_on, branch_on    masks of the elements in service
    ref, pv, pq                  masks of the bus types, as MATPOWER's bustypes finds them
    gen_regulates                a mask of the generators that hold a voltage; the other
                                 generators inject a fixed P and Q
    slack_gens                   the first generator at each reference bus, which balances P
    voltage_gens                 the last generator at each PV or reference bus, whose Vg counts
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        bus_type = case.bus[:, c.BUS_TYPE]
        self.gen_bus = case.bus_rows(case.gen[:, c.GEN_BUS])
        self.from_bus = case.bus_rows(case.branch[:, c.F_BUS])
        self.to_bus = case.bus_rows(case.branch[:, c.T_BUS])
        self.bus_on = bus_type != c.ISOLATED
        self.gen_on = (case.gen[:, c.GEN_STATUS] > 0) & self.bus_on[self.gen_bus]
        ends_on = self.bus_on[self.from_bus] & self.bus_on[self.to_bus]
        self.branch_on = (case.branch[:, c.BR_STATUS] != 0) & ends_on

        has_gen = np.isin(np.arange(len(bus_type)), self.gen_bus[self.gen_on])
        self.ref = has_gen & (bus_type == c.REF)
        self.pv = has_gen & (bus_type == c.PV)
        self.uses_fallback_slack = not self.ref.any() and bool(self.pv.any())
        if self.uses_fallback_slack:
            first = np.argmax(self.pv)
            self.ref[first] = True
            self.pv[first] = False
        self.pq = self.bus_on & ~self.ref & ~self.pv

        self.gen_regulates = self.gen_on & ~self.pq[self.gen_bus]
        regulating = np.flatnonzero(self.gen_regulates)
        buses = self.gen_bus[regulating]
        first_at_bus = regulating[np.unique(buses, return_index=True)[1]]
        self.slack_gens = first_at_bus[self.ref[self.gen_bus[first_at_bus]]]
        self.voltage_gens = regulating[::-1][np.unique(buses[::-1], return_index=True)[1]]

    def islands(self) -> Ints:
        """Return the number of each bus's island. Connected buses have the same number."""
        ends = np.stack([self.from_bus, self.to_bus])[:, self.branch_on]
        adjacency = adjacency_matrix(ends, len(self.bus_on))
        return np.asarray(connected_components(adjacency, directed=False)[1], dtype=np.intp)

    def require_references(self) -> None:
        """Refuse an island without a reference bus. MATPOWER would give it plausible numbers."""
        island = self.islands()
        without_reference = self.bus_on & ~np.isin(island, island[self.ref])
        if not self.bus_on.any():
            raise InputError(f"{self.case.name}: every bus is of type 4. Put some in service.")
        if without_reference.any():
            buses = self.case.bus_numbers[island == island[np.argmax(without_reference)]]
            noun = "buses" if len(buses) > 1 else "bus"
            raise InputError(
                f"{self.case.name}: the island of {noun} {listed(buses, 30)} "
                "has no reference. Connect it, give it a type 3 bus with a generator in service, "
                "or set its buses to type 4."
            )

    def announce_substitutions(self) -> None:
        """Tell the user where the power flow does not follow the case's bus types or setpoints."""
        case = self.case
        numbers = self.case.bus_numbers
        bus_type = case.bus[:, c.BUS_TYPE]
        if self.uses_fallback_slack:
            notice(
                f"{case.name}: no reference bus has a generator in service, so the first PV bus, "
                f"{numbers[self.ref][0]}, is the slack."
            )
        setpoint = np.zeros(len(numbers))
        setpoint[self.gen_bus[self.voltage_gens]] = case.gen[self.voltage_gens, c.VG]
        vg_is_ignored = self.gen_regulates & (case.gen[:, c.VG] != setpoint[self.gen_bus])
        at_pq_bus = self.gen_on & ~self.gen_regulates
        for buses, remark in (
            (numbers[self.pq & (bus_type != c.PQ)], "solved as PQ, having no generator in service"),
            (numbers[~self.bus_on], "left out with their load and branches, being of type 4"),
            (numbers[np.unique(self.gen_bus[vg_is_ignored])], "held at their last generator's Vg"),
            (
                numbers[np.unique(self.gen_bus[at_pq_bus])],
                "of type PQ, so generation there is fixed",
            ),
        ):
            if len(buses):
                notice(f"{case.name}: these buses are {remark}: {listed(buses)}.")
