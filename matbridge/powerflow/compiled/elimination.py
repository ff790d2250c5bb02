"""Planning the sparse block factorisation once per network, as index arrays."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.network import Network


class Elimination(NamedTuple):
    """The Jacobian has a 2×2 block per pair of buses. A link is such a pair, fill-in included.

    Each pivot owns the links to the buses that are eliminated after it.
    """

    pivots: Ints
    """Rows of: bus, whether it is PV, its diagonal entry of Ybus, the ends of its own links and of
    its incoming ones."""
    links: Ints
    """Rows of: later bus, Ybus entries above and below the diagonal, the end of its updates."""
    incoming: Ints
    """Rows of: a link from an earlier pivot to this one, and that pivot's bus."""
    updates: Ints
    """Rows of: an earlier pivot's links to the two buses of the link that they update."""


def minimum_degree(neighbours: dict[int, set[int]]) -> dict[int, list[int]]:
    """Buses in the order of elimination, each with the neighbours that it has by then."""
    queue = [(len(others), bus) for bus, others in neighbours.items()]
    heapq.heapify(queue)
    order: dict[int, list[int]] = {}
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus in order or degree != len(neighbours[bus]):
            continue
        order[bus] = sorted(neighbours[bus])
        for other in order[bus]:
            neighbours[other] |= neighbours[bus]
            neighbours[other] -= {bus, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return order


def plan_elimination(network: Network, topology: Topology) -> Elimination:
    pairs = zip(network.row.tolist(), network.column.tolist(), strict=True)
    entry = {pair: index for index, pair in enumerate(pairs)}
    zero_entry = len(entry)
    neighbours: dict[int, set[int]] = {
        bus: set() for bus in np.flatnonzero(topology.pv | topology.pq).tolist()
    }
    for row, column in entry:
        if row != column and row in neighbours and column in neighbours:
            neighbours[row].add(column)

    links: list[tuple[int, ...]] = []
    pivots, incoming, updates = [], [], []
    links_to: dict[int, dict[int, int]] = defaultdict(dict)  # by bus, then by earlier pivot
    for bus, later_buses in minimum_degree(neighbours).items():
        mine = links_to[bus]
        for later in later_buses:
            theirs = links_to[later]
            updates += [(link, theirs[pivot]) for pivot, link in mine.items() if pivot in theirs]
            theirs[bus] = len(links)
            above, below = entry.get((bus, later), zero_entry), entry.get((later, bus), zero_entry)
            links.append((later, above, below, len(updates)))
        incoming += [(link, pivot) for pivot, link in mine.items()]
        pivots.append((bus, int(topology.pv[bus]), entry[bus, bus], len(links), len(incoming)))
    return Elimination(
        np.array(pivots, dtype=np.intp).reshape(-1, 5),
        np.array(links, dtype=np.intp).reshape(-1, 4),
        np.array(incoming, dtype=np.intp).reshape(-1, 2),
        np.array(updates, dtype=np.intp).reshape(-1, 2),
    )
