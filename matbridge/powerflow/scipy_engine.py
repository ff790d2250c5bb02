"""The scipy engine, which is our own power flow in NumPy and SciPy."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import scipy

from matbridge.arrays import Bools, Complexes, Floats, Ints
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputVector, NewtonOptions, SolveHints, Solver
from matbridge.powerflow.islands import IslandDetector
from matbridge.powerflow.network import LinearSystems, Network, summation_matrix
from matbridge.powerflow.reactive import ReactiveSharing, with_q_limits
from matbridge.powerflow.results import PowerFlowResults, ResultLayout

# The candidates × buses that are solved at once. More would not fit into the processor's cache.
_CHUNK_BUSES = 1500


class NewtonRaphson:
    """Newton's method in polar form (Tinney and Hart, 1967), as in MATPOWER's newtonpf.

    Each iteration solves J dx = −mismatch, where mismatch = V conj(Ybus V) − Sbus. The equations
    are P at the PV and PQ buses, then Q at the PQ buses. The step dx is ΔVa at the PV and PQ buses,
    then ΔVm / Vm at the PQ buses. All arrays have a column for each candidate.
    """

    def __init__(self, network: Network, topology: Topology, options: NewtonOptions) -> None:
        self.network = network
        self.options = options
        self.pv_pq = np.flatnonzero(topology.pv | topology.pq)
        self.pq = np.flatnonzero(topology.pq)
        self.size = len(self.pv_pq) + len(self.pq)
        # This holds the index in dx of each bus's Va and Vm, or -1 where they are specified.
        unknown = np.full((2, len(topology.pq)), -1)
        unknown[0, self.pv_pq] = np.arange(len(self.pv_pq))
        unknown[1, self.pq] = np.arange(len(self.pv_pq), self.size)
        rows = unknown[[0, 0, 1, 1]][:, network.row].ravel()
        columns = unknown[[0, 1, 0, 1]][:, network.column].ravel()
        self.systems = LinearSystems(rows, columns, self.size)

    def equations(self, power: Complexes) -> Floats:
        """Return P at the PV and PQ buses, followed by Q at the PQ buses."""
        return np.concatenate([power.real[self.pv_pq], power.imag[self.pq]])

    def jacobian(self, terms: Complexes, injection: Complexes) -> Floats:
        """Return the entries of the four blocks of J, from the results of `Network.powers`."""
        ds_dva, ds_dvm = self.network.dsbus_dv(terms, injection)
        blocks = (ds_dva.real, ds_dvm.real, ds_dva.imag, ds_dvm.imag)
        return np.concatenate(blocks)

    def solve(self, ybus: Complexes, sbus: Complexes, vm: Floats, va: Floats) -> tuple[Bools, Ints]:
        """Move `vm` (p.u.) and `va` (radians) to the solution, in place.

        Each candidate stops on its own. Return whether it has converged, and its iterations.
        """
        count = vm.shape[1]
        converged = np.zeros(count, dtype=bool)
        iterations = np.zeros(count, dtype=np.intp)
        active = np.arange(count)
        for iteration in range(self.options.max_iterations + 1):
            iterations[active] = iteration
            voltage = vm[:, active] * np.exp(1j * va[:, active])
            terms, injection = self.network.powers(ybus[:, active], voltage)
            mismatch = self.equations(injection - sbus[:, active])
            norm = np.abs(mismatch).max(axis=0, initial=0)
            converged[active] = norm < self.options.tolerance
            unfinished = np.isfinite(norm) & ~converged[active]
            active = active[unfinished]
            if not len(active) or iteration == self.options.max_iterations:
                break
            jacobian = self.jacobian(terms[:, unfinished], injection[:, unfinished])
            dx = self.systems.solve(jacobian, -mismatch[:, unfinished])
            d_va = dx[: len(self.pv_pq)]
            d_vm_relative = dx[len(self.pv_pq) :]
            unknown = np.ix_(self.pv_pq, active)
            va[unknown] = _wrapped(va[unknown] + d_va)
            vm[np.ix_(self.pq, active)] *= 1 + d_vm_relative
        return converged, iterations


def _wrapped(va: Floats) -> Floats:
    """Remove whole turns in place, as runpf does. Adding a step to a huge angle loses digits."""
    large = np.abs(va) > 2 * np.pi
    va[large] = np.angle(np.exp(1j * va[large]))
    return va


class ScipyEngine:
    name = "scipy"
    batch_buses = _CHUNK_BUSES
    compiles = False

    def __init__(self, options: NewtonOptions) -> None:
        self.options = options

    def prepare(
        self, case: Case, entries: Sequence[CaseEntry], **hints: Unpack[SolveHints]
    ) -> Solver:
        prepare = partial(_ScipySolver, options=self.options)
        if self.options.q_limits:
            return with_q_limits(prepare, case, entries, worst_first=self.options.q_limits == 2)
        return prepare(case, entries)

    def versions(self) -> dict[str, str]:
        return {"numpy": np.__version__, "scipy": scipy.__version__}

    def close(self) -> None:
        """Do nothing, because this engine holds no resources."""


class _ScipySolver:
    def __init__(self, case: Case, entries: Sequence[CaseEntry], options: NewtonOptions) -> None:
        self.case = case
        self.layout = ResultLayout(case)
        self.inputs = InputVector(case, entries)
        self.topology = Topology(case)
        self.network = Network(self.topology, entries)
        self.islands = IslandDetector(self.topology, entries)
        self.newton = NewtonRaphson(self.network, self.topology, options)
        self.sharing = ReactiveSharing(self.topology)
        self.gens_to_buses = summation_matrix(self.topology.gen_bus, len(case.bus))

    def __call__(self, values: Floats) -> PowerFlowResults:
        size = max(1, _CHUNK_BUSES // len(self.case.bus))
        with np.errstate(all="ignore"):  # A diverging candidate overflows.
            chunks = [self._solve(values[k : k + size]) for k in range(0, len(values), size)]
        return PowerFlowResults.join(chunks)

    def _solve(self, values: Floats) -> PowerFlowResults:
        topology = self.topology
        base_mva = self.case.base_mva
        inputs = self.inputs.for_batch(values)
        islanded = self.islands.islanded(inputs.status)
        generation = np.where(topology.gen_on[:, None], inputs.pg + 1j * inputs.qg, 0)
        sbus = self.gens_to_buses @ generation - (inputs.pd + 1j * inputs.qd)
        vm = inputs.vm
        vm[topology.gen_bus[topology.voltage_gens]] = inputs.vg[topology.voltage_gens]
        vm[:, islanded] = np.nan  # Newton's method then stops at once.
        va = np.radians(inputs.va)

        admittances = self.network.pi_models(inputs)
        ybus = self.network.assemble_ybus(admittances)
        converged, iterations = self.newton.solve(ybus, sbus / base_mva, vm, va)

        voltage = np.asarray(vm * np.exp(1j * va), complex)
        injection = self.network.powers(ybus, voltage)[1] * base_mva
        self._update_generation(generation, injection.real - sbus.real, injection.imag + inputs.qd)
        from_end, to_end = self.network.branch_flows(admittances, voltage)
        end_flows = (from_end * base_mva, to_end * base_mva)
        return PowerFlowResults.assemble(
            self.layout, generation, voltage, np.abs(vm), end_flows, converged, iterations, islanded
        )

    def _update_generation(self, generation: Complexes, p_mismatch: Floats, bus_qg: Floats) -> None:
        """Set the slack generators' Pg and the regulating generators' Qg in place, as in pfsoln."""
        topology = self.topology
        generation.real[topology.slack_gens] += p_mismatch[topology.gen_bus[topology.slack_gens]]
        generation.imag[topology.gen_regulates] = bus_qg[topology.gen_bus[topology.gen_regulates]]
        self.sharing.split(generation.imag)
