"""From the candidates' values to Ybus, the scheduled powers and the starting voltages."""

from matbridge.arrays import Floats
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.kernel_data import (
    IN_BS,
    IN_PD,
    IN_PG,
    IN_QD,
    IN_QG,
    IN_TAP,
    IN_VG,
    Grid,
    Scratch,
)
from matbridge.powerflow.compiled.lanes import (
    WIDTH,
    absolute,
    below,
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
def branch_admittances(grid: Grid, k: int, inverse_ratio: a.Lanes) -> tuple[a.Pair, ...]:
    """y_ff, y_ft, y_tf and y_tt of the k-th branch in service."""
    data = grid.branch_data
    tt = (spread(data[k, 0]), spread(data[k, 1]))
    ft = a.scaled((data[k, 2], data[k, 3]), inverse_ratio)
    tf = a.scaled((data[k, 4], data[k, 5]), inverse_ratio)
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
        shunt = (spread(grid.bus_data[bus, 0]), given(grid, work, IN_BS, bus))
        a.store_pair(work.ybus, grid.buses[bus, 1], a.scaled(shunt, per_unit))
    for k in range(len(grid.branches)):
        tap = given(grid, work, IN_TAP, grid.branches[k, 0])
        inverse_ratio = select(below(0.0, absolute(tap)), 1.0 / tap, 1.0)
        store(work.inverse_ratio, k, inverse_ratio)
        ff, ft, tf, tt = branch_admittances(grid, k, inverse_ratio)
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
        stored = spread(grid.bus_data[bus, 1])
        magnitude = stored if setter < 0 else given(grid, work, IN_VG, setter)
        store(work.magnitude, bus, magnitude)
        direction = (grid.bus_data[bus, 2], grid.bus_data[bus, 3])
        a.store_pair(work.voltage, bus, a.scaled(direction, magnitude))


@step
def set_up(grid: Grid, work: Scratch, values: Floats, first: int) -> None:
    read_candidates(grid, work, values, first)
    build_ybus(grid, work)
    schedule_powers(grid, work)
    start_voltages(grid, work)
