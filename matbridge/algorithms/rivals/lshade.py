"""L-SHADE (Tanabe and Fukunaga, 2014): adaptive differential evolution whose population shrinks.

In each generation, every target x draws one of H pairs (M_F, M_CR) from a memory, and then

    F ~ Cauchy(M_F, 0.1),    drawn again if F ≤ 0, and at most 1
    CR ~ N(M_CR, 0.1²),      clipped to [0, 1]
    v = x + F (x_pbest − x) + F (x_r1 − x_r2).

Here x_pbest is one of the best max(2, round(p N)) of the N individuals, x_r1 is any individual, and
x_r2 is an individual or a point of the archive. The points x, x_r1 and x_r2 differ from each other.
A value v_j that crosses a bound is put halfway between x_j and that bound. Crossover is as in
`paper/de.py`, and the child u replaces x if f(u) ≤ f(x).

A child with f(u) < f(x) is a success. Its target enters the archive, which keeps round(r_arc N)
points and drops random ones. After a generation with successes, the memory's oldest pair becomes
the weighted Lehmer means of their values:

    M_F = Σ w F² / Σ w F,    M_CR = Σ w CR² / Σ w CR,    w = f(x) − f(u).

All pairs start at 0.5. If all successes had CR = 0, that pair gives CR = 0 from then on. Finally,
the worst individuals are removed, so that N = round(N_init + (N_min − N_init) s), where s is the
share of the budget that is spent.

We follow the paper where the authors' MATLAB code (version 1.0.1) differs. That code has H = 5 and
r_arc = 1.4, keeps the target on a tie, and removes duplicates from the archive.
"""

from typing import Annotated, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import ndtri

from matbridge.algorithms.backend import Index, copy_row, gather, per_row, where
from matbridge.algorithms.base import Algorithm, as_flat, flat_rows, greedy_selection, take_rows
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints, column_sums
from matbridge.files.models import NonNegative, Positive, Whole

_SPREAD = 0.1
# The paper's terminal value of M_CR. Every CR that is drawn around it is clipped to 0.
_TERMINAL = -np.inf


class Lshade(Algorithm):
    """Success-history based adaptive differential evolution with linear population reduction."""

    min_population: ClassVar[int] = 4

    H: Annotated[Whole, Field(ge=1, le=10_000)] = 6
    """The number of pairs of F and CR in the memory."""
    p: Annotated[Positive, Field(le=1)] = 0.11
    """The share of the population that counts as best. At least two individuals do."""
    r_arc: Annotated[NonNegative, Field(le=10)] = 2.6
    """The size of the archive, as a multiple of the population's size. With 0 there is none."""
    N_min: Annotated[Whole, Field(ge=4, le=1_000_000)] = 4
    """The population's size at the end. If it starts no larger than this, it keeps its size."""

    def run(self, search: Search) -> None:
        breed = search.backend.elementwise(_mutate_and_cross)
        select = search.backend.loop(greedy_selection)
        add_to_archive = search.backend.loop(_add_to_archive)
        initial = search.pop_size
        final = min(self.N_min, initial)
        population, fitness = search.initial_population()
        # The archive follows the population in one array, so that x_r2 can come from either.
        pool = np.empty((initial + _rounded(self.r_arc * initial), *population.shape[1:]))
        pool[:initial] = population
        archive = pool[initial:]
        archived = np.zeros(search.trials, dtype=np.intp)
        memory = _Memory(self.H, search.trials)
        # Trials differ in size if repairs cost them different numbers of power flows. The arrays
        # then have the largest size, and a smaller trial does not use its last individuals.
        sizes = np.full(search.trials, initial)
        for remaining in search.generations_of_any_size():
            best_first = flat_rows(fitness.argsort(axis=0, kind="stable")[: sizes.max()])
            fitness = fitness.take(best_first)
            population = pool[: len(fitness)]
            population[:] = take_rows(pool, best_first)

            uniform = _draw(search, sizes, search.dimension)
            draws = _draw(search, sizes, 8).transpose(2, 0, 1).copy()
            factor, rate = memory.draw(draws[:3])
            partners = _partners(draws[3:6], sizes, self.p, archived, initial)
            kept = uniform >= rate[:, :, None]
            j_rand = (draws[6].ravel() * search.dimension).astype(np.intp)
            kept.put(np.arange(0, kept.size, search.dimension) + j_rand, False)
            targets = as_flat(population)
            children = np.empty_like(targets)
            mutation = (as_flat(pool), *flat_rows(partners).reshape(3, -1), factor.ravel())
            breed(children, targets, *mutation, as_flat(kept), *search.bounds)

            takes_part = np.arange(len(population))[:, None] < np.minimum(sizes, remaining)
            child_fitness = search.fitness(children, None if takes_part.all() else takes_part)
            improvement = _improvement(fitness, child_fitness.reshape(fitness.shape))
            memory.update(factor, rate, improvement)
            capacity = _rounded(self.r_arc * sizes)
            add_to_archive(archive, archived, capacity, population, improvement, draws[7])
            rows = np.arange(len(targets))
            accepted = np.empty(len(rows), dtype=bool)
            select(targets, as_flat(fitness), rows, children, child_fitness, True, accepted)

            sizes = _rounded(initial + (final - initial) * search.spent_share())
            np.minimum(archived, _rounded(self.r_arc * sizes), out=archived)


class _Memory:
    """Each trial's H pairs (M_F, M_CR), in arrays of shape (H, trials)."""

    def __init__(self, pairs: int, trials: int) -> None:
        self.factor = np.full((pairs, trials), 0.5)
        self.rate = np.full((pairs, trials), 0.5)
        self._oldest = np.zeros(trials, dtype=np.intp)

    def draw(self, uniform: Floats) -> tuple[Floats, Floats]:
        """Convert three uniform numbers for each target to its F and CR."""
        pair = flat_rows((uniform[0] * len(self.factor)).astype(np.intp))
        # M_F + 0.1 tan θ has a Cauchy distribution if θ is uniform. Leaving out the angles that
        # give F ≤ 0 is the same as drawing again.
        angle_range = np.pi / 2 + np.arctan(self.factor / _SPREAD)
        angle = np.pi / 2 - uniform[1] * angle_range.take(pair)
        factor = self.factor.take(pair) + _SPREAD * np.tan(angle)
        rate = self.rate.take(pair) + _SPREAD * ndtri(uniform[2])
        return factor.clip(0, 1), rate.clip(0, 1)

    def update(self, factor: Floats, rate: Floats, improvement: Floats) -> None:
        """Replace the oldest pair of each trial that had a success."""
        largest = improvement.max(axis=0)
        weights = improvement / np.where(largest > 0, largest, 1)
        trials = np.flatnonzero(largest)
        pair = (self._oldest[trials], trials)
        self.factor[pair] = _lehmer_mean(factor, weights)[trials]
        mean_rate = _lehmer_mean(rate, weights)[trials]
        is_terminal = (mean_rate == 0) | (self.rate[pair] == _TERMINAL)
        self.rate[pair] = np.where(is_terminal, _TERMINAL, mean_rate)
        self._oldest[trials] = (self._oldest[trials] + 1) % len(self.factor)


def _lehmer_mean(values: Floats, weights: Floats) -> Floats:
    """Return Σ w v² / Σ w v for each trial, or 0 if all values that have a weight are 0."""
    weighted = weights * values
    total = column_sums(weighted)
    return column_sums(weighted * values) / np.where(total > 0, total, 1)


def _improvement(fitness: Floats, child_fitness: Floats) -> Floats:
    """Return f(x) − f(u) for each success, and otherwise 0. It is finite even if f(x) is not."""
    improvement = np.zeros(fitness.shape)
    np.subtract(fitness, child_fitness, out=improvement, where=child_fitness < fitness)
    return np.minimum(improvement, np.finfo(float).max)


def _rounded(value: ArrayLike) -> Ints:
    """Round to the nearest integer, and a half upwards."""
    return np.floor(np.add(value, 0.5)).astype(np.intp)


def _draw(search: Search, sizes: Ints, columns: int) -> Floats:
    """Draw from U(0, 1) for each individual, with shape (largest size, trials, columns).

    Each trial draws only for its own individuals, so its stream does not depend on the others.
    """
    if (sizes == sizes[0]).all():
        return search.random(sizes[0], columns)
    uniform = np.zeros((sizes.max(), search.trials, columns))
    for trial, stream in enumerate(search.streams):
        uniform[: sizes[trial], trial] = stream.random((sizes[trial], columns))
    return uniform


def _partners(uniform: Floats, sizes: Ints, p: float, archived: Ints, archive_start: int) -> Ints:
    """Convert three uniform numbers for each target to pbest, r1 and r2, as indices of the pool.

    The population must be sorted, best first. The result has the shape (3, individuals, trials).
    """
    limits = np.array([np.maximum(_rounded(p * sizes), 2), sizes - 1, sizes + archived - 2])
    partners = (uniform * limits[:, None]).astype(np.intp)
    target = np.arange(uniform.shape[1])[:, None]
    _, r1, r2 = partners
    # Each index skips those that it must differ from, the lower one first.
    r1 += r1 >= target
    r2 += r2 >= np.minimum(target, r1)
    r2 += r2 >= np.maximum(target, r1)
    r2 += (r2 >= sizes) * (archive_start - sizes)
    return partners


def _mutate_and_cross(
    i: Index,
    j: Index,
    child: Floats,
    target: Floats,
    pool: Floats,
    pbest: Ints,
    r1: Ints,
    r2: Ints,
    factor: Floats,
    kept: Bools,
    lower: Floats,
    upper: Floats,
) -> None:
    """Compute the child u. `pbest`, `r1` and `r2` hold rows of `pool`."""
    x = target[i, j]
    difference = gather(pool, r1, i, j) - gather(pool, r2, i, j)
    mutant = x + per_row(factor[i]) * (gather(pool, pbest, i, j) - x + difference)
    mutant = where(mutant < lower[j], (x + lower[j]) / 2, mutant)
    mutant = where(mutant > upper[j], (x + upper[j]) / 2, mutant)
    child[i, j] = where(kept[i, j], x, mutant)


def _add_to_archive(
    archive: Floats,
    archived: Ints,
    capacity: Ints,
    population: Floats,
    improvement: Floats,
    uniform: Floats,
) -> None:
    """Add the targets of the successes to each trial's archive, and count its points in `archived`.

    A new point takes a random place, and the point that was there goes to the end. This is the
    Fisher–Yates shuffle, so the order is always random. To drop random points, it is therefore
    enough to ignore all places beyond the capacity.
    """
    for trial in range(len(archived)):
        count = archived[trial]
        for target in range(len(population)):
            if improvement[target, trial] > 0:
                place = int(uniform[target, trial] * (count + 1))
                if place < count < capacity[trial]:
                    copy_row(archive[count], trial, archive[place], trial)
                if place < capacity[trial]:
                    copy_row(archive[place], trial, population[target], trial)
                count = count + 1
        archived[trial] = min(count, capacity[trial])
