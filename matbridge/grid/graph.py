"""The network as a graph. All reference buses count as one node, so a tree is a radial network."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from matbridge.arrays import Bools, Ints
from matbridge.grid.topology import Topology


class Connectivity(NamedTuple):
    unsupplied: Ints
    """The rows of the buses that no closed path joins to a reference."""
    loops: int


class Graph:
    def __init__(self, topology: Topology) -> None:
        self.size = len(topology.ref)
        self.root = int(topology.ref.argmax())
        node = np.where(topology.ref, self.root, np.arange(self.size))
        self.ends = np.array([node[topology.from_bus], node[topology.to_bus]])
        self.live = topology.bus_on & (node == np.arange(self.size))
        self.closed = topology.branch_on

    @classmethod
    def with_parallels_joined(cls, topology: Topology, switches: Collection[int]) -> Self:
        """Return the graph in which parallel branches without a switch are one, and so no loop."""
        graph = cls(topology)
        graph.closed = graph.without(
            [row for rows in parallel_branches(topology, switches) for row in rows[1:]]
        )
        return graph

    def without(self, opened: Ints | list[int]) -> Bools:
        closed = self.closed.copy()
        closed[opened] = False
        return closed

    def connectivity(self, closed: Bools) -> Connectivity:
        part = connected_components(_links(self.ends[:, closed], self.size), directed=False)[1]
        loops = closed.sum() - self.live.sum() + len(set(part[self.live].tolist()))
        return Connectivity(np.flatnonzero(self.live & (part != part[self.root])), int(loops))

    def fed_forwards(self, closed: Bools) -> Bools:
        """For radial networks, a column each: whether a branch's from end is nearer the root."""
        count = closed.shape[1]
        offsets = np.arange(count) * self.size
        ends = self.ends[..., None] + offsets
        top = count * self.size
        roots = [np.full(count, top), offsets + self.root]
        links = _links(np.hstack([ends[:, closed], roots]), top + 1)
        return np.asarray(breadth_first_order(links, top, directed=False)[1][ends[1]] == ends[0])

    def loops_through(self) -> list[int]:
        """For each branch, a bit for each independent loop that it is part of."""
        order, parents = breadth_first_order(
            _links(self.ends[:, self.closed], self.size), self.root, directed=False
        )
        through = [0] * len(self.closed)
        crossing = [0] * self.size
        feeder = {}
        loops = 0
        for row in np.flatnonzero(self.closed).tolist():
            one, other = self.ends[:, row].tolist()
            child = other if parents[other] == one else one if parents[one] == other else None
            if child is None or child in feeder:
                through[row] = 1 << loops
                loops = loops + 1
                crossing[one] ^= through[row]
                crossing[other] ^= through[row]
            else:
                feeder[child] = row
        # A loop passes a tree branch if exactly one end of its tie lies beyond that branch.
        for bus in order[:0:-1].tolist():
            through[feeder[bus]] = crossing[bus]
            crossing[parents[bus]] ^= crossing[bus]
        return through


def parallel_branches(topology: Topology, switches: Collection[int] = ()) -> list[list[int]]:
    """Return the rows of each group of branches in service that join the same two buses.

    The rows in `switches` are left out.
    """
    by_ends: dict[frozenset[int], list[int]] = {}
    for row in sorted(set(np.flatnonzero(topology.branch_on).tolist()) - set(switches)):
        ends = frozenset([int(topology.from_bus[row]), int(topology.to_bus[row])])
        by_ends.setdefault(ends, []).append(row)
    return [rows for rows in by_ends.values() if len(rows) > 1]


def _links(ends: Ints, size: int) -> coo_array:
    return coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
