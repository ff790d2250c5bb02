"""The first steps from runpf's start, with the Jacobian of a typical candidate.

All lanes share its factors, so such a step costs half of Newton's. A lane keeps its gain only if
the steps shrink, and from the third on at least halve. That shows that they approach a solution,
but not that it is runpf's: the lane's own Jacobian at the start may even have the other sign.
`basin.py` decides that afterwards, from the length of the path.
"""

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.basin import branch_changes
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.equations import (
    injected_power,
    substitute_forward,
    substituted_back,
)
from matbridge.powerflow.compiled.iteration import TAME_ANGLE, count_step, moved
from matbridge.powerflow.compiled.kernel_data import Factors, Grid, Typical, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    Lanes,
    Table,
    absolute,
    as_in,
    below,
    equal,
    larger,
    load,
    select,
    step,
    unsigned,
)

_MOST_STEPS = 4
# In radians and p.u. From this near, one step of Newton's is enough.
_NEAR = 5e-4
# Beyond these, runpf's own steps can go astray where the shared ones do not.
_FIRST_GROWTH = 0.25
_LATER_STEP = 0.15


@step
def switched_like(typical: Typical, grid: Grid, inputs: Table) -> int:
    """The lanes that can use its factors. Another branch open makes another Jacobian."""
    lanes = ALL_LANES if len(typical.factors.inverses) else 0
    for k, row in enumerate(grid.switched_rows):
        lanes &= equal(load(inputs, row), typical.statuses[k])
    return lanes


@step
def shared_step(grid: Grid, plan: Elimination, shared: Factors, rough: Work, going: int) -> a.Pair:
    """Gives the largest turn, and the largest change of a magnitude."""
    for pivot in plan.pivots:
        power = injected_power(grid.buses, grid.entries, rough, pivot.bus)
        missing = a.minus(a.load_pair(rough.scheduled, pivot.bus), power)
        substitute_forward(plan, shared, rough.change, pivot, missing)
    turn = growth = as_in(rough.change, 0.0)
    for position in range(len(plan.pivots) - 1, -1, -1):
        pivot = plan.pivots[unsigned(position)]
        change = substituted_back(plan, shared, rough.change, pivot)
        turn = larger(turn, absolute(change[0]))
        growth = larger(growth, absolute(change[1]))
        voltage = a.load_pair(rough.voltage, pivot.bus)
        a.store_pair(rough.voltage, pivot.bus, moved(voltage, change, going, False))
    return turn, growth


@step
def head_start(
    grid: Grid, plan: Elimination, typical: Typical, rough: Work, going: int, outcomes: Ints
) -> tuple[int, Lanes, Lanes]:
    """Return the lanes that must start again, and the length and the strain of each lane's path.

    The Jacobian depends on the angles' differences only, so the long first step is measured across
    the branches.
    """
    lost = 0
    before = as_in(rough.change, 1.0)
    path = strain = as_in(rough.change, 0.0)
    for number in range(_MOST_STEPS):
        turn, growth = shared_step(grid, plan, typical.factors, rough, going)
        count_step(outcomes, going)
        size = larger(turn, growth)
        if number == 0:
            orderly = below(turn, TAME_ANGLE) & below(growth, _FIRST_GROWTH)
            across, strain = branch_changes(grid, typical, rough.change)
            path = larger(across, growth)
        else:
            path = path + select(going, size, 0.0)
            orderly = below(size, _LATER_STEP) & below(size, larger(before * (1 / number), _NEAR))
        lost |= going & ~orderly
        # The next step is foreseen to shrink as this one did.
        going &= orderly & ~below(size * size, _NEAR * larger(before, size))
        if not going:
            break
        before = size
    return lost | going, path, strain
