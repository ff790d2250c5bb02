"""Differential evolution (Storn and Price, 1997): DE/rand/1/bin and DE/best/1/bin.

Each individual x in turn is the target, and gets a child u:

    mutation:   v = x_base + F (x_plus − x_minus)
    crossover:  u_j = v_j if r_j < CR or j = j_rand, and otherwise u_j = x_j
    selection:  u replaces x if f(u) < f(x)

Here r_j ~ U(0, 1), and j_rand is a random variable's index. The individuals x_plus and x_minus are
random, and differ from each other and from x. The base is a third such individual in DE/rand, and
the best point so far in DE/best. A value u_j that is out of bounds is drawn again uniformly.

The literature calls u the trial vector. Here, a trial is one independent run of an algorithm.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.backend import Index, gather, per_row, resample_if_outside, where
from matbridge.algorithms.base import (
    AsynchronousAlgorithm,
    all_individuals,
    as_flat,
    draw_partners,
    flat_rows,
    greedy_selection,
)
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive

ScaleFactor = Annotated[Positive, Field(le=2)]


def binomial_crossover_mask(search: Search, uniform: Floats, rate: Floats | float) -> Bools:
    """Mark the variables that keep the target's value. At least one in each row is not marked."""
    kept = uniform >= rate
    j_rand = search.integers(search.pop_size, search.dimension).ravel()
    kept.put(np.arange(0, kept.size, search.dimension) + j_rand, False)
    return kept


def mutate_and_cross(
    i: Index,
    j: Index,
    child: Floats,
    target: Floats,
    bases: Floats,
    base: Ints,
    population: Floats,
    plus: Ints,
    minus: Ints,
    factor: Floats,
    kept: Bools,
    uniform: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Compute the child u. `base` holds rows of `bases`, and `plus` and `minus` of `population`."""
    difference = gather(population, plus, i, j) - gather(population, minus, i, j)
    mutant = gather(bases, base, i, j) + per_row(factor[i]) * difference
    crossed = where(kept[i, j], target[i, j], mutant)
    child[i, j] = resample_if_outside(crossed, uniform[i, j], lower[j], upper[j])


class _DifferentialEvolution(AsynchronousAlgorithm):
    min_population: ClassVar[int] = 4
    base_is_best: ClassVar[bool]

    F: ScaleFactor = 0.8
    """The scale factor on the difference vector."""
    CR: Fraction = 0.9
    """The crossover rate."""

    def run(self, search: Search) -> None:
        breed = search.backend.elementwise(mutate_and_cross)
        select = search.backend.loop(greedy_selection)
        population, fitness = map(as_flat, search.initial_population())
        rows = np.arange(len(population))
        batches = self.batches(search)
        child = population[batches[0]].copy()
        accepted = np.empty(len(rows), dtype=bool)
        factor = np.full(len(child), float(self.F))
        bases = search.best.point if self.base_is_best else population
        partner_count = 2 if self.base_is_best else 3
        for _ in search.generations():
            partners = flat_rows(draw_partners(search, all_individuals(search), partner_count))
            plus = partners[0].ravel()
            minus = partners[1].ravel()
            base = rows % search.trials if self.base_is_best else partners[2].ravel()
            uniform = as_flat(search.random(search.pop_size, search.dimension))
            kept = binomial_crossover_mask(search, uniform, self.CR)
            for batch in batches:
                mutation = (bases, base[batch], population, plus[batch], minus[batch], factor)
                crossover = (kept[batch], uniform[batch])
                breed(child, population[batch], *mutation, *crossover, *search.bounds)
                child_fitness = search.fitness(child)
                select(population, fitness, rows[batch], child, child_fitness, False, accepted)


class Dea(_DifferentialEvolution):
    """Differential evolution from a random base: DE/rand/1/bin."""

    base_is_best: ClassVar[bool] = False


class Deab(_DifferentialEvolution):
    """Differential evolution from the best point: DE/best/1/bin."""

    base_is_best: ClassVar[bool] = True
