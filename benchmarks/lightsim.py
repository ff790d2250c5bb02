"""lightsim2grid's ways (routes) to solve a batch of dispatches and voltage setpoints.

Its batches cannot vary taps, so it keeps one admittance matrix. That favours lightsim2grid.
"""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from lightsim2grid import lightsim2grid_cpp as cpp
from lightsim2grid.network import init_from_matpower

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.select import open_engine

TOLERANCE_PU = 1e-8
ALGORITHMS = ("NRSing_KLU", "NR_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")


@dataclass
class Batch:
    """Candidates near a case's own operating point."""

    case: Case
    pg: Floats
    vg: Floats

    @classmethod
    def around(cls, case: Case, count: int) -> "Batch":
        rng = np.random.default_rng(1)
        shape = (count, len(case.gen))
        pg = case.gen[:, c.PG] * rng.uniform(0.9, 1.1, shape)
        shift = rng.uniform(-0.01, 0.01, (count, len(case.bus)))[:, Topology(case).gen_bus]
        return cls(case, pg, case.gen[:, c.VG] + shift)

    def on_numba(self, smooth: bool = False) -> Callable[[], Floats]:
        rows = range(len(self.case.gen))
        entries = [CaseEntry(name, row) for name in ("pg", "vg") for row in rows]
        solve = open_engine("numba", MatpowerSettings()).prepare(self.case, entries, smooth=smooth)
        values = np.hstack([self.pg, self.vg])
        return lambda: solve(values)["vm"].T

    def on_lightsim(self) -> dict[str, Callable[[], Floats]]:
        """Return the routes that give the right voltages."""
        expected = self.on_numba()()
        routes = {}
        for kind, algorithm in itertools.product(("InjectionSweep", "TimeSeries"), ALGORITHMS):
            with contextlib.suppress(RuntimeError):
                route = self._route(kind, getattr(cpp.AlgorithmType, algorithm))
                if np.abs(np.abs(route()) - expected).max() < 1e-6:
                    routes[f"{kind} {algorithm}"] = route
        return routes

    def _route(self, kind: str, algorithm: object) -> Callable[[], Floats]:
        grid = init_from_matpower(self.case.as_mpc())
        bus = self.case.bus
        grid.change_algorithm(algorithm)
        batch = getattr(cpp, f"{kind}CPP")(grid)
        batch.change_algorithm(algorithm)
        start = np.ones(grid.total_bus(), dtype=complex)
        start[: len(bus)] = bus[:, c.VM] * np.exp(1j * np.radians(bus[:, c.VA]))

        def solve() -> Floats:
            batch.modify_gen_p(self.pg)
            batch.modify_gen_v(self.vg)
            batch.compute(start, 30, TOLERANCE_PU * self.case.base_mva)  # The tolerance is in MVA.
            batch.compute_power_flows()
            return batch.get_voltages()[:, : len(bus)]

        return solve
