"""The network equations of a batch, in p.u. Each array has a column for each candidate."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Complexes, Floats, Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputArrays
from matbridge.powerflow.islands import switchable


class Admittances(NamedTuple):
    """The π model of each branch that can be in service, and the shunt admittance of each bus."""

    y_ff: Complexes
    y_ft: Complexes
    y_tf: Complexes
    y_tt: Complexes
    y_shunt: Complexes


def summation_matrix(targets: Ints, size: int) -> csr_array:
    """Return the sparse matrix A for which A @ x adds row k of x to row `targets[k]`."""
    count = len(targets)
    return csr_array((np.ones(count), (targets, np.arange(count))), shape=(size, count))


class Network:
    """The sparsity pattern of the bus admittance matrix Ybus, and the equations that use it.

    A sparse matrix is an array with shape (entries, candidates). Its k-th entry lies at `row[k]`
    and `column[k]`. Each entry of Ybus is a sum of terms, which are the rows of `Admittances`.
    """

    def __init__(self, topology: Topology, entries: Sequence[CaseEntry] = ()) -> None:
        self.case = topology.case
        self.branches = np.flatnonzero(topology.branch_on | switchable(topology, entries))
        self.from_bus = topology.from_bus[self.branches]
        self.to_bus = topology.to_bus[self.branches]
        size = len(self.case.bus)
        buses = np.arange(size)
        rows = np.concatenate([self.from_bus, self.from_bus, self.to_bus, self.to_bus, buses])
        columns = np.concatenate([self.from_bus, self.to_bus, self.from_bus, self.to_bus, buses])
        keys, self.entry_of_term = np.unique(rows * size + columns, return_inverse=True)
        self.row, self.column = np.divmod(keys, size)
        self.diagonal = self.entry_of_term[-size:]
        self._sum_terms = summation_matrix(self.entry_of_term, len(keys))
        self._sum_rows = summation_matrix(self.row, size)

    def ybus(self, inputs: InputArrays) -> Complexes:
        """Return the entries of Ybus."""
        return self.assemble_ybus(self.pi_models(inputs))

    def pi_models(self, inputs: InputArrays) -> Admittances:
        """Return the admittances as MATPOWER's makeYbus computes them.

        With y = status / (r + jx), and tap = ratio exp(j shift):

            y_tt = y + j status b / 2     y_ft = −y / conj(tap)
            y_ff = y_tt / ratio²          y_tf = −y / tap

        A ratio of 0 means 1. An open branch may hold any numbers, even NaN.
        """
        rows = self.branches
        status = inputs.status[rows]

        def if_closed(numbers: Floats, otherwise: float) -> Floats:
            return np.where(status == 0, otherwise, numbers[rows])

        y_series = status / np.asarray(
            if_closed(inputs.r, 1) + 1j * if_closed(inputs.x, 1), complex
        )
        shift = np.exp(1j * np.radians(if_closed(inputs.shift, 0)))
        y_tt = y_series + 0.5j * status * if_closed(inputs.b, 0)
        inverse_ratio = 1 / if_closed(np.where(inputs.ratio == 0, 1, inputs.ratio), 1)
        y_ft = product(-y_series, shift) * inverse_ratio
        y_tf = -y_series / shift * inverse_ratio
        y_shunt = np.asarray(inputs.gs + 1j * inputs.bs, complex) / self.case.base_mva
        return Admittances(y_tt * inverse_ratio**2, y_ft, y_tf, y_tt, y_shunt)

    def assemble_ybus(self, admittances: Admittances) -> Complexes:
        """Return the entries of Ybus, each of which is the sum of its terms."""
        return self._sum_terms @ np.concatenate(admittances)

    def powers(self, ybus: Complexes, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """Return V_i conj(Y_ij V_j) for each entry, and the sums over j, which are injections."""
        terms = product(voltage[self.row], product(ybus, voltage[self.column]).conj())
        return terms, self._sum_rows @ terms

    def dsbus_dv(self, terms: Complexes, injection: Complexes) -> tuple[Complexes, Complexes]:
        """Return the entries of ∂S/∂Va and of Vm ∂S/∂Vm, as in MATPOWER's dSbus_dV.

        With the results T and S of `powers`, they are −j (T − diag(S)) and T + diag(S).
        """
        j_ds_dva = terms.copy()
        ds_dvm = terms.copy()
        j_ds_dva[self.diagonal] -= injection
        ds_dvm[self.diagonal] += injection
        return -1j * j_ds_dva, ds_dvm

    def branch_flows(self, y: Admittances, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """Return the power into each branch of the case at its from end and at its to end.

        As in pfsoln, S_f = V_f conj(y_ff V_f + y_ft V_t) and S_t = V_t conj(y_tf V_f + y_tt V_t).
        """
        v_f = voltage[self.from_bus]
        v_t = voltage[self.to_bus]
        flows = np.zeros((2, len(self.case.branch), voltage.shape[1]), dtype=complex)
        flows[0, self.branches] = product(v_f, (product(y.y_ff, v_f) + product(y.y_ft, v_t)).conj())
        flows[1, self.branches] = product(v_t, (product(y.y_tf, v_f) + product(y.y_tt, v_t)).conj())
        return flows[0], flows[1]


def product(left: Complexes, right: Complexes) -> Complexes:
    """Return `left * right`, with the same rounding for every size of batch.

    For large arrays the operator * reuses a temporary array, and may swap its operands. That
    changes the last bit of a complex product that uses fused multiply-add.
    """
    return np.multiply(left, right)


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
