"""The solution of many linear systems A x = b that have the same sparsity pattern."""

import contextlib

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Ints

# Up to this many unknowns, one batched dense solve is faster than a sparse solve for each system.
_DENSE_UNKNOWNS = 120


class LinearSystems:
    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        """Set the pattern. Entries with a negative row or column are not part of the matrix."""
        inside = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._kept = inside[np.lexsort((rows[inside], columns[inside]))]
        self._rows = rows[self._kept]
        self._columns = columns[self._kept]
        self._size = size
        self._column_starts = np.searchsorted(self._columns, np.arange(size + 1))

    def solve(self, entries: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        """Return x, from `entries` of shape (entries, systems) and `rhs` of shape (size, systems).

        A singular system gives NaN in its own column, and does not affect the other systems.
        """
        entries = entries[self._kept]
        count = rhs.shape[1]
        shape = (self._size, self._size)
        solutions = np.full_like(rhs, np.nan)
        if self._size <= _DENSE_UNKNOWNS:
            matrices = np.zeros((count, *shape), dtype=entries.dtype)
            matrices[:, self._rows, self._columns] = entries.T
            with contextlib.suppress(np.linalg.LinAlgError):
                return np.linalg.solve(matrices, rhs.T[..., None])[..., 0].T
            for k in range(count):
                with contextlib.suppress(np.linalg.LinAlgError):
                    solutions[:, k] = np.linalg.solve(matrices[k], rhs[:, k])
            return solutions
        for k in range(count):
            matrix = csc_array((entries[:, k].copy(), self._rows, self._column_starts), shape=shape)
            with contextlib.suppress(RuntimeError):
                solutions[:, k] = splu(matrix).solve(rhs[:, k])
        return solutions
