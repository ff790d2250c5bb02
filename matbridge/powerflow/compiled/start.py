"""From the candidates' values to Ybus, the scheduled powers and the starting voltages."""

import math

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.kernel_data import (
    IN_BS,
    IN_GS,
    IN_PD,
    IN_PG,
    IN_QD,
    IN_QG,
    IN_R,
    IN_SHIFT,
    IN_STATUS,
    IN_TAP,
    IN_VG,
    IN_X,
    Grid,
    Scratch,
)
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    equal,
    load,
    select,
    spread,
    step,
    store,
    unsigned,
)


@step
def given(grid: Grid, work: Scratch, quantity: int, row: int) -> a.Lanes:
    return load(work.inputs, grid.input_starts[quantity] + row)


@step
def open_lanes(grid: Grid, work: Scratch, row: int) -> int:
    return equal(given(grid, work, IN_STATUS, row), 0.0)


@step
def find_islands(grid: Grid, work: Scratch) -> int:
    """The lanes in which a zone has no path of closed switches to a reference."""
    for zone in range(len(work.fed)):
        work.fed[zone] = 0
    work.fed[grid.fed_zone] = spreading = ALL_LANES
    while spreading:
        spreading = 0
        for k in range(len(grid.switches)):
            one, other = unsigned(grid.switches[k, 1]), unsigned(grid.switches[k, 2])
            newly = (work.fed[one] ^ work.fed[other]) & ~open_lanes(grid, work, grid.switches[k, 0])
            work.fed[one] |= newly
            work.fed[other] |= newly
            spreading |= newly
    whole = ALL_LANES
    for zone in range(len(work.fed)):
        whole &= work.fed[zone]
    return ALL_LANES & ~whole


@step
def store_unless(lanes: int, table: Floats, index: int, pair: a.Pair) -> None:
    a.store_pair(table, index, (select(lanes, 0.0, pair[0]), select(lanes, 0.0, pair[1])))


@step
def model_branches(grid: Grid, work: Scratch) -> None:
    for k in grid.varied_branches:
        row = grid.branches[k, 0]
        status, opened = given(grid, work, IN_STATUS, row), open_lanes(grid, work, row)
        conjugate = (given(grid, work, IN_R, row), -given(grid, work, IN_X, row))
        series = a.scaled(conjugate, status / a.squared_size(conjugate))
        shift = a.direction(given(grid, work, IN_SHIFT, row) * (math.pi / 180))
        tt = (series[0], series[1] + status * (0.5 * grid.charging[k]))
        mutual = (-series[0], -series[1])
        store_unless(opened, work.pi_models, 3 * k, tt)
        store_unless(opened, work.pi_models, 3 * k + 1, a.times(mutual, shift))
        store_unless(opened, work.pi_models, 3 * k + 2, a.times_conjugate(mutual, shift))


@step
def branch_admittances(work: Scratch, k: int, inverse_ratio: a.Lanes) -> tuple[a.Pair, ...]:
    """y_ff, y_ft, y_tf and y_tt of the k-th of `Grid.branches`."""
    tt = a.load_pair(work.pi_models, 3 * k)
    ft = a.scaled(a.load_pair(work.pi_models, 3 * k + 1), inverse_ratio)
    tf = a.scaled(a.load_pair(work.pi_models, 3 * k + 2), inverse_ratio)
    return a.scaled(tt, inverse_ratio * inverse_ratio), ft, tf, tt


@step
def read_candidates(grid: Grid, work: Scratch, values: Floats, first: int) -> None:
    for lane in range(WIDTH):
        for slot in range(len(grid.slot_rows)):
            work.inputs[unsigned(grid.slot_rows[slot]), lane] = values[unsigned(first + lane), slot]


@step
def build_ybus(grid: Grid, work: Scratch) -> None:
    per_unit = 1 / grid.base_mva
    for row in range(len(work.ybus)):
        store(work.ybus, row, 0.0)
    for bus in range(len(grid.buses)):
        shunt = (given(grid, work, IN_GS, bus), given(grid, work, IN_BS, bus))
        a.store_pair(work.ybus, grid.buses[bus, 1], a.scaled(shunt, per_unit))
    for k in range(len(grid.branches)):
        tap = given(grid, work, IN_TAP, grid.branches[k, 0])
        inverse_ratio = select(
            equal(tap, 0.0) | open_lanes(grid, work, grid.branches[k, 0]), 1.0, 1.0 / tap
        )
        store(work.inverse_ratio, k, inverse_ratio)
        ff, ft, tf, tt = branch_admittances(work, k, inverse_ratio)
        a.add_to_pair(work.ybus, grid.branches[k, 3], ff)
        a.add_to_pair(work.ybus, grid.branches[k, 4], ft)
        a.add_to_pair(work.ybus, grid.branches[k, 5], tf)
        a.add_to_pair(work.ybus, grid.branches[k, 6], tt)


@step
def schedule_powers(grid: Grid, work: Scratch) -> None:
    per_unit = 1 / grid.base_mva
    for bus in range(len(grid.buses)):
        demand = (given(grid, work, IN_PD, bus), given(grid, work, IN_QD, bus))
        a.store_pair(work.scheduled, bus, a.scaled(demand, -per_unit))
    for k in range(len(grid.gens)):
        row = grid.gens[k, 0]
        output = (given(grid, work, IN_PG, row), given(grid, work, IN_QG, row))
        a.add_to_pair(work.scheduled, grid.gens[k, 1], a.scaled(output, per_unit))


@step
def start_voltages(grid: Grid, work: Scratch) -> None:
    """The voltages stored in the case, with Vg at controlled buses: where MATPOWER starts."""
    for bus in range(len(grid.buses)):
        setter = grid.buses[bus, 2]
        stored = spread(grid.bus_data[bus, 0])
        magnitude = stored if setter < 0 else given(grid, work, IN_VG, setter)
        store(work.magnitude, bus, magnitude)
        direction = (grid.bus_data[bus, 1], grid.bus_data[bus, 2])
        a.store_pair(work.voltage, bus, a.scaled(direction, magnitude))


@step
def set_up(grid: Grid, work: Scratch, values: Floats, first: int) -> None:
    read_candidates(grid, work, values, first)
    model_branches(grid, work)
    build_ybus(grid, work)
    schedule_powers(grid, work)
    start_voltages(grid, work)
