"""The artificial bee colony (Karaboga, 2005), with moves on every coordinate."""

import numpy as np

from matbridge.algorithms.base import (
    AsynchronousAlgorithm,
    as_rows,
    draw_others,
    everyone,
    flat_rows,
    replace_worse,
)
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Index, picked, redrawn
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Positive


class Abc(AsynchronousAlgorithm):
    acceleration: Positive = 1
    """The largest factor on the distance to the partner."""
    limit: Positive = 0.6
    """A source is abandoned after this times controls times population failures."""

    def evaluations_per_generation(self, population: int) -> int:
        return 2 * population

    def run(self, search: Search) -> None:
        sources, fitness = search.start()
        failures = np.zeros(fitness.shape, dtype=np.intp)
        limit = max(1, round(self.limit * search.dimension * search.size))
        for _ in search.generations():
            failures += self._visit(search, sources, fitness, everyone(search))
            failures += self._visit(search, sources, fitness, _roulette(search, fitness))
            exhausted = failures >= limit
            # One trial's draws must not depend on whether another needs scouts.
            for individual, trial in np.argwhere(exhausted):
                fresh = search.streams[trial].random(search.dimension)
                sources[individual, trial] = search.lower[trial] + fresh * search.span[trial]
            if exhausted.any():
                fitness[exhausted] = search.evaluate(sources, exhausted)[exhausted]
                failures[exhausted] = 0

    def _visit(self, search: Search, sources: Floats, fitness: Floats, visited: Ints) -> Ints:
        """Send a bee to each of `visited`. Gives the failures at each source."""
        forage = search.steps.over_cells(_forage)
        replace = search.steps.loop(replace_worse)
        own, partner = (flat_rows(k).ravel() for k in (visited, draw_others(search, visited, 1)))
        draws = as_rows(search.random(search.size, search.dimension))
        reach = 2.0 * self.acceleration
        sources = as_rows(sources)
        fitness = as_rows(fitness)
        turns = self.turns(search)
        moved = sources[turns[0]].copy()
        accepted = np.empty(len(own), dtype=bool)
        for turn in turns:
            forage(moved, sources, own[turn], partner[turn], draws[turn], reach, *search.bounds)
            replace(
                sources, fitness, own[turn], moved, search.evaluate(moved), True, accepted[turn]
            )
        return np.bincount(own[~accepted], minlength=len(own)).reshape(visited.shape)


def _forage(
    t: Index,
    k: Index,
    moved: Floats,
    sources: Floats,
    own: Ints,
    partner: Ints,
    draws: Floats,
    reach: float,
    lower: Floats,
    upper: Floats,
) -> None:
    source = picked(sources, own, t, k)
    shift = (source - picked(sources, partner, t, k)) * ((draws[t, k] - 0.5) * reach)
    moved[t, k] = redrawn(source + shift, draws[t, k], lower[k], upper[k])


def _roulette(search: Search, fitness: Floats) -> Ints:
    """Sources drawn in proportion to exp(−f / mean f)."""
    by_trial = np.nan_to_num(fitness.T, posinf=1e300).copy()  # infinite once a budget has run out
    scale = np.maximum(np.abs(by_trial.mean(axis=1, keepdims=True)), 1e-300)
    wheels = np.exp((by_trial.min(axis=1, keepdims=True) - by_trial) / scale).cumsum(axis=1)
    spins = search.random(search.size).T * wheels[:, -1:]
    return np.array(list(map(np.searchsorted, wheels, spins))).T
