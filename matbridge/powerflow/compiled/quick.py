"""The method for candidates that converge plainly. It factorises in single precision only."""

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.equations import compute_injections, find_change, find_correction
from matbridge.powerflow.compiled.iteration import (
    DOUBTFUL,
    Goal,
    all_within,
    is_tame,
    moved,
    record,
    take_step,
)
from matbridge.powerflow.compiled.kernel_data import FIXED, Grid, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    Table,
    absolute,
    load,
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
    grid: Grid, plan: Elimination, rough: Work, limit: int, going: int, outcomes: Ints
) -> int:
    """Newton's method in single precision. Gives the lanes that settle, before their last step.

    It starts where runpf does, and takes nearly the same steps as long as they are tame.
    """
    settled = 0
    for iteration in range(1, limit):
        compute_injections(grid.buses, grid.entries, rough, 0.0)
        find_change(plan, grid.entries, rough)
        newly = going & all_within(rough.change, _SETTLED)
        record(outcomes, newly, iteration)
        settled |= newly
        going &= ~newly & is_tame(rough.change)
        if not going:
            break
        # A settled lane waits where it is, and so gets the same factors again.
        take_step(rough.voltage, rough.change, going, False)
    return settled


@step
def widen_voltages(grid: Grid, inputs: Table, rough: Work, voltage: Table) -> None:
    """Take the last rough step. What is not unknown gets its exact value back."""
    for row, bus in enumerate(grid.buses):
        if not bus.holds_p:
            a.store_pair(voltage, row, starting_voltage(bus, inputs))
            continue
        near = moved(
            a.load_pair(rough.voltage, row), a.load_pair(rough.change, row), ALL_LANES, False
        )
        wide = a.pair_as_in(voltage, near)
        if bus.vg != FIXED:
            wide = a.scaled(wide, absolute(load(inputs, bus.vg)) / sqrt(a.squared_size(wide)))
        a.store_pair(voltage, row, wide)


@step
def refine(
    grid: Grid, plan: Elimination, work: Work, rough: Work, goal: Goal, going: int, outcomes: Ints
) -> None:
    """Cancel the mismatch in double precision, with the last factors of `approach`.

    Such a correction gains less than a step of Newton's. So runpf too solves a lane that is
    balanced here with a step to spare.
    """
    ragged = 0
    for lane in range(WIDTH):
        ragged |= (goal.smooth or outcomes[lane] >= _LATE) << lane
    ragged &= going
    for correction in range(_MOST_CORRECTIONS + 1):
        unbalanced = going & ~compute_injections(grid.buses, grid.entries, work, goal.tolerance)
        going = unbalanced | ragged
        if not going or correction == _MOST_CORRECTIONS:
            break
        find_correction(plan, work, rough)
        take_step(work.voltage, rough.change, going, False)
        if ragged:
            ragged &= ~all_within(rough.change, _POLISHED)
        for lane in range(WIDTH):
            outcomes[lane] += unbalanced >> lane & 1
    for lane in range(WIDTH):
        if going >> lane & 1 or outcomes[lane] >= goal.max_iterations:
            outcomes[lane] = DOUBTFUL


@step
def solve_quickly(
    grid: Grid,
    plan: Elimination,
    inputs: Table,
    work: Work,
    rough: Work,
    goal: Goal,
    going: int,
    outcomes: Ints,
) -> None:
    copy_network(grid, work, rough)
    start_voltages(grid.buses, inputs, rough.voltage)
    settled = approach(grid, plan, rough, goal.max_iterations, going, outcomes)
    if settled:
        widen_voltages(grid, inputs, rough, work.voltage)
        refine(grid, plan, work, rough, goal, settled, outcomes)
