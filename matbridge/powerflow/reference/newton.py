"""Newton-Raphson in polar form, for a batch."""

import numpy as np

from matbridge.arrays import Bools, Complexes, Floats, Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.network import Network
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reference.linear import LinearSystems


class Newton:
    """The unknowns are the angles at PV and PQ buses, then the relative magnitudes at PQ buses."""

    def __init__(self, network: Network, topology: Topology, options: NewtonOptions) -> None:
        self.network = network
        self.options = options
        self.angle_buses = np.flatnonzero(topology.pv | topology.pq)
        self.magnitude_buses = np.flatnonzero(topology.pq)
        self.size = len(self.angle_buses) + len(self.magnitude_buses)
        unknown = np.full((2, len(topology.pq)), -1)
        unknown[0, self.angle_buses] = np.arange(len(self.angle_buses))
        unknown[1, self.magnitude_buses] = np.arange(len(self.angle_buses), self.size)
        rows = unknown[[0, 0, 1, 1]][:, network.row].ravel()
        columns = unknown[[0, 1, 0, 1]][:, network.column].ravel()
        self.systems = LinearSystems(rows, columns, self.size)

    def equations(self, power: Complexes) -> Floats:
        return np.concatenate([power.real[self.angle_buses], power.imag[self.magnitude_buses]])

    def jacobian(self, terms: Complexes, injection: Complexes) -> Floats:
        by_angle, by_magnitude = self.network.derivatives(terms, injection)
        blocks = (by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag)
        return np.concatenate(blocks)

    def solve(
        self, ybus: Complexes, scheduled: Complexes, magnitude: Floats, angle: Floats
    ) -> tuple[Bools, Ints]:
        """Move `magnitude` and `angle` to the solution. Each candidate stops on its own."""
        count = magnitude.shape[1]
        converged = np.zeros(count, dtype=bool)
        iterations = np.zeros(count, dtype=np.intp)
        active = np.arange(count)
        for iteration in range(self.options.max_iterations + 1):
            iterations[active] = iteration
            voltage = magnitude[:, active] * np.exp(1j * angle[:, active])
            terms, injection = self.network.powers(ybus[:, active], voltage)
            mismatch = self.equations(injection - scheduled[:, active])
            worst = np.abs(mismatch).max(axis=0, initial=0)
            converged[active] = worst < self.options.tolerance
            going = np.isfinite(worst) & ~converged[active]
            active = active[going]
            if not len(active) or iteration == self.options.max_iterations:
                break
            jacobian = self.jacobian(terms[:, going], injection[:, going])
            step = self.systems.solve(jacobian, -mismatch[:, going])
            unknown = np.ix_(self.angle_buses, active)
            angle[unknown] = _wrapped(angle[unknown] + step[: len(self.angle_buses)])
            magnitude[np.ix_(self.magnitude_buses, active)] *= 1 + step[len(self.angle_buses) :]
        return converged, iterations


def _wrapped(angle: Floats) -> Floats:
    """Remove whole turns in place, as runpf does. A huge angle has no digits for the next step."""
    far = np.abs(angle) > 2 * np.pi
    angle[far] = np.angle(np.exp(1j * angle[far]))
    return angle
