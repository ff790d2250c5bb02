"""The power balance, its Jacobian, and Newton's step, in the precision of the tables.

The unknowns at a bus are its angle and its relative change of magnitude.
"""

from matbridge.powerflow.compiled import algebra as a
from matbridge.powerflow.compiled.elimination import Elimination, Record, Records
from matbridge.powerflow.compiled.kernel_data import FIXED, Work
from matbridge.powerflow.compiled.lanes import ALL_LANES, absolute, as_in, below, step, unsigned


@step
def admittance(entries: Records, work: Work, entry: int) -> a.Pair:
    place = entries[entry].place
    if place == FIXED:
        return a.pair_as_in(
            work.voltage, (work.fixed_ybus[entry].real, work.fixed_ybus[entry].imag)
        )
    return a.load_pair(work.admittances, place)


@step
def compute_injections(buses: Records, entries: Records, work: Work, tolerance: float) -> int:
    """Store the power that each bus injects. Gives the lanes that are in balance."""
    balanced = ALL_LANES
    for row, bus in enumerate(buses):
        current = a.pair_as_in(work.voltage, (0.0, 0.0))
        for k in range(bus.first_entry, bus.end_entry):
            entry = unsigned(k)
            other = a.load_pair(work.voltage, entries[entry].column)
            current = a.plus_times(current, admittance(entries, work, entry), other)
        power = a.times_conjugate(a.load_pair(work.voltage, row), current)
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
def invert_pivot(plan: Elimination, entries: Records, work: Work, pivot: Record) -> a.Block:
    """The inverse of a diagonal block, once the earlier pivots are eliminated from it."""
    p, q = a.load_pair(work.injection, pivot.bus)
    square = a.squared_size(a.load_pair(work.voltage, pivot.bus))
    g, b = a.scaled(admittance(entries, work, pivot.entry), square)
    block = (-b - q, g + p, p - g, q - b)
    for index in range(pivot.first_incoming, pivot.end_incoming):
        link = plan.incoming[unsigned(index)].link
        block = a.less_product(
            block, a.load_block(work.lower, link), a.load_block(work.upper, link)
        )
    if pivot.is_pv:  # it has no Q equation, and its magnitude stays
        zero = as_in(work.voltage, 0.0)
        return 1.0 / block[0], zero, zero, zero
    return a.inverse(block)


@step
def substitute_forward(plan: Elimination, work: Work, factors: Work, pivot: Record) -> None:
    wanted, injected = (
        a.load_pair(work.scheduled, pivot.bus),
        a.load_pair(work.injection, pivot.bus),
    )
    missing = a.pair_as_in(factors.change, a.minus(wanted, injected))
    for index in range(pivot.first_incoming, pivot.end_incoming):
        earlier = plan.incoming[unsigned(index)]
        lower = a.load_block(factors.lower, earlier.link)
        missing = a.less_applied(missing, lower, a.load_pair(factors.change, earlier.bus))
    inverse = a.load_block(factors.inverses, pivot.bus)
    a.store_pair(factors.change, pivot.bus, a.applied(inverse, missing))


@step
def substitute_back(plan: Elimination, factors: Work) -> None:
    for position in range(len(plan.pivots) - 1, -1, -1):
        pivot = plan.pivots[unsigned(position)]
        change = a.load_pair(factors.change, pivot.bus)
        for k in range(pivot.first_link, pivot.end_link):
            later = a.load_pair(factors.change, plan.links[unsigned(k)].bus)
            change = a.less_applied(change, a.load_block(factors.upper, k), later)
        a.store_pair(factors.change, pivot.bus, change)


@step
def find_change(plan: Elimination, entries: Records, work: Work) -> None:
    """Newton's step, by Crout's LU of the Jacobian in the planned order, with no pivoting."""
    for pivot in plan.pivots:
        inverse = invert_pivot(plan, entries, work, pivot)
        a.store_block(work.inverses, pivot.bus, inverse)
        substitute_forward(plan, work, work, pivot)
        voltage = a.load_pair(work.voltage, pivot.bus)
        for k in range(pivot.first_link, pivot.end_link):
            link = plan.links[unsigned(k)]
            both = a.times_conjugate(voltage, a.load_pair(work.voltage, link.bus))
            upper = jacobian_block(both, admittance(entries, work, link.above))
            lower = jacobian_block((both[0], -both[1]), admittance(entries, work, link.below))
            for index in range(link.first_update, link.end_update):
                update = plan.updates[unsigned(index)]
                near, far = update.near, update.far
                upper = a.less_product(
                    upper, a.load_block(work.lower, near), a.load_block(work.upper, far)
                )
                lower = a.less_product(
                    lower, a.load_block(work.lower, far), a.load_block(work.upper, near)
                )
            a.store_block(work.upper, k, a.block_product(inverse, upper))
            a.store_block(work.lower, k, lower)
    substitute_back(plan, work)


@step
def find_correction(plan: Elimination, work: Work, factors: Work) -> None:
    """The step for the mismatch in `work` by earlier factors, into `factors.change`."""
    for pivot in plan.pivots:
        substitute_forward(plan, work, factors, pivot)
    substitute_back(plan, factors)
