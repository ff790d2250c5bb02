"""Complex numbers and 2×2 matrices whose elements are `Lanes`.

A `Pair` is a complex number (real, imaginary) or a vector of two elements. A `Block` is a 2×2
matrix, row by row. In a `LaneArray`, a pair takes two rows and a block takes four.
"""

import math

from matbridge.powerflow.compiled import lanes as simd
from matbridge.powerflow.compiled.lanes import LaneArray, Lanes, Mask, inline_kernel, load, store

Pair = tuple[Lanes, Lanes]
Block = tuple[Lanes, Lanes, Lanes, Lanes]


@inline_kernel
def cast_pair_like(array: LaneArray, pair: Pair) -> Pair:
    return simd.cast_like(array, pair[0]), simd.cast_like(array, pair[1])


@inline_kernel
def load_pair(array: LaneArray, index: int) -> Pair:
    return load(array, 2 * index), load(array, 2 * index + 1)


@inline_kernel
def store_pair(array: LaneArray, index: int, pair: Pair) -> None:
    store(array, 2 * index, pair[0])
    store(array, 2 * index + 1, pair[1])


@inline_kernel
def select_pair(mask: Mask, if_set: Pair, otherwise: Pair) -> Pair:
    return simd.select(mask, if_set[0], otherwise[0]), simd.select(mask, if_set[1], otherwise[1])


@inline_kernel
def add(a: Pair, b: Pair) -> Pair:
    return a[0] + b[0], a[1] + b[1]


@inline_kernel
def subtract(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


@inline_kernel
def scale(a: Pair, factor: Lanes) -> Pair:
    return a[0] * factor, a[1] * factor


@inline_kernel
def conj(a: Pair) -> Pair:
    return a[0], -a[1]


@inline_kernel
def multiply(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline_kernel
def add_product(c: Pair, a: Pair, b: Pair) -> Pair:
    """Return c + a b."""
    return c[0] + a[0] * b[0] - a[1] * b[1], c[1] + a[0] * b[1] + a[1] * b[0]


@inline_kernel
def multiply_conj(a: Pair, b: Pair) -> Pair:
    """Return a conj(b)."""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inline_kernel
def abs_squared(a: Pair) -> Lanes:
    return a[0] * a[0] + a[1] * a[1]


# The Taylor coefficients of cos x and of sin x / x as polynomials in x², highest power first.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))


@inline_kernel
def exp_j(angle: Lanes) -> Pair:
    """Return exp(j angle), computed as exp(j angle / 4)⁴.

    Without whole turns, a quarter of the angle is at most π/4. There the Taylor series are exact
    to the last digit.
    """
    quarter = 0.25 * (angle - 2 * math.pi * simd.rint(angle * (0.5 / math.pi)))
    square = quarter * quarter
    cosine = square * _COSINE[0] + _COSINE[1]
    sine = square * _SINE[0] + _SINE[1]
    for k in range(2, len(_COSINE)):
        cosine = cosine * square + _COSINE[k]
        sine = sine * square + _SINE[k]
    half = multiply((cosine, sine * quarter), (cosine, sine * quarter))
    return multiply(half, half)


@inline_kernel
def exp_j_pade(angle: Lanes) -> Pair:
    """Return (p + jq) / (p − jq), the (3, 3) Padé approximant of exp(j angle).

    Its modulus is 1, so only its angle is approximate.
    """
    square = angle * angle
    p = 1.0 - square * 0.1
    q = angle * (0.5 - square * (1 / 120))
    return scale(multiply((p, q), (p, q)), 1.0 / abs_squared((p, q)))


@inline_kernel
def load_block(array: LaneArray, index: int) -> Block:
    row = 4 * index
    return load(array, row), load(array, row + 1), load(array, row + 2), load(array, row + 3)


@inline_kernel
def store_block(array: LaneArray, index: int, block: Block) -> None:
    store_pair(array, 2 * index, (block[0], block[1]))
    store_pair(array, 2 * index + 1, (block[2], block[3]))


@inline_kernel
def matvec(a: Block, x: Pair) -> Pair:
    return a[0] * x[0] + a[1] * x[1], a[2] * x[0] + a[3] * x[1]


@inline_kernel
def subtract_matvec(y: Pair, a: Block, x: Pair) -> Pair:
    """Return y − A x."""
    return y[0] - a[0] * x[0] - a[1] * x[1], y[1] - a[2] * x[0] - a[3] * x[1]


@inline_kernel
def matmul(a: Block, b: Block) -> Block:
    left = matvec(a, (b[0], b[2]))
    right = matvec(a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@inline_kernel
def subtract_matmul(c: Block, a: Block, b: Block) -> Block:
    """Return C − A B."""
    left = subtract_matvec((c[0], c[2]), a, (b[0], b[2]))
    right = subtract_matvec((c[1], c[3]), a, (b[1], b[3]))
    return left[0], right[0], left[1], right[1]


@inline_kernel
def inverse(a: Block) -> Block:
    factor = 1.0 / (a[0] * a[3] - a[1] * a[2])
    return a[3] * factor, -a[1] * factor, -a[2] * factor, a[0] * factor
