"""Which lanes leave every bus joined to a reference, as `islands.py` finds it for a batch."""

from matbridge.arrays import Ints
from matbridge.powerflow.compiled.elimination import Records
from matbridge.powerflow.compiled.kernel_data import Grid
from matbridge.powerflow.compiled.lanes import ALL_LANES, Table, equal, load, step, unsigned


@step
def spread(switches: Records, closed: Ints, fed: Ints, backwards: bool) -> int:
    """One sweep over the switches. Gives the lanes in which it fed another zone."""
    spreading = 0
    last = len(switches) - 1
    for turn in range(last + 1):
        k = unsigned(last - turn if backwards else turn)
        one = switches[k].one
        other = switches[k].other
        here = fed[one]
        there = fed[other]
        newly = (here ^ there) & closed[k]
        fed[one] = here | newly
        fed[other] = there | newly
        spreading |= newly
    return spreading


@step
def find_whole(grid: Grid, inputs: Table, sets: Ints) -> int:
    """`sets` is room for the lanes in which each switch is closed, and each zone is fed."""
    closed = sets[: len(grid.switches)]
    fed = sets[len(grid.switches) :]
    for k, switch in enumerate(grid.switches):
        closed[k] = ~equal(load(inputs, switch.status), 0.0)
    for zone in range(len(fed)):
        fed[zone] = ALL_LANES if zone == grid.fed_zone else 0
    backwards = False  # what a tie feeds lies against the order of the switches
    while True:
        spreading = spread(grid.switches, closed, fed, backwards)
        whole = ALL_LANES
        for lanes in fed:
            whole &= lanes
        if not spreading & ~whole:
            return whole
        backwards = not backwards
