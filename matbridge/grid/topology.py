"""What is in service and what role each bus has, by the rules of MATPOWER's legacy runpf."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from matbridge.arrays import Ints
from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case


class Topology:
    """Masks and indices over the rows of the case. Bus numbers are converted here, once."""

    def __init__(self, case: Case) -> None:
        self.case = case
        kind = case.bus[:, c.BUS_TYPE]
        self.gen_bus = case.bus_rows(case.gen[:, c.GEN_BUS])
        self.from_bus = case.bus_rows(case.branch[:, c.F_BUS])
        self.to_bus = case.bus_rows(case.branch[:, c.T_BUS])
        self.bus_on = kind != c.ISOLATED
        self.gen_on = (case.gen[:, c.GEN_STATUS] > 0) & self.bus_on[self.gen_bus]
        ends_on = self.bus_on[self.from_bus] & self.bus_on[self.to_bus]
        self.branch_on = (case.branch[:, c.BR_STATUS] != 0) & ends_on

        generating = np.isin(np.arange(len(kind)), self.gen_bus[self.gen_on])
        self.ref = generating & (kind == c.REF)
        self.pv = generating & (kind == c.PV)
        self.uses_fallback_slack = not self.ref.any() and bool(self.pv.any())
        if self.uses_fallback_slack:
            first = np.argmax(self.pv)
            self.ref[first] = True
            self.pv[first] = False
        self.pq = self.bus_on & ~self.ref & ~self.pv

        # Generators that hold a voltage; the others inject fixed P and Q.
        self.gen_regulates = self.gen_on & ~self.pq[self.gen_bus]
        regulating = np.flatnonzero(self.gen_regulates)
        buses = self.gen_bus[regulating]
        first_at_bus = regulating[np.unique(buses, return_index=True)[1]]
        # The first generator at a reference takes the P balance; the last at a bus sets its Vg.
        self.slack_gens = first_at_bus[self.ref[self.gen_bus[first_at_bus]]]
        self.voltage_gens = regulating[::-1][np.unique(buses[::-1], return_index=True)[1]]

    def islands(self) -> Ints:
        """For each bus, a number that it shares with those connected to it."""
        size = len(self.bus_on)
        ends = (self.from_bus[self.branch_on], self.to_bus[self.branch_on])
        links = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        return np.asarray(connected_components(links, directed=False)[1], dtype=np.intp)

    def require_references(self) -> None:
        """MATPOWER would return plausible numbers for an island that has no reference."""
        island = self.islands()
        adrift = self.bus_on & ~np.isin(island, island[self.ref])
        if not self.bus_on.any():
            raise InputError(f"{self.case.name}: every bus is of type 4. Put some in service.")
        if adrift.any():
            buses = self.case.bus_numbers[island == island[np.argmax(adrift)]]
            raise InputError(
                f"{self.case.name}: the island of bus{'es' * (len(buses) > 1)} {listed(buses, 30)} "
                "has no reference. Connect it, give it a type 3 bus with a generator in service, "
                "or set its buses to type 4."
            )

    def announce_substitutions(self) -> None:
        case = self.case
        numbers = self.case.bus_numbers
        kind = case.bus[:, c.BUS_TYPE]
        if self.uses_fallback_slack:
            notice(
                f"{case.name}: no reference bus has a generator in service, so the first PV bus, "
                f"{numbers[self.ref][0]}, is the slack."
            )
        setpoint = np.zeros(len(numbers))
        setpoint[self.gen_bus[self.voltage_gens]] = case.gen[self.voltage_gens, c.VG]
        overruled = self.gen_regulates & (case.gen[:, c.VG] != setpoint[self.gen_bus])
        fixed = self.gen_on & ~self.gen_regulates
        for buses, remark in (
            (numbers[self.pq & (kind != c.PQ)], "solved as PQ, having no generator in service"),
            (numbers[~self.bus_on], "left out with their load and branches, being of type 4"),
            (numbers[np.unique(self.gen_bus[overruled])], "held at their last generator's Vg"),
            (numbers[np.unique(self.gen_bus[fixed])], "of type PQ, so generation there is fixed"),
        ):
            if len(buses):
                notice(f"{case.name}: these buses are {remark}: {listed(buses)}.")
