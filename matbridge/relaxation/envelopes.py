"""Lines that lie below a cost of one variable, whatever its shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from matbridge.arrays import Floats
from matbridge.optimization import Interval

_CELLS = 1024
# Where lines touch, as shares of the range: all over it, and closely around a given point.
_SPREAD = np.linspace(0, 1, 9)
_AROUND = np.concatenate([-0.1 / 2.0 ** np.arange(7), [0], 0.1 / 2.0 ** np.arange(7)])
LINES = len(_SPREAD) + len(_AROUND)
# Points closer than this count as one when slopes and splits are chosen.
_CLOSE = 1e-6


class Shape(NamedTuple):
    """A function that is convex or concave from each break, excluded, to the next, included."""

    function: Callable[[Floats], Floats]
    breaks: Sequence[float] | Floats = ()


@dataclass
class Curve:
    """The cost of one quantity: a polynomial and other shapes, outside some open gaps."""

    label: str
    polynomial: Floats = field(default_factory=lambda: np.zeros(3))
    """By rising power."""
    shapes: list[tuple[float, Shape]] = field(default_factory=list)
    """With their weights."""
    gaps: list[Interval] = field(default_factory=list)

    @property
    def is_convex_quadratic(self) -> bool:
        plain = not self.shapes and not self.gaps and not self.polynomial[3:].any()
        return plain and self.polynomial[2] >= 0

    def add_polynomial(self, rising: Floats) -> None:
        size = max(len(rising), len(self.polynomial))
        own, new = (np.pad(part, (0, size - len(part))) for part in (self.polynomial, rising))
        self.polynomial = own + new

    def summands(self, at: Floats) -> Floats:
        """A row each. A monomial is convex or concave on either side of 0."""
        powers = [factor * at**power for power, factor in enumerate(self.polynomial)]
        return np.array(powers + [weight * shape.function(at) for weight, shape in self.shapes])

    def _breaks(self) -> Floats:
        return np.concatenate([[0.0], *(shape.breaks for _, shape in self.shapes)])

    def _forbidden(self, at: Floats) -> np.ndarray:
        gaps = np.reshape(self.gaps, (-1, 2))
        return np.asarray(((gaps[:, :1] < at) & (at < gaps[:, 1:])).any(axis=0))

    def corners(self, lower: float, upper: float) -> tuple[Floats, Floats]:
        """Points of a broken line that is nowhere above the curve. None lies in a gap."""
        breaks = self._breaks()
        even = np.linspace(lower, upper, _CELLS + 1)
        at = np.concatenate([even, breaks, np.nextafter(breaks, np.inf), np.ravel(self.gaps)])
        at = np.unique(at[(lower <= at) & (at <= upper)])
        values = self.summands(at)
        middles = self.summands((at[1:] + at[:-1]) / 2)
        # A convex function sags below a chord by at most twice as much as at the chord's middle.
        sags = np.maximum(values[:, 1:] + values[:, :-1] - 2 * middles, 0).sum(axis=0)
        sags[at[1:] == np.nextafter(at[:-1], np.inf)] = 0  # no number lies within a jump
        lowered = values.sum(axis=0) - np.maximum(np.append(sags, 0), np.append(0, sags))
        lowered -= 1e-12 * np.abs(values).sum(axis=0)
        allowed = ~self._forbidden(at)
        return at[allowed], lowered[allowed]

    def excess(self, at: float, estimate: float) -> float:
        """How much dearer a point is than the lines make it. Infinite in a gap."""
        if any(low + _CLOSE < at < high - _CLOSE for low, high in self.gaps):
            return np.inf
        # The solver may end a hair's breadth on the dear side of a jump.
        return float(self.summands(at + np.array([-_CLOSE, _CLOSE])).sum(axis=0).min() - estimate)

    def halves(self, lower: float, upper: float, at: float) -> list[Interval]:
        """Two ranges that hold all allowed numbers of this one, and fit better at that point."""
        for low, high in self.gaps:
            if low + _CLOSE < at < high - _CLOSE:
                return [(lower, min(low, upper)), (max(high, lower), upper)]
        breaks = self._breaks()
        inside = breaks[(lower + _CLOSE < breaks) & (breaks < upper - _CLOSE)]
        margin = (upper - lower) / 10
        cut = min(max(at, lower + margin), upper - margin)
        if len(inside):
            cut = float(inside[np.abs(inside - at).argmin()])
        return [(lower, cut), (float(np.nextafter(cut, np.inf)), upper)]


def lines_below(at: Floats, values: Floats, focus: float) -> tuple[Floats, Floats]:
    """Slopes and intercepts of up to LINES edges of the points' lower convex hull."""
    apart = np.append(True, np.diff(at) > _CLOSE)
    x = at[apart]
    y = np.minimum.reduceat(values, np.flatnonzero(apart))
    slopes = np.zeros(1)
    if len(x) > 1:
        hull = isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x)).x
        width = x[-1] - x[0]
        touching = np.concatenate([x[0] + width * _SPREAD, focus + width * _AROUND])
        slopes = hull[(x.searchsorted(touching) - 1).clip(0, len(hull) - 1)]
        slopes = np.unique(slopes.round(12))
    # This line alone makes them valid, whatever the slopes are.
    return slopes, (values - slopes[:, None] * at).min(axis=1)
