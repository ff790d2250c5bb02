"""Differential evolution (Storn and Price, 1997): rand/1/bin and best/1/bin."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import (
    AsynchronousAlgorithm,
    as_rows,
    draw_others,
    everyone,
    flat_rows,
    replace_worse,
)
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Index, per_row, picked, redrawn, where
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive

ScaleFactor = Annotated[Positive, Field(le=2)]


def inherited_coordinates(search: Search, draws: Floats, rate: Floats | float) -> Bools:
    """Binomial crossover: where the target's value stays. One coordinate always changes."""
    kept = draws >= rate
    forced = search.integers(search.size, search.dimension).ravel()
    kept.put(np.arange(0, kept.size, search.dimension) + forced, False)
    return kept


def breed(
    t: Index,
    k: Index,
    child: Floats,
    target: Floats,
    bases: Floats,
    base: Ints,
    population: Floats,
    plus: Ints,
    minus: Ints,
    factor: Floats,
    kept: Bools,
    draws: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Mutation, crossover and the bounds. `base`, `plus` and `minus` are rows."""
    difference = picked(population, plus, t, k) - picked(population, minus, t, k)
    mutant = picked(bases, base, t, k) + per_row(factor[t]) * difference
    crossed = where(kept[t, k], target[t, k], mutant)
    child[t, k] = redrawn(crossed, draws[t, k], lower[k], upper[k])


class _DifferentialEvolution(AsynchronousAlgorithm):
    least_population: ClassVar[int] = 4
    from_best: ClassVar[bool]

    F: ScaleFactor = 0.8
    """The factor on the difference vector."""
    CR: Fraction = 0.9
    """The crossover rate."""

    def run(self, search: Search) -> None:
        make = search.steps.over_cells(breed)
        replace = search.steps.loop(replace_worse)
        population, fitness = map(as_rows, search.start())
        rows = np.arange(len(population))
        turns = self.turns(search)
        child = population[turns[0]].copy()
        accepted = np.empty(len(rows), dtype=bool)
        factor = np.full(len(child), float(self.F))
        bases = search.best.point if self.from_best else population
        for _ in search.generations():
            others = flat_rows(draw_others(search, everyone(search), 2 if self.from_best else 3))
            plus = others[0].ravel()
            minus = others[1].ravel()
            base = rows % search.trials if self.from_best else others[2].ravel()
            draws = as_rows(search.random(search.size, search.dimension))
            kept = inherited_coordinates(search, draws, self.CR)
            for turn in turns:
                mutant = bases, base[turn], population, plus[turn], minus[turn], factor
                make(child, population[turn], *mutant, kept[turn], draws[turn], *search.bounds)
                score = search.evaluate(child)
                replace(population, fitness, rows[turn], child, score, False, accepted)


class Dea(_DifferentialEvolution):
    """DE/rand/1/bin."""

    from_best: ClassVar[bool] = False


class Deab(_DifferentialEvolution):
    """DE/best/1/bin."""

    from_best: ClassVar[bool] = True
