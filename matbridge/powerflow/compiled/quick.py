"""The method for candidates that converge plainly. It factorises in single precision only."""

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.basin import within_basin
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.equations import compute_injections, find_change, find_correction
from matbridge.powerflow.compiled.head_start import head_start, switched_like
from matbridge.powerflow.compiled.iteration import (
    DOUBTFUL,
    UNCONFIRMED,
    Goal,
    all_within,
    count_step,
    is_tame,
    largest_entry,
    record,
    take_step,
)
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, Typical, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    Lanes,
    Table,
    absolute,
    as_in,
    load,
    select,
    sqrt,
    step,
)
from matbridge.powerflow.compiled.start import copy_network, start_voltages, starting_voltage

# After a step this small, in radians and p.u., the Jacobian is as good as final.
_SETTLED = 3e-3
# After a correction this small, what single precision left is near the rounding of double.
_POLISHED = 1e-10
_MOST_CORRECTIONS = 6
# A lane that settles this late may be near collapse, where a small mismatch is a larger error.
_LATE = 5


@step
def approach(
    grid: Grid,
    plan: Elimination,
    rough: Work,
    limit: int,
    going: int,
    measured: int,
    outcomes: Ints,
) -> tuple[int, int, Lanes]:
    """Newton's method in single precision, which takes nearly runpf's steps while they are tame.

    Returns the lanes that settle, before their last step, and those of them that are late. Also
    returns the length of the path that each of the `measured` lanes takes.
    """
    settled = late = 0
    path = as_in(rough.change, _SETTLED)
    for iteration in range(1, limit):
        compute_injections(grid.buses, grid.entries, rough, 0.0)
        find_change(plan, grid.entries, rough)
        count_step(outcomes, going)
        newly = going & all_within(rough.change, _SETTLED)
        settled |= newly
        late |= newly * (iteration >= _LATE)
        going &= ~newly
        if going:
            going &= is_tame(rough.change)
        if not going:
            break
        if going & measured:
            path = path + select(going, largest_entry(rough.change), 0.0)
        # A settled lane waits where it is, and so gets the same factors again.
        take_step(rough.voltage, rough.change, going, False)
    return settled, late, path


@step
def widen_voltages(grid: Grid, inputs: Table, rough: Work, voltage: Table) -> None:
    """Take the last rough step. What is not unknown gets its exact value back."""
    for row, bus in enumerate(grid.buses):
        if not bus.holds_p:
            a.store_pair(voltage, row, starting_voltage(bus, inputs))
            continue
        near = nudged(a.load_pair(rough.voltage, row), a.load_pair(rough.change, row))
        wide = a.pair_as_in(voltage, near)
        if bus.vg != FIXED:
            wide = a.scaled(wide, absolute(load(inputs, bus.vg)) / sqrt(a.squared_size(wide)))
        a.store_pair(voltage, row, wide)


@step
def nudged(voltage: a.Pair, change: a.Pair) -> a.Pair:
    """For a step so small that its fourth power is lost in the rounding."""
    turn, growth = change
    return a.plus_times(voltage, voltage, (growth - turn * (0.5 * turn), turn))


@step
def correct(voltage: Table, change: Table, lanes: int) -> None:
    zero = a.pair_as_in(change, (0.0, 0.0))
    for bus in range(len(voltage) // 2):
        own = a.pair_as_in(voltage, a.selected(lanes, a.load_pair(change, bus), zero))
        a.store_pair(voltage, bus, nudged(a.load_pair(voltage, bus), own))


@step
def refine(
    grid: Grid,
    plan: Elimination,
    work: Work,
    rough: Work,
    tolerance: float,
    going: int,
    ragged: int,
    outcomes: Ints,
) -> int:
    """Cancel the mismatch in double precision, with the last factors of `approach`.

    The `ragged` lanes are polished beyond the tolerance. Gives the lanes that fail.
    """
    for correction in range(_MOST_CORRECTIONS + 1):
        unbalanced = going & ~compute_injections(grid.buses, grid.entries, work, tolerance)
        going = unbalanced | ragged
        if not going or correction == _MOST_CORRECTIONS:
            break
        find_correction(plan, work, rough.factors, rough.change)
        correct(work.voltage, rough.change, going)
        if ragged:
            ragged &= ~all_within(rough.change, _POLISHED)
        count_step(outcomes, unbalanced)
    return going


@step
def solve_quickly(
    grid: Grid,
    plan: Elimination,
    typical: Typical,
    inputs: Table,
    work: Work,
    rough: Work,
    goal: Goal,
    wanted: int,
    outcomes: Ints,
) -> None:
    """Every kind of step counts as one, and none gains much more than one of runpf's.

    So runpf too solves a lane that is balanced here with a step to spare.
    """
    copy_network(grid, work, rough)
    start_voltages(grid.buses, inputs, rough.voltage, ALL_LANES)
    record(outcomes, wanted, 0)
    alike = wanted & switched_like(typical, grid, inputs)
    unconfirmed = 0
    path = strain = as_in(rough.change, 0.0)
    if alike:
        lost, path, strain = head_start(grid, plan, typical, rough, alike, outcomes)
        unconfirmed = alike & ~lost
        if lost:
            start_voltages(grid.buses, inputs, rough.voltage, lost)
            record(outcomes, lost, 0)
    solved, late, rest = approach(
        grid, plan, rough, goal.max_iterations, wanted, unconfirmed, outcomes
    )
    if unconfirmed:
        unconfirmed &= ~within_basin(grid, typical, work, rough, path + rest, strain)
    if solved:
        widen_voltages(grid, inputs, rough, work.voltage)
        ragged = solved if goal.smooth else late
        solved &= ~refine(grid, plan, work, rough, goal.tolerance, solved, ragged, outcomes)
    for lane in range(WIDTH):
        solved &= ~((outcomes[lane] >= goal.max_iterations) << lane)
    record(outcomes, wanted & ~solved, DOUBTFUL)
    record(outcomes, unconfirmed & solved, UNCONFIRMED)
