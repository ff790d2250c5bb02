"""How good a Pareto front is. A front has a row per point and a column per objective."""

from typing import NamedTuple

import moocore
import numpy as np
import scipy

from matbridge.arrays import Floats, Ints

REFERENCE_POINT = 1.1
"""In each normalised objective. Above 1, so that a front's ends count."""


class Indicators(NamedTuple):
    hypervolume: float
    igd: float
    spacing: float


def efficient(costs: Floats) -> Ints:
    """The rows that are finite, distinct and not dominated."""
    finite = np.flatnonzero(np.isfinite(costs).all(axis=1))
    return finite[moocore.is_nondominated(costs[finite])] if len(finite) else finite


def _scaled(costs: Floats, low: Floats, high: Floats) -> Floats:
    return np.divide(costs - low, high - low, out=np.zeros(costs.shape), where=high > low)


class ReferenceFront:
    """The yardstick of all the fronts that are compared: none is scaled by its own range."""

    def __init__(self, costs: Floats) -> None:
        self.costs = costs[efficient(costs)]
        self.ideal = self.costs.min(axis=0, initial=np.inf)
        self.nadir = self.costs.max(axis=0, initial=-np.inf)

    def measure(self, costs: Floats) -> Indicators:
        costs = costs[efficient(costs)]
        if not len(costs):
            return Indicators(0.0, np.nan, np.nan)
        front, reference = (_scaled(c, self.ideal, self.nadir) for c in (costs, self.costs))
        volume = moocore.hypervolume(front, ref=np.full(front.shape[1], REFERENCE_POINT))
        return Indicators(float(volume), float(moocore.igd(front, ref=reference)), _spacing(front))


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
