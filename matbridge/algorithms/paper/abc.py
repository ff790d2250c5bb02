"""The artificial bee colony (Karaboga, 2005), with moves on every coordinate."""

import numpy as np

from matbridge.algorithms.base import (
    OneByOneAlgorithm,
    draw_others,
    everyone,
    flat_rows,
    pick,
    redraw_outside,
)
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Positive


class Abc(OneByOneAlgorithm):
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
        rows = flat_rows(np.array([visited, draw_others(search, visited, 1)[0]]))
        draws = search.random(search.size, search.dimension)
        all_sources, all_fitness = sources.reshape(-1, search.dimension), fitness.reshape(-1)
        accepted = np.zeros(visited.shape, dtype=bool)

        def settle(bee: int, moved: Floats, score: Floats) -> None:
            better = accepted[bee] = score <= all_fitness[rows[0, bee]]
            replaced = rows[0, bee][better]
            all_sources[replaced], all_fitness[replaced] = moved[better], score[better]

        for turn in self.turns(search.size):
            source, partner = pick(sources, rows[:, turn])
            moved = source - partner
            moved *= (draws[turn] - 0.5) * (2 * self.acceleration)
            moved += source
            redraw_outside(search, moved, draws[turn])
            score = search.evaluate(moved)
            if isinstance(turn, int):
                settle(turn, moved, score)
            else:
                for bee in range(search.size):  # in order, as several may share a source
                    settle(bee, moved[bee], score[bee])
        return np.bincount(rows[0][~accepted], minlength=fitness.size).reshape(fitness.shape)


def _roulette(search: Search, fitness: Floats) -> Ints:
    """Sources drawn in proportion to exp(−f / mean f)."""
    by_trial = np.nan_to_num(fitness.T, posinf=1e300).copy()  # infinite once a budget has run out
    scale = np.maximum(np.abs(by_trial.mean(axis=1, keepdims=True)), 1e-300)
    wheels = np.exp((by_trial.min(axis=1, keepdims=True) - by_trial) / scale).cumsum(axis=1)
    spins = search.random(search.size).T * wheels[:, -1:]
    return np.array(list(map(np.searchsorted, wheels, spins))).T
