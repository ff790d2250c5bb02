"""What the quick method and the exact one share.

Both take a set of lanes, leave their solution in `Work`, and write the number of steps into
`outcomes`. A lane that is done stays exactly as it is while the others go on.
"""

import math
from typing import NamedTuple

from matbridge.arrays import Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    WIDTH,
    Lanes,
    Table,
    absolute,
    as_in,
    below,
    larger,
    load,
    select,
    step,
)

# Outcomes other than a number of steps. A doubtful candidate needs a more careful method.
ISLANDED = -1
DIVERGED = -2
DOUBTFUL = -3
# The candidate has a solution from a head start, but runpf might reach another one.
UNCONFIRMED = -4
# A step beyond these may lead anywhere, and magnifies the rounding of single precision.
TAME_ANGLE = math.pi / 2
_TAME_GROWTH = 0.5


class Goal(NamedTuple):
    tolerance: float
    max_iterations: int
    smooth: bool


@step
def record(outcomes: Ints, lanes: int, outcome: int) -> None:
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            outcomes[lane] = outcome


@step
def count_step(outcomes: Ints, lanes: int) -> None:
    for lane in range(WIDTH):
        outcomes[lane] += lanes >> lane & 1


@step
def is_tame(change: Table) -> int:
    lanes = ALL_LANES
    for bus in range(len(change) // 2):
        turn, share = a.load_pair(change, bus)
        lanes &= below(absolute(turn), TAME_ANGLE) & below(absolute(share), _TAME_GROWTH)
    return lanes


@step
def all_within(table: Table, size: float) -> int:
    lanes = ALL_LANES
    for row in range(len(table)):
        lanes &= below(absolute(load(table, row)), size)
    return lanes


@step
def largest_entry(table: Table) -> Lanes:
    largest = as_in(table, 0.0)
    for row in range(len(table)):
        largest = larger(largest, absolute(load(table, row)))
    return largest


@step
def moved(voltage: a.Pair, change: a.Pair, lanes: int, exactly: bool) -> a.Pair:
    angle = select(lanes, change[0], 0.0)
    factor = select(lanes, 1.0 + change[1], 1.0)
    turn = a.direction(angle) if exactly else a.rough_direction(angle)
    return a.times(voltage, a.scaled(turn, factor))


@step
def take_step(voltage: Table, change: Table, lanes: int, exactly: bool) -> None:
    for bus in range(len(voltage) // 2):
        own = a.pair_as_in(voltage, a.load_pair(change, bus))
        a.store_pair(voltage, bus, moved(a.load_pair(voltage, bus), own, lanes, exactly))
