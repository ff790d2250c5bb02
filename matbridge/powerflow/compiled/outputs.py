"""From solved voltages to generation and branch flows."""

import math

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Record
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    Lanes,
    Table,
    absolute,
    larger,
    load,
    load_at,
    prefetch,
    select,
    sqrt,
    step,
    store,
    store_at,
)

# The table of results, and the first of the columns that the lanes fill.
Columns = tuple[Floats, int]
_ROWS_AHEAD = 12
_CELLS_PER_LINE = 8


@step
def put(out: Columns, row: int, value: Lanes) -> None:
    table, first = out
    # A column's cells lie too far apart for the processor to fetch them ahead by itself.
    ahead = (row + _ROWS_AHEAD) * table.shape[1] + first
    for last in range(_CELLS_PER_LINE - 1, WIDTH, _CELLS_PER_LINE):
        prefetch(table, ahead + last)
    store_at(table, row * table.shape[1] + first, value)


@step
def report_voltages(grid: Grid, inputs: Table, voltages: Table, out: Columns) -> None:
    for bus in grid.reported_buses:
        voltage = a.load_pair(voltages, bus.bus)
        vg = grid.buses[bus.bus].vg
        # A setpoint is reported as given, since it may lie exactly on a limit.
        vm = sqrt(a.squared_size(voltage)) if vg == FIXED else absolute(load(inputs, vg))
        put(out, bus.vm, vm)
        if not grid.monitored_only:
            put(out, bus.v_real, voltage[0])
            put(out, bus.v_imag, voltage[1])


@step
def report_generation(grid: Grid, inputs: Table, work: Work, out: Columns) -> None:
    """A generator that holds a voltage gets its bus's whole Q, to be shared out afterwards."""
    for gen in grid.gens:
        p = load(inputs, gen.pg)
        q = load(inputs, gen.qg)
        injection = a.load_pair(work.injection, gen.bus)
        if gen.is_slack:
            p = p + (injection[0] - a.load_pair(work.scheduled, gen.bus)[0]) * grid.base_mva
        if gen.regulates:
            q = injection[1] * grid.base_mva + load(inputs, gen.qd)
        put(out, gen.solved_pg, p)
        put(out, gen.solved_qg, q)


@step
def corner(branch: Record, admittances: Table, position: int, fixed: complex) -> a.Pair:
    if branch.place == FIXED:
        return a.pair_as_in(admittances, (fixed.real, fixed.imag))
    return a.load_pair(admittances, branch.place + position)


@step
def power_in(voltage: a.Pair, both: a.Pair, own: a.Pair, mutual: a.Pair) -> a.Pair:
    """`both` is the voltage times the conjugate of that at the other end."""
    square = a.squared_size(voltage)
    return (
        own[0] * square + both[0] * mutual[0] + both[1] * mutual[1],
        both[1] * mutual[0] - own[1] * square - both[0] * mutual[1],
    )


@step
def report_branches(grid: Grid, admittances: Table, voltages: Table, out: Columns) -> None:
    """It leaves the voltages scaled, so that their products are in MVA."""
    scale = math.sqrt(grid.base_mva)
    for row in range(len(voltages)):
        store(voltages, row, load(voltages, row) * scale)
    for branch in grid.branches:
        start = a.load_pair(voltages, branch.start)
        end = a.load_pair(voltages, branch.end)
        both = a.times_conjugate(start, end)
        ff = corner(branch, admittances, 0, branch.ff)
        ft = corner(branch, admittances, 1, branch.ft)
        from_end = power_in(start, both, ff, ft)
        tf = corner(branch, admittances, 2, branch.tf)
        tt = corner(branch, admittances, 3, branch.tt)
        to_end = power_in(end, (both[0], -both[1]), tt, tf)
        if not grid.monitored_only:
            put(out, branch.pf, from_end[0])
            put(out, branch.qf, from_end[1])
            put(out, branch.pt, to_end[0])
            put(out, branch.qt, to_end[1])
        put(out, branch.mva, sqrt(larger(a.squared_size(from_end), a.squared_size(to_end))))


@step
def write_results(grid: Grid, inputs: Table, work: Work, out: Columns, solved: int) -> None:
    table, first = out
    if solved:
        report_voltages(grid, inputs, work.voltage, out)
        report_generation(grid, inputs, work, out)
        report_branches(grid, work.admittances, work.voltage, out)
        for row in grid.idle_rows:
            put(out, row, 0.0)
    if solved != ALL_LANES:
        for row in range(len(table)):
            written = load_at(table, row * table.shape[1] + first)
            put(out, row, select(solved, written, math.nan))
