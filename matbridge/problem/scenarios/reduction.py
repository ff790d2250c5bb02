"""Reducing a sample to a few weighted scenarios."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import vstack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from matbridge.arrays import Floats, Ints
from matbridge.powerflow.network import summing
from matbridge.problem.scenarios.sampling import DRAWN, Sampling


class _Neighbours:
    """For each point, the nearest other one that has not been deleted."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.alive = np.ones(len(points), dtype=bool)
        self.nearest, self.distance = np.zeros(len(points), dtype=np.intp), np.zeros(len(points))
        self._index()
        for point in range(len(points)):
            self._search(point)

    def _index(self) -> None:
        self._indexed = np.flatnonzero(self.alive)
        self._tree = KDTree(self.points[self._indexed])

    def _search(self, point: int) -> None:
        count = 4
        while True:
            count = min(2 * count, len(self._indexed))
            distances, found = self._tree.query(self.points[point], k=range(1, count + 1))
            others = self._indexed[found]
            for k in np.flatnonzero(self.alive[others] & (others != point)):
                self.nearest[point], self.distance[point] = others[k], distances[k]
                return
            if count == len(self._indexed):
                return

    def delete(self, point: int) -> None:
        self.alive[point], self.distance[point] = False, np.inf
        if 2 * self.alive.sum() < len(self._indexed):
            self._index()
        for orphan in np.flatnonzero(self.alive & (self.nearest == point)):
            self._search(int(orphan))


def _reduce(points: Floats, keep: int, weighted: bool) -> tuple[Ints, Ints]:
    """The rows that are kept, and how many samples each has absorbed."""
    neighbours, counts = _Neighbours(points), np.ones(len(points), dtype=np.intp)
    for _ in range(len(points) - keep):
        point = int(np.argmin(neighbours.distance * counts if weighted else neighbours.distance))
        heir = int(neighbours.nearest[point])
        if not weighted:
            point, heir = sorted((point, heir), key=lambda k: (counts[k], k))
        counts[heir] += counts[point]
        neighbours.delete(point)
    kept = np.flatnonzero(neighbours.alive)
    return kept, counts[kept]


def closest_pair(points: Floats, keep: int) -> tuple[Ints, Ints]:
    """Of the closest pair in raw units, delete the less probable (Biswas et al., 2019)."""
    return _reduce(points, keep, weighted=False)


def backward(points: Floats, keep: int) -> tuple[Ints, Ints]:
    """Delete the point of least probability times distance, on standardised axes."""
    scaled = standardised(points)
    kept = _reduce(scaled, keep, weighted=True)[0]
    # The best redistribution gives each sample to the nearest point that was kept.
    owner = KDTree(scaled[kept]).query(scaled)[1]
    owner[kept] = np.arange(keep)
    return kept, np.bincount(owner, minlength=keep)


def standardised(points: Floats) -> Floats:
    spread = points.std(axis=0)
    return points / np.where(spread > 0, spread, 1)


def transport_distance(points: Floats, kept: Ints, counts: Ints) -> float:
    """The Kantorovich distance from the sample to the scenarios, in standard deviations."""
    scaled = standardised(points)
    nearest, owner = KDTree(scaled[kept]).query(scaled)
    if np.array_equal(np.bincount(owner, minlength=len(kept)), counts):
        return float(nearest.mean())
    return _least_transport(cdist(scaled, scaled[kept]), counts) / len(points)


def _least_transport(distances: Floats, counts: Ints) -> float:
    """A linear programme over each sample's nearest scenarios, widened until none is missing."""
    samples, scenarios = distances.shape
    allowed = np.zeros(distances.shape, dtype=bool)
    allowed[np.arange(samples), np.repeat(np.arange(scenarios), counts)] = True
    reduced = distances
    while True:
        best = np.argsort(reduced, axis=1)[:, :4]
        np.put_along_axis(allowed, best, True, axis=1)
        rows, columns = np.nonzero(allowed)
        balances = vstack([summing(rows, samples), summing(columns, scenarios)])
        plan = linprog(
            distances[rows, columns],
            A_eq=balances,
            b_eq=np.append(np.ones(samples), counts),
            method="highs-ipm",
        )
        prices = plan.eqlin.marginals
        reduced = distances - prices[:samples, None] - prices[samples:]
        if reduced[~allowed].min(initial=0) > -1e-7:
            return float(plan.fun)


def make_scenarios(sampling: Sampling) -> tuple[pd.DataFrame, dict[str, float]]:
    """The scenarios by the chosen reduction, and each reduction's distance from the sample."""
    sample = sampling.draw()
    points = sample[DRAWN].to_numpy()
    reduced = {
        "paper": closest_pair(points, sampling.keep),
        "weighted": backward(points, sampling.keep),
    }
    kept, counts = reduced[sampling.reduction]
    scenarios = sample.iloc[kept].reset_index(drop=True).assign(probability=counts / len(sample))
    scenarios.insert(0, "scenario", range(1, len(kept) + 1))
    return scenarios, {name: transport_distance(points, *pair) for name, pair in reduced.items()}
