"""runpf's iterates to the last digits, so that even a wandering candidate ends as it does there."""

import math

from matbridge.arrays import Ints
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.equations import compute_injections, find_change
from matbridge.powerflow.compiled.iteration import (
    DIVERGED,
    Goal,
    all_within,
    is_tame,
    record,
    take_step,
)
from matbridge.powerflow.compiled.kernel_data import Grid, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    Table,
    step,
)
from matbridge.powerflow.compiled.start import start_voltages

# Factors this large come from a pivot near zero, and cost the step its accuracy.
_LARGEST_FACTOR = 1e6
# A mismatch within this many tolerances, or a step this small, leaves the verdict to rounding.
_NARROW_MISS = 2.0
_STALLED = 1e-9


@step
def solve_exactly(
    grid: Grid, plan: Elimination, inputs: Table, work: Work, goal: Goal, going: int, outcomes: Ints
) -> None:
    """Marks a lane DIVERGED, unless the want of pivoting or the rounding may be to blame."""
    start_voltages(grid.buses, inputs, work.voltage, ALL_LANES)
    tame = going
    for iteration in range(goal.max_iterations + 1):
        balanced = compute_injections(grid.buses, grid.entries, work, goal.tolerance)
        record(outcomes, going & balanced, iteration)
        going &= ~balanced
        if not going or iteration == goal.max_iterations:
            break
        find_change(plan, grid.entries, work)
        if going & tame:
            accurate = all_within(work.factors.upper, _LARGEST_FACTOR)
            going &= (accurate & all_within(work.change, math.inf)) | ~tame
            tame &= is_tame(work.change)
        take_step(work.voltage, work.change, going, True)
    if going:
        going &= ~compute_injections(grid.buses, grid.entries, work, _NARROW_MISS * goal.tolerance)
        record(outcomes, going & ~all_within(work.change, _STALLED), DIVERGED)
