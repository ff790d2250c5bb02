"""The power balance, its Jacobian, and Newton's step, in the precision of the tables.

The unknowns at a bus are its angle and its relative change of magnitude.
"""

from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Elimination, Record, Records
from matbridge.powerflow.compiled.kernel_data import FIXED, Factors, Work
from matbridge.powerflow.compiled.lanes import (
    ALL_LANES,
    Table,
    absolute,
    as_in,
    below,
    step,
    unsigned,
)


@step
def admittance(entries: Records, work: Work, entry: int) -> a.Pair:
    place = entries[entry].place
    if place == FIXED:
        return a.pair_as_in(
            work.voltage, (work.fixed_ybus[entry].real, work.fixed_ybus[entry].imag)
        )
    return a.load_pair(work.admittances, place)


@step
def injected_power(buses: Records, entries: Records, work: Work, row: int) -> a.Pair:
    current = a.pair_as_in(work.voltage, (0.0, 0.0))
    for k in range(buses[row].first_entry, buses[row].end_entry):
        entry = unsigned(k)
        other = a.load_pair(work.voltage, entries[entry].column)
        current = a.plus_times(current, admittance(entries, work, entry), other)
    return a.times_conjugate(a.load_pair(work.voltage, row), current)


@step
def compute_injections(buses: Records, entries: Records, work: Work, tolerance: float) -> int:
    """Store the power that each bus injects. Gives the lanes that are in balance."""
    balanced = ALL_LANES
    for row, bus in enumerate(buses):
        power = injected_power(buses, entries, work, unsigned(row))
        a.store_pair(work.injection, row, power)
        missing = a.minus(a.load_pair(work.scheduled, row), power)
        if bus.holds_p:
            balanced &= below(absolute(missing[0]), tolerance)
        if bus.holds_q:
            balanced &= below(absolute(missing[1]), tolerance)
    return balanced


@step
def jacobian_block(voltages: a.Pair, y: a.Pair) -> a.Block:
    """The derivatives of the term V_i conj(V_j) conj(Y_ij) by bus j's unknowns."""
    p, q = a.times_conjugate(voltages, y)
    return q, p, -p, q


@step
def eliminated(block: a.Block, factors: Factors, row_link: int, column_link: int) -> a.Block:
    lower = a.load_block(factors.lower, row_link)
    upper = a.load_block(factors.upper, column_link)
    return a.less_product(block, lower, upper)


@step
def invert_pivot(plan: Elimination, entries: Records, work: Work, pivot: Record) -> a.Block:
    """The inverse of a diagonal block, once the earlier pivots are eliminated from it."""
    p, q = a.load_pair(work.injection, pivot.bus)
    square = a.squared_size(a.load_pair(work.voltage, pivot.bus))
    g, b = a.scaled(admittance(entries, work, pivot.entry), square)
    block = (-b - q, g + p, p - g, q - b)
    for index in range(pivot.first_incoming, pivot.end_incoming):
        link = plan.incoming[unsigned(index)].link
        block = eliminated(block, work.factors, link, link)
    if pivot.is_pv:  # it has no Q equation, and its magnitude stays
        zero = as_in(work.voltage, 0.0)
        return 1.0 / block[0], zero, zero, zero
    return a.inverse(block)


@step
def mismatch(work: Work, bus: int) -> a.Pair:
    return a.minus(a.load_pair(work.scheduled, bus), a.load_pair(work.injection, bus))


@step
def substitute_forward(
    plan: Elimination, factors: Factors, change: Table, pivot: Record, missing: a.Pair
) -> None:
    for index in range(pivot.first_incoming, pivot.end_incoming):
        earlier = plan.incoming[unsigned(index)]
        lower = a.load_block(factors.lower, earlier.link)
        missing = a.less_applied(missing, lower, a.load_pair(change, earlier.bus))
    a.store_pair(change, pivot.bus, a.applied(a.load_block(factors.inverses, pivot.bus), missing))


@step
def substituted_back(plan: Elimination, factors: Factors, change: Table, pivot: Record) -> a.Pair:
    """The pivot's own change, which is stored too. The later pivots have theirs already."""
    own = a.load_pair(change, pivot.bus)
    for k in range(pivot.first_link, pivot.end_link):
        later = a.load_pair(change, plan.links[unsigned(k)].bus)
        own = a.less_applied(own, a.load_block(factors.upper, unsigned(k)), later)
    a.store_pair(change, pivot.bus, own)
    return own


@step
def substitute_back(plan: Elimination, factors: Factors, change: Table) -> None:
    for position in range(len(plan.pivots) - 1, -1, -1):
        substituted_back(plan, factors, change, plan.pivots[unsigned(position)])


@step
def find_change(plan: Elimination, entries: Records, work: Work) -> None:
    """Newton's step, by Crout's LU of the Jacobian in the planned order, with no pivoting."""
    factors = work.factors
    for pivot in plan.pivots:
        inverse = invert_pivot(plan, entries, work, pivot)
        a.store_block(factors.inverses, pivot.bus, inverse)
        substitute_forward(plan, factors, work.change, pivot, mismatch(work, pivot.bus))
        voltage = a.load_pair(work.voltage, pivot.bus)
        for k in range(pivot.first_link, pivot.end_link):
            link = plan.links[unsigned(k)]
            both = a.times_conjugate(voltage, a.load_pair(work.voltage, link.bus))
            upper = jacobian_block(both, admittance(entries, work, link.above))
            lower = jacobian_block((both[0], -both[1]), admittance(entries, work, link.below))
            for index in range(link.first_update, link.end_update):
                update = plan.updates[unsigned(index)]
                upper = eliminated(upper, factors, update.near, update.far)
                lower = eliminated(lower, factors, update.far, update.near)
            a.store_block(factors.upper, k, a.block_product(inverse, upper))
            a.store_block(factors.lower, k, lower)
    substitute_back(plan, factors, work.change)


@step
def find_correction(plan: Elimination, work: Work, factors: Factors, change: Table) -> None:
    """The step for the mismatch in `work` by earlier factors, into `change`."""
    for pivot in plan.pivots:
        missing = a.pair_as_in(change, mismatch(work, pivot.bus))
        substitute_forward(plan, factors, change, pivot, missing)
    substitute_back(plan, factors, change)
