"""Reducing a sample to a few weighted scenarios."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import vstack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError, notice, suggest
from matbridge.powerflow.network import summing
from matbridge.scenarios.sample_file import read_samples
from matbridge.scenarios.sampling import DRAWN, Sampling

DEFAULT_KEPT = 25
MAX_KEPT = 1000


class _Neighbours:
    """For each point, the nearest other one that has not been deleted."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.alive = np.ones(len(points), dtype=bool)
        self.nearest = np.zeros(len(points), dtype=np.intp)
        self.distance = np.zeros(len(points))
        self._index()
        for point in range(len(points)):
            self._search(point)

    def _index(self) -> None:
        self._indexed = np.flatnonzero(self.alive)
        self._candidates = self.points[self._indexed]
        self._gone = np.zeros(len(self._indexed))

    def _search(self, point: int) -> None:
        # No tree: with a day's hours as columns it is slower than measuring every distance.
        squares = cdist(self.points[[point]], self._candidates, "sqeuclidean")[0] + self._gone
        squares[np.searchsorted(self._indexed, point)] = np.inf
        nearest = np.argmin(squares)
        self.nearest[point] = self._indexed[nearest]
        self.distance[point] = np.sqrt(squares[nearest])

    def delete(self, point: int) -> None:
        self.alive[point] = False
        self.distance[point] = np.inf
        self._gone[np.searchsorted(self._indexed, point)] = np.inf
        if 2 * self.alive.sum() < len(self._indexed):
            self._index()
        for orphan in np.flatnonzero(self.alive & (self.nearest == point)):
            self._search(int(orphan))


# Given the neighbours and weights, it returns the point to delete and the heir to its weight.
_Choice = Callable[[_Neighbours, Floats], tuple[int, int]]


def _reduce(points: Floats, weights: Floats, keep: int, choose: _Choice) -> tuple[Ints, Floats]:
    """Return the rows that are kept, and the weight that each has gathered."""
    neighbours = _Neighbours(points)
    weights = weights.copy()
    for _ in range(len(points) - keep):
        point, heir = choose(neighbours, weights)
        weights[heir] += weights[point]
        neighbours.delete(point)
    kept = np.flatnonzero(neighbours.alive)
    return kept, weights[kept]


def closest_pair(
    points: Floats, weights: Floats, keep: int, delete_later: bool = True
) -> tuple[Ints, Floats]:
    """Of the closest pair in raw units, delete the less probable.

    Of two equally probable rows, Castañón et al. (2024) delete the later one, and Biswas et al.
    (2019) the earlier one.
    """

    def less_probable(neighbours: _Neighbours, weights: Floats) -> tuple[int, int]:
        one = int(np.argmin(neighbours.distance))
        pair = sorted([one, int(neighbours.nearest[one])], reverse=delete_later)
        point, heir = sorted(pair, key=lambda row: weights[row])
        return point, heir

    return _reduce(points, weights, keep, less_probable)


def _least_missed(neighbours: _Neighbours, weights: Floats) -> tuple[int, int]:
    point = int(np.argmin(neighbours.distance * weights))
    return point, int(neighbours.nearest[point])


def backward(points: Floats, weights: Floats, keep: int) -> tuple[Ints, Floats]:
    """Delete the point of least probability times distance, on standardised axes."""
    scaled = standardised(points, weights)
    kept = _reduce(scaled, weights, keep, _least_missed)[0]
    # The best redistribution gives each sample to the nearest point that was kept.
    owner = KDTree(scaled[kept]).query(scaled)[1]
    owner[kept] = np.arange(keep)
    return kept, summing(owner, keep) @ weights


REDUCTIONS: dict[str, Callable[[Floats, Floats, int], tuple[Ints, Floats]]] = {
    "biswas": partial(closest_pair, delete_later=False),
    "paper": closest_pair,
    "weighted": backward,
}


def standardised(points: Floats, weights: Floats) -> Floats:
    deviations = points - np.average(points, axis=0, weights=weights)
    spread = np.sqrt(np.average(deviations**2, axis=0, weights=weights))
    return points / np.where((np.ptp(points, axis=0) > 0) & (spread > 0), spread, 1)


def transport_distance(points: Floats, weights: Floats, kept: Ints, gathered: Floats) -> float:
    """The Kantorovich distance from the sample to the scenarios, in standard deviations."""
    scaled = standardised(points, weights)
    nearest, owner = KDTree(scaled[kept]).query(scaled)
    if np.allclose(np.bincount(owner, weights, minlength=len(kept)), gathered, rtol=1e-9, atol=0):
        return float(np.average(nearest, weights=weights))
    return float(_least_transport(cdist(scaled, scaled[kept]), weights, gathered) / weights.sum())


def _least_transport(distances: Floats, weights: Floats, gathered: Floats) -> float:
    """A linear programme over each sample's nearest scenarios, widened until none is missing."""
    samples, scenarios = distances.shape
    # Filling the scenarios in order is one feasible plan.
    given = np.cumsum(weights)
    taken = np.cumsum(gathered)
    allowed = (given[:, None] >= taken - gathered) & ((given - weights)[:, None] <= taken)
    reduced = distances
    while True:
        best = np.argsort(reduced, axis=1)[:, :4]
        np.put_along_axis(allowed, best, True, axis=1)
        rows, columns = np.nonzero(allowed)
        balances = vstack([summing(rows, samples), summing(columns, scenarios)])
        plan = linprog(
            distances[rows, columns],
            A_eq=balances,
            b_eq=np.append(weights, gathered),
            method="highs-ipm",
        )
        prices = plan.eqlin.marginals
        reduced = distances - prices[:samples, None] - prices[samples:]
        if reduced[~allowed].min(initial=0) > -1e-7:
            return float(plan.fun)


class Reduced(NamedTuple):
    scenarios: pd.DataFrame
    samples: int
    reduction: str
    distances: dict[str, float]
    """From the sample, for each reduction that was tried."""


def make_scenarios(sampling: Sampling) -> Reduced:
    sample = sampling.draw()
    weights = np.ones(sampling.samples)
    points = sample[DRAWN].to_numpy()
    compared: list[str] = sorted({"paper", "weighted", sampling.reduction})
    reduced = {name: REDUCTIONS[name](points, weights, sampling.keep) for name in compared}
    distances = {name: transport_distance(points, weights, *pair) for name, pair in reduced.items()}
    scenarios = _numbered(sample, *reduced[sampling.reduction])
    return Reduced(scenarios, len(sample), sampling.reduction, distances)


def reduce_file(path: Path, keep: int | None, reduction: str | None) -> Reduced:
    """A user's own samples. Rows that are equal count as one."""
    name = (reduction or "weighted").strip().lower()
    if name not in REDUCTIONS:
        raise InputError(f"--reduction {reduction} is unknown. {suggest(name, REDUCTIONS)}")
    sample, weights = read_samples(path)
    most = min(len(sample), MAX_KEPT)
    if keep is not None and not 1 <= keep <= most:
        raise InputError(f"--keep {keep}: {path} has {len(sample)} samples. Keep 1 to {most}.")
    groups = sample.groupby(list(sample), sort=False).ngroup().to_numpy()
    distinct = sample.drop_duplicates()
    weights = np.bincount(groups, weights).astype(float)
    if keep is not None and keep > len(distinct):
        notice(f"{path}: only {len(distinct)} samples differ, so all of those are kept.")
    points = distinct.to_numpy()
    kept, gathered = REDUCTIONS[name](points, weights, min(keep or DEFAULT_KEPT, len(points)))
    distance = transport_distance(points, weights, kept, gathered)
    return Reduced(_numbered(distinct, kept, gathered), len(sample), name, {name: distance})


def _numbered(sample: pd.DataFrame, kept: Ints, gathered: Floats) -> pd.DataFrame:
    scenarios = sample.iloc[kept].reset_index(drop=True)
    scenarios.insert(0, "scenario", range(1, len(kept) + 1))
    return scenarios.assign(probability=gathered / gathered.sum())
