"""The compiled entry point: a batch of power flows, WIDTH candidates at a time."""

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.compiled.caching import compiled
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.exact import solve_exactly
from matbridge.powerflow.compiled.iteration import DOUBTFUL, ISLANDED, UNCONFIRMED, Goal, record
from matbridge.powerflow.compiled.kernel_data import Grid, Typical, Work
from matbridge.powerflow.compiled.lanes import ALL_LANES, WIDTH, Table
from matbridge.powerflow.compiled.outputs import write_results
from matbridge.powerflow.compiled.quick import solve_quickly
from matbridge.powerflow.compiled.start import (
    build_ybus,
    read_candidates,
    schedule_powers,
)
from matbridge.powerflow.compiled.supply import find_whole


@compiled(_nrt=False, no_cfunc_wrapper=True)
def solve_batch(
    grid: Grid,
    plan: Elimination,
    goal: Goal,
    typical: Typical,
    inputs: Table,
    sets: Ints,
    work: Work,
    rough: Work,
    quickly: bool,
    values: Floats,
    table: Floats,
    outcomes: Ints,
) -> int:
    """Fill a column of `table` and an outcome per row of `values`. Gives the lowest outcome.

    `table` and `outcomes` have room for WIDTH candidates at least. An unsolved column is NaN.
    """
    lowest = goal.max_iterations
    for start in range(0, len(outcomes), WIDTH):
        first = min(start, len(outcomes) - WIDTH)  # the last group overlaps the one before it
        group = outcomes[first : first + WIDTH]
        read_candidates(grid.slot_rows, inputs, values, first)
        build_ybus(grid, inputs, work.admittances)
        schedule_powers(grid, inputs, work.scheduled)
        whole = find_whole(grid, inputs, sets)
        record(group, ALL_LANES, ISLANDED)
        record(group, whole, DOUBTFUL)
        if quickly:
            solve_quickly(grid, plan, typical, inputs, work, rough, goal, whole, group)
        else:
            solve_exactly(grid, plan, inputs, work, goal, whole, group)
        solved = 0
        for lane in range(WIDTH):
            solved |= ((group[lane] >= 0) | (group[lane] == UNCONFIRMED)) << lane
            lowest = min(lowest, group[lane])
        write_results(grid, inputs, work, (table, first), solved)
    return lowest
