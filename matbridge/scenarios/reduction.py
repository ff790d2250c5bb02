"""Scenario reduction: replacing many samples by a few of them, with new probabilities.

In this module, `points` has the shape (samples, columns). `weights` has a positive number for each
sample, in proportion to its probability. A reduction returns `kept`, the rows that become
scenarios, and `kept_weights`, their new weights, which have the same sum as `weights`.
"""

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
from matbridge.powerflow.network import summation_matrix
from matbridge.scenarios.sampling import RANDOM_COLUMNS, Sampling
from matbridge.scenarios.scenario_file import read_samples

_DEFAULT_KEPT = 25
_MAX_KEPT = 1000


class _NearestNeighbours:
    """For each point, the nearest other point that has not been deleted, and its distance."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self.remains = np.ones(len(points), dtype=bool)
        self.nearest = np.zeros(len(points), dtype=np.intp)
        self.distance = np.zeros(len(points))
        self._compact()
        for row in range(len(points)):
            self._find_nearest(row)

    def _compact(self) -> None:
        """Copy the remaining points, so that later searches need not measure the deleted points."""
        self._rows = np.flatnonzero(self.remains)
        self._searched = self.points[self._rows]
        self._inf_if_deleted = np.zeros(len(self._rows))

    def _find_nearest(self, row: int) -> None:
        # With a day's hours as columns, a k-d tree is slower than measuring every distance.
        squares = cdist(self.points[[row]], self._searched, "sqeuclidean")[0] + self._inf_if_deleted
        squares[np.searchsorted(self._rows, row)] = np.inf
        nearest = np.argmin(squares)
        self.nearest[row] = self._rows[nearest]
        self.distance[row] = np.sqrt(squares[nearest])

    def delete(self, row: int) -> None:
        self.remains[row] = False
        self.distance[row] = np.inf
        self._inf_if_deleted[np.searchsorted(self._rows, row)] = np.inf
        if 2 * self.remains.sum() < len(self._rows):
            self._compact()
        for other in np.flatnonzero(self.remains & (self.nearest == row)):
            self._find_nearest(int(other))


# A rule gets the neighbours and the current weights. It returns the row to delete, and the row that
# receives the weight of the deleted row.
_DeletionRule = Callable[[_NearestNeighbours, Floats], tuple[int, int]]


def _reduce(points: Floats, weights: Floats, keep: int, rule: _DeletionRule) -> tuple[Ints, Floats]:
    """Delete one point at a time, until `keep` points remain."""
    neighbours = _NearestNeighbours(points)
    weights = weights.copy()
    for _ in range(len(points) - keep):
        deleted, receiver = rule(neighbours, weights)
        weights[receiver] += weights[deleted]
        neighbours.delete(deleted)
    kept = np.flatnonzero(neighbours.remains)
    return kept, weights[kept]


def closest_pair_reduction(
    points: Floats, weights: Floats, keep: int, delete_later: bool = True
) -> tuple[Ints, Floats]:
    """Find the two closest points in raw units, merge the less probable into the other, and repeat.

    Of two equally probable rows, Castañón et al. (2024) delete the later row, and Biswas et al.
    (2019) the earlier row.
    """

    def less_probable(neighbours: _NearestNeighbours, weights: Floats) -> tuple[int, int]:
        closest = int(np.argmin(neighbours.distance))
        pair = sorted([closest, int(neighbours.nearest[closest])], reverse=delete_later)
        deleted, receiver = sorted(pair, key=lambda row: weights[row])
        return deleted, receiver

    return _reduce(points, weights, keep, less_probable)


def backward_reduction(points: Floats, weights: Floats, keep: int) -> tuple[Ints, Floats]:
    """Reduce backward (Dupačová, Gröwe-Kuska and Römisch, 2003), in standard deviations.

    Each step deletes the point i with the least p_i min_j ‖x_i − x_j‖, and adds its probability
    p_i to that nearest point j. At the end, each sample gives its original probability to the
    nearest point that was kept. This redistribution minimises the Kantorovich distance.
    """

    def least_cost(neighbours: _NearestNeighbours, weights: Floats) -> tuple[int, int]:
        deleted = int(np.argmin(neighbours.distance * weights))
        return deleted, int(neighbours.nearest[deleted])

    scaled = _standardised(points, weights)
    kept, _ = _reduce(scaled, weights, keep, least_cost)
    _, nearest = KDTree(scaled[kept]).query(scaled)
    nearest[kept] = np.arange(keep)
    return kept, summation_matrix(nearest, keep) @ weights


# By the value of `reduction`, a function (points, weights, keep) -> (kept, kept_weights).
REDUCTIONS: dict[str, Callable[[Floats, Floats, int], tuple[Ints, Floats]]] = {
    "biswas": partial(closest_pair_reduction, delete_later=False),
    "paper": closest_pair_reduction,
    "weighted": backward_reduction,
}


def _standardised(points: Floats, weights: Floats) -> Floats:
    """Divide each column that is not constant by its weighted standard deviation."""
    deviations = points - np.average(points, axis=0, weights=weights)
    std = np.sqrt(np.average(deviations**2, axis=0, weights=weights))
    return points / np.where((np.ptp(points, axis=0) > 0) & (std > 0), std, 1)


def kantorovich_distance(
    points: Floats, weights: Floats, kept: Ints, kept_weights: Floats
) -> float:
    """Return the Kantorovich distance from the samples to the scenarios, in standard deviations.

    For samples x_i of probability p_i and scenarios y_j of probability q_j, it is the optimum of
    the transportation problem

        minimise Σ_ij π_ij ‖x_i − y_j‖   subject to   Σ_j π_ij = p_i,  Σ_i π_ij = q_j,  π ≥ 0.

    If it is feasible to send each sample to its nearest scenario, then that is optimal.
    """
    scaled = _standardised(points, weights)
    distances, nearest = KDTree(scaled[kept]).query(scaled)
    received = np.bincount(nearest, weights, minlength=len(kept))
    if np.allclose(received, kept_weights, rtol=1e-9, atol=0):
        return float(np.average(distances, weights=weights))
    cost = _transportation_cost(cdist(scaled, scaled[kept]), weights, kept_weights)
    return float(cost / weights.sum())


def _transportation_cost(costs: Floats, supply: Floats, demand: Floats) -> float:
    """Solve a transportation problem by column generation. `costs` is (samples, scenarios).

    The linear program has only some of the routes (i, j). Each round adds, for each sample, the
    four routes with the lowest reduced cost. It ends when no other route has a negative one.
    """
    samples, scenarios = costs.shape
    # The routes of the north-west corner rule make the first linear program feasible.
    supplied = np.cumsum(supply)
    demanded = np.cumsum(demand)
    routes = (supplied[:, None] >= demanded - demand) & ((supplied - supply)[:, None] <= demanded)
    reduced_costs = costs
    while True:
        np.put_along_axis(routes, np.argsort(reduced_costs, axis=1)[:, :4], True, axis=1)
        i, j = np.nonzero(routes)
        sums = vstack([summation_matrix(i, samples), summation_matrix(j, scenarios)])
        result = linprog(costs[i, j], A_eq=sums, b_eq=np.append(supply, demand), method="highs-ipm")
        duals = result.eqlin.marginals
        reduced_costs = costs - duals[:samples, None] - duals[samples:]
        if reduced_costs[~routes].min(initial=0) > -1e-7:
            return float(result.fun)


class ReductionResult(NamedTuple):
    scenarios: pd.DataFrame
    """The table of a scenario file."""
    samples: int
    """The number of samples before the reduction."""
    reduction: str
    distances: dict[str, float]
    """The Kantorovich distance from the samples, for each reduction that was tried."""


def make_scenarios(sampling: Sampling) -> ReductionResult:
    """Draw samples and reduce them. `paper` and `weighted` are always run too, for comparison."""
    samples = sampling.draw()
    weights = np.ones(sampling.samples)
    points = samples[RANDOM_COLUMNS].to_numpy()
    compared: list[str] = sorted({"paper", "weighted", sampling.reduction})
    results = {name: REDUCTIONS[name](points, weights, sampling.keep) for name in compared}
    distances = {name: kantorovich_distance(points, weights, *results[name]) for name in compared}
    scenarios = _scenario_table(samples, *results[sampling.reduction])
    return ReductionResult(scenarios, len(samples), sampling.reduction, distances)


def reduce_file(path: Path, keep: int | None, reduction: str | None) -> ReductionResult:
    """Reduce a user's own samples. Equal rows count as one sample, with their summed weight."""
    name = (reduction or "weighted").strip().lower()
    if name not in REDUCTIONS:
        raise InputError(f"--reduction {reduction} is unknown. {suggest(name, REDUCTIONS)}")
    samples, weights = read_samples(path)
    limit = min(len(samples), _MAX_KEPT)
    if keep is not None and not 1 <= keep <= limit:
        raise InputError(f"--keep {keep}: {path} has {len(samples)} samples. Keep 1 to {limit}.")
    groups = samples.groupby(list(samples), sort=False).ngroup().to_numpy()
    distinct = samples.drop_duplicates()
    weights = np.bincount(groups, weights).astype(float)
    if keep is not None and keep > len(distinct):
        notice(f"{path}: only {len(distinct)} samples differ, so all of those are kept.")
    points = distinct.to_numpy()
    kept, kept_weights = REDUCTIONS[name](points, weights, min(keep or _DEFAULT_KEPT, len(points)))
    distances = {name: kantorovich_distance(points, weights, kept, kept_weights)}
    scenarios = _scenario_table(distinct, kept, kept_weights)
    return ReductionResult(scenarios, len(samples), name, distances)


def _scenario_table(samples: pd.DataFrame, kept: Ints, kept_weights: Floats) -> pd.DataFrame:
    scenarios = samples.iloc[kept].reset_index(drop=True)
    scenarios.insert(0, "scenario", range(1, len(kept) + 1))
    return scenarios.assign(probability=kept_weights / kept_weights.sum())
