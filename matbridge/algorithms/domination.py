"""Ordering the candidates of one trial on several objectives (Deb et al., 2002)."""

import numpy as np

from matbridge.arrays import Floats, Ints


def front_numbers(values: Floats) -> Ints:
    """For columns of objective values: 0 if nothing dominates it, 1 for the next layer, …"""
    no_worse = np.ones((values.shape[1],) * 2, dtype=bool)
    for objective in values:
        no_worse &= objective[:, None] <= objective
    dominates = no_worse & ~no_worse.T
    fronts = np.full(values.shape[1], -1)
    dominators = dominates.sum(axis=0)
    while (fronts < 0).any():
        layer = (dominators == 0) & (fronts < 0)
        fronts[layer] = fronts.max() + 1
        dominators -= dominates[layer].sum(axis=0)
    return fronts


def crowding_distances(values: Floats, fronts: Ints) -> Floats:
    """The normalised size of the gap around each candidate in its front; infinite at the ends."""
    distances = np.zeros(len(fronts))
    for objective in values:
        order = np.lexsort((objective, fronts))
        ordered = objective[order]
        front = fronts[order]
        first = np.diff(front, prepend=-1) != 0
        last = np.diff(front, append=-1) != 0
        extent = np.maximum(ordered[last] - ordered[first], 1e-300)[front]
        gaps = np.roll(ordered, -1) - np.roll(ordered, 1)
        distances[order] += np.divide(
            gaps, extent, out=np.full(len(gaps), np.inf), where=~(first | last)
        )
    return distances


def survivors(values: Floats, count: int) -> Ints:
    finite = np.minimum(values, 1e100)  # a candidate past the budget is infinite
    fronts = front_numbers(finite)
    return np.lexsort((-crowding_distances(finite, fronts), fronts))[:count]


def non_dominated(values: Floats) -> Ints:
    """The distinct columns of the first front, by rising first objective."""
    distinct = np.unique(values, axis=1, return_index=True)[1]
    return distinct[front_numbers(values[:, distinct]) == 0]
