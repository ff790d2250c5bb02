"""The case as the plain arrays that the kernel reads, and the scratch tables that it writes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.elimination import Elimination, plan_elimination
from matbridge.powerflow.compiled.lanes import lane_table
from matbridge.powerflow.engine import Inputs, Slot
from matbridge.powerflow.flows import Layout
from matbridge.powerflow.islands import Islands
from matbridge.powerflow.network import Network

# Positions in `Grid.input_starts` and `Grid.output_starts`.
IN_PG, IN_QG, IN_VG, IN_PD, IN_QD, IN_GS, IN_R, IN_X, IN_SHIFT, IN_STATUS, IN_BS, IN_TAP = range(12)
OUT_PG, OUT_QG, OUT_VM, OUT_MVA, OUT_RE, OUT_IM, OUT_PF, OUT_QF, OUT_PT, OUT_QT = range(10)


class Grid(NamedTuple):
    base_mva: float
    input_starts: Ints
    output_starts: Ints
    slot_rows: Ints
    buses: Ints
    """Rows of: the end of its Ybus entries, its diagonal entry, the generator that sets its Vm or
    -1, and whether its P and its Q are scheduled."""
    bus_data: Floats
    """Rows of: the starting Vm, cos Va and sin Va."""
    entry_columns: Ints
    gens: Ints
    """In service. Rows of: row, bus, whether it is a slack, whether it holds a voltage."""
    branches: Ints
    """Rows of: row, from bus, to bus, and the Ybus entries ff, ft, tf and tt."""
    charging: Floats
    varied_branches: Ints
    """Those of `branches` that have a slot other than their ratio."""
    switches: Ints
    """Rows of: a branch's row, and the zones at its ends."""
    fed_zone: int


class Scratch(NamedTuple):
    """Tables of lanes. Pairs take two rows, blocks four."""

    inputs: Floats
    inverse_ratio: Floats
    pi_models: Floats
    """Three pairs for each branch: y_tt, y_ft and y_tf at a ratio of 1."""
    fed: Ints
    """For each zone, a bit for each lane in which it has a path to a reference."""
    ybus: Floats
    scheduled: Floats
    voltage: Floats
    magnitude: Floats
    terms: Floats
    injection: Floats
    step: Floats
    lower: Floats
    upper: Floats

    def copy(self) -> "Scratch":
        twin = Scratch._make(lane_table(len(t)) if t.ndim == 2 else t.copy() for t in self)
        for mine, theirs in zip(self, twin, strict=True):
            theirs[:] = mine
        return twin


def build_model(topology: Topology, slots: Sequence[Slot]) -> tuple[Grid, Elimination, Scratch]:
    case, network = topology.case, Network(topology, slots)
    inputs, layout, size = Inputs(case, slots), Layout(case), len(case.bus)
    setter = np.full(size, -1)
    setter[topology.gen_bus[topology.voltage_gens]] = topology.voltage_gens
    entry_ends = np.searchsorted(network.row, np.arange(size), side="right")
    angle = np.radians(case.bus[:, c.VA])
    gens = np.flatnonzero(topology.gen_on)
    roles = (np.isin(gens, topology.slack_gens), topology.gen_regulates[gens])
    entries = network.entry_of_part[:-size].reshape(4, -1)
    own = Inputs(case, []).filled(np.empty((1, 0)))
    with np.errstate(all="ignore"):
        y = network.pi_models(own._replace(ratio=np.ones_like(own.ratio)))
    varied = [slot.row for slot in slots if slot.table == "branch" and slot.input != "ratio"]
    islands = Islands(topology, slots)
    grid = Grid(
        case.base_mva,
        inputs.starts.astype(np.intp),
        np.array(layout.starts, dtype=np.intp),
        inputs.slot_rows,
        _rows(entry_ends, network.diagonal, setter, topology.pv | topology.pq, topology.pq),
        np.column_stack([case.bus[:, c.VM], np.cos(angle), np.sin(angle)]),
        network.column.astype(np.intp),
        _rows(gens, topology.gen_bus[gens], *roles),
        _rows(network.branches, network.from_bus, network.to_bus, *entries),
        case.branch[network.branches, c.BR_B],
        np.flatnonzero(np.isin(network.branches, varied)),
        _rows(islands.switches, *islands.ends),
        islands.fed_zone,
    )
    plan = plan_elimination(network, topology)
    # One more entry, always zero, stands for fill-in.
    entry_rows, link_rows = 2 * len(network.row) + 2, 4 * len(plan.links)
    scratch = Scratch(
        inputs=lane_table(len(inputs.base)),
        inverse_ratio=lane_table(len(network.branches)),
        pi_models=lane_table(6 * len(network.branches)),
        fed=np.zeros(islands.zones, dtype=np.intp),
        ybus=lane_table(entry_rows),
        scheduled=lane_table(2 * size),
        voltage=lane_table(2 * size),
        magnitude=lane_table(size),
        terms=lane_table(entry_rows),
        injection=lane_table(2 * size),
        step=lane_table(2 * size),
        lower=lane_table(link_rows),
        upper=lane_table(link_rows),
    )
    scratch.inputs[:] = inputs.base[:, None]
    scratch.pi_models[:] = np.hstack([y.tt, y.ft, y.tf]).view(float).reshape(-1, 1)
    return grid, plan, scratch


def _rows(*columns: np.ndarray) -> Ints:
    return np.ascontiguousarray(np.column_stack(columns), dtype=np.intp)
