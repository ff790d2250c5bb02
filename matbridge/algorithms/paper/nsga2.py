"""NSGA-II (Deb et al., 2002) with blend crossover and Gaussian mutation."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from matbridge.algorithms.base import Algorithm, as_rows, draw_distinct, flat_rows, pick
from matbridge.algorithms.domination import non_dominated, survivors
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Index, clamped
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative, Positive
from matbridge.matlab_random import matlab_round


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
        """Return the pairs of parents and the mutants, rounded as in MATLAB."""
        pairs = matlab_round(self.crossover * population / 2)
        return pairs, max(1, matlab_round(self.mutants * population))

    def with_halves_to_even(self, population: int) -> "Nsga2":
        """Return the shares that give the counts of release 1.1.0, which rounded halves to even."""
        pairs, mutants = self._counts(population)
        shares = {}
        if (old_pairs := round(self.crossover * population / 2)) != pairs:
            shares["crossover"] = 2 * old_pairs / population
        if (old_mutants := max(1, round(self.mutants * population))) != mutants:
            shares["mutants"] = old_mutants / population
        return self.model_copy(update=shares)

    def evaluations_per_generation(self, population: int) -> int:
        pairs, mutants = self._counts(population)
        return 2 * pairs + mutants

    def run(self, search: Search) -> None:
        population = search.uniform_points(search.size)
        merits = self._merits(search, population)
        for _ in search.generations():
            offspring = np.concatenate(
                [*self._children(search, population), self._mutants(search, population)]
            )
            merits = np.concatenate([merits, self._merits(search, offspring)])
            rows = flat_rows(_surviving(merits[..., : len(search.records)], search.size))
            population = pick(np.concatenate([population, offspring]), rows)
            merits = pick(merits, rows)
        if self.pareto:
            search.fronts = [_front(search, k, merits[:, k]) for k in range(search.trials)]

    def _merits(self, search: Search, points: Floats) -> Floats:
        """For each (individual, trial): the fitnesses, and what `_front` needs after them."""
        scores = search.evaluate_objectives(points)
        rows = scores.fitness
        if self.pareto:
            rows = np.vstack([rows, scores.cost, scores.points.T, scores.penalty, scores.feasible])
        return rows.T.reshape(*points.shape[:2], -1)

    def _children(self, search: Search, population: Floats) -> tuple[Floats, Floats]:
        pairs = self._counts(search.size)[0]
        one, other = (
            pick(population, flat_rows(search.integers(pairs, search.size))) for _ in "ab"
        )
        draws = search.random(pairs, search.dimension)
        search.steps.over_cells(_blend)(*map(as_rows, (one, other, draws)), *search.bounds)
        return one, other

    def _mutants(self, search: Search, population: Floats) -> Floats:
        count = self._counts(search.size)[1]
        mutants = pick(population, flat_rows(search.integers(count, search.size)))
        moving = math.ceil(self.mutation * search.dimension)
        for coordinate in draw_distinct(search, moving, count, search.dimension):
            cells = (np.arange(count)[:, None], np.arange(search.trials), coordinate)
            lower = search.lower[0, coordinate]
            span = search.span[0, coordinate]
            moved = mutants[cells] + self.sigma * span * ndtri(search.random(count) + 1e-300)
            inside = (moved >= lower) & (moved <= search.upper[0, coordinate])
            mutants[cells] = np.where(inside, moved, lower + span * search.random(count))
        return mutants


def _blend(
    t: Index, k: Index, one: Floats, other: Floats, draws: Floats, lower: Floats, upper: Floats
) -> None:
    """Turns two parents into their children."""
    blend = draws[t, k] * (one[t, k] - other[t, k])
    first = other[t, k] + blend
    second = one[t, k] - blend
    one[t, k] = clamped(first, lower[k], upper[k])
    other[t, k] = clamped(second, lower[k], upper[k])


def _surviving(fitness: Floats, count: int) -> Ints:
    if fitness.shape[2] == 1:  # every front is a single value, so the best survive
        return fitness[..., 0].T.argsort(axis=1)[:, :count].T
    return np.array([survivors(trial, count) for trial in fitness.transpose(1, 2, 0)]).T


def _front(search: Search, trial: int, merits: Floats) -> Floats:
    """Rows of the costs, then the solved controls, of the feasible members that none dominates.

    Its ends become the trial's results.
    """
    count = len(search.records)
    feasible = merits[merits[:, -1] == 1, count:-1]
    front = feasible[non_dominated(feasible[:, :count].T)]
    for objective, record in enumerate(search.records if len(front) else []):
        end = front[front[:, objective].argmin()]
        record.settle(trial, end[count:-1], end[objective], end[-1])
    return front[:, :-1]
