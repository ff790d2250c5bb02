"""MATLAB's default random numbers. `octave/shims/matlab_random` gives the same in Octave.

All functions draw from one Mersenne Twister, MT19937 (Matsumoto and Nishimura, 1998), and each
uniform number takes two of its 32-bit words. docs/matlab.md says which rules have been checked
against published output of MATLAB.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from matbridge.arrays import Floats, Ints

MAX_SEED = 2**32 - 1
_SEED_FOR_ZERO = 5489
_STATE_WORDS = 624
_STATE_BITS = 19_937
_LAYERS = 256
_TAIL_START = 3.6541528853610088


def matlab_round(value: float) -> int:
    """Round halves away from zero. Python's `round` takes them to the even neighbour."""
    fraction, whole = math.modf(value)
    return int(whole + math.trunc(2 * fraction))


def _twister(state: np.ndarray) -> np.random.MT19937:
    """Return a Mersenne Twister that has just used the 624 words of `state`."""
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": state, "pos": _STATE_WORDS}}
    return twister


def _characteristic_polynomial(bits: list[int]) -> int:
    """Find the shortest linear recurrence of the bits, by Berlekamp-Massey (Massey, 1969).

    A polynomial over GF(2) is held as an integer, whose bit i is the coefficient of x^i.
    """
    current = 1
    previous = 1
    degree = 0
    history = 0
    for count, bit in enumerate(bits):
        history = history << 1 | bit
        previous <<= 1
        if (current & history).bit_count() % 2:
            corrected = current ^ previous
            if 2 * degree <= count:
                degree = count + 1 - degree
                previous = current
            current = corrected
    return int(f"{current:0{degree + 1}b}"[::-1], 2)


def _jump_ahead(state: np.ndarray, steps: int) -> np.ndarray:
    """Return the state `steps` words later, without drawing them (Haramoto et al., 2008).

    The words w obey a linear recurrence with the characteristic polynomial p. Let g be x^steps mod
    p. Then w(j + steps) is the exclusive or of w(j + i) over the terms x^i of g.
    """
    twister = _twister(state)
    blocks = [state]
    while len(blocks) * _STATE_WORDS <= 2 * _STATE_BITS + _STATE_WORDS:
        twister.random_raw(_STATE_WORDS)
        blocks.append(twister.state["state"]["key"])
    words = np.concatenate(blocks)
    # Only the top bit of the first word belongs to the state.
    p = _characteristic_polynomial((words >> 31).tolist())
    g = 1
    for digit in f"{steps:b}":
        g = int(f"{g:b}", 4) << int(digit)  # Reading the bits in base 4 squares a polynomial.
        while (excess := g.bit_length() - p.bit_length()) >= 0:
            g ^= p << excess
    terms = [i for i in range(g.bit_length()) if g >> i & 1]
    return np.bitwise_xor.reduce(sliding_window_view(words, _STATE_WORDS)[terms])


def _density(x: float) -> float:
    return math.exp(-x * x / 2)


def _ziggurat_edges() -> list[float]:
    """Return the edges x(0) to x(256) of the layers of equal area under exp(-x²/2)."""
    tail_area = math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    area = _TAIL_START * _density(_TAIL_START) + tail_area
    edges = [area / _density(_TAIL_START), _TAIL_START]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + _density(edges[-1]))))
    return [0.0, *reversed(edges)]


_EDGES = _ziggurat_edges()


class MatlabRandom:
    """MATLAB's random stream after `rng(seed)` and after `skip` uniform numbers have been drawn.

    Each public method has the name of its MATLAB function, and returns a vector. Indices count from
    1, as in MATLAB.
    """

    def __init__(self, seed: int, skip: int = 0) -> None:
        # Only RandomState has the Mersenne Twister's standard seeding from one integer.
        seeded = np.random.RandomState(seed or _SEED_FOR_ZERO)
        state = seeded.get_state(legacy=False)["state"]["key"]
        self._twister = _twister(_jump_ahead(state, 2 * skip) if skip else state)

    def _uniform(self) -> float:
        """Draw (2²⁶ ⌊a / 2⁵⌋ + ⌊b / 2⁶⌋) / 2⁵³ from two words a and b. Draw again if that is 0."""
        while True:
            a, b = self._twister.random_raw(2).tolist()
            if bits := ((a >> 5) << 26) + (b >> 6):
                return bits / 2**53

    def _random_index(self, length: int) -> int:
        return math.floor(self._uniform() * length)

    def _normal(self) -> float:
        """Draw a standard normal number by the ziggurat method (Marsaglia and Tsang, 2000).

        Choose a layer i, and z uniform in ±x(i). Accept z at once if |z| ≤ x(i − 1). Otherwise draw
        from the tail in the last layer, or accept z if a uniform height within the layer lies below
        exp(−z²/2).
        """
        while True:
            a, b = self._twister.random_raw(2).tolist()
            layer = (b >> 24) + 1
            inner, outer = _EDGES[layer - 1 : layer + 1]
            z = ((((a >> 3) << 24) + b % 2**24) / 2**52 - 1) * outer
            if abs(z) <= inner:
                return z
            if layer == _LAYERS:
                return math.copysign(self._tail(), z)
            height = _density(outer) + self._uniform() * (_density(inner) - _density(outer))
            if height < _density(z):
                return z

    def _tail(self) -> float:
        """Draw from the normal tail beyond r = x(255) (Marsaglia and Tsang, 2000).

        With uniform u and v, let t = ln(u) / r. Return r − t as soon as −2 ln(v) > t².
        """
        while True:
            t = math.log(self._uniform()) / _TAIL_START
            if -2 * math.log(self._uniform()) > t * t:
                return _TAIL_START - t

    def rand(self, count: int) -> Floats:
        return np.array([self._uniform() for _ in range(count)])

    def randn(self, count: int) -> Floats:
        return np.array([self._normal() for _ in range(count)])

    def randi(self, low: int, high: int, count: int) -> Ints:
        return low + np.floor(self.rand(count) * (high - low + 1)).astype(np.intp)

    def randperm(self, n: int, k: int | None = None) -> Ints:
        """Return `k` of the numbers 1 to `n`. MATLAB chooses its method by `k` and `n`."""
        if k is None:
            return self.rand(n).argsort(kind="stable") + 1
        picks = self._partial_shuffle(n, k) if 4 * k < n else self._sequential_sample(n, k)
        return np.array(picks, dtype=np.intp)

    def _partial_shuffle(self, n: int, k: int) -> list[int]:
        """Draw `k` times from the numbers that remain, and fill each gap with the last of them.

        These are the first `k` steps of a Fisher-Yates shuffle. Only the moved numbers are stored.
        """
        picks = []
        moved: dict[int, int] = {}
        for last in range(n, n - k, -1):
            position = self._random_index(last) + 1
            picks.append(moved.get(position, position))
            moved[position] = moved.get(last, last)
        return picks

    def _sequential_sample(self, n: int, k: int) -> list[int]:
        """Pick `k` of `n` numbers in rising order, and insert each pick at a random position."""
        picks: list[int] = []
        value = 0
        for remaining in range(k, 0, -1):
            value += 1
            if k < n:
                probability = remaining / (n - value + 1)
                u = self._uniform()
                while u > probability:
                    value += 1
                    probability += (1 - probability) * (remaining / (n - value + 1))
            picks.append(value)
            if k < n or value > 1:
                position = self._random_index(len(picks))
                picks[-1] = picks[position]
                picks[position] = value
        return picks

    def randsample(self, n: int, k: int) -> Ints:
        """Return `k` of the numbers 1 to `n`, without replacement."""
        if 4 * k > n:
            return self.randperm(n)[:k]
        chosen = np.empty(0, dtype=np.intp)
        while len(chosen) < k:
            chosen = np.union1d(chosen, self.randi(1, n, k - len(chosen)))
        return chosen[self.randperm(k) - 1]

    def normrnd(self, mu: float, sigma: float, count: int) -> Floats:
        return self.randn(count) * sigma + mu

    def lognrnd(self, mu: float, sigma: float, count: int) -> Floats:
        return np.exp(self.normrnd(mu, sigma, count))

    def wblrnd(self, scale: float, shape: float, count: int) -> Floats:
        return scale * (-np.log(self.rand(count))) ** (1 / shape)

    def unifrnd(self, low: float, high: float, count: int) -> Floats:
        return (low / 2 + high / 2) + (high / 2 - low / 2) * (2 * self.rand(count) - 1)
