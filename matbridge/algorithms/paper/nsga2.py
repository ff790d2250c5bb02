"""NSGA-II (Deb et al., 2002) with arithmetic crossover and Gaussian mutation.

Parents are drawn uniformly, without Deb's tournament. Two parents x and y have two children, and a
mutant is a copy of one parent x in which a few random variables move:

    children:  y_j + r_j (x_j − y_j)  and  x_j − r_j (x_j − y_j),    r_j ~ U(0, 1)
    mutant:    x_j + sigma (upper_j − lower_j) n_j,                  n_j ~ N(0, 1)

A mutant's value that is out of bounds is drawn again uniformly. The population, the children and
the mutants are then sorted by Pareto rank, and within a rank by falling crowding distance. The
first N of them survive.
"""

import math
from typing import Annotated

import moocore
import numpy as np
from pydantic import Field
from scipy.special import ndtri

from matbridge.algorithms.backend import Index, clip
from matbridge.algorithms.base import Algorithm, as_flat, draw_distinct, flat_rows, take_rows
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative, Positive
from matbridge.matlab_random import matlab_round


class Nsga2(Algorithm):
    """The non-dominated sorting genetic algorithm, NSGA-II."""

    crossover: Fraction = 0.7
    """The number of children in a generation, as a share of the population."""
    mutants: Annotated[Positive, Field(le=1)] = 0.4
    """The number of mutants in a generation, as a share of the population."""
    mutation: Annotated[Positive, Field(le=1)] = 0.02
    """The share of a mutant's controls that move. Their number is rounded up."""
    sigma: NonNegative = 0.1
    """The standard deviation of a mutation, as a share of the control's range."""
    pareto: bool = False
    """Optimise all objectives of the experiment together, and save the Pareto front."""

    def _counts(self, population: int) -> tuple[int, int]:
        """Return the numbers of pairs of parents and of mutants, rounded as in MATLAB."""
        pairs = matlab_round(self.crossover * population / 2)
        return pairs, max(1, matlab_round(self.mutants * population))

    def with_halves_to_even(self, population: int) -> "Nsga2":
        """Return a copy that has the counts of release 1.1.0, which rounded halves to even."""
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
        population = search.uniform_points(search.pop_size)
        values = self._evaluate(search, population)
        for _ in search.generations():
            offspring = np.concatenate(
                [*self._children(search, population), self._mutants(search, population)]
            )
            values = np.concatenate([values, self._evaluate(search, offspring)])
            fitness = values[..., : len(search.incumbents)]
            rows = flat_rows(_survivors_of_trials(fitness, search.pop_size))
            population = take_rows(np.concatenate([population, offspring]), rows)
            values = take_rows(values, rows)
        if self.pareto:
            for trial, rows in enumerate(values.transpose(1, 0, 2)):
                feasible = rows[rows[:, -1] == 1, len(search.incumbents) : -1]
                search.fronts.append(search.final_front(trial, feasible))

    def _evaluate(self, search: Search, points: Floats) -> Floats:
        """Return an array of shape (individuals, trials, values) that starts with the fitnesses.

        With `pareto`, the costs, the repaired point, the penalty and the feasibility follow.
        """
        batch = search.evaluate(points)
        rows = batch.fitness
        if self.pareto:
            rows = np.vstack([rows, batch.cost, batch.points.T, batch.penalty, batch.feasible])
        return rows.T.reshape(*points.shape[:2], -1)

    def _children(self, search: Search, population: Floats) -> tuple[Floats, Floats]:
        pairs = self._counts(search.pop_size)[0]
        x = _random_parents(search, population, pairs)
        y = _random_parents(search, population, pairs)
        uniform = search.random(pairs, search.dimension)
        cross = search.backend.elementwise(_arithmetic_crossover)
        cross(as_flat(x), as_flat(y), as_flat(uniform), *search.bounds)
        return x, y

    def _mutants(self, search: Search, population: Floats) -> Floats:
        count = self._counts(search.pop_size)[1]
        mutants = _random_parents(search, population, count)
        mutations = math.ceil(self.mutation * search.dimension)
        for variable in draw_distinct(search, mutations, count, search.dimension):
            index = (np.arange(count)[:, None], np.arange(search.trials), variable)
            lower = search.lower[0, variable]
            span = search.span[0, variable]
            moved = mutants[index] + self.sigma * span * ndtri(search.random(count) + 1e-300)
            inside = (moved >= lower) & (moved <= search.upper[0, variable])
            mutants[index] = np.where(inside, moved, lower + span * search.random(count))
        return mutants


def _random_parents(search: Search, population: Floats, count: int) -> Floats:
    return take_rows(population, flat_rows(search.integers(count, search.pop_size)))


def _arithmetic_crossover(
    i: Index, j: Index, x: Floats, y: Floats, uniform: Floats, lower: Floats, upper: Floats
) -> None:
    """Replace the parents x and y by their children."""
    shift = uniform[i, j] * (x[i, j] - y[i, j])
    first = y[i, j] + shift
    second = x[i, j] - shift
    x[i, j] = clip(first, lower[j], upper[j])
    y[i, j] = clip(second, lower[j], upper[j])


def _survivors_of_trials(fitness: Floats, count: int) -> Ints:
    """Return the survivors as (count, trials), given (individuals, trials, objectives)."""
    if fitness.shape[2] == 1:  # With one objective, the Pareto ranks are the order of the fitness.
        return fitness[..., 0].T.argsort(axis=1)[:, :count].T
    return np.array([survivors(trial, count) for trial in fitness.transpose(1, 2, 0)]).T


def survivors(fitness: Floats, count: int) -> Ints:
    """Return the best `count` columns of an array of shape (objectives, individuals)."""
    finite = np.minimum(fitness, 1e100)  # A candidate beyond the budget has an infinite fitness.
    ranks = moocore.pareto_rank(finite.T)
    return np.lexsort((-crowding_distances(finite, ranks), ranks))[:count]


def crowding_distances(fitness: Floats, ranks: Ints) -> Floats:
    """Return Σ (f_next − f_previous) / (f_max − f_min) over the objectives f, within each front.

    The distance is infinite for an individual at an end of its front.
    """
    distances = np.zeros(len(ranks))
    for objective in fitness:
        order = np.lexsort((objective, ranks))
        f = objective[order]
        rank = ranks[order]
        is_first = np.diff(rank, prepend=-1) != 0
        is_last = np.diff(rank, append=-1) != 0
        extent = np.maximum(f[is_last] - f[is_first], 1e-300)[rank]
        gaps = np.roll(f, -1) - np.roll(f, 1)
        infinite = np.full(len(gaps), np.inf)
        distances[order] += np.divide(gaps, extent, out=infinite, where=~(is_first | is_last))
    return distances
