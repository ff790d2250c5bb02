"""Newton's method on WIDTH candidates at a time.

The unknowns at a bus are its angle and its relative change of magnitude. The factorisation does
not pivot, so it reports what it doubts instead of an answer.
"""

import math

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.caching import compiled
from matbridge.powerflow.compiled.elimination import Elimination
from matbridge.powerflow.compiled.kernel_data import Grid, Scratch
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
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
from matbridge.powerflow.compiled.outputs import write_results
from matbridge.powerflow.compiled.start import find_islands, set_up

DOUBTFUL, ISLANDED = -1, -2


@step
def compute_mismatch(grid: Grid, work: Scratch, tolerance: float) -> int:
    """Store each term V_i conj(Y_ij V_j), and their sums. Gives the lanes that are in balance."""
    balanced, first = ALL_LANES, 0
    for bus in range(len(grid.buses)):
        voltage, power = a.load_pair(work.voltage, bus), (spread(0.0), spread(0.0))
        for entry in range(first, grid.buses[bus, 0]):
            other = a.load_pair(work.voltage, grid.entry_columns[unsigned(entry)])
            term = a.times_conjugate(voltage, a.times(a.load_pair(work.ybus, entry), other))
            a.store_pair(work.terms, entry, term)
            power = a.plus(power, term)
        first = grid.buses[bus, 0]
        a.store_pair(work.injection, bus, power)
        missing = a.minus(a.load_pair(work.scheduled, bus), power)
        if grid.buses[bus, 3]:
            balanced &= below(absolute(missing[0]), tolerance)
        if grid.buses[bus, 4]:
            balanced &= below(absolute(missing[1]), tolerance)
    return balanced


@step
def jacobian_block(work: Scratch, entry: int) -> a.Block:
    """The derivatives of P and Q by the angle and the relative magnitude, off the diagonal."""
    p, q = a.load_pair(work.terms, entry)
    return q, p, -p, q


@step
def eliminate_pivot(plan: Elimination, work: Scratch, k: int, first_incoming: int) -> a.Block:
    """Reduce a diagonal block and its mismatch by the earlier pivots. Gives the block's inverse."""
    bus = plan.pivots[k, 0]
    p, q = a.load_pair(work.injection, bus)
    own = jacobian_block(work, plan.pivots[k, 2])
    block = (own[0] - q, own[1] + p, own[2] + p, own[3] + q)
    missing = a.minus(a.load_pair(work.scheduled, bus), (p, q))
    for index in range(first_incoming, plan.pivots[k, 4]):
        link, earlier = plan.incoming[unsigned(index), 0], plan.incoming[unsigned(index), 1]
        lower = a.load_block(work.lower, link)
        block = a.less_product(block, lower, a.load_block(work.upper, link))
        missing = a.less_applied(missing, lower, a.load_pair(work.step, earlier))
    if plan.pivots[k, 1]:
        # A PV bus has no Q equation, and its magnitude stays.
        inverse = (1.0 / block[0], spread(0.0), spread(0.0), spread(0.0))
    else:
        inverse = a.inverse(block)
    a.store_pair(work.step, bus, a.applied(inverse, missing))
    return inverse


@step
def factorise(plan: Elimination, work: Scratch) -> None:
    """Crout's LU of the Jacobian, with the forward substitution done along the way."""
    first_link, first_incoming, first_update = 0, 0, 0
    for k in range(len(plan.pivots)):
        inverse = eliminate_pivot(plan, work, k, first_incoming)
        for link in range(first_link, plan.pivots[k, 3]):
            upper = jacobian_block(work, plan.links[unsigned(link), 1])
            lower = jacobian_block(work, plan.links[unsigned(link), 2])
            for index in range(first_update, plan.links[unsigned(link), 3]):
                near, far = plan.updates[unsigned(index), 0], plan.updates[unsigned(index), 1]
                upper = a.less_product(
                    upper, a.load_block(work.lower, near), a.load_block(work.upper, far)
                )
                lower = a.less_product(
                    lower, a.load_block(work.lower, far), a.load_block(work.upper, near)
                )
            first_update = plan.links[unsigned(link), 3]
            a.store_block(work.upper, link, a.block_product(inverse, upper))
            a.store_block(work.lower, link, lower)
        first_link, first_incoming = plan.pivots[k, 3], plan.pivots[k, 4]


@step
def substitute_back(plan: Elimination, work: Scratch) -> None:
    for k in range(len(plan.pivots) - 1, -1, -1):
        bus = plan.pivots[unsigned(k), 0]
        change = a.load_pair(work.step, bus)
        for link in range(plan.pivots[unsigned(k - 1), 3] if k else 0, plan.pivots[unsigned(k), 3]):
            later = a.load_pair(work.step, plan.links[unsigned(link), 0])
            change = a.less_applied(change, a.load_block(work.upper, link), later)
        a.store_pair(work.step, bus, change)


@step
def rotation(angle: a.Lanes) -> a.Pair:
    """exp(j angle) by its (4, 4) Padé form, which has a modulus of 1 and needs no sine."""
    square = angle * angle
    p = 1.0 + square * (square * (1 / 1680) - 3 / 28)
    q = angle * (0.5 - square * (1 / 84))
    return a.scaled(a.times((p, q), (p, q)), 1.0 / a.squared_size((p, q)))


@step
def update_voltages(plan: Elimination, work: Scratch, finished: int) -> int:
    """Take the step in the unfinished lanes. Gives the lanes in which it was a sane one."""
    sane = ALL_LANES
    for k in range(len(plan.pivots)):
        bus = plan.pivots[k, 0]
        angle, growth = a.load_pair(work.step, bus)
        angle, factor = select(finished, 0.0, angle), select(finished, 1.0, 1.0 + growth)
        sane &= below(absolute(angle), math.pi / 2) & below(0.0, factor)
        turned = a.times(a.load_pair(work.voltage, bus), rotation(angle))
        a.store_pair(work.voltage, bus, a.scaled(turned, factor))
        store(work.magnitude, bus, load(work.magnitude, bus) * factor)
    return sane


@step
def iterate(
    grid: Grid, plan: Elimination, work: Scratch, tolerance: float, limit: int, iterations: Ints
) -> None:
    """Fill in the steps that each lane took, or DOUBTFUL, or ISLANDED."""
    finished = find_islands(grid, work)
    for lane in range(WIDTH):
        iterations[lane] = ISLANDED if finished >> lane & 1 else DOUBTFUL
    for iteration in range(limit + 1):
        newly = compute_mismatch(grid, work, tolerance) & ~finished
        for lane in range(WIDTH):
            if newly >> lane & 1:
                iterations[lane] = iteration
        finished |= newly
        if finished == ALL_LANES or iteration == limit:
            break
        factorise(plan, work)
        substitute_back(plan, work)
        finished |= ALL_LANES & ~update_voltages(plan, work, finished)


@compiled(_nrt=False)
def solve_batch(
    grid: Grid,
    plan: Elimination,
    work: Scratch,
    tolerance: float,
    limit: int,
    values: Floats,
    table: Floats,
    iterations: Ints,
) -> bool:
    """Fill a column of `table` for each of at least WIDTH rows of `values`.

    Rows of elements out of service are left alone. Gives whether any candidate is unsolved.
    """
    for start in range(0, len(values), WIDTH):
        first = min(start, len(values) - WIDTH)  # the last group overlaps the one before it
        set_up(grid, work, values, first)
        iterate(grid, plan, work, tolerance, limit, iterations[first : first + WIDTH])
        write_results(grid, work, (table, first))
    for k in range(len(iterations)):  # noqa: SIM110 (numba compiles no generator here)
        if iterations[k] < 0:
            return True
    return False
