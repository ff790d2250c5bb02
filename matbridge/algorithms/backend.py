"""Update rules and loops that are written once, and run in NumPy or in numba.

An update rule is a function `rule(i, j, out, ...)` that computes `out[i, j]`, which is variable j
of candidate i. NumPy calls it once, with i and j as slices over the whole array. numba calls it for
each pair of integers. Both give the same result to the last bit if the rule obeys three conditions:

1. It reads no element that it writes for another pair (i, j).
2. An array that it writes overlaps no other argument.
3. It chooses between values with `where`, and not with `if`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from matbridge.arrays import Floats, Ints

# In an update rule, an index is a slice in NumPy, and an integer in numba.
Index: TypeAlias = Any
# In an update rule, a value is an array in NumPy, and a number in numba.
Value: TypeAlias = Any
Loop = TypeVar("Loop", bound=Callable[..., Any])


class NumpyBackend:
    """The backend that runs update rules in NumPy, and loops in plain Python."""

    def elementwise(self, update_rule: Callable[..., None]) -> Callable[..., None]:
        """Return a function of `(out, ...)` that applies the rule to every element of `out`."""
        return partial(update_rule, slice(None), slice(None))

    def loop(self, function: Loop) -> Loop:
        """Return the function, compiled if this backend compiles.

        It must allocate no array. It should loop over candidates only, and not over variables, so
        that it is fast enough in plain Python too.
        """
        return function

    def uniform_sampler(self, streams: Sequence[np.random.Generator]) -> Callable[[Floats], None]:
        """Return a function that fills an array of shape (rows, streams, columns) from U(0, 1)."""

        def fill(out: Floats) -> None:
            for k, stream in enumerate(streams):
                out[:, k] = stream.random(out[:, k].shape)

        return fill


def copy_row(target: Floats, row: int, source: Floats, source_row: int) -> None:
    """Copy a row in a loop, where numba's own assignment of a row might allocate an array."""
    target[row] = source[source_row]


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    return np.where(condition, if_true, if_false)


def per_row(value: Value) -> Value:
    """Broadcast a candidate's value over all its variables."""
    return value[:, None]


def gather(array: Floats, rows: Ints, i: Index, j: Index) -> Value:
    """Return `array[rows[i], j]`. Use it for rows that lie scattered in a large array."""
    return array[rows[i], j]


def clip(value: Value, lower: Value, upper: Value) -> Value:
    raised = where(value < lower, lower, value)
    return where(raised > upper, upper, raised)


def resample_if_outside(value: Value, uniform: Value, lower: Value, upper: Value) -> Value:
    """Replace a value that is out of bounds by a uniform random value within the bounds.

    `uniform` comes from U(0, 1), and the caller may have used it already. Only its last 26 bits
    count here, and those are independent of its leading bits.
    """
    shifted = uniform * 2.0**27
    resampled = lower + (shifted - np.floor(shifted)) * (upper - lower)
    return where((value < lower) | (value > upper), resampled, value)
