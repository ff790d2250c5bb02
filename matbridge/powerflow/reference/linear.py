"""Many linear systems with one sparsity pattern."""

import contextlib

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Ints

# Up to this many unknowns, one batched dense solve beats a sparse solve per system.
_DENSE_UNKNOWNS = 120


class LinearSystems:
    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        """Entries with a negative row or column are not part of the matrix."""
        inside = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._kept = inside[np.lexsort((rows[inside], columns[inside]))]
        self._rows = rows[self._kept]
        self._columns = columns[self._kept]
        self._size = size
        self._column_starts = np.searchsorted(self._columns, np.arange(size + 1))

    def solve(self, entries: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Arrays have a column per system. A singular one gives NaN in its own column alone."""
        entries = entries[self._kept]
        count = right.shape[1]
        shape = (self._size, self._size)
        answers = np.full_like(right, np.nan)
        if self._size <= _DENSE_UNKNOWNS:
            matrices = np.zeros((count, *shape), dtype=entries.dtype)
            matrices[:, self._rows, self._columns] = entries.T
            with contextlib.suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrices, right.T[..., None])[..., 0].T
            for k in range(count):
                with contextlib.suppress(np.linalg.LinAlgError):
                    answers[:, k] = np.linalg.solve(matrices[k], right[:, k])
            return answers
        for k in range(count):
            matrix = csc_array((entries[:, k].copy(), self._rows, self._column_starts), shape=shape)
            with contextlib.suppress(RuntimeError):
                answers[:, k] = splu(matrix).solve(right[:, k])
        return answers
