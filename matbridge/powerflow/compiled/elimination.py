"""Planning the sparse block factorisation once per network, as index arrays."""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Bools, Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.network import Network

# A structured array, whose rows compiled code reads by field name.
Records = Any
Record = Any


class Elimination(NamedTuple):
    """The Jacobian has a 2×2 block per pair of buses. A link is such a pair, fill-in included.

    Each pivot owns the links to the buses that are eliminated after it. A bus is known by its
    position, so that the kernel walks through its tables in order.
    """

    pivots: Records
    """Its bus, whether that is PV, its entry of Ybus, and its ranges of links and incoming ones."""
    links: Records
    """The later bus, the entries of Ybus above and below the diagonal, and its range of updates."""
    incoming: Records
    """A link from an earlier pivot to this one, and that pivot's bus."""
    updates: Records
    """An earlier pivot's links to the two buses of the link that they update."""


def minimum_fill(neighbours: dict[int, set[int]]) -> dict[int, list[int]]:
    """Buses in the order of elimination, each with the neighbours that it has by then."""

    def cost(bus: int) -> tuple[int, int]:
        others = neighbours[bus]
        return sum(len(others - neighbours[other]) - 1 for other in others), len(others)

    costs = {bus: cost(bus) for bus in neighbours}
    queue = sorted((price, bus) for bus, price in costs.items())
    order: dict[int, list[int]] = {}
    while queue:
        price, bus = heapq.heappop(queue)
        if bus in order or price != costs[bus]:
            continue
        order[bus] = sorted(neighbours[bus])
        for other in order[bus]:
            neighbours[other] |= neighbours[bus]
            neighbours[other] -= {bus, other}
        for other in order[bus]:
            costs[other] = cost(other)
            heapq.heappush(queue, (costs[other], other))
    return order


def in_waves(order: dict[int, list[int]], pv: Bools) -> dict[int, list[int]]:
    """The same elimination, with buses side by side that are alike and need not wait for another.

    The processor then works on several at once, and foresees the lengths of their loops.
    """
    wave = dict.fromkeys(order, 0)
    incoming = dict.fromkeys(order, 0)
    for bus, later_buses in order.items():
        for later in later_buses:
            wave[later] = max(wave[later], wave[bus] + 1)
            incoming[later] = incoming[later] + 1
    ranked = sorted(order, key=lambda bus: (wave[bus], len(order[bus]), incoming[bus], pv[bus]))
    return {bus: order[bus] for bus in ranked}


def plan_elimination(network: Network, topology: Topology) -> tuple[Ints, Elimination]:
    """Each bus's position in the kernel's tables, where the pivots come first, and the plan."""
    pairs = zip(network.row.tolist(), network.column.tolist(), strict=True)
    entry = {pair: index for index, pair in enumerate(pairs)}
    zero_entry = len(entry)
    neighbours: dict[int, set[int]] = {
        bus: set() for bus in np.flatnonzero(topology.pv | topology.pq).tolist()
    }
    for row, column in entry:
        if row != column and row in neighbours and column in neighbours:
            neighbours[row].add(column)

    order = in_waves(minimum_fill(neighbours), topology.pv)
    position = np.argsort([*order, *np.flatnonzero(~(topology.pv | topology.pq))])
    links: list[tuple[int, ...]] = []
    incoming: list[tuple[int, int]] = []
    updates: list[tuple[int, int]] = []
    pivots = []
    links_to: dict[int, dict[int, int]] = defaultdict(dict)  # by bus, then by earlier pivot
    for bus, later_buses in order.items():
        mine = links_to[bus]
        first_link = len(links)
        for later in later_buses:
            theirs = links_to[later]
            first_update = len(updates)
            updates += [(link, theirs[pivot]) for pivot, link in mine.items() if pivot in theirs]
            theirs[bus] = len(links)
            above = entry.get((bus, later), zero_entry)
            below = entry.get((later, bus), zero_entry)
            links.append((position[later], above, below, first_update, len(updates)))
        ranges = (first_link, len(links), len(incoming), len(incoming) + len(mine))
        pivots.append((position[bus], int(topology.pv[bus]), entry[bus, bus], *ranges))
        incoming += [(link, position[pivot]) for pivot, link in mine.items()]
    return position, Elimination(
        _table(pivots, "bus is_pv entry first_link end_link first_incoming end_incoming"),
        _table(links, "bus above below first_update end_update"),
        _table(incoming, "link bus"),
        _table(updates, "near far"),
    )


def _table(rows: Sequence[tuple[int, ...]], fields: str) -> Records:
    return np.array(rows, dtype=[(name, np.uint32) for name in fields.split()])
