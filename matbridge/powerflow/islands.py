"""Which candidates cut a bus off from every reference. The graph decides, never the numbers."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from matbridge.arrays import Bools, Floats, Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry


def switchable(topology: Topology, slots: Sequence[CaseEntry]) -> Bools:
    """The branches that a slot opens and closes. One at an isolated bus stays out, as in runpf."""
    chosen = np.zeros(len(topology.branch_on), dtype=bool)
    chosen[[slot.row for slot in slots if slot.input == "status"]] = True
    return chosen & topology.bus_on[topology.from_bus] & topology.bus_on[topology.to_bus]


def _graph(ends: Ints, size: int) -> coo_array:
    return coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))


class Islands:
    """The network shrunk to its switches. Buses that no slot can part are one zone."""

    def __init__(self, topology: Topology, slots: Sequence[CaseEntry]) -> None:
        switches = switchable(topology, slots)
        size = len(topology.bus_on)
        ends = np.stack([topology.from_bus, topology.to_bus])
        # One more node joins the references, and the buses that need none.
        anchors = np.flatnonzero(topology.ref | ~topology.bus_on)
        ties = np.stack([anchors, np.full_like(anchors, size)])
        fixed = np.hstack([ends[:, topology.branch_on & ~switches], ties])
        self.zones, zone = connected_components(_graph(fixed, size + 1), directed=False)
        self.fed_zone = int(zone[size])
        rows = np.flatnonzero(switches & (zone[ends[0]] != zone[ends[1]]))
        graph = _graph(zone[ends[:, rows]], self.zones).tocsr()
        distance = shortest_path(graph, directed=False, unweighted=True, indices=self.fed_zone)
        # Nearest first, so that one sweep over the switches mostly reaches every zone.
        self.switches = rows[np.argsort(distance[zone[ends[:, rows]]].min(axis=0), kind="stable")]
        self.ends = zone[ends[:, self.switches]].astype(np.intp)

    def find(self, status: Floats) -> Bools:
        """`status` has a row per branch of the case, and a column per candidate."""
        count = status.shape[1]
        if not len(self.switches):
            return np.full(count, self.zones > 1)
        switch, candidate = np.nonzero(status[self.switches])
        side_by_side = _graph(self.ends[:, switch] + candidate * self.zones, count * self.zones)
        island = connected_components(side_by_side, directed=False)[1].reshape(count, self.zones)
        return (island != island[:, [self.fed_zone]]).any(axis=1)
