"""Adaptive guided differential evolution (Mohamed and Mohamed, 2019).

The population is ranked into a best, a middle and a worst group. Each target draws one individual
from each group, and its mutant is

    v = x_middle + F (x_best − x_worst),    F ~ U(0.1, 1).

Crossover and bounds are as in `de.py`, and the child u replaces the target x if f(u) ≤ f(x). Each
target draws a low crossover rate from U(0.05, 0.15) with probability p, and otherwise a high one
from U(0.9, 1). At first p = 0.5. After generation g,

    p ← p + (s_low / (s_low + s_high) − p) / g,

where s_low and s_high are the shares of accepted children among those with low and high rates.
"""

from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.backend import NumpyBackend
from matbridge.algorithms.base import AsynchronousAlgorithm, as_flat, greedy_selection
from matbridge.algorithms.paper.de import ScaleFactor, binomial_crossover_mask, mutate_and_cross
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive


class Agdea(AsynchronousAlgorithm):
    """Adaptive guided differential evolution."""

    min_population: ClassVar[int] = 4

    group: Annotated[Positive, Field(lt=0.5)] = 0.1
    """The share of the population that is in the best group, and also in the worst group."""
    F: ScaleFactor | None = None
    """A fixed scale factor. By default, each target draws one from U(0.1, 1)."""
    CR: Fraction | None = None
    """A fixed crossover rate. By default, each target draws one from U(0.05, 0.15) or U(0.9, 1),
    and the range that has been more successful is more likely."""

    def run(self, search: Search) -> None:
        breed = search.backend.elementwise(mutate_and_cross)
        select = search.backend.loop(greedy_selection)
        population, fitness = map(as_flat, search.initial_population())
        size = search.pop_size
        rows = np.arange(len(population))
        batches = self.batches(search)
        group_size = int(np.clip(round(self.group * size), 1, (size - 1) // 2))
        p_low = np.full(search.trials, 0.5)
        child = population[batches[0]].copy()
        best, middle, worst = np.empty((3, len(child)), dtype=np.intp)
        for generation in search.generations():
            ranking = _Ranking(fitness.reshape(size, -1), group_size, search.backend)
            # Each target draws three ranks, the range of CR, CR itself, and F.
            draws = search.random(6 * size).reshape(6, size, -1)
            ranks = ranking.ranks_in_groups(draws[:3])
            is_low = draws[3] < p_low
            drawn_rate = np.where(is_low, 0.05, 0.9) + 0.1 * draws[4]
            rate = drawn_rate.reshape(-1, 1) if self.CR is None else self.CR
            factor = np.full(len(rows), self.F) if self.F else 0.1 + 0.9 * draws[5].ravel()
            uniform = as_flat(search.random(size, search.dimension))
            kept = binomial_crossover_mask(search, uniform, rate)
            accepted = np.empty(len(rows), dtype=bool)
            for batch in batches:
                ranking.find_rows(ranks, batch.start, best, middle, worst)
                mutation = (population, middle, population, best, worst, factor[batch])
                crossover = (kept[batch], uniform[batch])
                breed(child, population[batch], *mutation, *crossover, *search.bounds)
                new_fitness = search.fitness(child)
                if self.updating == "immediate":
                    ranking.update(batch.start // search.trials, new_fitness)
                select(population, fitness, rows[batch], child, new_fitness, True, accepted[batch])
            share = _success_share_of_low_rates(is_low, accepted.reshape(is_low.shape))
            p_low += (share - p_low) / generation


class _Ranking:
    """Each trial's best, middle and worst group, kept up to date during a generation."""

    def __init__(self, fitness: Floats, group_size: int, backend: NumpyBackend) -> None:
        self.group_size = group_size
        self._fitness = fitness.T.copy()
        self._update_fitness = backend.loop(_update_fitness)
        self._stale = np.arange(fitness.shape[1])
        self.order = self._fitness.argsort(axis=1)
        """Each trial's individuals, best first. Within the middle group, any order may occur."""
        self.find_rows = partial(backend.loop(_find_rows), self.order)

    def ranks_in_groups(self, uniform: Floats) -> Ints:
        """Convert three uniform numbers for each target to a rank in each of the three groups."""
        size = self.order.shape[1]
        starts = np.array([0, self.group_size, size - self.group_size, size])[:, None, None]
        ranks = starts[:-1] + (uniform * np.diff(starts, axis=0)).astype(np.intp)
        return ranks.reshape(3, -1)

    def update(self, individual: int, new_fitness: Floats) -> None:
        """Take over the individual's new fitness in the trials where it is no worse.

        Sorting is slow, so only the trials in which a group may have changed are sorted again.
        """
        count = self._update_fitness(
            self._fitness, self.order, self.group_size, individual, new_fitness, self._stale
        )
        if count:
            trials = self._stale[:count]
            self.order[trials] = self._fitness.take(trials, 0).argsort(1)


def _find_rows(order: Ints, ranks: Ints, first: int, best: Ints, middle: Ints, worst: Ints) -> None:
    """Look up the flat rows that now have the ranks drawn by the targets from row `first` on."""
    trials = len(order)
    for i in range(len(best)):
        trial = i if i < trials else i % trials  # The test usually saves a slow division.
        best[i] = order[trial, ranks[0, first + i]] * trials + trial
        middle[i] = order[trial, ranks[1, first + i]] * trials + trial
        worst[i] = order[trial, ranks[2, first + i]] * trials + trial


def _update_fitness(
    fitness: Floats, order: Ints, group_size: int, individual: int, new_fitness: Floats, stale: Ints
) -> int:
    """Update `fitness`, list in `stale` the trials whose groups may change, and count them."""
    count = 0
    for trial in range(len(order)):
        old_fitness = fitness[trial, individual]
        if new_fitness[trial] <= old_fitness:
            enters_best = new_fitness[trial] <= fitness[trial, order[trial, group_size - 1]]
            leaves_worst = old_fitness >= fitness[trial, order[trial, -group_size]]
            fitness[trial, individual] = new_fitness[trial]
            if enters_best or leaves_worst:
                stale[count] = trial
                count = count + 1
    return count


def _success_share_of_low_rates(is_low: Bools, accepted: Bools) -> Floats:
    """Return s_low / (s_low + s_high) for each trial, or 0.5 if no child was accepted."""
    s_low = (accepted & is_low).sum(0) / np.maximum(is_low.sum(0), 1)
    s_high = (accepted & ~is_low).sum(0) / np.maximum((~is_low).sum(0), 1)
    total = s_low + s_high
    return np.divide(s_low, total, out=np.full(len(total), 0.5), where=total > 0)
