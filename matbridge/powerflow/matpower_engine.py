"""The matpower engine, which runs MATPOWER's unmodified runpf in Octave.

One call to Octave solves a whole batch. Where the options allow it, several candidates become the
islands of one large case, and one runpf solves them together.
"""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from matbridge.arrays import Bools, Complexes, Floats
from matbridge.bridge.session import OctaveCallError, Session
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, OctaveError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import (
    CaseEntry,
    InputArrays,
    InputVector,
    NewtonOptions,
    SolveHints,
    Solver,
)
from matbridge.powerflow.islands import IslandDetector
from matbridge.powerflow.network import summation_matrix
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.results import PowerFlowResults, ResultLayout

_MAX_BUSES_PER_RUNPF = 6000
_MAX_BUSES_PER_CALL = 60_000
_MAX_RUNPFS_PER_CALL = 100
# With only these options changed, the solution of an island does not depend on the other islands.
_OPTIONS_SAFE_FOR_ISLANDS = {"pf.tol", "pf.nr.max_it"}
_DEFAULTS = {"pf.enforce_q_lims": 0, "pf.alg": "NR", "exp.use_legacy_core": 1}
_Q_BALANCE_MVAR = 1e-3


class MatpowerEngine:
    name = "matpower"
    batch_buses = _MAX_BUSES_PER_CALL
    compiles = False

    def __init__(self, settings: MatpowerSettings) -> None:
        newton = NewtonOptions.from_mpoption(settings.options)
        self.q_limits = newton.q_limits
        self.session = Session(settings)
        changed = {key for key, value in settings.options.items() if _DEFAULTS.get(key) != value}
        # All islands iterate until the slowest converges. At a loose tolerance that alters results.
        is_safe = changed <= _OPTIONS_SAFE_FOR_ISLANDS and newton.is_tight
        self.solves_as_islands = settings.islands and is_safe
        self._options = {**settings.options, "verbose": 0.0, "out.all": 0.0}
        self._options_checked = False

    def options(self) -> tuple[Any, ...]:
        """Return the names and values for mpoption. The first call has MATPOWER check them."""
        # Before version 8, MATPOWER has only the legacy core, and rejects the option for it.
        uses_legacy_core = self._options.get("exp.use_legacy_core") == 1
        if uses_legacy_core and int(self.session.versions()["matpower"].split(".")[0]) < 8:
            self._options.pop("exp.use_legacy_core", None)
        flat = tuple(item for pair in self._options.copy().items() for item in pair)
        if not self._options_checked:
            try:
                self.session.call("matbridge_check_options", flat)
            except OctaveCallError as refusal:
                raise InputError(
                    f"MATPOWER rejects the options {listed(self.session.settings.options)}: "
                    f"{refusal}. See 'help mpoption' for the names and values."
                ) from None
            self._options_checked = True
        return flat

    def group_size(self, case: Case) -> int:
        """Return how many candidates one runpf solves together, as islands."""
        return max(1, _MAX_BUSES_PER_RUNPF // len(case.bus)) if self.solves_as_islands else 1

    def prepare(
        self, case: Case, entries: Sequence[CaseEntry], **hints: Unpack[SolveHints]
    ) -> Solver:
        return _MatpowerSolver(self, case, entries)

    def versions(self) -> dict[str, str]:
        self.options()
        return self.session.versions()

    def close(self) -> None:
        self.session.close()


class _MatpowerSolver:
    def __init__(self, engine: MatpowerEngine, case: Case, entries: Sequence[CaseEntry]) -> None:
        self.engine = engine
        self.case = case
        self.layout = ResultLayout(case)
        self.inputs = InputVector(case, entries)
        self.topology = Topology(case)
        self.islands = IslandDetector(self.topology, entries)
        self.mpc = {"baseMVA": case.base_mva, **{table: getattr(case, table) for table in TABLES}}
        indices = [(TABLES.index(entry.table), entry.row, entry.column) for entry in entries]
        # An empty matrix loses its shape on the way to Octave. So one more entry is always sent:
        # the number of the first bus, which keeps its value.
        self.indices = np.array([*indices, (0, 0, c.BUS_I)], dtype=float) + 1
        buses = len(case.bus)
        self.group_size = engine.group_size(case)
        limit = min(_MAX_BUSES_PER_CALL // buses, _MAX_RUNPFS_PER_CALL * self.group_size)
        self.candidates_per_call = max(1, limit)
        self.gens_to_buses = summation_matrix(self.topology.gen_bus, buses)
        self.ends_to_buses = summation_matrix(
            np.append(self.topology.from_bus, self.topology.to_bus), buses
        )
        self.announced = False

    def __call__(self, values: Floats) -> PowerFlowResults:
        size = self.candidates_per_call
        with np.errstate(all="ignore"):  # A diverged candidate may hold any numbers.
            parts = [self._solve(values[k : k + size]) for k in range(0, len(values), size)]
        return PowerFlowResults.join(parts)

    def _solve(self, values: Floats) -> PowerFlowResults:
        case = self.case
        inputs = self.inputs.for_batch(values)
        gens = len(case.gen)
        buses = len(case.bus)
        branches = len(case.branch)
        heights = [1, 1, gens, gens, buses, buses, branches, branches, branches, branches]
        table = np.zeros((sum(heights), len(values)))
        # runpf can give plausible numbers for an island without a reference.
        islanded = self.islands.islanded(inputs.status)
        if not islanded.all():
            table[:, ~islanded] = self._run(values[~islanded])
        parts = np.split(table, np.cumsum(heights[:-1]))
        success, counts, pg, qg, vm, va, pf, qf, pt, qt = parts
        converged = success[0] == 1
        iterations = counts[0].astype(np.intp)
        end_flows = (pf + 1j * qf, pt + 1j * qt)
        self._correct_qg(qg, vm, end_flows, inputs, converged)
        voltage = np.asarray(vm * np.exp(1j * np.radians(va)), complex)
        return PowerFlowResults.assemble(
            self.layout, pg + 1j * qg, voltage, vm, end_flows, converged, iterations, islanded
        )

    def _run(self, values: Floats) -> Floats:
        case = self.case
        options = self.engine.options()
        columns = np.vstack([values.T, np.full(len(values), case.bus[0, c.BUS_I])])
        try:
            reply = self.engine.session.call(
                "matbridge_solve", self.mpc, self.indices, columns, options, float(self.group_size)
            )
        except OctaveCallError as refusal:
            raise OctaveError(
                f"{case.name}: MATPOWER's runpf stopped: {refusal}. "
                "Check the case and the mpoption settings."
            ) from None
        return np.reshape(reply["table"], (-1, len(values)))

    def _correct_qg(
        self,
        qg: Floats,
        vm: Floats,
        end_flows: tuple[Complexes, ...],
        inputs: InputArrays,
        converged: Bools,
    ) -> None:
        """Recompute, in place, each Qg that does not balance the branch flows at its bus.

        MATPOWER 6 gives NaN for infinite Q limits. The new core of MATPOWER 8 gives a wrong Qg
        where Qmin = Qmax.
        """
        topology = self.topology
        bus_qg = self.ends_to_buses @ np.concatenate(end_flows).imag + inputs.qd - inputs.bs * vm**2
        balanced = np.abs(self.gens_to_buses @ qg - bus_qg) < _Q_BALANCE_MVAR
        wrong = ~balanced[topology.gen_bus] & topology.gen_regulates[:, None] & converged
        if self.engine.q_limits:
            # A generator held at its limit keeps the mismatch of a loose tolerance.
            wrong &= np.isnan(qg)
        if not wrong.any():
            return
        shares = bus_qg[topology.gen_bus]
        ReactiveSharing(topology).split(shares)
        qg[wrong] = shares[wrong]
        if not self.announced:
            self.announced = True
            buses = self.case.bus_numbers[np.unique(topology.gen_bus[wrong.any(axis=1)])]
            notice(
                f"{self.case.name}: the Qg that MATPOWER reports at bus {listed(buses)} does not "
                "balance its own branch flows, so it is recomputed from them."
            )
