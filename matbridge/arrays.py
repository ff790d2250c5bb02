"""Array types and helpers that every layer shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def column_sums(table: Floats) -> Floats:
    """Add the rows in order, so that a column's sum does not depend on the other columns.

    NumPy uses pairwise summation along a contiguous axis, which rounds differently. A table of one
    column has such an axis, so it is treated separately.
    """
    if table.shape[1] == 1 and len(table):
        return np.add.accumulate(table)[-1]
    return np.add.reduce(np.ascontiguousarray(table))


class BatchConstants:
    """Constants repeated along one axis to the size of a batch.

    On small arrays NumPy is two or three times faster with equal shapes than when it broadcasts.
    """

    def __init__(self, constants: ArrayLike, axis: int = -1) -> None:
        self._constants = np.expand_dims(np.asarray(constants, dtype=float), axis)
        self._axis = axis
        self._cache = (1, tuple(self._constants))

    def __call__(self, count: int) -> tuple[Floats, ...]:
        """Return an array for each item along the constants' first axis, repeated `count` times."""
        # The cache is read only once, because another thread may replace it.
        cached_count, arrays = self._cache
        if count != cached_count:
            arrays = tuple(self._constants.repeat(count, self._axis))
            self._cache = (count, arrays)
        return arrays
