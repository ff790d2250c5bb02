"""The detection of candidates that cut a bus off from every reference bus.

The test uses only the graph of the network, and never the result of a power flow.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from matbridge.arrays import Bools, Floats
from matbridge.grid.topology import Topology, adjacency_matrix
from matbridge.powerflow.engine import CaseEntry


def switchable(topology: Topology, entries: Sequence[CaseEntry]) -> Bools:
    """Return for each branch whether the candidates set its status.

    A branch at an isolated bus always stays out of service, as in runpf.
    """
    has_entry = np.zeros(len(topology.branch_on), dtype=bool)
    has_entry[[entry.row for entry in entries if entry.input == "status"]] = True
    return has_entry & topology.bus_on[topology.from_bus] & topology.bus_on[topology.to_bus]


class IslandDetector:
    """The network reduced to zones, and the switchable branches between the zones.

    A zone is a group of buses that stay connected whichever switches are open.
    """

    def __init__(self, topology: Topology, entries: Sequence[CaseEntry]) -> None:
        switches = switchable(topology, entries)
        size = len(topology.bus_on)
        ends = np.stack([topology.from_bus, topology.to_bus])
        # An extra node joins the reference buses and the isolated buses, which need no reference.
        supplied = np.flatnonzero(topology.ref | ~topology.bus_on)
        ties = np.stack([supplied, np.full_like(supplied, size)])
        fixed_ends = np.hstack([ends[:, topology.branch_on & ~switches], ties])
        fixed_graph = adjacency_matrix(fixed_ends, size + 1)
        self.zone_count, zone = connected_components(fixed_graph, directed=False)
        self.reference_zone = int(zone[size])
        rows = np.flatnonzero(switches & (zone[ends[0]] != zone[ends[1]]))
        graph = adjacency_matrix(zone[ends[:, rows]], self.zone_count).tocsr()
        distance = shortest_path(
            graph, directed=False, unweighted=True, indices=self.reference_zone
        )
        # The nearest switches come first, so that one sweep of the kernel mostly reaches all zones.
        self.switches = rows[np.argsort(distance[zone[ends[:, rows]]].min(axis=0), kind="stable")]
        self.ends = zone[ends[:, self.switches]].astype(np.intp)

    def islanded(self, status: Floats) -> Bools:
        """Return which candidates cut a bus off. `status` has the shape (branches, candidates)."""
        count = status.shape[1]
        if not len(self.switches):
            return np.full(count, self.zone_count > 1)
        switch, candidate = np.nonzero(status[self.switches])
        # One graph holds a separate copy of the zones for each candidate.
        ends = self.ends[:, switch] + candidate * self.zone_count
        graph = adjacency_matrix(ends, count * self.zone_count)
        island = connected_components(graph, directed=False)[1].reshape(count, self.zone_count)
        return (island != island[:, [self.reference_zone]]).any(axis=1)
