"""Studies that change the network: new devices and open switches."""

import numpy as np

from matbridge.grid import columns as c
from matbridge.grid.graph import parallel_branches
from matbridge.grid.topology import Topology
from matbridge.templates.dispatch import add_dispatch, add_objectives, add_voltages
from matbridge.templates.draft import Draft, rounded
from matbridge.templates.widening import widen_limits

_UNITS = 3


def siting(draft: Draft) -> None:
    draft.about = "Where to place new generators, and how large, for the least loss."
    places = int(draft.topology.pq.sum())
    active, reactive = draft.load
    if not places or not active:
        raise draft.unsuitable("siting needs load buses, and it has none. Choose another case.")
    # On a feeder one unit may carry most of the load; among other generators, a small part.
    share = 0.8 if draft.is_feeder else 0.1
    _add_fixed_or_dispatched_sources(draft)
    draft.add_control(
        "a bus and MW for each; 'power_factor: 0.9' or 'q: [0, 1]' adds MVAr",
        kind="dg",
        count=min(_UNITS, places),
        p=[0, rounded(share * active)],
    )
    bounds = [0, rounded(share * reactive)]
    draft.suggestions = [f"{{kind: cap, count: 2, bounds: {bounds}}}    # capacitors, in MVAr"]
    add_objectives(draft, first="loss")
    widen_limits(draft, search_first=False)


def reconfiguration(draft: Draft) -> None:
    draft.about = "Which branches to open, so that the feeder is radial and has the least loss."
    topology = draft.topology
    usable = topology.bus_on[topology.from_bus] & topology.bus_on[topology.to_bus]
    # Branches that run in parallel in the case stay closed, and count as one.
    parallels = parallel_branches(topology)
    in_a_tree = int(topology.bus_on.sum() - topology.ref.sum())
    in_a_tree += sum(len(rows) - 1 for rows in parallels)
    if usable.sum() <= in_a_tree:
        raise draft.unsuitable(
            "it has no loop, so there is nothing to choose. Add its tie lines to the branch table, "
            "with status 0."
        )
    if topology.branch_on.sum() > in_a_tree and not draft.is_feeder:
        raise draft.unsuitable(
            "it is a meshed network with several generators, and reconfiguration is for feeders "
            "that run radially. Give its tie lines status 0, or try case33bw."
        )
    _add_fixed_or_dispatched_sources(draft)
    comment = "every branch is closed first, and then this many are opened"
    keys: dict[str, object] = {"count": int(usable.sum()) - in_a_tree}
    if parallels:
        switches = set(range(len(usable))).difference(*parallels)
        keys["branches"] = _as_ranges(sorted(row + 1 for row in switches))
        comment = "these are closed first, then 'count' are opened; parallel branches stay closed"
    draft.add_control(comment, kind="open", **keys)
    add_objectives(draft, first="loss")
    widen_limits(draft, search_first=False)


def _as_ranges(numbers: list[int]) -> list[int | str]:
    """Write rising numbers such as 1, 3, 4, 5 as 1 and 3-5."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else int(run[0]) for run in runs]


def _add_fixed_or_dispatched_sources(draft: Draft) -> None:
    """A feeder's source keeps its voltage, as in the literature, if its limits allow that."""
    case = draft.case
    rows = draft.topology.voltage_gens
    lowest, highest = case.bus[draft.topology.gen_bus[rows]][:, [c.VMIN, c.VMAX]].T
    if not draft.is_feeder or draft.plants:
        add_dispatch(draft)
    elif ((case.gen[rows, c.VG] < lowest) | (case.gen[rows, c.VG] > highest)).any():
        add_voltages(draft)


def facts(draft: Draft) -> None:
    draft.about = "An optimal power flow that also places FACTS devices and sets them."
    topology = draft.topology
    add_dispatch(draft)
    before = len(draft.controls)
    if (topology.bus_on & ~np.isin(np.arange(len(topology.pq)), topology.gen_bus)).any():
        size = rounded(min(0.1 * max(draft.load[1], 0.3 * draft.load[0]), 100), 1)
        comment = "a bus and MVAr at 1 p.u.; 'buses' narrows the choice"
        draft.add_control(comment, kind="svc", count=1, bounds=[-size, size])
    if (topology.branch_on & np.isin(draft.case.branch[:, c.TAP], (0, 1))).any():
        comment = "a line, and the share of its x that is compensated"
        draft.add_control(comment, kind="tcsc", count=1, bounds=[0, 0.5])
        if has_loops(topology):  # elsewhere a shift moves no power
            comment = "a line and degrees; 'branches' narrows the choice"
            draft.add_control(comment, kind="tcps", count=1, bounds=[-5, 5])
    if len(draft.controls) == before:
        raise draft.unsuitable("it has no load bus or line for a device. Choose another case.")
    add_objectives(draft)
    widen_limits(draft)


def has_loops(topology: Topology) -> bool:
    islands = len(np.unique(topology.islands()[topology.bus_on]))
    return bool(topology.branch_on.sum() > topology.bus_on.sum() - islands)
