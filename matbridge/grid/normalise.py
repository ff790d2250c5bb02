"""Cells that runpf tolerates, rewritten as the plain numbers that give its answer."""

import numpy as np

from matbridge.arrays import Bools
from matbridge.errors import listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology

# In p.u.: no flow, like an infinite impedance or ratio, but safe to calculate with.
_OPEN_CIRCUIT = 1e20
# What NaN stands for in the columns that no power flow reads. In the others of those it is 0.
_NO_LIMIT: dict[str, dict[int, float]] = {
    "bus": {c.VMAX: np.inf, c.VMIN: 0},
    "gen": {c.QMAX: np.inf, c.QMIN: -np.inf, c.PMAX: np.inf, c.PMIN: -np.inf},
    "branch": {c.ANGMIN: -360, c.ANGMAX: 360},
}
SOLVED_FROM = {
    "bus": (c.BUS_I, c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS, c.VM, c.VA),
    "gen": (c.GEN_BUS, c.PG, c.QG, c.VG),
    "branch": (c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT, c.BR_STATUS),
}


def normalised(given: Case) -> Case:
    """Its buses must be valid. What the solution depends on is left for the checks."""
    case = given.copy()
    _fill_limits(case)
    _settle_statuses(case)
    _settle_idle_islands(case)
    _fill_unread_cells(case)
    return case


def _fill_limits(case: Case) -> None:
    for table, limits in _NO_LIMIT.items():
        for column, cells in enumerate(getattr(case, table).T):
            if column not in SOLVED_FROM[table]:
                cells[np.isnan(cells)] = limits.get(column, 0)
    case.branch[:, c.RATE_A] = np.abs(case.branch[:, c.RATE_A])  # runopf squares it


def _settle_statuses(case: Case) -> None:
    running = case.gen[:, c.GEN_STATUS]
    running[np.isinf(running)] = running[np.isinf(running)] > 0
    closed = case.branch[:, c.BR_STATUS]
    odd = np.flatnonzero(~np.isin(closed, (0, 1)) & ~np.isnan(closed))
    if len(odd):
        closed[odd] = 1
        notice(
            f"{case.name}: these branches have a status other than 0 and 1, and are simply in "
            f"service, as in MATPOWER 8 (earlier ones scale the admittance by it): "
            f"{listed(odd + 1)}."
        )


def _settle_idle_islands(case: Case) -> None:
    """Where an island has nothing to balance, runpf solves the rest without its reference."""
    topology = Topology(case)
    if not topology.ref.any():
        return
    islands = topology.islands()
    on = topology.gen_on
    output = np.zeros((len(case.bus), 2))
    np.add.at(output, topology.gen_bus[on], case.gen[on][:, [c.PG, c.QG]])
    balanced = output == case.bus[:, [c.PD, c.QD]]
    idle = balanced[:, 0] & (balanced[:, 1] | topology.pv)
    for island in np.unique(islands[topology.bus_on & ~np.isin(islands, islands[topology.ref])]):
        rows = np.flatnonzero(islands == island)
        if not idle[rows].all():
            continue
        if not topology.pv[rows].any():
            case.bus[rows, c.BUS_TYPE] = c.ISOLATED
            outcome = "is left out, like buses of type 4"
        elif len(rows) == 1 and not case.bus[rows, c.GS].any() and not topology.uses_fallback_slack:
            case.bus[rows, c.BUS_TYPE] = c.REF
            outcome = "is its own reference"
        else:
            continue
        notice(
            f"{case.name}: the island of bus {listed(case.bus_numbers[rows])} has no reference and "
            f"no power to balance, so it {outcome}."
        )


def _fill_unread_cells(case: Case) -> None:
    topology = Topology(case)
    gens = np.arange(len(case.gen))

    def fill(table: str, unread: Bools, columns: list[int], value: float) -> None:
        matrix = getattr(case, table)
        for column in columns:
            matrix[unread & ~np.isfinite(matrix[:, column]), column] = value

    fill("gen", ~topology.gen_on | np.isin(gens, topology.slack_gens), [c.PG], 0)
    fill("gen", ~topology.gen_on | topology.gen_regulates, [c.QG], 0)
    fill("gen", ~np.isin(gens, topology.voltage_gens), [c.VG], 1)
    fill("bus", ~topology.bus_on, [c.PD, c.QD, c.GS, c.BS, c.VM, c.VA], 0)
    fill("branch", ~topology.branch_on, [c.BR_B, c.TAP, c.SHIFT], 0)
    for column in (c.BR_R, c.BR_X, c.TAP):
        unknown_or_open = ~topology.branch_on | np.isinf(case.branch[:, column])
        fill("branch", unknown_or_open, [column], _OPEN_CIRCUIT)
    # Newton's method starts a regulated bus at its setpoint, whatever the bus table says.
    start = case.bus[:, c.VM]
    start[(topology.pv | topology.ref) & ~(np.isfinite(start) & (start > 0))] = 1
