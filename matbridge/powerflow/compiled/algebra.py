"""Complex numbers as pairs of lanes, and 2×2 blocks as four of them, row by row."""

import math

from matbridge.powerflow.compiled.lanes import (
    Lanes,
    Table,
    as_in,
    load,
    rounded,
    select,
    step,
    store,
)

Pair = tuple[Lanes, Lanes]
Block = tuple[Lanes, Lanes, Lanes, Lanes]


@step
def pair_as_in(table: Table, pair: Pair) -> Pair:
    return as_in(table, pair[0]), as_in(table, pair[1])


@step
def load_pair(table: Table, index: int) -> Pair:
    return load(table, 2 * index), load(table, 2 * index + 1)


@step
def store_pair(table: Table, index: int, pair: Pair) -> None:
    store(table, 2 * index, pair[0])
    store(table, 2 * index + 1, pair[1])


@step
def add_to_pair(table: Table, index: int, pair: Pair) -> None:
    store_pair(table, index, plus(load_pair(table, index), pair))


@step
def selected(lanes: int, chosen: Pair, other: Pair) -> Pair:
    return select(lanes, chosen[0], other[0]), select(lanes, chosen[1], other[1])


@step
def plus(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@step
def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@step
def scaled(a: Pair, factor: Lanes) -> Pair:
    return a[0] * factor, a[1] * factor


@step
def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@step
def plus_times(c: Pair, a: Pair, b: Pair) -> Pair:
    """c + a b"""
    return c[0] + a[0] * b[0] - a[1] * b[1], c[1] + a[0] * b[1] + a[1] * b[0]


@step
def times_conjugate(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@step
def squared_size(a: Pair) -> Lanes:
    return a[0] * a[0] + a[1] * a[1]


# The Taylor series of cos x and of sin x / x in x², highest power first.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))


@step
def direction(angle: Lanes) -> Pair:
    """exp(j angle), from a quarter of the angle, where the series are exact to the last digit."""
    quarter = 0.25 * (angle - 2 * math.pi * rounded(angle * (0.5 / math.pi)))
    square = quarter * quarter
    cosine = square * _COSINE[0] + _COSINE[1]
    sine = square * _SINE[0] + _SINE[1]
    for k in range(2, len(_COSINE)):
        cosine = cosine * square + _COSINE[k]
        sine = sine * square + _SINE[k]
    half = times((cosine, sine * quarter), (cosine, sine * quarter))
    return times(half, half)


@step
def rough_direction(angle: Lanes) -> Pair:
    """The (3, 3) Padé form of exp(j angle). Its modulus is 1, and it turns by nearly the angle."""
    square = angle * angle
    p = 1.0 - square * 0.1
    q = angle * (0.5 - square * (1 / 120))
    return scaled(times((p, q), (p, q)), 1.0 / squared_size((p, q)))


@step
def load_block(table: Table, index: int) -> Block:
    row = 4 * index
    return load(table, row), load(table, row + 1), load(table, row + 2), load(table, row + 3)


@step
def store_block(table: Table, index: int, block: Block) -> None:
    store_pair(table, 2 * index, (block[0], block[1]))
    store_pair(table, 2 * index + 1, (block[2], block[3]))


@step
def applied(a: Block, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@step
def less_applied(y: Pair, a: Block, x: Pair) -> Pair:
    """y − a x"""
    return y[0] - a[0] * x[0] - a[1] * x[1], y[1] - a[2] * x[0] - a[3] * x[1]


@step
def block_product(a: Block, b: Block) -> Block:
    left = applied(a, (b[0], b[2]))
    right = applied(a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@step
def less_product(c: Block, a: Block, b: Block) -> Block:
    """c − a b"""
    left = less_applied((c[0], c[2]), a, (b[0], b[2]))
    right = less_applied((c[1], c[3]), a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@step
def inverse(a: Block) -> Block:
    factor = 1.0 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * factor, -a[1] * factor, -a[2] * factor, a[0] * factor
