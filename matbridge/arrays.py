"""Array types and helpers that every layer shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def column_sums(table: Floats) -> Floats:
    """Add the rows in order, so that a column's sum does not depend on the other columns.

    NumPy sums pairwise along a contiguous axis, which the rows of a single column are.
    """
    if table.shape[1] == 1 and len(table):
        return np.add.accumulate(table)[-1]
    return np.add.reduce(np.ascontiguousarray(table))


class BatchConstants:
    """Constants repeated along one axis to the size of a batch.

    On small arrays NumPy is two or three times faster with equal shapes than when it broadcasts.
    """

    def __init__(self, constants: ArrayLike, axis: int = -1) -> None:
        self._once = np.expand_dims(np.asarray(constants, dtype=float), axis)
        self._axis = axis
        self._last = (1, tuple(self._once))

    def __call__(self, count: int) -> tuple[Floats, ...]:
        """An array for each item along the constants' first axis."""
        last = self._last  # read once, because another thread may replace it
        if count != last[0]:
            last = self._last = count, tuple(self._once.repeat(count, self._axis))
        return last[1]
