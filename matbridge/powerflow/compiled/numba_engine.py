"""The numba engine: the kernel's quick method, then its exact one, then the scipy engine.

Each takes the candidates that the one before leaves in doubt.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.iteration import DIVERGED, DOUBTFUL, ISLANDED, Goal
from matbridge.powerflow.compiled.kernel import solve_batch
from matbridge.powerflow.compiled.lanes import WIDTH
from matbridge.powerflow.compiled.model import Model
from matbridge.powerflow.engine import Slot, Solver
from matbridge.powerflow.flows import Flows
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.reference.q_limits import violates_q_limits
from matbridge.powerflow.reference.scipy_engine import ScipyEngine


class NumbaEngine(ScipyEngine):
    name = "numba"
    batch_buses = 7680
    compiles = True

    def prepare(self, case: Case, slots: Sequence[Slot], *, smooth: bool = True) -> Solver:
        return _Solver(case, slots, self.options, smooth)

    def versions(self) -> dict[str, str]:
        return super().versions() | {"numba": numba.__version__}


class _Solver:
    def __init__(
        self, case: Case, slots: Sequence[Slot], options: NewtonOptions, smooth: bool
    ) -> None:
        self.case, self.slots, self.options = case, slots, options
        self.topology = Topology(case)
        self.model, self.sharing = Model(self.topology, slots), ReactiveSharing(self.topology)
        self.layout = self.model.layout
        # A single power flow reports runpf's own number of iterations.
        self.quickly = bool(slots) and options.is_tight
        goal = Goal(float(options.tolerance), options.max_iterations, smooth)
        self.constants = (self.model.grid, self.model.plan, goal)
        self.idle: list[tuple[Any, ...]] = [self.model.scratch()]  # each thread takes its own
        sample = (*self.constants, *self.idle[0], True, *self._arrays(np.empty((0, len(slots)))))
        # Called directly: working out the argument types anew costs as much as many power flows.
        self.kernel = solve_batch.compile(tuple(map(numba.typeof, sample)))

    @cached_property
    def fallback(self) -> Solver:
        return ScipyEngine(self.options).prepare(self.case, self.slots)

    def __call__(self, values: Floats) -> Flows:
        table, outcomes, lowest = self._run(values, self.quickly)
        if self.quickly and lowest == DOUBTFUL:
            self._retry_exactly(values, table, outcomes)
        self.sharing.split(table[self.layout.qg])
        flows = Flows(self.layout, table, outcomes >= 0, outcomes, outcomes == ISLANDED)
        if lowest < 0:
            flows.iterations = np.maximum(outcomes, 0)
        if lowest <= DIVERGED or self.options.q_limits:
            flows.iterations[outcomes == DIVERGED] = self.options.max_iterations
            doubtful = outcomes == DOUBTFUL
            if self.options.q_limits:
                doubtful |= violates_q_limits(self.topology, flows)
            if doubtful.any():
                flows.replace(np.flatnonzero(doubtful), self.fallback(values[doubtful]))
        return flows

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

    def _run(self, values: Floats, quickly: bool) -> tuple[Floats, Ints, int]:
        values, table, outcomes = self._arrays(values)
        try:
            scratch = self.idle.pop()
        except IndexError:
            scratch = self.model.scratch()
        lowest = self.kernel(*self.constants, *scratch, quickly, values, table, outcomes)
        self.idle.append(scratch)
        if (count := len(values)) < WIDTH:
            return table[:, :count].copy(), outcomes[:count], lowest
        return table, outcomes, lowest
