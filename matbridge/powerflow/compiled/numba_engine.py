"""The numba engine: the kernel's quick method, then its exact one, then the scipy engine.

Each takes the candidates that the one before leaves in doubt.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Unpack

import numba
import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.basin import branch_stiffness, unloaded_pivots
from matbridge.powerflow.compiled.iteration import DIVERGED, DOUBTFUL, ISLANDED, UNCONFIRMED, Goal
from matbridge.powerflow.compiled.kernel import solve_batch
from matbridge.powerflow.compiled.kernel_data import FIXED, Factors, Typical
from matbridge.powerflow.compiled.lanes import WIDTH, Table
from matbridge.powerflow.compiled.model import KernelModel
from matbridge.powerflow.engine import CaseEntry, SolveHints, Solver
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.reference.q_limits import violates_q_limits
from matbridge.powerflow.reference.scipy_engine import ScipyEngine
from matbridge.powerflow.results import Layout, PowerFlowResults

_FEW_STEPS = 6
# Results that differ by less, in MW, MVAr and p.u., are the same solution within the tolerance.
_SAME_SOLUTION = 1e-5


class NumbaEngine(ScipyEngine):
    name = "numba"
    batch_buses = 7680
    compiles = True

    def prepare(
        self, case: Case, slots: Sequence[CaseEntry], **leeway: Unpack[SolveHints]
    ) -> Solver:
        return _Solver(case, slots, self.options, leeway)

    def versions(self) -> dict[str, str]:
        return super().versions() | {"numba": numba.__version__}


class _Solver:
    def __init__(
        self, case: Case, slots: Sequence[CaseEntry], options: NewtonOptions, leeway: SolveHints
    ) -> None:
        self.case = case
        self.slots = slots
        self.options = options
        self.topology = Topology(case)
        monitored_only = leeway.get("monitored_only", False)
        self.model = model = KernelModel(self.topology, slots, monitored_only)
        self.sharing = ReactiveSharing(self.topology)
        self.layout = Layout(case, monitored_only)
        # A single power flow reports runpf's own number of iterations.
        self.quickly = bool(slots) and options.is_tight
        goal = Goal(float(options.tolerance), options.max_iterations, leeway.get("smooth", True))
        empty = np.empty(0, np.float32)
        self.constants = (model.grid, model.plan, goal)
        statuses = np.zeros(len(model.grid.switched_rows))
        self.no_head_start = Typical(Factors(empty, empty, empty), statuses, empty, empty, empty)
        self.typical = self.no_head_start
        self.idle: list[tuple[Any, ...]] = [model.scratch()]  # each thread takes its own
        batch = self._arrays(np.empty((0, len(slots))))
        sample = (*self.constants, self.typical, *self.idle[0], True, *batch)
        # Called directly: working out the argument types anew costs as much as many power flows.
        self.kernel = solve_batch.compile(tuple(map(numba.typeof, sample)))
        if self.quickly:
            own = model.inputs.base[model.inputs.slot_rows]
            self._learn_from(leeway.get("typical", own)[None])

    def _learn_from(self, typical: Floats) -> None:
        """Choose the methods by how that candidate fares, and keep its factors."""
        inputs, *_, rough = self.idle[0]
        unaided, _, steps = self._run(typical, quickly=True)
        if steps < 0:
            # If runpf's steps arrive soon, single precision is to blame, as by a tiny impedance.
            self.quickly = not 0 <= self._run(typical, quickly=False)[2] <= _FEW_STEPS
            return
        factors = Factors(*(table[:, 0].copy() for table in rough.factors))
        statuses = inputs[self.model.grid.switched_rows, 0]
        self.typical = Typical(factors, statuses, *self._unloaded_network(typical))
        aided, _, steps = self._run(typical, quickly=True)
        if steps == UNCONFIRMED or np.array_equal(aided, unaided):  # Even it gains nothing.
            self.typical = self.no_head_start

    def _unloaded_network(self, typical: Floats) -> list[Table]:
        """Return the `squared_pivots`, `squared_impedances` and `stiffness` of `Typical`."""
        grid = self.model.grid
        network = self.model.network
        given = self.model.inputs.filled(typical)
        sizes = np.abs(network.pi_models(given).ft[:, 0])
        pivots = unloaded_pivots(grid, np.copysign(sizes, given.x[network.branches, 0]))
        varied = sizes[grid.branches["place"] != FIXED]
        impedances = 1 / np.where(varied == 0, np.inf, varied)
        with np.errstate(over="ignore"):
            tables = (pivots.ravel() ** 2, impedances**2, branch_stiffness(grid, sizes))
            return [table.astype(np.float32) for table in tables]

    @cached_property
    def fallback(self) -> Solver:
        return ScipyEngine(self.options).prepare(self.case, self.slots)

    def __call__(self, values: Floats) -> PowerFlowResults:
        table, outcomes, lowest = self._run(values, self.quickly)
        if lowest == UNCONFIRMED:
            self._confirm(values, table, outcomes)
            lowest = outcomes.min()
        if self.quickly and lowest == DOUBTFUL:
            self._retry_exactly(values, table, outcomes)
        self.sharing.split(table[self.layout.qg])
        if lowest >= 0 and not self.options.q_limits:  # the common case, without comparisons
            converged = np.empty(len(outcomes), bool)
            islanded = np.zeros(len(outcomes), bool)
            converged.fill(True)
            return PowerFlowResults(self.layout, table, converged, outcomes, islanded)
        steps = np.where(outcomes == DIVERGED, self.options.max_iterations, np.maximum(outcomes, 0))
        flows = PowerFlowResults(self.layout, table, outcomes >= 0, steps, outcomes == ISLANDED)
        doubtful = outcomes == DOUBTFUL
        if self.options.q_limits:
            doubtful |= violates_q_limits(self.topology, flows)
        if doubtful.any():
            flows.replace(np.flatnonzero(doubtful), self.fallback(values[doubtful]))
        return flows

    def _confirm(self, values: Floats, table: Floats, outcomes: Ints) -> None:
        """Solve the unconfirmed candidates again, with Newton's own steps from runpf's start.

        A solution that this confirms keeps its digits, so that a stored run can be repeated.
        """
        columns = np.flatnonzero(outcomes == UNCONFIRMED)
        plain, outcomes[columns], _ = self._run(values[columns], quickly=True, head_start=False)
        same = (np.abs(plain - table[:, columns]) < _SAME_SOLUTION).all(axis=0)
        table[:, columns[~same]] = plain[:, ~same]

    def _retry_exactly(self, values: Floats, table: Floats, outcomes: Ints) -> None:
        doubtful = np.flatnonzero(outcomes == DOUBTFUL)
        exact, outcomes[doubtful], _ = self._run(values[doubtful], quickly=False)
        solved = outcomes[doubtful] >= 0
        table[:, doubtful[solved]] = exact[:, solved]

    def _arrays(self, values: Floats) -> tuple[Floats, Floats, Ints]:
        if values.shape[1:] != (len(self.slots),):
            raise ValueError(f"expected rows of {len(self.slots)} values, not {values.shape}")
        room = max(len(values), WIDTH) if len(values) else 0
        table = np.empty((self.layout.height, room))
        return np.ascontiguousarray(values, dtype=float), table, np.empty(room, np.intp)

    def _run(
        self, values: Floats, quickly: bool, head_start: bool = True
    ) -> tuple[Floats, Ints, int]:
        typical = self.typical if head_start else self.no_head_start
        values, table, outcomes = self._arrays(values)
        try:
            scratch = self.idle.pop()
        except IndexError:
            scratch = self.model.scratch()
        lowest = self.kernel(*self.constants, typical, *scratch, quickly, values, table, outcomes)
        self.idle.append(scratch)
        if (count := len(values)) < WIDTH:
            return table[:, :count].copy(), outcomes[:count], lowest
        return table, outcomes, lowest
