"""The numba engine: the compiled kernel, with the scipy engine behind it for doubtful cases."""

from collections.abc import Sequence
from functools import cached_property

import numba
import numpy as np

from matbridge.arrays import Floats
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.kernel import ISLANDED, solve_batch
from matbridge.powerflow.compiled.kernel_data import Scratch, build_model
from matbridge.powerflow.compiled.lanes import WIDTH
from matbridge.powerflow.engine import Slot, Solver
from matbridge.powerflow.flows import Flows, Layout
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reactive import ReactiveSharing
from matbridge.powerflow.reference.q_limits import violates_q_limits
from matbridge.powerflow.reference.scipy_engine import ScipyEngine


class NumbaEngine(ScipyEngine):
    name = "numba"
    batch_buses = 7680
    compiles = True

    def prepare(self, case: Case, slots: Sequence[Slot]) -> Solver:
        return _Solver(case, slots, self.options)

    def versions(self) -> dict[str, str]:
        return super().versions() | {"numba": numba.__version__}


class _Solver:
    def __init__(self, case: Case, slots: Sequence[Slot], options: NewtonOptions) -> None:
        self.case, self.slots, self.options = case, slots, options
        self.topology, self.layout = Topology(case), Layout(case)
        self.sharing = ReactiveSharing(self.topology)
        # Whether a candidate just makes MATPOWER's last iteration is for exact steps to decide.
        limit = options.max_iterations - 1
        self.grid, self.plan, self.blank = build_model(self.topology, slots)
        self.stop = (options.tolerance, limit)
        self.idle: list[Scratch] = []  # each thread at work takes its own
        all_on = self.topology.gen_on.all() and self.topology.branch_on.all()
        self._allocate = np.empty if all_on else np.zeros
        sample = self._arrays(np.empty((0, len(slots))))
        # Called directly: working out the argument types anew costs as much as ten power flows.
        self.kernel = solve_batch.compile(
            tuple(map(numba.typeof, (self.grid, self.plan, self.blank, *self.stop, *sample)))
        )

    @cached_property
    def fallback(self) -> Solver:
        return ScipyEngine(self.options).prepare(self.case, self.slots)

    def _arrays(self, values: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if values.shape[1:] != (len(self.slots),):
            raise ValueError(f"expected rows of {len(self.slots)} values, not {values.shape}")
        table = self._allocate((self.layout.height, len(values)))
        return np.ascontiguousarray(values, dtype=float), table, np.empty(len(values), np.intp)

    def __call__(self, values: Floats) -> Flows:
        count = len(values)
        padded = values if count >= WIDTH else values[np.arange(WIDTH) % count]
        padded, table, iterations = self._arrays(padded)
        try:
            work = self.idle.pop()
        except IndexError:
            work = self.blank.copy()
        any_unsolved = self.kernel(
            self.grid, self.plan, work, *self.stop, padded, table, iterations
        )
        self.idle.append(work)
        if count < WIDTH:
            table, iterations = table[:, :count].copy(), iterations[:count]
        flows = Flows(self.layout, table, iterations >= 0, iterations, iterations == ISLANDED)
        self.sharing.split(table[self.layout.qg])
        if self.options.q_limits:
            flows.converged &= ~violates_q_limits(self.topology, flows)
            any_unsolved = not flows.converged.all()
        if any_unsolved:
            table[:, flows.islanded], iterations[flows.islanded] = np.nan, 0
            if len(doubtful := np.flatnonzero(~flows.converged & ~flows.islanded)):
                flows.replace(doubtful, self.fallback(values[doubtful]))
        return flows
