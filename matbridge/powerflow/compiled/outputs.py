"""From solved voltages to generation and branch flows."""

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled import kernel_data as m
from matbridge.powerflow.compiled.kernel_data import Grid, Scratch
from matbridge.powerflow.compiled.lanes import (
    absolute,
    below,
    load,
    select,
    sqrt,
    step,
    store_at,
)
from matbridge.powerflow.compiled.start import branch_admittances, given

# The table of results, and the first of the columns that the lanes fill.
Columns = tuple[Floats, int]


@step
def put(grid: Grid, out: Columns, quantity: int, row: int, value: a.Lanes) -> None:
    table, first = out
    store_at(table, (grid.output_starts[quantity] + row) * table.shape[1] + first, value)


@step
def report_voltages(grid: Grid, work: Scratch, out: Columns) -> None:
    for bus in range(len(grid.buses)):
        real, imaginary = a.load_pair(work.voltage, bus)
        put(grid, out, m.OUT_VM, bus, absolute(load(work.magnitude, bus)))
        put(grid, out, m.OUT_RE, bus, real)
        put(grid, out, m.OUT_IM, bus, imaginary)


@step
def report_generation(grid: Grid, work: Scratch, out: Columns) -> None:
    """A generator that holds a voltage gets its bus's whole Q, to be shared out afterwards."""
    for k in range(len(grid.gens)):
        row, bus = grid.gens[k, 0], grid.gens[k, 1]
        p, q = given(grid, work, m.IN_PG, row), given(grid, work, m.IN_QG, row)
        injection = a.load_pair(work.injection, bus)
        if grid.gens[k, 2]:
            p += (injection[0] - a.load_pair(work.scheduled, bus)[0]) * grid.base_mva
        if grid.gens[k, 3]:
            q = injection[1] * grid.base_mva + given(grid, work, m.IN_QD, bus)
        put(grid, out, m.OUT_PG, row, p)
        put(grid, out, m.OUT_QG, row, q)


@step
def power_in(voltage: a.Pair, own: a.Pair, mutual: a.Pair, other_voltage: a.Pair) -> a.Pair:
    current = a.plus(a.times(own, voltage), a.times(mutual, other_voltage))
    return a.times_conjugate(voltage, current)


@step
def report_branches(grid: Grid, work: Scratch, out: Columns) -> None:
    for k in range(len(grid.branches)):
        row = grid.branches[k, 0]
        start = a.load_pair(work.voltage, grid.branches[k, 1])
        end = a.load_pair(work.voltage, grid.branches[k, 2])
        ff, ft, tf, tt = branch_admittances(work, k, load(work.inverse_ratio, k))
        from_end = a.scaled(power_in(start, ff, ft, end), grid.base_mva)
        to_end = a.scaled(power_in(end, tt, tf, start), grid.base_mva)
        put(grid, out, m.OUT_PF, row, from_end[0])
        put(grid, out, m.OUT_QF, row, from_end[1])
        put(grid, out, m.OUT_PT, row, to_end[0])
        put(grid, out, m.OUT_QT, row, to_end[1])
        one, other = a.squared_size(from_end), a.squared_size(to_end)
        put(grid, out, m.OUT_MVA, row, sqrt(select(below(one, other), other, one)))


@step
def write_results(grid: Grid, work: Scratch, out: Columns) -> None:
    report_voltages(grid, work, out)
    report_generation(grid, work, out)
    report_branches(grid, work, out)
