"""The scipy engine: our own power flow on NumPy and SciPy alone."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import scipy

from matbridge.arrays import Complexes, Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, Inputs, SolveHints, Solver
from matbridge.powerflow.islands import Islands
from matbridge.powerflow.network import Network, summing
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.reference.newton import Newton
from matbridge.powerflow.reference.q_limits import with_q_limits
from matbridge.powerflow.results import Layout, PowerFlowResults

# Candidates times buses in one pass; larger passes fall out of the processor's cache.
_PASS_BUSES = 1500


class ScipyEngine:
    name = "scipy"
    batch_buses = _PASS_BUSES
    compiles = False

    def __init__(self, options: NewtonOptions) -> None:
        self.options = options

    def prepare(
        self, case: Case, slots: Sequence[CaseEntry], **leeway: Unpack[SolveHints]
    ) -> Solver:
        if self.options.q_limits:
            plain = lambda variant, cells: _Solver(variant, cells, self.options)  # noqa: E731
            return with_q_limits(plain, case, slots, worst_first=self.options.q_limits == 2)
        return _Solver(case, slots, self.options)

    def versions(self) -> dict[str, str]:
        return {"numpy": np.__version__, "scipy": scipy.__version__}

    def close(self) -> None:
        """It holds nothing."""


class _Solver:
    def __init__(self, case: Case, slots: Sequence[CaseEntry], options: NewtonOptions) -> None:
        self.case = case
        self.layout = Layout(case)
        self.inputs = Inputs(case, slots)
        self.topology = Topology(case)
        self.network = Network(self.topology, slots)
        self.islands = Islands(self.topology, slots)
        self.newton = Newton(self.network, self.topology, options)
        self.sharing = ReactiveSharing(self.topology)
        self.add_generators = summing(self.topology.gen_bus, len(case.bus))

    def __call__(self, values: Floats) -> PowerFlowResults:
        size = max(1, _PASS_BUSES // len(self.case.bus))
        with np.errstate(all="ignore"):  # a diverging candidate overflows
            passes = [self._solve(values[k : k + size]) for k in range(0, len(values), size)]
        return PowerFlowResults.join(passes)

    def _solve(self, values: Floats) -> PowerFlowResults:
        topology = self.topology
        base = self.case.base_mva
        given = self.inputs.filled(values)
        islanded = self.islands.find(given.status)
        generation = np.where(topology.gen_on[:, None], given.pg + 1j * given.qg, 0)
        scheduled = self.add_generators @ generation - (given.pd + 1j * given.qd)
        magnitude = np.repeat(self.case.bus[:, [c.VM]], len(values), axis=1)
        magnitude[topology.gen_bus[topology.voltage_gens]] = given.vg[topology.voltage_gens]
        magnitude[:, islanded] = np.nan  # Newton's method stops at once
        angle = np.repeat(np.radians(self.case.bus[:, [c.VA]]), len(values), axis=1)

        admittances = self.network.pi_models(given)
        ybus = self.network.matrix(admittances)
        converged, iterations = self.newton.solve(ybus, scheduled / base, magnitude, angle)

        voltage = magnitude * np.exp(1j * angle)
        injection = self.network.powers(ybus, voltage)[1] * base
        self._balance(generation, injection.real - scheduled.real, injection.imag + given.qd)
        from_end, to_end = self.network.branch_flows(admittances, voltage)
        sent = (from_end * base, to_end * base)
        return PowerFlowResults.assemble(
            self.layout,
            generation,
            voltage,
            np.abs(magnitude),
            sent,
            converged,
            iterations,
            islanded,
        )

    def _balance(self, generation: Complexes, missing_p: Floats, total_q: Floats) -> None:
        topology = self.topology
        generation.real[topology.slack_gens] += missing_p[topology.gen_bus[topology.slack_gens]]
        generation.imag[topology.gen_regulates] = total_q[topology.gen_bus[topology.gen_regulates]]
        self.sharing.split(generation.imag)
