"""From solved voltages to generation and branch flows."""

import math

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Record
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, Work
from matbridge.powerflow.compiled.lanes import (
    WIDTH,
    Lanes,
    Table,
    absolute,
    below,
    load,
    prefetch,
    select,
    sqrt,
    step,
    store_at,
)

# The table of results, the first of the columns that the lanes fill, and the lanes that are solved.
Columns = tuple[Floats, int, int]
_ROWS_AHEAD = 12


@step
def put(out: Columns, row: int, value: Lanes) -> None:
    table, first, solved = out
    # A column's cells lie too far apart for the processor to fetch them ahead by itself.
    ahead = (row + _ROWS_AHEAD) * table.shape[1] + first
    prefetch(table, ahead + WIDTH // 2 - 1)
    prefetch(table, ahead + WIDTH - 1)
    store_at(table, row * table.shape[1] + first, select(solved, value, math.nan))


@step
def report_voltages(grid: Grid, inputs: Table, voltages: Table, out: Columns) -> None:
    for bus in grid.reported_buses:
        voltage, vg = a.load_pair(voltages, bus.bus), grid.buses[bus.bus].vg
        # A setpoint is reported as given, since it may lie exactly on a limit.
        vm = sqrt(a.squared_size(voltage)) if vg == FIXED else absolute(load(inputs, vg))
        put(out, bus.vm, vm)
        put(out, bus.v_real, voltage[0])
        put(out, bus.v_imag, voltage[1])


@step
def report_generation(grid: Grid, inputs: Table, work: Work, out: Columns) -> None:
    """A generator that holds a voltage gets its bus's whole Q, to be shared out afterwards."""
    for gen in grid.gens:
        p, q = load(inputs, gen.pg), load(inputs, gen.qg)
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
def power_in(voltage: a.Pair, own: a.Pair, mutual: a.Pair, other_voltage: a.Pair) -> a.Pair:
    return a.times_conjugate(voltage, a.plus_times(a.times(own, voltage), mutual, other_voltage))


@step
def report_branches(grid: Grid, admittances: Table, voltages: Table, out: Columns) -> None:
    for branch in grid.branches:
        start, end = a.load_pair(voltages, branch.start), a.load_pair(voltages, branch.end)
        ff, ft = (
            corner(branch, admittances, 0, branch.ff),
            corner(branch, admittances, 1, branch.ft),
        )
        tf, tt = (
            corner(branch, admittances, 2, branch.tf),
            corner(branch, admittances, 3, branch.tt),
        )
        from_end = a.scaled(power_in(start, ff, ft, end), grid.base_mva)
        to_end = a.scaled(power_in(end, tt, tf, start), grid.base_mva)
        put(out, branch.pf, from_end[0])
        put(out, branch.qf, from_end[1])
        put(out, branch.pt, to_end[0])
        put(out, branch.qt, to_end[1])
        one, other = a.squared_size(from_end), a.squared_size(to_end)
        put(out, branch.mva, sqrt(select(below(one, other), other, one)))


@step
def write_results(grid: Grid, inputs: Table, work: Work, out: Columns) -> None:
    report_voltages(grid, inputs, work.voltage, out)
    report_generation(grid, inputs, work, out)
    report_branches(grid, work.admittances, work.voltage, out)
    for row in grid.idle_rows:
        put(out, row, 0.0)
