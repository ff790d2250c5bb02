"""The network equations in per unit, for a batch. Arrays have a column per candidate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from matbridge.arrays import Complexes, Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputArrays
from matbridge.powerflow.islands import switchable


class Admittances(NamedTuple):
    """The pi model of each branch that can be in service, and the shunt of each bus."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes
    shunt: Complexes


def summing(targets: Ints, size: int) -> csr_array:
    """The matrix that adds row k of its operand into row targets[k]."""
    count = len(targets)
    return csr_array((np.ones(count), (targets, np.arange(count))), shape=(size, count))


class Network:
    """The sparsity pattern of the bus admittance matrix, and the equations on its entries."""

    def __init__(self, topology: Topology, slots: Sequence[CaseEntry] = ()) -> None:
        self.case = topology.case
        self.branches = np.flatnonzero(topology.branch_on | switchable(topology, slots))
        self.from_bus = topology.from_bus[self.branches]
        self.to_bus = topology.to_bus[self.branches]
        size = len(self.case.bus)
        start = self.from_bus
        end = self.to_bus
        buses = np.arange(size)
        rows = np.concatenate([start, start, end, end, buses])
        columns = np.concatenate([start, end, start, end, buses])
        keys, self.entry_of_part = np.unique(rows * size + columns, return_inverse=True)
        self.row, self.column = np.divmod(keys, size)
        self.diagonal = self.entry_of_part[-size:]
        self._add_parts = summing(self.entry_of_part, len(keys))
        self._add_rows = summing(self.row, size)

    def ybus(self, given: InputArrays) -> Complexes:
        """The entries of Ybus, at `row` and `column`."""
        return self.matrix(self.pi_models(given))

    def pi_models(self, given: InputArrays) -> Admittances:
        """As makeYbus has them: the status is a factor. An open branch may hold anything."""
        rows = self.branches
        status = given.status[rows]

        def if_closed(numbers: Floats, otherwise: float) -> Floats:
            return np.where(status == 0, otherwise, numbers[rows])

        series = status / np.asarray(if_closed(given.r, 1) + 1j * if_closed(given.x, 1), complex)
        shift = np.exp(1j * np.radians(if_closed(given.shift, 0)))
        tt = series + 0.5j * status * if_closed(self.case.branch[:, [c.BR_B]], 0)
        inverse = 1 / if_closed(np.where(given.ratio == 0, 1, given.ratio), 1)
        ft = product(-series, shift) * inverse
        tf = -series / shift * inverse
        shunt = np.asarray(given.gs + 1j * given.bs, complex) / self.case.base_mva
        return Admittances(tt * inverse**2, ft, tf, tt, shunt)

    def matrix(self, admittances: Admittances) -> Complexes:
        """The entries of Ybus."""
        return self._add_parts @ np.concatenate(admittances)

    def powers(self, ybus: Complexes, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The terms V_i conj(Y_ij V_j), and their sum at each bus: the injection."""
        terms = product(voltage[self.row], product(ybus, voltage[self.column]).conj())
        return terms, self._add_rows @ terms

    def derivatives(self, terms: Complexes, injection: Complexes) -> tuple[Complexes, Complexes]:
        """The entries of dS/dVa and of Vm dS/dVm."""
        by_angle = terms.copy()
        by_magnitude = terms.copy()
        by_angle[self.diagonal] -= injection
        by_magnitude[self.diagonal] += injection
        return -1j * by_angle, by_magnitude

    def branch_flows(self, y: Admittances, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The power into each branch of the case, at its from end and at its to end."""
        start = voltage[self.from_bus]
        end = voltage[self.to_bus]
        flows = np.zeros((2, len(self.case.branch), voltage.shape[1]), dtype=complex)
        flows[0, self.branches] = product(start, (product(y.ff, start) + product(y.ft, end)).conj())
        flows[1, self.branches] = product(end, (product(y.tf, start) + product(y.tt, end)).conj())
        return flows[0], flows[1]


def product(left: Complexes, right: Complexes) -> Complexes:
    """`left * right`, rounded alike at any batch size.

    For large arrays the operator reuses a temporary and may swap its operands, which changes the
    last bit of a fused complex product.
    """
    return np.multiply(left, right)
