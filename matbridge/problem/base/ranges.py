"""Constraints of the form lower ≤ value ≤ upper, with a quadratic exterior penalty.

The penalty is Σ (weight × excess² + flat × [value > upper]), where the excess is the distance
from the range. See Nocedal and Wright, Numerical Optimization (2006), section 17.1.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints, column_sums
from matbridge.problem.base.context import Context
from matbridge.problem.base.kernels import Accumulator, compiled_loop, has_kernel
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import Constraint, ExcessByPoint
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.violations import Violation


class LimitedQuantity(NamedTuple):
    """A quantity that must stay within a range, such as Vm at bus 5."""

    name: str
    element: str
    """The label of its bus, generator or branch, from `Case.label`."""
    unit: str
    base: float
    """The size of 1 p.u. in `unit`."""
    weight: float
    """The factor on its squared violation, from `Context.penalty`."""
    lower: float | Floats = -np.inf
    upper: float | Floats = np.inf
    """Each bound is one number, or an array with a number for each operating point."""
    flat: float = 0
    """A penalty that is added whenever the quantity is above its upper bound."""


class RangeConstraint(Constraint):
    """A subclass passes its quantities to `__init__`, and provides `values` and `as_matlab`."""

    def __init__(
        self,
        context: Context,
        controls: VariableSet,
        quantities: Sequence[LimitedQuantity],
        labels: Sequence[str] = (),
    ) -> None:
        """`labels` names the operating points at which the bounds apply. The default is all."""
        super().__init__(context, controls)
        self.quantities = quantities
        self._holds_at_each_point = not labels
        self.labels = labels or [point.label for point in context.operating_points]
        # The five layers hold the lower bound, upper bound, weight, flat penalty and base.
        table = np.empty((5, len(quantities), len(self.labels)))
        for k, q in enumerate(quantities):
            weight = q.weight / q.base**2 if context.penalty.per_unit else q.weight
            for layer, value in enumerate((q.lower, q.upper, weight, q.flat, q.base)):
                table[layer, k] = value
        self._table = table.reshape(5, -1)
        self.lower, self.upper, _, self._flat, self.bases = self._table[..., None]
        self._repeated = BatchConstants(self._table[:3])

    def values(self, solution: BatchSolution) -> Floats:
        """Return the quantities in their own units, with shape (quantities × labels, candidates).

        The rows of one quantity lie together. `solution.by_candidate` gives this layout for an
        array of shape (quantities, power flows).
        """
        raise NotImplementedError

    def compiled_values(self) -> Callable[[BatchSolution], Floats]:
        """Return a compiled function that gives the same as `values`, or else `values` itself."""
        return self.values

    def _excess(self, solution: BatchSolution) -> Floats:
        """Return the distance above the upper bound, or minus the distance below the lower one."""
        values = self.values(solution)
        lower, upper, _ = self._repeated(solution.count)
        allowed = np.maximum(values, lower)
        np.minimum(allowed, upper, out=allowed)
        return np.subtract(values, allowed, out=allowed)

    def penalty(self, solution: BatchSolution) -> Floats:
        return column_sums(self._penalties(self._excess(solution)))

    def _penalties(self, excess: Floats) -> Floats:
        penalties = excess * excess
        penalties *= self._repeated(excess.shape[1])[2]
        if self._flat.any():
            penalties += (excess > 0) * self._flat
        return penalties

    def excess_by_point(self, solution: BatchSolution) -> ExcessByPoint | None:
        if not self._holds_at_each_point:
            return None
        excess = self._excess(solution)
        points = len(self.labels)
        penalty = column_sums(self._penalties(excess).reshape(len(self.quantities), -1))
        by_point = excess.reshape(-1, points, solution.count)
        bases = self.bases[::points, 0]
        return ExcessByPoint(by_point, bases, penalty.reshape(points, -1), self._violation)

    def points_of_rows(self, rows: int) -> Ints | None:
        if not self._holds_at_each_point:
            return None
        has_lower, has_upper = np.isfinite(self._table[:2])
        return np.append(np.flatnonzero(has_upper), np.flatnonzero(has_lower)) % len(self.labels)

    def compiled_kernel(self) -> Accumulator:
        table = self._table[:4].reshape(4, len(self.quantities), -1)
        same_everywhere = (table == table[..., :1]).all(axis=(0, 2))
        limited = np.array(np.isfinite(table[:2]).any(axis=(0, 2)))
        limited[:1] = True  # The first quantity carries the NaN of a power flow that diverged.
        loop = compiled_loop(_add_penalties)
        rows = table.transpose(1, 2, 0).copy()
        runs = np.where(same_everywhere, 1, len(self.labels)) * limited
        compiles_values = has_kernel(self, "values", "compiled_values")
        values = self.compiled_values() if compiles_values else self.values
        return lambda solution, totals: loop(
            np.ascontiguousarray(values(solution)), rows, runs, totals
        )

    def max_violation(self, solution: BatchSolution) -> Floats:
        return (np.abs(self._excess(solution)) / self.bases).max(axis=0, initial=0)

    def constraint_values(self, solution: BatchSolution) -> Floats:
        values = self.values(solution)
        has_lower, has_upper = np.isfinite(self._table[:2])
        below = (self.upper - values) / self.bases
        above = (values - self.lower) / self.bases
        return np.concatenate([below[has_upper], above[has_lower]])

    def violations(self, solution: BatchSolution) -> Iterator[tuple[int, Violation]]:
        excess = self._excess(solution)
        for row, k in np.argwhere(np.abs(excess) > 0).tolist():
            yield k, self._violation(*divmod(row, len(self.labels)), float(excess[row, k]))

    def _violation(self, quantity: int, label: int, excess: float) -> Violation:
        q = self.quantities[quantity]
        row = quantity * len(self.labels) + label
        bound = f"above {self.upper[row, 0]:g}" if excess > 0 else f"below {self.lower[row, 0]:g}"
        return Violation(q.name, q.element, bound, self.labels[label], abs(excess), q.unit, q.base)

    def refuse_impossible(self) -> None:
        for row in (np.flatnonzero(self.lower > self.upper) // len(self.labels)).tolist():
            quantity = Violation(self.quantities[row].name, self.quantities[row].element)
            message = f"the lower limit on {quantity} is above the upper one. Correct the case."
            raise SpecError(("case",), message)


def _add_penalties(values: Floats, rows: Floats, runs: Ints, totals: Floats) -> None:
    """Add the penalty of each candidate to `totals`.

    rows[q, p] holds the bounds, weight and flat penalty of quantity q at operating point p. The
    values of q are read in runs[q] runs with constant bounds: one run if all operating points have
    the same bounds, a run for each point if they differ, and none if q has no bounds.
    """
    quantities, points, _ = rows.shape
    count = len(totals)
    by_flow = values.reshape(quantities, points * count)
    penalty = np.zeros(points * count)
    for q in range(quantities):
        length = np.uintp(points * count if runs[q] == 1 else count)
        for run in range(runs[q]):
            lower = rows[q, run, 0]
            upper = rows[q, run, 1]
            weight = rows[q, run, 2]
            flat = rows[q, run, 3]
            first = np.uintp(run) * length
            for k in range(first, first + length):
                excess = by_flow[q, k] - min(max(by_flow[q, k], lower), upper)
                penalty[k] += excess * excess * weight + (flat if excess > 0 else 0.0)
    for p in range(points):
        for k in range(count):
            totals[k] += penalty[p * count + k]
