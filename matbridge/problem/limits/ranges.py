"""What the limits share that keep quantities between two bounds, under a quadratic penalty."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints, column_sums
from matbridge.problem.limits.limit import Constraint
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.violation import Violation


class Quantity(NamedTuple):
    """One thing that is kept in range, in each of several states."""

    name: str
    element: str
    unit: str
    base: float
    """How much of the unit makes one per unit."""
    weight: float
    """The factor on its squared violation."""
    lower: float | Floats = -np.inf
    upper: float | Floats = np.inf
    """One for all states, or one for each."""
    flat: float = 0
    """Added whenever it is too high."""


class RangeConstraint(Constraint):
    def __init__(self, quantities: Sequence[Quantity], states: Sequence[str], per_unit: bool):
        self.quantities = quantities
        self.states = states
        table = np.empty((5, len(quantities), len(states)))
        for k, q in enumerate(quantities):
            weight = q.weight / q.base**2 if per_unit else q.weight
            table[0, k] = q.lower
            table[1, k] = q.upper
            table[2:, k].T[:] = (weight, q.flat, q.base)
        self._table = table.reshape(5, -1)
        self.lower, self.upper, _, _, self.bases = self._table[..., None]
        self._repeated = BatchConstants(self._table[:3])

    def values(self, solved: BatchSolution) -> Floats:
        """A row for each quantity and state, the state varying fastest."""
        raise NotImplementedError

    def values_shortcut(self) -> Callable[[BatchSolution], Floats]:
        """Return `values`, or a compiled loop that gives the same."""
        return self.values

    def _excess(self, solved: BatchSolution) -> Floats:
        values = self.values(solved)
        lower, upper, _ = self._repeated(solved.count)
        allowed = np.maximum(values, lower)
        np.minimum(allowed, upper, out=allowed)
        return np.subtract(values, allowed, out=allowed)

    def penalty(self, solved: BatchSolution) -> Floats:
        excess = self._excess(solved)
        charges = excess * excess
        charges *= self._repeated(solved.count)[2]
        if self._table[3].any():
            charges += (excess > 0) * self._table[3, :, None]
        return column_sums(charges)

    def shortcut(self) -> Accumulator:
        table = self._table[:4].reshape(4, len(self.quantities), -1)
        alike = (table == table[..., :1]).all(axis=(0, 2))
        limited = np.array(np.isfinite(table[:2]).any(axis=(0, 2)))
        limited[:1] = True  # which carries the NaN of a flow that diverged
        loop = compiled_loop(_add_penalties)
        rows = table.transpose(1, 2, 0).copy()
        runs = np.where(alike, 1, len(self.states)) * limited
        values = self.values_shortcut()
        return lambda solved, weight, totals: loop(
            np.ascontiguousarray(values(solved)), rows, runs, weight, totals
        )

    def worst(self, solved: BatchSolution) -> Floats:
        return (np.abs(self._excess(solved)) / self.bases).max(axis=0, initial=0)

    def constraint_values(self, solved: BatchSolution) -> Floats:
        values = self.values(solved)
        has_lower, has_upper = np.isfinite(self._table[:2])
        below = (self.upper - values) / self.bases
        above = (values - self.lower) / self.bases
        return np.concatenate([below[has_upper], above[has_lower]])

    def violations(self, solved: BatchSolution) -> Iterator[tuple[int, Violation]]:
        excess = self._excess(solved)
        for row, k in np.argwhere(np.abs(excess) > 0).tolist():
            size = float(excess[row, k])
            index, state = divmod(row, len(self.states))
            q = self.quantities[index]
            bound = f"above {self.upper[row, 0]:g}" if size > 0 else f"below {self.lower[row, 0]:g}"
            label = self.states[state]
            yield k, Violation(q.name, q.element, bound, label, abs(size), q.unit, q.base)

    def reversed(self) -> Iterator[str]:
        """The quantities whose lower bound is above the upper one."""
        for row in (np.flatnonzero(self.lower > self.upper) // len(self.states)).tolist():
            yield str(Violation(self.quantities[row].name, self.quantities[row].element))


def _add_penalties(values: Floats, rows: Floats, runs: Ints, factor: float, totals: Floats) -> None:
    """A quantity's states are one run if they share their bounds, and none if they have none."""
    quantities = len(rows)
    states = rows.shape[1]
    count = len(totals)
    by_flow = values.reshape(quantities, states * count)
    penalty = np.zeros(states * count)
    for q in range(quantities):
        length = np.uintp(states * count if runs[q] == 1 else count)
        for run in range(runs[q]):
            lower = rows[q, run, 0]
            upper = rows[q, run, 1]
            weight = rows[q, run, 2]
            flat = rows[q, run, 3]
            first = np.uintp(run) * length
            for k in range(first, first + length):
                excess = by_flow[q, k] - min(max(by_flow[q, k], lower), upper)
                penalty[k] += excess * excess * weight + (flat if excess > 0 else 0.0)
    for state in range(states):
        for k in range(count):
            totals[k] += factor * penalty[state * count + k]
