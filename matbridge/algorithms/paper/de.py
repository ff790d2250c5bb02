"""Differential evolution (Storn and Price, 1997): rand/1/bin and best/1/bin."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import (
    OneByOneAlgorithm,
    draw_others,
    everyone,
    flat_rows,
    pick,
    redraw_outside,
)
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats
from matbridge.files.models import Fraction, Positive

ScaleFactor = Annotated[Positive, Field(le=2)]


def inherited_coordinates(search: Search, draws: Floats, rate: Floats | float) -> Bools:
    """Binomial crossover: where the target's value stays. One coordinate always changes."""
    kept = draws >= rate
    forced = search.integers(search.size, search.dimension)
    np.put_along_axis(kept, forced[..., None], False, axis=2)
    return kept


class _DifferentialEvolution(OneByOneAlgorithm):
    least_population: ClassVar[int] = 4
    from_best: ClassVar[bool]

    F: ScaleFactor = 0.8
    """The factor on the difference vector."""
    CR: Fraction = 0.9
    """The crossover rate."""

    def run(self, search: Search) -> None:
        population, fitness = search.start()
        for _ in search.generations():
            partners = flat_rows(draw_others(search, everyone(search), 2 if self.from_best else 3))
            draws = search.random(search.size, search.dimension)
            kept = inherited_coordinates(search, draws, self.CR)
            for turn in self.turns(search.size):
                others = pick(population, partners[:, turn])
                child = others[0] - others[1]
                child *= self.F
                child += search.best.point if self.from_best else others[2]
                np.putmask(child, kept[turn], population[turn])
                redraw_outside(search, child, draws[turn])
                score = search.evaluate(child)
                better = score < fitness[turn]
                np.copyto(population[turn], child, where=better[..., None])
                np.minimum(score, fitness[turn], out=fitness[turn])


class Dea(_DifferentialEvolution):
    """DE/rand/1/bin."""

    from_best: ClassVar[bool] = False


class Deab(_DifferentialEvolution):
    """DE/best/1/bin."""

    from_best: ClassVar[bool] = True
