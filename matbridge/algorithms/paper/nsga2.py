"""NSGA-II (Deb et al., 2002) with blend crossover and Gaussian mutation."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from matbridge.algorithms.base import Algorithm, clip, draw_distinct, flat_rows, pick
from matbridge.algorithms.domination import non_dominated, survivors
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative, Positive


class Nsga2(Algorithm):
    crossover: Fraction = 0.7
    """Children per generation, as a share of the population."""
    mutants: Annotated[Positive, Field(le=1)] = 0.4
    """Mutants per generation, as a share of the population."""
    mutation: Annotated[Positive, Field(le=1)] = 0.02
    """The share of a mutant's coordinates that move, rounded up."""
    sigma: NonNegative = 0.1
    """The mutation's standard deviation, as a share of the control's range."""
    pareto: bool = False
    """Trade all the experiment's objectives against each other, and save the front."""

    def _counts(self, population: int) -> tuple[int, int]:
        """Pairs of parents, and mutants."""
        return round(self.crossover * population / 2), max(1, round(self.mutants * population))

    def evaluations_per_generation(self, population: int) -> int:
        pairs, mutants = self._counts(population)
        return 2 * pairs + mutants

    def run(self, search: Search) -> None:
        population = search.uniform_points(search.size)
        merits = _merits(search, population)
        for _ in search.generations():
            offspring = np.concatenate(
                [*self._children(search, population), self._mutants(search, population)]
            )
            merits = np.concatenate([merits, _merits(search, offspring)])
            rows = flat_rows(_surviving(merits[..., : len(search.records)], search.size))
            population, merits = (
                pick(np.concatenate([population, offspring]), rows),
                pick(merits, rows),
            )
        if self.pareto:
            search.fronts = [
                _front(search, population[:, trial], merits[:, trial])
                for trial in range(search.trials)
            ]

    def _children(self, search: Search, population: Floats) -> tuple[Floats, Floats]:
        pairs = self._counts(search.size)[0]
        one, other = (
            pick(population, flat_rows(search.integers(pairs, search.size))) for _ in "ab"
        )
        blend = search.random(pairs, search.dimension) * (one - other)
        return clip(search, other + blend), clip(search, one - blend)

    def _mutants(self, search: Search, population: Floats) -> Floats:
        count = self._counts(search.size)[1]
        mutants = pick(population, flat_rows(search.integers(count, search.size)))
        moving = math.ceil(self.mutation * search.dimension)
        for coordinate in draw_distinct(search, moving, count, search.dimension):
            cells = (np.arange(count)[:, None], np.arange(search.trials), coordinate)
            lower, span = search.lower[0, coordinate], search.span[0, coordinate]
            moved = mutants[cells] + self.sigma * span * ndtri(search.random(count) + 1e-300)
            inside = (moved >= lower) & (moved <= search.upper[0, coordinate])
            mutants[cells] = np.where(inside, moved, lower + span * search.random(count))
        return mutants


def _merits(search: Search, points: Floats) -> Floats:
    """For each (individual, trial): the fitnesses, then the costs, then 1 if it is feasible."""
    scores = search.score(points)
    return np.vstack([scores.fitness, scores.cost, scores.feasible]).T.reshape(
        *points.shape[:2], -1
    )


def _surviving(fitness: Floats, count: int) -> Ints:
    if fitness.shape[2] == 1:  # every front is a single value, so the best survive
        return fitness[..., 0].T.argsort(axis=1)[:, :count].T
    return np.array([survivors(trial, count) for trial in fitness.transpose(1, 2, 0)]).T


def _front(search: Search, points: Floats, merits: Floats) -> Floats:
    """Rows of the costs, then the controls, of the feasible members that none dominates."""
    feasible = merits[:, -1] == 1
    costs = merits[feasible, len(search.records) : -1]
    return np.hstack([costs, points[feasible]])[non_dominated(costs.T)]
