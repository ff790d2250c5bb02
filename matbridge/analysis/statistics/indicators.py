"""How good a Pareto front is. A front has a row per point and a column per objective."""

import math
from typing import NamedTuple

import moocore
import numpy as np
import scipy

from matbridge.arrays import Bools, Floats, Ints

REFERENCE_POINT = 1.1
"""In each normalised objective. Above 1, so that a front's ends count."""

# Costs that agree to seven digits are equal, as they are in the ranks.
_RESOLUTION = 1e-7
# A reference front is narrow in an objective if it spans less than this share of all the fronts.
_NARROW = 0.1
# moocore needs about a fifth of a second for this many steps, as `_exact_steps` counts them.
_MOST_EXACT_STEPS = 5e7
_BATCHES = 32
_SAMPLES_PER_BATCH = 2**13


class Indicators(NamedTuple):
    hypervolume: float
    igd: float
    spacing: float


def efficient(costs: Floats) -> Ints:
    """The rows that are finite, distinct and not dominated."""
    finite = np.flatnonzero(np.isfinite(costs).all(axis=1))
    return finite[moocore.is_nondominated(costs[finite])] if len(finite) else finite


def _has_range(low: Floats, high: Floats) -> Bools:
    return high - low > _RESOLUTION * np.maximum(np.abs(low), np.abs(high))


def _scaled(costs: Floats, low: Floats, high: Floats) -> Floats:
    return np.divide(
        costs - low, high - low, out=np.zeros(costs.shape), where=_has_range(low, high)
    )


class ReferenceFront:
    """The non-dominated union of the fronts that are compared, and the scale that they share.

    Each objective is scaled from `ideal` to `nadir`, which are this front's least and greatest
    values. Where that range is too small to tell the fronts apart, as when the objectives do not
    conflict, `nadir` is the greatest value on any of the fronts.
    """

    def __init__(self, *fronts: Floats) -> None:
        efficient_fronts = [front[efficient(front)] for front in fronts]
        union = np.vstack(efficient_fronts)
        self.costs = union[efficient(union)]
        self.ideal = self.costs.min(axis=0, initial=np.inf)
        self.nadir = self.costs.max(axis=0, initial=-np.inf)
        self.widened = False
        self.has_constant_objective = False
        if len(union):
            self._widen([front for front in efficient_fronts if len(front)], union.max(axis=0))
        steps = _exact_steps(max(map(len, efficient_fronts)), union.shape[1])
        self.approximates = steps > _MOST_EXACT_STEPS
        """True if the hypervolume is estimated. One method serves all the fronts."""

    def _widen(self, fronts: list[Floats], worst: Floats) -> None:
        varies = _has_range(self.ideal, worst)
        nadir = np.where(varies & ~_has_range(self.ideal, self.nadir), worst, self.nadir)
        narrow = varies & (nadir - self.ideal < _NARROW * (worst - self.ideal))
        without_volume = sum(not len(_inside(_scaled(f, self.ideal, nadir))) for f in fronts)
        if narrow.any() and without_volume > len(fronts) / 2:
            nadir = worst
        self.widened = bool((nadir != self.nadir).any())
        self.has_constant_objective = not varies.all()
        self.nadir = nadir

    def measure(self, costs: Floats) -> Indicators:
        return self.measure_with_error(costs)[0]

    def measure_with_error(self, costs: Floats) -> tuple[Indicators, float]:
        """Return a front's indicators, and the standard error of its hypervolume."""
        costs = costs[efficient(costs)]
        if not len(costs):
            return Indicators(0.0, np.nan, np.nan), 0.0
        front = _scaled(costs, self.ideal, self.nadir)
        igd = float(moocore.igd(front, ref=_scaled(self.costs, self.ideal, self.nadir)))
        volume, error = _hypervolume(_inside(front), self.approximates)
        return Indicators(volume, igd, _spacing(front)), error


def _inside(front: Floats) -> Floats:
    """Return the scaled points that dominate the reference point. No other point adds volume."""
    return front[(front < REFERENCE_POINT).all(axis=1)]


def _exact_steps(points: int, objectives: int) -> int:
    """Estimate the work of an exact hypervolume, which recurses until four objectives are left."""
    depth = max(0, objectives - 4)
    return points * math.comb(max(0, points + depth - 1), depth)


def _hypervolume(front: Floats, approximate: bool) -> tuple[float, float]:
    """Return the hypervolume of a scaled front, and its standard error.

    The estimate is moocore's Monte Carlo integral over directions from the reference point. The
    seeds are fixed, so it repeats, and a front never scores below one that it dominates. Ctrl-C
    takes effect between the batches.
    """
    if not len(front):
        return 0.0, 0.0
    corner = np.full(front.shape[1], REFERENCE_POINT)
    if not approximate:
        return float(moocore.hypervolume(front, ref=corner)), 0.0
    estimates = [
        moocore.hv_approx(front, corner, nsamples=_SAMPLES_PER_BATCH, seed=seed, method="DZ2019-MC")
        for seed in range(1, _BATCHES + 1)
    ]
    return float(np.mean(estimates)), float(np.std(estimates, ddof=1) / math.sqrt(_BATCHES))


def _spacing(front: Floats) -> float:
    """Schott's: the sample deviation of the city-block distances to the nearest neighbours."""
    if len(front) < 2:
        return np.nan
    return float(scipy.spatial.KDTree(front).query(front, k=2, p=1)[0][:, 1].std(ddof=1))


def best_compromise(costs: Floats) -> tuple[int, float]:
    """The row with the largest sum of fuzzy memberships, and its share of all the rows' sums."""
    rows = efficient(costs)
    front = costs[rows]
    sums = (1 - _scaled(front, front.min(axis=0), front.max(axis=0))).sum(axis=1)
    tied = np.flatnonzero(np.isclose(sums, sums.max(), rtol=1e-12, atol=0))
    best = tied[front[tied, 0].argmin()]
    return int(rows[best]), float(sums[best] / sums.sum())
