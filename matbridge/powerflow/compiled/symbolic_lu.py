"""The symbolic LU factorisation of the Jacobian, which is computed once for each network.

It fixes the order in which the buses are eliminated, and lists every block operation of the
numerical factorisation in index arrays. As in `newton.py`, i is the pivot bus, j is a bus that is
eliminated later, and k is a bus that was eliminated earlier.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Bools, Ints
from matbridge.grid.topology import Topology
from matbridge.powerflow.network import Network

# A structured array and one of its rows. Compiled code reads their fields as attributes.
Records = Any
Record = Any
# The buses in the order of elimination, each with its neighbours at the time of its elimination.
EliminationOrder = dict[int, list[int]]


class SymbolicLu(NamedTuple):
    """The sparsity pattern of L and U, whose elements are 2×2 blocks.

    A link (i, j) is a pair of buses with the blocks U_ij and L_ji, which may be fill-in. The buses
    are numbered in the order of elimination, so that the kernel reads its arrays in order. Fields
    such as `first_link` and `end_link` give a range in another array, without its end.
    """

    pivots: Records
    """Each PV or PQ bus i, with its entry Y_ii and its ranges in `links` and in `incoming`."""
    links: Records
    """Each link (i, j), with the bus j, the entries Y_ij and Y_ji, and its range in `updates`."""
    incoming: Records
    """Each link (k, i) that ends at a pivot i, with the bus k."""
    updates: Records
    """The links (k, i) and (k, j), whose products are subtracted from the blocks of (i, j)."""


def minimum_fill_order(neighbours: dict[int, set[int]]) -> EliminationOrder:
    """Order the buses so that the bus with the least fill-in is always eliminated next.

    This is scheme 3 of Tinney and Walker (1967), except that only the neighbours of an eliminated
    bus get their fill-in counted again. The lower degree decides a tie. `neighbours` is modified.
    """

    def fill_and_degree(bus: int) -> tuple[int, int]:
        others = neighbours[bus]
        return sum(len(others - neighbours[other]) - 1 for other in others), len(others)

    costs = {bus: fill_and_degree(bus) for bus in neighbours}
    queue = sorted((cost, bus) for bus, cost in costs.items())
    order: EliminationOrder = {}
    while queue:
        cost, bus = heapq.heappop(queue)
        if bus in order or cost != costs[bus]:
            continue
        order[bus] = sorted(neighbours[bus])
        for other in order[bus]:
            neighbours[other] |= neighbours[bus]
            neighbours[other] -= {bus, other}
        for other in order[bus]:
            costs[other] = fill_and_degree(other)
            heapq.heappush(queue, (costs[other], other))
    return order


def sorted_by_level(order: EliminationOrder, pv: Bools) -> EliminationOrder:
    """Sort the buses by their level in the elimination tree, which keeps the same fill-in.

    The buses of one level are independent, so the processor can work on several at once. Within a
    level, buses with the same numbers of links come together, so it can predict their loops.
    """
    level = dict.fromkeys(order, 0)
    for bus, later_buses in order.items():
        for later in later_buses:
            level[later] = max(level[later], level[bus] + 1)
    incoming = Counter(later for later_buses in order.values() for later in later_buses)
    ranked = sorted(order, key=lambda bus: (level[bus], len(order[bus]), incoming[bus], pv[bus]))
    return {bus: order[bus] for bus in ranked}


def symbolic_factorisation(network: Network, topology: Topology) -> tuple[Ints, SymbolicLu]:
    """Return each bus's position in the kernel's arrays, and the symbolic factorisation.

    The PV and PQ buses come before the other buses.
    """
    pairs = zip(network.row.tolist(), network.column.tolist(), strict=True)
    entry = {pair: index for index, pair in enumerate(pairs)}
    zero_entry = len(entry)
    pv_or_pq = topology.pv | topology.pq
    neighbours: dict[int, set[int]] = {bus: set() for bus in np.flatnonzero(pv_or_pq).tolist()}
    for row, column in entry:
        if row != column and row in neighbours and column in neighbours:
            neighbours[row].add(column)

    order = sorted_by_level(minimum_fill_order(neighbours), topology.pv)
    position = np.argsort([*order, *np.flatnonzero(~pv_or_pq)])
    links: list[tuple[int, ...]] = []
    incoming: list[tuple[int, int]] = []
    updates: list[tuple[int, int]] = []
    pivots = []
    links_to: dict[int, dict[int, int]] = defaultdict(dict)  # links_to[i][k] is the link (k, i).
    for i, later_buses in order.items():
        first_link = len(links)
        for j in later_buses:
            first_update = len(updates)
            updates += [(links_to[i][k], links_to[j][k]) for k in links_to[i] if k in links_to[j]]
            links_to[j][i] = len(links)
            entry_ij = entry.get((i, j), zero_entry)
            entry_ji = entry.get((j, i), zero_entry)
            links.append((position[j], entry_ij, entry_ji, first_update, len(updates)))
        ranges = (first_link, len(links), len(incoming), len(incoming) + len(links_to[i]))
        pivots.append((position[i], int(topology.pv[i]), entry[i, i], *ranges))
        incoming += [(link, position[k]) for k, link in links_to[i].items()]
    return position, SymbolicLu(
        _indices(pivots, "bus is_pv entry_ii first_link end_link first_incoming end_incoming"),
        _indices(links, "bus entry_ij entry_ji first_update end_update"),
        _indices(incoming, "link bus"),
        _indices(updates, "link_ki link_kj"),
    )


def _indices(rows: Sequence[tuple[int, ...]], fields: str) -> Records:
    return np.array(rows, dtype=[(name, np.uint32) for name in fields.split()])
