"""The smooth functions at one point, and their slopes there."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats, Ints

# Limits are met with this much to spare, which is more than any two solvers differ by.
SPARE = 1e-7


class Sample(NamedTuple):
    point: Floats
    values: Floats
    """The smooth cost, the pieces of its kinks, and the margins less `SPARE`."""
    kinks: Ints
    """The number of each piece's kink, rising."""
    zoned_outputs: Floats

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.values).all())

    @property
    def heights(self) -> Floats:
        """The largest piece of each kink."""
        pieces = self.values[1 : 1 + len(self.kinks)]
        if not len(pieces):
            return pieces
        return np.maximum.reduceat(pieces, self.kinks.searchsorted(np.arange(self.kinks[-1] + 1)))

    @property
    def cost(self) -> float:
        return float(self.values[0] + self.heights.sum())

    @property
    def constraint_values(self) -> Floats:
        return self.values[1 + len(self.kinks) :]

    @property
    def shortfall(self) -> float:
        """How far the tightest margin is from safe; 0 where all are."""
        margins = self.constraint_values
        # A margin of exactly 0 is a fixed quantity that sits on its limit.
        tightest = margins.min(initial=0, where=margins != -SPARE)
        return np.inf if np.isnan(tightest) else max(0.0, -SPARE / 2 - tightest)


@dataclass(frozen=True)
class Tangent:
    """Slopes have a column per free control, whose range counts as 1."""

    sample: Sample
    slopes: Floats
    squares: Floats
    """The slopes of the landscape's squares, if they were asked for."""

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.slopes).all()) and self.sample.solved

    @cached_property
    def scale(self) -> float:
        """About how much the cost varies within the bounds."""
        linear = np.abs(self.slopes[: 1 + len(self.sample.kinks)]).sum()
        curved = np.vdot(self.squares, self.squares)
        return float(min(linear + curved, abs(self.sample.cost) + linear / 100) or 1)
