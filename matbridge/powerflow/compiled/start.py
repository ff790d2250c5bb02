"""From the candidates' values to Ybus, the scheduled powers and the starting voltages."""

import math

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Record, Records
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    Table,
    as_in,
    equal,
    load,
    select,
    step,
    unsigned,
)


@step
def read_candidates(slot_rows: Ints, inputs: Table, values: Floats, first: int) -> None:
    """Spare lanes repeat the last candidate."""
    for slot, row in enumerate(slot_rows):
        for lane in range(WIDTH):
            inputs[unsigned(row), lane] = values[unsigned(min(first + lane, len(values) - 1)), slot]


@step
def pi_model(branch: Record, inputs: Table) -> tuple[a.Pair, ...]:
    """y_ff, y_ft, y_tf and y_tt, as makeYbus has them."""
    status = load(inputs, branch.status)
    ratio = load(inputs, branch.ratio)
    conjugate = (load(inputs, branch.r), -load(inputs, branch.x))
    series = a.scaled(conjugate, status / a.squared_size(conjugate))
    ff = tt = (series[0], series[1] + status * (0.5 * branch.b))
    ft = tf = (-series[0], -series[1])
    # Each test only skips a product with exactly 1.
    if equal(ratio, 0.0) != ALL_LANES:
        inverse = select(equal(ratio, 0.0), 1.0, 1.0 / ratio)
        ff = a.scaled(tt, inverse * inverse)
        ft = tf = a.scaled(ft, inverse)
    if equal(load(inputs, branch.shift), 0.0) != ALL_LANES:
        shift = a.direction(load(inputs, branch.shift) * (math.pi / 180))
        ft = a.times(ft, shift)
        tf = a.times_conjugate(tf, shift)
    return ff, ft, tf, tt


@step
def build_ybus(grid: Grid, inputs: Table, admittances: Table) -> None:
    for k, branch in enumerate(grid.varied_branches):
        status = load(inputs, branch.status)
        if branch.only_switched:
            for corner, own in enumerate((branch.ff, branch.ft, branch.tf, branch.tt)):
                a.store_pair(admittances, 4 * k + corner, a.scaled((own.real, own.imag), status))
            continue
        opened = equal(status, 0.0)  # its numbers may be anything
        for corner, y in enumerate(pi_model(branch, inputs)):
            closed = (select(opened, 0.0, y[0]), select(opened, 0.0, y[1]))
            a.store_pair(admittances, 4 * k + corner, closed)
    for shunt in grid.varied_shunts:
        y = (load(inputs, shunt.gs), load(inputs, shunt.bs))
        a.store_pair(admittances, shunt.place, a.scaled(y, 1 / grid.base_mva))
    for entry in grid.sums:
        y = a.pair_as_in(admittances, (entry.fixed.real, entry.fixed.imag))
        for k in range(entry.first_summand, entry.end_summand):
            y = a.plus(y, a.load_pair(admittances, grid.summands[unsigned(k)].place))
        a.store_pair(admittances, entry.place, y)


@step
def schedule_powers(grid: Grid, inputs: Table, scheduled: Table) -> None:
    for bus in grid.varied_loads:
        demand = (load(inputs, bus.pd), load(inputs, bus.qd))
        a.store_pair(scheduled, bus.bus, a.scaled(demand, -1 / grid.base_mva))
    for gen in grid.gens:
        output = (load(inputs, gen.pg), load(inputs, gen.qg))
        a.add_to_pair(scheduled, gen.bus, a.scaled(output, 1 / grid.base_mva))


@step
def copy_network(grid: Grid, source: Work, target: Work) -> None:
    for place in grid.entry_places:
        a.store_pair(target.admittances, place, a.load_pair(source.admittances, place))
    for bus in grid.varied_loads:
        a.store_pair(target.scheduled, bus.bus, a.load_pair(source.scheduled, bus.bus))


@step
def starting_voltage(bus: Record, inputs: Table) -> a.Pair:
    """The voltage stored in the case, with Vg at a controlled bus: where runpf starts."""
    magnitude = as_in(inputs, bus.stored_magnitude) if bus.vg == FIXED else load(inputs, bus.vg)
    return a.scaled((bus.stored_direction.real, bus.stored_direction.imag), magnitude)


@step
def start_voltages(buses: Records, inputs: Table, voltage: Table, lanes: int) -> None:
    for row, bus in enumerate(buses):
        start = a.pair_as_in(voltage, starting_voltage(bus, inputs))
        a.store_pair(voltage, row, a.selected(lanes, start, a.load_pair(voltage, row)))
