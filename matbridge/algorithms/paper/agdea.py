"""Adaptive guided differential evolution (Mohamed and Mohamed, 2019)."""

from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import AsynchronousAlgorithm, as_rows, replace_worse
from matbridge.algorithms.paper.de import ScaleFactor, breed, inherited_coordinates
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Steps
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive


class Agdea(AsynchronousAlgorithm):
    """The mutant is a middling member, moved along the line from a poor one to a good one."""

    least_population: ClassVar[int] = 4

    group: Annotated[Positive, Field(lt=0.5)] = 0.1
    """The share of the population that counts as the best, and as the worst."""
    F: ScaleFactor | None = None
    """A fixed factor. Default: drawn from U(0.1, 1) for each target."""
    CR: Fraction | None = None
    """A fixed crossover rate. Default: from U(0.05, 0.15) or U(0.9, 1), by their success."""

    def run(self, search: Search) -> None:
        make = search.steps.over_cells(breed)
        replace = search.steps.loop(replace_worse)
        population, fitness = map(as_rows, search.start())
        size = search.size
        rows = np.arange(len(population))
        turns = self.turns(search)
        edge = int(np.clip(round(self.group * size), 1, (size - 1) // 2))
        low_chance = np.full(search.trials, 0.5)
        child = population[turns[0]].copy()
        good, middling, poor = np.empty((3, len(child)), dtype=np.intp)
        for generation in search.generations():
            groups = _Groups(fitness.reshape(size, -1), edge, search.steps)
            uniform = search.random(6 * size).reshape(6, size, -1)
            seats = groups.seats(uniform[:3])
            low = uniform[3] < low_chance
            rate = np.where(low, 0.05, 0.9) + 0.1 * uniform[4]
            draws = as_rows(search.random(size, search.dimension))
            rates = rate.reshape(-1, 1) if self.CR is None else self.CR
            kept = inherited_coordinates(search, draws, rates)
            factor = np.full(len(rows), self.F) if self.F else 0.1 + 0.9 * uniform[5].ravel()
            accepted = np.empty(len(rows), dtype=bool)
            for turn in turns:
                groups.occupants(seats, turn.start, good, middling, poor)
                mutant = population, middling, population, good, poor, factor[turn]
                make(child, population[turn], *mutant, kept[turn], draws[turn], *search.bounds)
                score = search.evaluate(child)
                if self.updating == "immediate":
                    groups.accept(turn.start // search.trials, score)
                replace(population, fitness, rows[turn], child, score, True, accepted[turn])
            share = _low_pool_share(low, accepted.reshape(low.shape))
            low_chance += (share - low_chance) / generation


class _Groups:
    """Each trial's current best `edge` individuals, its worst `edge`, and those in between."""

    def __init__(self, fitness: Floats, edge: int, steps: Steps) -> None:
        self.edge = edge
        self._by_trial = fitness.T.copy()
        self._note = steps.loop(_note_scores)
        self._stale = np.arange(fitness.shape[1])
        self.order = self._by_trial.argsort(axis=1)
        """For each trial, its individuals: best first, but in any order within the middle group."""
        self.occupants = partial(steps.loop(_occupants), self.order)

    def seats(self, uniform: Floats) -> Ints:
        """For each target, a rank in each group."""
        size = self.order.shape[1]
        starts = np.array([0, self.edge, size - self.edge, size])[:, None, None]
        ranks = starts[:-1] + (uniform * np.diff(starts, axis=0)).astype(np.intp)
        return ranks.reshape(3, -1)

    def accept(self, individual: int, score: Floats) -> None:
        """Take over the better scores. Sorting is dear, so it waits until a group can change."""
        if count := self._note(
            self._by_trial, self.order, self.edge, individual, score, self._stale
        ):
            trials = self._stale[:count]
            self.order[trials] = self._by_trial.take(trials, 0).argsort(1)


def _occupants(
    order: Ints, seats: Ints, first: int, good: Ints, middling: Ints, poor: Ints
) -> None:
    """The `flat_rows` that now hold the seats of the targets from `first` on."""
    trials = len(order)
    for t in range(len(good)):
        trial = t if t < trials else t % trials
        good[t] = order[trial, seats[0, first + t]] * trials + trial
        middling[t] = order[trial, seats[1, first + t]] * trials + trial
        poor[t] = order[trial, seats[2, first + t]] * trials + trial


def _note_scores(
    fitness: Floats, order: Ints, edge: int, individual: int, score: Floats, stale: Ints
) -> int:
    """Lists in `stale` the trials in which a group can change, and counts them."""
    count = 0
    for trial in range(len(order)):
        own = fitness[trial, individual]
        if score[trial] <= own:
            enters_best = score[trial] <= fitness[trial, order[trial, edge - 1]]
            leaves_worst = own >= fitness[trial, order[trial, -edge]]
            fitness[trial, individual] = score[trial]
            if enters_best or leaves_worst:
                stale[count] = trial
                count = count + 1
    return count


def _low_pool_share(low: Bools, accepted: Bools) -> Floats:
    """The low crossover rates' part of the two pools' success rates."""
    first, second = ((accepted & pool).sum(0) / np.maximum(pool.sum(0), 1) for pool in (low, ~low))
    return np.divide(first, first + second, out=np.full(len(first), 0.5), where=first + second > 0)
