"""A batch of candidates with their power flows: what terms and limits are computed from."""

from dataclasses import dataclass, replace

import numpy as np

from matbridge.arrays import Bools, Floats, Ints
from matbridge.powerflow.results import PowerFlowResults


@dataclass(slots=True)
class BatchSolution:
    """Flows come state by state: first every candidate in the first state, and so on."""

    points: Floats
    """(candidates, variables)"""
    inputs: Floats
    """(flows, slots)"""
    flows: PowerFlowResults
    hours: int
    """How many of the first states are the intact network. They alone have a cost."""

    @property
    def count(self) -> int:
        return len(self.points)

    def intact(self) -> "BatchSolution":
        """Without the other states."""
        kept = self.hours * self.count
        flows = self.flows
        if kept == len(self.inputs):
            return self
        first = replace(
            flows,
            table=flows.table[:, :kept],
            converged=flows.converged[:kept],
            iterations=flows.iterations[:kept],
            islanded=flows.islanded[:kept],
        )
        return BatchSolution(self.points, self.inputs[:kept], first, self.hours)

    def by_state(self, rows: np.ndarray) -> np.ndarray:
        """From a column per flow to a column per candidate, with a row per element and state."""
        return rows.reshape(-1, self.count)

    def _flows_of(self, candidates: Bools) -> Ints:
        return np.flatnonzero(np.resize(candidates, len(self.inputs)))

    def replace(self, candidates: Bools, others: "BatchSolution") -> None:
        flows = self._flows_of(candidates)
        self.points[candidates] = others.points
        self.inputs[flows] = others.inputs
        self.flows.replace(flows, others.flows)

    def discard(self, candidates: Bools) -> None:
        """Leave them without numbers, as if they had diverged."""
        flows = self._flows_of(candidates)
        self.flows.table[:, flows] = np.nan
        self.flows.converged[flows] = False
