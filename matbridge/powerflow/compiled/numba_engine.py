"""The numba engine, which tries up to three methods on each candidate.

The mixed-precision method comes first. Newton's method in float64 takes the candidates that remain
undecided, and the scipy engine takes those that are still undecided after that.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Unpack

import numba
import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.chord import branch_stiffness, no_load_pivots
from matbridge.powerflow.compiled.kernel import solve_batch
from matbridge.powerflow.compiled.kernel_data import (
    DIVERGED,
    FIXED,
    ISLANDED,
    UNCONFIRMED,
    UNDECIDED,
    LuFactors,
    SharedFactorisation,
    StoppingCriteria,
)
from matbridge.powerflow.compiled.lanes import WIDTH, LaneArray
from matbridge.powerflow.compiled.model import KernelModel
from matbridge.powerflow.engine import CaseEntry, NewtonOptions, SolveHints, Solver
from matbridge.powerflow.reactive import ReactiveSharing, violates_q_limits
from matbridge.powerflow.results import PowerFlowResults, ResultLayout
from matbridge.powerflow.scipy_engine import ScipyEngine

_FEW_ITERATIONS = 6
# Results that differ by less than this, in MW, MVAr and p.u., are the same solution.
_SAME_SOLUTION = 1e-5


class NumbaEngine(ScipyEngine):
    name = "numba"
    batch_buses = 7680
    compiles = True

    def prepare(
        self, case: Case, entries: Sequence[CaseEntry], **hints: Unpack[SolveHints]
    ) -> Solver:
        return _NumbaSolver(case, entries, self.options, hints)

    def versions(self) -> dict[str, str]:
        return super().versions() | {"numba": numba.__version__}


class _NumbaSolver:
    def __init__(
        self, case: Case, entries: Sequence[CaseEntry], options: NewtonOptions, hints: SolveHints
    ) -> None:
        self.case = case
        self.entries = entries
        self.options = options
        self.topology = Topology(case)
        monitored_only = hints.get("monitored_only", False)
        model = KernelModel(self.topology, entries, monitored_only)
        self.model = model
        self.sharing = ReactiveSharing(self.topology)
        self.layout = ResultLayout(case, monitored_only)
        # A single power flow, which has no entries, must report runpf's number of iterations.
        exact_iterations = hints.get("exact_iterations", not entries)
        self.mixed_precision = options.is_tight and not exact_iterations
        smooth = hints.get("smooth", True)
        stop = StoppingCriteria(float(options.tolerance), options.max_iterations, smooth)
        self.constants = (model.grid, model.lu, stop)
        empty = np.empty(0, np.float32)
        no_factors = LuFactors(empty, empty, empty)
        statuses = np.zeros(len(model.grid.status_rows))
        self.no_chord = SharedFactorisation(no_factors, statuses, empty, empty, empty)
        self.shared = self.no_chord
        self.free_scratch = [model.scratch()]  # Each thread takes its own working memory from here.
        batch = self._batch_arrays(np.empty((0, len(entries))))
        example = (*self.constants, self.shared, *self.free_scratch[0], True, *batch)
        # A call through numba's dispatcher infers the argument types each time. That costs as much
        # as many power flows, so the compiled function is called directly.
        self.kernel = solve_batch.compile(tuple(map(numba.typeof, example)))
        if self.mixed_precision:
            stored = model.inputs.stored[model.inputs.varied_rows]
            self._choose_methods(hints.get("typical", stored)[None])

    def _choose_methods(self, typical: Floats) -> None:
        """Try the methods on the typical candidate, and keep its factors for the chord method."""
        inputs, *_, work32 = self.free_scratch[0]
        without_chord, _, outcome = self._run(typical, mixed_precision=True)
        if outcome < 0:
            # If float64 converges in a few iterations, then float32 is too coarse for this network.
            # A tiny impedance can cause that.
            _, _, outcome = self._run(typical, mixed_precision=False)
            self.mixed_precision = not 0 <= outcome <= _FEW_ITERATIONS
            return
        factors = LuFactors(*(array[:, 0].copy() for array in work32.factors))
        statuses = inputs[self.model.grid.status_rows, 0]
        self.shared = SharedFactorisation(factors, statuses, *self._basin_constants(typical))
        with_chord, _, outcome = self._run(typical, mixed_precision=True)
        if outcome == UNCONFIRMED or np.array_equal(with_chord, without_chord):
            self.shared = self.no_chord  # The chord method does not even help this candidate.

    def _basin_constants(self, typical: Floats) -> list[LaneArray]:
        """Return the last three fields of `SharedFactorisation`."""
        grid = self.model.grid
        network = self.model.network
        inputs = self.model.inputs.for_batch(typical)
        y_abs = np.abs(network.pi_models(inputs).y_ft[:, 0])
        pivots = no_load_pivots(grid, np.copysign(y_abs, inputs.x[network.branches, 0]))
        varied = y_abs[grid.branches["y_index"] != FIXED]
        impedances = 1 / np.where(varied == 0, np.inf, varied)
        with np.errstate(over="ignore"):
            arrays = (pivots.ravel() ** 2, impedances**2, branch_stiffness(grid, y_abs))
            return [array.astype(np.float32) for array in arrays]

    @cached_property
    def fallback(self) -> Solver:
        return ScipyEngine(self.options).prepare(self.case, self.entries)

    def __call__(self, values: Floats) -> PowerFlowResults:
        table, outcomes, lowest_outcome = self._run(values, self.mixed_precision)
        if lowest_outcome == UNCONFIRMED:
            self._retry_without_chord(values, table, outcomes)
            lowest_outcome = outcomes.min()
        if self.mixed_precision and lowest_outcome == UNDECIDED:
            self._retry_in_float64(values, table, outcomes)
        if self.sharing.groups:
            self.sharing.split(table[self.layout.qg])
        if lowest_outcome >= 0 and not self.options.q_limits:
            # All have converged. This is the common case, so it avoids the comparisons below.
            converged = np.empty(len(outcomes), bool)
            converged.fill(True)
            islanded = np.zeros(len(outcomes), bool)
            return PowerFlowResults(self.layout, table, converged, outcomes, islanded)
        steps = np.where(outcomes == DIVERGED, self.options.max_iterations, np.maximum(outcomes, 0))
        flows = PowerFlowResults(self.layout, table, outcomes >= 0, steps, outcomes == ISLANDED)
        needs_scipy = outcomes == UNDECIDED
        if self.options.q_limits:
            needs_scipy |= violates_q_limits(self.topology, flows)
        if needs_scipy.any():
            flows.replace(np.flatnonzero(needs_scipy), self.fallback(values[needs_scipy]))
        return flows

    def _retry_without_chord(self, values: Floats, table: Floats, outcomes: Ints) -> None:
        """Solve the unconfirmed candidates again, with Newton's steps from runpf's start.

        A solution that this confirms keeps its digits, so that a stored run can be repeated.
        """
        columns = np.flatnonzero(outcomes == UNCONFIRMED)
        again, outcomes[columns], _ = self._run(values[columns], mixed_precision=True, chord=False)
        same = (np.abs(again - table[:, columns]) < _SAME_SOLUTION).all(axis=0)
        table[:, columns[~same]] = again[:, ~same]

    def _retry_in_float64(self, values: Floats, table: Floats, outcomes: Ints) -> None:
        columns = np.flatnonzero(outcomes == UNDECIDED)
        again, outcomes[columns], _ = self._run(values[columns], mixed_precision=False)
        solved = outcomes[columns] >= 0
        table[:, columns[solved]] = again[:, solved]

    def _batch_arrays(self, values: Floats) -> tuple[Floats, Floats, Ints]:
        """Return the arguments `values`, `table` and `outcomes` of `solve_batch`."""
        if values.shape[1:] != (len(self.entries),):
            raise ValueError(f"expected rows of {len(self.entries)} values, not {values.shape}")
        columns = max(len(values), WIDTH) if len(values) else 0
        table = np.empty((self.layout.height, columns))
        return np.ascontiguousarray(values, dtype=float), table, np.empty(columns, np.intp)

    def _run(
        self, values: Floats, mixed_precision: bool, chord: bool = True
    ) -> tuple[Floats, Ints, int]:
        """Call the kernel. Return the table of results, the outcomes, and the lowest outcome."""
        shared = self.shared if chord else self.no_chord
        values, table, outcomes = self._batch_arrays(values)
        try:
            scratch = self.free_scratch.pop()
        except IndexError:
            scratch = self.model.scratch()
        lowest_outcome = self.kernel(
            *self.constants, shared, *scratch, mixed_precision, values, table, outcomes
        )
        self.free_scratch.append(scratch)
        if (count := len(values)) < WIDTH:
            return table[:, :count].copy(), outcomes[:count], lowest_outcome
        return table, outcomes, lowest_outcome
