"""Roles for generators that have no P or no Q range.

A power flow gives the slack whatever P is missing, and a PV bus whatever Q holds its voltage.
A unit without a range would then never be exactly on its one allowed value, where runopf puts it.
"""

from typing import NamedTuple

import numpy as np

from matbridge.arrays import Bools
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry


class Reassignment(NamedTuple):
    buses: tuple[int, ...]
    reason: str
    frozen: tuple[CaseEntry, ...] = ()
    """What the power flow used to choose, and is now an input of it."""


def reassign_roles(case: Case, labels: list[str]) -> list[Reassignment]:
    """Edits the case. Where two generators swap rows, so do their labels."""
    changes = [
        change
        for slack in Topology(case).slack_gens.tolist()
        if (change := _replace_slack(case, labels, slack))
    ]
    topology = Topology(case)
    for bus in np.flatnonzero(topology.pv & ~_has_q_range(topology)).tolist():
        number = int(case.bus[bus, c.BUS_I])
        rows = topology.gen_bus == bus
        case.bus[bus, c.BUS_TYPE] = c.PQ
        case.gen[rows, c.QG] = case.gen[rows, c.QMIN]
        reason = f"bus {number} has no Q range, so it is a PQ bus and holds no voltage"
        changes.append(Reassignment((number,), reason))
    return changes


def _has_q_range(topology: Topology) -> Bools:
    """By bus."""
    gen = topology.case.gen
    flexible = topology.gen_bus[topology.gen_on & (gen[:, c.QMIN] != gen[:, c.QMAX])]
    return np.isin(np.arange(len(topology.bus_on)), flexible)


def _replace_slack(case: Case, labels: list[str], slack: int) -> Reassignment | None:
    """By the unit of its island with the widest P range, first looking at its own bus."""
    topology = Topology(case)
    gen = case.gen
    buses = topology.gen_bus
    has_p_range = gen[:, c.PMIN] != gen[:, c.PMAX]
    able = topology.gen_on & has_p_range & _has_q_range(topology)[buses]
    if able[slack]:
        return None
    island = topology.islands()[buses]
    rivals = np.flatnonzero(able & (island == island[slack]) & (gen[:, c.PMAX] > 0)).tolist()
    if not rivals:
        return None
    heir = max(rivals, key=lambda k: (buses[k] == buses[slack], gen[k, c.PMAX] - gen[k, c.PMIN]))
    lacks = "Q" if has_p_range[slack] else "P"
    reason = f"generator {labels[slack]} has no {lacks} range, so {labels[heir]} is the slack"
    numbers = (int(gen[slack, c.GEN_BUS]), int(gen[heir, c.GEN_BUS]))
    gen[slack, c.PG] = np.clip(gen[slack, c.PG], gen[slack, c.PMIN], gen[slack, c.PMAX])
    case.bus[topology.ref, c.BUS_TYPE] = c.REF
    case.bus[buses[slack], c.BUS_TYPE] = c.PV
    case.bus[buses[heir], c.BUS_TYPE] = c.REF
    beside = np.flatnonzero(topology.gen_on & (buses == buses[heir]))
    if (first := int(beside[0])) != heir:  # runpf balances with the first generator at the bus
        assert case.gencost is not None
        gen[beside, c.VG] = gen[beside[-1], c.VG]
        for table in (gen, *np.split(case.gencost, len(case.gencost) // len(gen))):
            table[[first, heir]] = table[[heir, first]]
        labels[first], labels[heir] = labels[heir], labels[first]
        reason += f", in row {first + 1} of the generator table"
    frozen = [CaseEntry("pg", slack)] if has_p_range[slack] else []
    if topology.pq[buses[heir]]:
        frozen.append(CaseEntry("vg", int(beside[-1])))
    return Reassignment(numbers, reason, tuple(frozen))
