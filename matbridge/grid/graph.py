"""The network as a graph, for questions about islands, loops and radial operation."""

from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from matbridge.arrays import Bools, Ints
from matbridge.grid.topology import Topology, adjacency_matrix


class Connectivity(NamedTuple):
    unsupplied: Ints
    """The rows of the buses that have no path of closed branches to a reference bus."""
    loops: int
    """The number of independent loops: branches − nodes + connected components."""


class Graph:
    """The buses and branches. All reference buses are one node, the root, so a tree is radial.

    `ends` holds the nodes of each branch, with shape (2, branches). `closed` marks the branches
    that are in service.
    """

    def __init__(self, topology: Topology) -> None:
        self.size = len(topology.ref)
        self.root = int(topology.ref.argmax())
        node = np.where(topology.ref, self.root, np.arange(self.size))
        self.ends = np.array([node[topology.from_bus], node[topology.to_bus]])
        self.is_node = topology.bus_on & (node == np.arange(self.size))
        self.closed = topology.branch_on

    @classmethod
    def with_parallels_joined(cls, topology: Topology, switches: Collection[int]) -> Self:
        """Return the graph in which parallel branches without a switch count as a single branch.

        Such branches then form no loop.
        """
        graph = cls(topology)
        graph.closed = graph.closed_without(
            [row for rows in parallel_branches(topology, switches) for row in rows[1:]]
        )
        return graph

    def closed_without(self, opened: Ints | list[int]) -> Bools:
        """Return which branches are closed after the branches in these rows are opened."""
        closed = self.closed.copy()
        closed[opened] = False
        return closed

    def connectivity(self, closed: Bools) -> Connectivity:
        adjacency = adjacency_matrix(self.ends[:, closed], self.size)
        _, component = connected_components(adjacency, directed=False)
        loops = closed.sum() - self.is_node.sum() + len(set(component[self.is_node].tolist()))
        unsupplied = self.is_node & (component != component[self.root])
        return Connectivity(np.flatnonzero(unsupplied), int(loops))

    def from_end_is_upstream(self, closed: Bools) -> Bools:
        """Return whether each branch's from end is nearer to the root than its to end.

        `closed` and the result have the shape (branches, candidates). Each network must be radial.
        """
        # One graph holds a copy of the network for each candidate, joined at a common root.
        count = closed.shape[1]
        offsets = np.arange(count) * self.size
        ends = self.ends[..., None] + offsets
        common_root = count * self.size
        roots = [np.full(count, common_root), offsets + self.root]
        adjacency = adjacency_matrix(np.hstack([ends[:, closed], roots]), common_root + 1)
        _, parents = breadth_first_order(adjacency, common_root, directed=False)
        return np.asarray(parents[ends[1]] == ends[0])

    def fundamental_loops(self) -> list[int]:
        """Return for each branch an integer, with a bit for each loop that contains the branch.

        The loops are the fundamental cycles of a spanning tree. Each branch outside the tree is a
        tie branch, and closes one loop.
        """
        adjacency = adjacency_matrix(self.ends[:, self.closed], self.size)
        order, parents = breadth_first_order(adjacency, self.root, directed=False)
        branch_loops = [0] * len(self.closed)
        subtree_loops = [0] * self.size
        branch_to_parent = {}
        loops = 0
        for row in np.flatnonzero(self.closed).tolist():
            from_node, to_node = self.ends[:, row].tolist()
            if parents[to_node] == from_node and to_node not in branch_to_parent:
                branch_to_parent[to_node] = row
            elif parents[from_node] == to_node and from_node not in branch_to_parent:
                branch_to_parent[from_node] = row
            else:
                branch_loops[row] = 1 << loops
                loops += 1
                subtree_loops[from_node] ^= branch_loops[row]
                subtree_loops[to_node] ^= branch_loops[row]
        # A loop contains a tree branch if exactly one end of its tie branch lies below that branch.
        for bus in reversed(order[1:].tolist()):
            branch_loops[branch_to_parent[bus]] = subtree_loops[bus]
            subtree_loops[parents[bus]] ^= subtree_loops[bus]
        return branch_loops


def parallel_branches(topology: Topology, switches: Collection[int] = ()) -> list[list[int]]:
    """Return the rows of each group of branches in service that join the same two buses.

    The rows in `switches` are left out.
    """
    by_ends: dict[frozenset[int], list[int]] = {}
    for row in sorted(set(np.flatnonzero(topology.branch_on).tolist()) - set(switches)):
        ends = frozenset([int(topology.from_bus[row]), int(topology.to_bus[row])])
        by_ends.setdefault(ends, []).append(row)
    return [rows for rows in by_ends.values() if len(rows) > 1]
