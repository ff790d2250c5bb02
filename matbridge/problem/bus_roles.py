"""Changing the types of buses whose generators have no P or no Q range.

A power flow gives the slack whatever P is missing, and a PV bus whatever Q holds its voltage.
A generator without a range would then never be exactly on its one allowed value, where runopf puts
it. So another generator becomes the slack, or the bus becomes a PQ bus. `ignore: fixed_units`
turns this off.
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
    """The values that the power flow computed before the change, and now takes as inputs."""


def reassign_roles(case: Case, labels: list[str]) -> list[Reassignment]:
    """Change the case in place, and return the changes. Labels swap when their generators do."""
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
    """Mark the buses that have a generator in service with a Q range."""
    gen = topology.case.gen
    flexible = topology.gen_bus[topology.gen_on & (gen[:, c.QMIN] != gen[:, c.QMAX])]
    return np.isin(np.arange(len(topology.bus_on)), flexible)


def _replace_slack(case: Case, labels: list[str], slack: int) -> Reassignment | None:
    """If the slack lacks a range, replace it by its island's generator with the widest P range.

    A generator at the slack's own bus is preferred.
    """
    topology = Topology(case)
    gen = case.gen
    buses = topology.gen_bus
    has_p_range = gen[:, c.PMIN] != gen[:, c.PMAX]
    able = topology.gen_on & has_p_range & _has_q_range(topology)[buses]
    if able[slack]:
        return None
    island = topology.islands()[buses]
    candidates = np.flatnonzero(able & (island == island[slack]) & (gen[:, c.PMAX] > 0)).tolist()
    if not candidates:
        return None
    successor = max(
        candidates, key=lambda k: (buses[k] == buses[slack], gen[k, c.PMAX] - gen[k, c.PMIN])
    )
    lacks = "Q" if has_p_range[slack] else "P"
    reason = f"generator {labels[slack]} has no {lacks} range, so {labels[successor]} is the slack"
    numbers = (int(gen[slack, c.GEN_BUS]), int(gen[successor, c.GEN_BUS]))
    gen[slack, c.PG] = np.clip(gen[slack, c.PG], gen[slack, c.PMIN], gen[slack, c.PMAX])
    case.bus[topology.ref, c.BUS_TYPE] = c.REF
    case.bus[buses[slack], c.BUS_TYPE] = c.PV
    case.bus[buses[successor], c.BUS_TYPE] = c.REF
    beside = np.flatnonzero(topology.gen_on & (buses == buses[successor]))
    if (first := int(beside[0])) != successor:  # runpf balances with a bus's first generator.
        assert case.gencost is not None
        gen[beside, c.VG] = gen[beside[-1], c.VG]
        for table in (gen, *np.split(case.gencost, len(case.gencost) // len(gen))):
            table[[first, successor]] = table[[successor, first]]
        labels[first], labels[successor] = labels[successor], labels[first]
        reason += f", in row {first + 1} of the generator table"
    frozen = [CaseEntry("pg", slack)] if has_p_range[slack] else []
    if topology.pq[buses[successor]]:
        frozen.append(CaseEntry("vg", int(beside[-1])))
    return Reassignment(numbers, reason, tuple(frozen))
