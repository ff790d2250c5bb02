"""The convex envelope of a cost f(z) of one variable, approximated from below by lines.

The convex envelope of f on an interval is the largest convex function that is nowhere above f. The
relaxation replaces f(z) by a variable t, with

    t ≥ slope_m z + intercept_m  for each line m.

Our construction has two steps. `UnivariateCost.underestimator` gives a piecewise linear function
below f, and `supporting_lines` gives lines that touch the lower convex hull of its vertices. The
cost may be nonconvex, may jump, and may have prohibited zones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from matbridge.arrays import Floats
from matbridge.optimization import Interval

_GRID_CELLS = 1024
# Where the lines touch, as fractions of the interval: evenly over it, and closely around a point.
_EVEN_POSITIONS = np.linspace(0, 1, 9)
_FOCUS_OFFSETS = np.concatenate([-0.1 / 2.0 ** np.arange(7), [0], 0.1 / 2.0 ** np.arange(7)])
MAX_LINES = len(_EVEN_POSITIONS) + len(_FOCUS_OFFSETS)
# When slopes and splits are chosen, arguments that are closer than this count as equal.
_TOLERANCE = 1e-6


class CostComponent(NamedTuple):
    """A part weight × function(z) of a cost."""

    weight: float
    function: Callable[[Floats], Floats]
    """It maps an array of arguments z to an array of values of the same shape."""
    breakpoints: Sequence[float] | Floats = ()
    """The function must be convex or concave on each interval (a, b] between two breakpoints."""


@dataclass
class UnivariateCost:
    """The cost f(z) = polynomial(z) + Σ components(z) of one quantity z."""

    label: str
    """The generator or bus, as messages name it."""
    polynomial: Floats = field(default_factory=lambda: np.zeros(3))
    """The coefficients of 1, z, z² and so on."""
    components: list[CostComponent] = field(default_factory=list)
    prohibited_zones: list[Interval] = field(default_factory=list)
    """The open intervals in which z must not lie."""

    @property
    def is_convex_quadratic(self) -> bool:
        is_polynomial = not self.components and not self.prohibited_zones
        return is_polynomial and not self.polynomial[3:].any() and self.polynomial[2] >= 0

    def add_polynomial(self, coefficients: Floats) -> None:
        """Add a polynomial, given by its coefficients of 1, z, z² and so on."""
        size = max(len(coefficients), len(self.polynomial))
        old, new = (np.pad(part, (0, size - len(part))) for part in (self.polynomial, coefficients))
        self.polynomial = old + new

    def summands(self, z: Floats) -> Floats:
        """Return a row for each monomial and component, and a column for each z."""
        monomials = [coefficient * z**power for power, coefficient in enumerate(self.polynomial)]
        return np.array(monomials + [part.weight * part.function(z) for part in self.components])

    def _breakpoints(self) -> Floats:
        """Return the breakpoints and 0. A monomial is convex or concave on each side of 0."""
        return np.concatenate([[0.0], *(part.breakpoints for part in self.components)])

    def _zone_around(self, z: float) -> Interval | None:
        zones = self.prohibited_zones
        return next(((a, b) for a, b in zones if a + _TOLERANCE < z < b - _TOLERANCE), None)

    def underestimator(self, lower: float, upper: float) -> tuple[Floats, Floats]:
        """Return the vertices z and values of a piecewise linear function that is at most f.

        The grid on [lower, upper] includes both sides of each breakpoint, so each summand g is
        convex or concave on each cell [a, b]. A concave g lies above its chord. A convex g lies
        below its chord by at most g(a) + g(b) − 2 g((a + b) / 2), which is twice the distance at
        the middle. Each vertex is lowered by the larger sum of these errors in its two cells, and
        by a margin for rounding. Vertices in a prohibited zone are left out.
        """
        breakpoints = self._breakpoints()
        zones = np.reshape(self.prohibited_zones, (-1, 2))
        grid = np.linspace(lower, upper, _GRID_CELLS + 1)
        z = np.concatenate([grid, breakpoints, np.nextafter(breakpoints, np.inf), zones.ravel()])
        z = np.unique(z[(lower <= z) & (z <= upper)])
        values = self.summands(z)
        middles = self.summands((z[1:] + z[:-1]) / 2)
        errors = np.maximum(values[:, 1:] + values[:, :-1] - 2 * middles, 0).sum(axis=0)
        errors[z[1:] == np.nextafter(z[:-1], np.inf)] = 0  # No float lies inside such a cell.
        lowered = values.sum(axis=0) - np.maximum(np.append(errors, 0), np.append(0, errors))
        lowered -= 1e-12 * np.abs(values).sum(axis=0)
        allowed = ~((zones[:, :1] < z) & (z < zones[:, 1:])).any(axis=0)
        return z[allowed], lowered[allowed]

    def relaxation_gap(self, z: float, relaxed_cost: float) -> float:
        """Return f(z) − relaxed_cost, or infinity if z is in a prohibited zone."""
        if self._zone_around(z):
            return np.inf
        # The solver may end just on the expensive side of a jump, so take the cheaper side.
        either_side = self.summands(z + np.array([-_TOLERANCE, _TOLERANCE])).sum(axis=0)
        return float(either_side.min() - relaxed_cost)

    def split(self, lower: float, upper: float, z: float) -> list[Interval]:
        """Return two intervals that cover all allowed values in [lower, upper], to branch at z.

        If z is in a prohibited zone, the intervals are the two sides of that zone. Otherwise they
        meet at the nearest breakpoint. If there is none, they meet at z, but at least a tenth of
        the width from either end.
        """
        if zone := self._zone_around(z):
            return [(lower, min(zone[0], upper)), (max(zone[1], lower), upper)]
        breakpoints = self._breakpoints()
        inner = breakpoints[(lower + _TOLERANCE < breakpoints) & (breakpoints < upper - _TOLERANCE)]
        margin = (upper - lower) / 10
        middle = min(max(z, lower + margin), upper - margin)
        if len(inner):
            middle = float(inner[np.abs(inner - z).argmin()])
        return [(lower, middle), (float(np.nextafter(middle, np.inf)), upper)]


def supporting_lines(z: Floats, values: Floats, focus: float) -> tuple[Floats, Floats]:
    """Return the slopes and intercepts of up to MAX_LINES edges of the points' lower convex hull.

    The points are (z[k], values[k]), with z increasing. The edges are densest around z = focus.
    The slopes of the hull are the isotonic regression of the slopes between the points, weighted
    by the widths (Barlow, Bartholomew, Bremner and Brunk, 1972).
    """
    is_distinct = np.append(True, np.diff(z) > _TOLERANCE)
    x = z[is_distinct]
    y = np.minimum.reduceat(values, np.flatnonzero(is_distinct))
    slopes = np.zeros(1)
    if len(x) > 1:
        hull_slopes = isotonic_regression(np.diff(y) / np.diff(x), weights=np.diff(x)).x
        width = x[-1] - x[0]
        touching = np.concatenate([x[0] + width * _EVEN_POSITIONS, focus + width * _FOCUS_OFFSETS])
        slopes = hull_slopes[(x.searchsorted(touching) - 1).clip(0, len(hull_slopes) - 1)]
        slopes = np.unique(slopes.round(12))
    # With these intercepts no line is above any point, even if the slopes are inaccurate.
    return slopes, (values - slopes[:, None] * z).min(axis=1)
