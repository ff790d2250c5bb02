"""The matpower engine: unmodified runpf in Octave, one call per batch."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from matbridge.arrays import Complexes, Floats
from matbridge.bridge.session import OctaveRefusal, Session
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, OctaveError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputArrays, Inputs, SolveHints, Solver
from matbridge.powerflow.islands import Islands
from matbridge.powerflow.network import summing
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.results import Layout, PowerFlowResults

_STACK_BUSES = 6000
_CALL_BUSES = 60_000
_CALL_SINGLES = 100
# Options under which an island's answer is its own, whatever its neighbours do.
_STACKABLE = {"pf.tol", "pf.nr.max_it"}
_DEFAULTS = {"pf.enforce_q_lims": 0, "pf.alg": "NR", "exp.use_legacy_core": 1}
_Q_BALANCE_MVAR = 1e-3


class MatpowerEngine:
    name = "matpower"
    batch_buses = _CALL_BUSES
    compiles = False

    def __init__(self, settings: MatpowerSettings) -> None:
        newton = NewtonOptions.of(settings.options)
        self.q_limits = newton.q_limits
        self.session = Session(settings)
        changed = {key for key, value in settings.options.items() if _DEFAULTS.get(key) != value}
        # Islands iterate until the slowest is done, which shows at a loose tolerance.
        self.stacks = settings.islands and changed <= _STACKABLE and newton.is_tight
        self._options = {**settings.options, "verbose": 0.0, "out.all": 0.0}
        self._checked = False

    def options(self) -> tuple[Any, ...]:
        """The names and values for mpoption, once MATPOWER has accepted them."""
        # Before version 8 the legacy core is the only one, and its switch is an error.
        switched = self._options.get("exp.use_legacy_core") == 1
        if switched and int(self.session.versions()["matpower"].split(".")[0]) < 8:
            self._options.pop("exp.use_legacy_core", None)
        flat = tuple(item for pair in self._options.copy().items() for item in pair)
        if not self._checked:
            try:
                self.session.call("matbridge_check_options", flat)
            except OctaveRefusal as refusal:
                raise InputError(
                    f"MATPOWER rejects the options {listed(self.session.settings.options)}: "
                    f"{refusal}. See 'help mpoption' for the names and values."
                ) from None
            self._checked = True
        return flat

    def group_size(self, case: Case) -> int:
        """How many candidates share a call of runpf, as its islands."""
        return max(1, _STACK_BUSES // len(case.bus)) if self.stacks else 1

    def prepare(
        self, case: Case, slots: Sequence[CaseEntry], **leeway: Unpack[SolveHints]
    ) -> Solver:
        return _Solver(self, case, slots)

    def versions(self) -> dict[str, str]:
        self.options()
        return self.session.versions()

    def close(self) -> None:
        self.session.close()


class _Solver:
    def __init__(self, engine: MatpowerEngine, case: Case, slots: Sequence[CaseEntry]) -> None:
        self.engine = engine
        self.case = case
        self.layout = Layout(case)
        self.inputs = Inputs(case, slots)
        self.topology = Topology(case)
        self.islands = Islands(self.topology, slots)
        self.mpc = {"baseMVA": case.base_mva, **{table: getattr(case, table) for table in TABLES}}
        cells = [(TABLES.index(slot.table), slot.row, slot.column) for slot in slots]
        # An empty matrix loses its shape on the way, so a cell that keeps its value comes along.
        self.cells = np.array([*cells, (0, 0, c.BUS_I)], dtype=float) + 1
        buses = len(case.bus)
        self.group = engine.group_size(case)
        self.per_call = max(1, min(_CALL_BUSES // buses, _CALL_SINGLES * self.group))
        self.add_generators = summing(self.topology.gen_bus, buses)
        self.add_ends = summing(np.append(self.topology.from_bus, self.topology.to_bus), buses)
        self.announced = False

    def __call__(self, values: Floats) -> PowerFlowResults:
        starts = range(0, len(values), self.per_call)
        with np.errstate(all="ignore"):  # a diverged candidate holds anything
            return PowerFlowResults.join(
                [self._solve(values[k : k + self.per_call]) for k in starts]
            )

    def _solve(self, values: Floats) -> PowerFlowResults:
        case = self.case
        given = self.inputs.filled(values)
        heights = [1, 1, *[len(case.gen)] * 2, *[len(case.bus)] * 2, *[len(case.branch)] * 4]
        table = np.zeros((sum(heights), len(values)))
        # runpf can give plausible numbers for an island without a reference.
        islanded = self.islands.find(given.status)
        if not islanded.all():
            table[:, ~islanded] = self._run(values[~islanded])
        parts = np.split(table, np.cumsum(heights[:-1]))
        success, iterations, pg, qg, vm, va, pf, qf, pt, qt = parts
        converged = success[0] == 1
        steps = iterations[0].astype(np.intp)
        sent = (pf + 1j * qf, pt + 1j * qt)
        self._mend_reactive(qg, vm, sent, given, converged)
        voltage = np.asarray(vm * np.exp(1j * np.radians(va)), complex)
        return PowerFlowResults.assemble(
            self.layout, pg + 1j * qg, voltage, vm, sent, converged, steps, islanded
        )

    def _run(self, values: Floats) -> Floats:
        case = self.case
        options = self.engine.options()
        columns = np.vstack([values.T, np.full(len(values), case.bus[0, c.BUS_I])])
        try:
            reply = self.engine.session.call(
                "matbridge_solve", self.mpc, self.cells, columns, options, float(self.group)
            )
        except OctaveRefusal as refusal:
            raise OctaveError(
                f"{case.name}: MATPOWER's runpf stopped: {refusal}. "
                "Check the case and the mpoption settings."
            ) from None
        return np.reshape(reply["table"], (-1, len(values)))

    def _mend_reactive(
        self,
        qg: Floats,
        vm: Floats,
        sent: tuple[Complexes, ...],
        given: InputArrays,
        converged: Any,
    ) -> None:
        """Version 6 gives NaN for infinite Q limits, and 8's new core errs where Qmin = Qmax."""
        topology = self.topology
        needed = self.add_ends @ np.concatenate(sent).imag + given.qd - given.bs * vm**2
        balanced = np.abs(self.add_generators @ qg - needed) < _Q_BALANCE_MVAR
        wrong = ~balanced[topology.gen_bus] & topology.gen_regulates[:, None] & converged
        if self.engine.q_limits:
            # A generator held at its limit keeps the mismatch of a loose tolerance.
            wrong &= np.isnan(qg)
        if not wrong.any():
            return
        shares = needed[topology.gen_bus]
        ReactiveSharing(topology).split(shares)
        qg[wrong] = shares[wrong]
        if not self.announced:
            self.announced = True
            buses = self.case.bus_numbers[np.unique(topology.gen_bus[wrong.any(axis=1)])]
            notice(
                f"{self.case.name}: the Qg that MATPOWER reports at bus {listed(buses)} does not "
                "balance its own branch flows, so it is recomputed from them."
            )
