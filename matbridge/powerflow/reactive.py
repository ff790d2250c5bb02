"""Sharing a bus's reactive output among its generators, as MATPOWER's legacy core does."""

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology

_EPS = np.finfo(float).eps


class ReactiveSharing:
    def __init__(self, topology: Topology) -> None:
        self._limits = topology.case.gen[:, [c.QMIN, c.QMAX]]
        regulating = np.flatnonzero(topology.gen_regulates)
        buses = topology.gen_bus[regulating]
        self._groups = [regulating[buses == bus] for bus in np.flatnonzero(np.bincount(buses) > 1)]

    def split(self, qg: Floats) -> None:
        """On entry each regulating generator holds its bus's total; on return, its own share."""
        for gens in self._groups:
            qg[gens] = self._shares(gens, qg[gens[0]])

    def _shares(self, gens: Ints, total: Floats) -> Floats:
        limits = self._limits[gens]
        finite = np.isfinite(limits)
        stand_in = np.abs(total) + np.abs(limits[finite]).sum()
        bounded = np.where(
            finite[..., None], limits[..., None], np.sign(limits)[..., None] * stand_in
        )
        lowest = bounded[:, 0]
        span = bounded[:, 1] - bounded[:, 0]
        surplus = total - sum(lowest)
        room = sum(span)
        # Each sits at the same fraction of its range; without any range they share equally.
        fraction = np.where(np.abs(room) < 10 * _EPS, 1 / len(gens), span / (room + _EPS))
        return lowest + surplus * fraction
