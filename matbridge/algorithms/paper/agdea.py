"""Adaptive guided differential evolution (Mohamed and Mohamed, 2019)."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import OneByOneAlgorithm, pick, redraw_outside
from matbridge.algorithms.paper.de import ScaleFactor, inherited_coordinates
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive


class Agdea(OneByOneAlgorithm):
    """The mutant is a middling member, moved along the line from a poor one to a good one."""

    least_population: ClassVar[int] = 4

    group: Annotated[Positive, Field(lt=0.5)] = 0.1
    """The share of the population that counts as the best, and as the worst."""
    F: ScaleFactor | None = None
    """A fixed factor. Default: drawn from U(0.1, 1) for each target."""
    CR: Fraction | None = None
    """A fixed crossover rate. Default: from U(0.05, 0.15) or U(0.9, 1), by their success."""

    def run(self, search: Search) -> None:
        population, fitness = search.start()
        size = search.size
        edge = int(np.clip(round(self.group * size), 1, (size - 1) // 2))
        low_chance = np.full(search.trials, 0.5)
        for generation in search.generations():
            groups = _Groups(fitness, edge)
            uniform = search.random(6 * size).reshape(6, size, -1)
            seats, low = groups.seats(uniform[:3]), uniform[3] < low_chance
            rate = np.where(low, 0.05, 0.9) + 0.1 * uniform[4]
            draws = search.random(size, search.dimension)
            rates = rate[..., None] if self.CR is None else self.CR
            kept = inherited_coordinates(search, draws, rates)
            factor = np.full(low.shape, self.F) if self.F else 0.1 + 0.9 * uniform[5]
            accepted = np.zeros(low.shape, dtype=bool)
            for turn in self.turns(size):
                good, middling, poor = pick(population, groups.rows.take(seats[:, turn]))
                child = good - poor
                child *= factor[turn, :, None]
                child += middling
                np.putmask(child, kept[turn], population[turn])
                redraw_outside(search, child, draws[turn])
                score = search.evaluate(child)
                better = accepted[turn] = score <= fitness[turn]
                np.copyto(population[turn], child, where=better[..., None])
                groups.accept(turn, score, better)
            low_chance += (_low_pool_share(low, accepted) - low_chance) / generation


class _Groups:
    """Each trial's current best `edge` individuals, its worst `edge`, and those in between."""

    def __init__(self, fitness: Floats, edge: int) -> None:
        self.fitness, self.edge, self._by_trial = fitness, edge, fitness.T.copy()
        self.rows = np.empty(fitness.T.shape, dtype=np.intp)
        """For each trial, rows for `pick`: best first, but in any order within the middle group."""
        self._borders = self.rows[:, edge - 1], self.rows[:, -edge]
        self._sort(np.arange(fitness.shape[1]))

    def seats(self, uniform: Floats) -> Ints:
        """For each target, a flat position of `rows` in each group."""
        size, trials = self.fitness.shape
        starts = np.array([0, self.edge, size - self.edge, size])[:, None, None]
        ranks = starts[:-1] + (uniform * np.diff(starts, axis=0)).astype(np.intp)
        return ranks + np.arange(trials) * size

    def accept(self, turn: int | slice, score: Floats, better: Bools) -> None:
        """Take over the better scores. Sorting is dear, so it waits until a group can change."""
        own = self.fitness[turn]
        enters_best = score <= self.fitness.take(self._borders[0])
        leaves_worst = own >= self.fitness.take(self._borders[1])
        self._by_trial.T[turn] = np.minimum(score, own, out=own)
        if isinstance(turn, int):
            self._sort((better & (enters_best | leaves_worst)).nonzero()[0])

    def _sort(self, trials: Ints) -> None:
        order = self._by_trial.take(trials, axis=0).argsort(axis=1)
        self.rows[trials] = order * len(self.rows) + trials[:, None]


def _low_pool_share(low: Bools, accepted: Bools) -> Floats:
    """The low crossover rates' part of the two pools' success rates."""
    first, second = ((accepted & pool).sum(0) / np.maximum(pool.sum(0), 1) for pool in (low, ~low))
    return np.divide(first, first + second, out=np.full(len(first), 0.5), where=first + second > 0)
