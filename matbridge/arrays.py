"""Array types and helpers that every layer shares."""

import numpy as np
from numpy.typing import NDArray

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
