"""How an algorithm's inner loops are written once, and run with or without numba.

A step is a function of `(t, k, first, ...)` that computes row `t` and control `k` of the table
`first`. NumPy runs it once, with `t` and `k` as slices over everything. Compiled, it runs for each
pair of numbers. So it must not read a cell that it writes for another pair, a table that it writes
must overlap no other, and it chooses with `where`. The two ways round alike.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from matbridge.arrays import Floats, Ints

# Within a step: an index, and a value. Both stand for one cell, or for all.
Index: TypeAlias = Any
Value: TypeAlias = Any
Loop = TypeVar("Loop", bound=Callable[..., Any])


class Steps:
    """Runs them in NumPy and plain Python."""

    def over_cells(self, step: Callable[..., None]) -> Callable[..., None]:
        """The step without its `t` and `k`."""
        return partial(step, slice(None), slice(None))

    def loop(self, function: Loop) -> Loop:
        """For a loop over candidates, which is bearable uncompiled. It must allocate no array."""
        return function

    def drawer(self, streams: Sequence[np.random.Generator]) -> Callable[[Floats], None]:
        """What fills (count, stream, number) with uniform numbers."""

        def draw(out: Floats) -> None:
            for k, stream in enumerate(streams):
                out[:, k] = stream.random(out[:, k].shape)

        return draw


def copy_row(target: Floats, row: int, source: Floats, source_row: int) -> None:
    """For loops. numba's own assignment of a row may allocate."""
    target[row] = source[source_row]


def where(condition: Value, chosen: Value, otherwise: Value) -> Value:
    return np.where(condition, chosen, otherwise)


def per_row(value: Value) -> Value:
    """One number for all the controls of a row."""
    return value[:, None]


def picked(table: Floats, rows: Ints, t: Index, k: Index) -> Value:
    """From rows that lie scattered in a large table."""
    return table[rows[t], k]


def clamped(value: Value, lower: Value, upper: Value) -> Value:
    raised = where(value < lower, lower, value)
    return where(raised > upper, upper, raised)


def redrawn(value: Value, draw: Value, lower: Value, upper: Value) -> Value:
    """A uniform value in place of one that is out of bounds.

    `draw` is uniform, and may have served already: only its last 26 bits count here, which are
    independent of the first.
    """
    spread = draw * 2.0**27
    fresh = lower + (spread - np.floor(spread)) * (upper - lower)
    return where((value < lower) | (value > upper), fresh, value)
