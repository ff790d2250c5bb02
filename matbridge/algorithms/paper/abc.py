"""The artificial bee colony (Karaboga, 2005).

Each individual is a food source. A bee at source x draws another source y, and tries

    v_j = x_j + φ_j (x_j − y_j),    φ_j ~ U(−acceleration, acceleration).

A value v_j that is out of bounds is drawn again uniformly. Then v replaces x if f(v) ≤ f(x), and
otherwise x counts a failure. A generation has three phases:

1. An employed bee visits each source.
2. As many onlookers choose sources with a probability proportional to exp(−f(x) / |mean f|).
3. A scout replaces each source that has failed too often by a uniform random point.

Unlike in Karaboga's version, all variables move, and a success does not reset the failures.
"""

import numpy as np

from matbridge.algorithms.backend import Index, gather, resample_if_outside
from matbridge.algorithms.base import (
    AsynchronousAlgorithm,
    all_individuals,
    as_flat,
    draw_partners,
    flat_rows,
    greedy_selection,
)
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Positive


class Abc(AsynchronousAlgorithm):
    """The artificial bee colony."""

    acceleration: Positive = 1
    """The largest factor on the distance between a food source and its partner."""
    limit: Positive = 0.6
    """A food source is abandoned after limit × controls × population failures."""

    def evaluations_per_generation(self, population: int) -> int:
        return 2 * population

    def run(self, search: Search) -> None:
        sources, fitness = search.initial_population()
        failures = np.zeros(fitness.shape, dtype=np.intp)
        max_failures = max(1, round(self.limit * search.dimension * search.pop_size))
        for _ in search.generations():
            failures += self._visit(search, sources, fitness, all_individuals(search))
            failures += self._visit(search, sources, fitness, _roulette(search, fitness))
            abandoned = failures >= max_failures
            # Only the trials that need a scout draw, so that no trial depends on another.
            for individual, trial in np.argwhere(abandoned):
                uniform = search.streams[trial].random(search.dimension)
                sources[individual, trial] = search.lower[trial] + uniform * search.span[trial]
            if abandoned.any():
                fitness[abandoned] = search.fitness(sources, abandoned)[abandoned]
                failures[abandoned] = 0

    def _visit(self, search: Search, sources: Floats, fitness: Floats, visited: Ints) -> Ints:
        """Send a bee to each source in `visited`, and return the new failures of every source."""
        forage = search.backend.elementwise(_forage)
        select = search.backend.loop(greedy_selection)
        rows = flat_rows(visited).ravel()
        partners = flat_rows(draw_partners(search, visited, 1)).ravel()
        uniform = as_flat(search.random(search.pop_size, search.dimension))
        width = 2.0 * self.acceleration
        sources = as_flat(sources)
        fitness = as_flat(fitness)
        batches = self.batches(search)
        v = sources[batches[0]].copy()
        accepted = np.empty(len(rows), dtype=bool)
        for batch in batches:
            forage(v, sources, rows[batch], partners[batch], uniform[batch], width, *search.bounds)
            select(sources, fitness, rows[batch], v, search.fitness(v), True, accepted[batch])
        return np.bincount(rows[~accepted], minlength=len(rows)).reshape(visited.shape)


def _forage(
    i: Index,
    j: Index,
    v: Floats,
    sources: Floats,
    rows: Ints,
    partners: Ints,
    uniform: Floats,
    width: float,
    lower: Floats,
    upper: Floats,
) -> None:
    x = gather(sources, rows, i, j)
    y = gather(sources, partners, i, j)
    phi = (uniform[i, j] - 0.5) * width
    v[i, j] = resample_if_outside(x + (x - y) * phi, uniform[i, j], lower[j], upper[j])


def _roulette(search: Search, fitness: Floats) -> Ints:
    """Draw the onlookers' sources with a probability proportional to exp(−f / |mean f|)."""
    # A fitness is infinite if its trial has run out of budget.
    by_trial = np.nan_to_num(fitness.T, posinf=1e300).copy()
    scale = np.maximum(np.abs(by_trial.mean(axis=1, keepdims=True)), 1e-300)
    wheels = np.exp((by_trial.min(axis=1, keepdims=True) - by_trial) / scale).cumsum(axis=1)
    spins = search.random(search.pop_size).T * wheels[:, -1:]
    return np.array(list(map(np.searchsorted, wheels, spins))).T
