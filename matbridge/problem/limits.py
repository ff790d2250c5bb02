"""The limits on a solved power flow, and the penalty for breaking them."""

from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Bools, Floats, column_sums
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.flows import Layout
from matbridge.problem.problem_keys import PenaltyWeights

# Finite, because fitness-proportional selection breaks on infinity.
DIVERGED_PENALTY = 1e15


class Violation(NamedTuple):
    limit: str
    size: float
    unit: str

    def __str__(self) -> str:
        return f"{self.limit} by {self.size:.4g} {self.unit}"


class Limits:
    """Bounds on the monitored rows of `Flows`: slack P, generator Q, load-bus V and branch MVA."""

    def __init__(self, topology: Topology, weights: PenaltyWeights, overload: float) -> None:
        self.overload = overload
        case = self.case = topology.case
        layout = self.layout = Layout(case)
        height = layout.monitored.stop
        self.lower, self.upper = np.full((height, 1), -np.inf), np.full((height, 1), np.inf)
        self.weights, self.bases = np.zeros((height, 1)), np.full((height, 1), case.base_mva)
        self.bases[layout.vm] = 1
        rating = case.branch[:, c.RATE_A]
        ratings = np.column_stack([np.full(len(rating), -np.inf), rating])
        for rows, limited, bounds, weight in (
            (layout.pg, topology.slack_gens, case.gen[:, [c.PMIN, c.PMAX]], weights.slack),
            (layout.qg, topology.gen_on, case.gen[:, [c.QMIN, c.QMAX]], weights.reactive),
            (layout.vm, topology.pq, case.bus[:, [c.VMIN, c.VMAX]], weights.voltage),
            (layout.mva, topology.branch_on & (rating > 0), ratings, weights.branch),
        ):
            self.lower[rows][limited, 0], self.upper[rows][limited, 0] = bounds[limited].T
            self.weights[rows] = weight
        if weights.per_unit:
            self.weights /= self.bases**2
        self._has_lower, self._has_upper = np.isfinite([self.lower[:, 0], self.upper[:, 0]])
        self._repeated = BatchConstants([self.lower[:, 0], self.upper[:, 0], self.weights[:, 0]])

    def excess(self, table: Floats) -> Floats:
        """Positive above a limit and negative below one, in the quantity's own unit."""
        monitored = table[self.layout.monitored]
        lower, upper, _ = self._repeated(table.shape[1])
        allowed = np.maximum(monitored, lower)
        np.minimum(allowed, upper, out=allowed)
        return np.subtract(monitored, allowed, out=allowed)

    def penalty(self, excess: Floats) -> Floats:
        squares = excess * excess
        squares *= self._repeated(excess.shape[1])[2]
        return column_sums(squares) + self.overload * (excess[self.layout.mva] > 0).sum(axis=0)

    def within(self, excess: Floats, tolerance: float) -> Bools:
        return (np.abs(excess) <= tolerance * self.bases).all(axis=0)

    def margins(self, table: Floats) -> Floats:
        """The distance to each limit in per unit, negative beyond it."""
        monitored = table[self.layout.monitored]
        below, above = (self.upper - monitored) / self.bases, (monitored - self.lower) / self.bases
        return np.concatenate([below[self._has_upper], above[self._has_lower]])

    def violations(self, excess: Floats) -> list[Violation]:
        """Of one candidate."""
        found = []
        for rows, quantity, table, unit in (
            (self.layout.pg, "Pg of", "gen", "MW"),
            (self.layout.qg, "Qg of", "gen", "MVAr"),
            (self.layout.vm, "Vm at", "bus", "p.u."),
            (self.layout.mva, "flow on", "branch", "MVA"),
        ):
            for row in np.flatnonzero(excess[rows]).tolist():
                size = excess[rows][row]
                side, bounds = ("above", self.upper) if size > 0 else ("below", self.lower)
                limit = f"{quantity} {self.case.label(table, row)} {side} {bounds[rows][row, 0]:g}"
                found.append(Violation(limit, abs(size), unit))
        return found
