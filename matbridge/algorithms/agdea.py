"""Adaptive guided differential evolution (Mohamed and Mohamed, 2019)."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import TakingTurns, flat_rows, pick, redraw_outside
from matbridge.algorithms.de import ScaleFactor, inherited_coordinates
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import Fraction, Positive


class Agdea(TakingTurns):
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
        size, trials = search.size, np.arange(search.trials)
        low_chance = np.full(search.trials, 0.5)
        for generation in search.generations():
            ranks = self._draw_ranks(search) + trials * size
            low = search.random(size) < low_chance
            rate = np.where(low, 0.05, 0.9) + 0.1 * search.random(size)
            draws = search.random(size, search.dimension)
            rates = rate[..., None] if self.CR is None else self.CR
            kept = inherited_coordinates(search, draws, rates)
            factor = np.full(low.shape, self.F) if self.F else 0.1 + 0.9 * search.random(size)
            accepted, order = np.zeros(low.shape, dtype=bool), fitness.T.argsort(axis=1).copy()
            for turn in self.turns(size):
                good, middling, poor = pick(population, flat_rows(order.take(ranks[:, turn])))
                child = good - poor
                child *= factor[turn, :, None]
                child += middling
                np.putmask(child, kept[turn], population[turn])
                redraw_outside(search, child, draws[turn])
                score = search.evaluate(child)
                better = accepted[turn] = score <= fitness[turn]
                np.copyto(population[turn], child, where=better[..., None])
                np.minimum(score, fitness[turn], out=fitness[turn])
                if isinstance(turn, int):
                    order[better] = fitness.T[better].argsort(axis=1)
            low_chance += (_low_pool_share(low, accepted) - low_chance) / generation

    def _draw_ranks(self, search: Search) -> Ints:
        """For each target, a rank among the best, one in the middle and one among the worst."""
        size = search.size
        edge = int(np.clip(round(self.group * size), 1, (size - 1) // 2))
        groups = ((0, edge), (edge, size - 2 * edge), (size - edge, edge))
        return np.array([first + search.integers(size, count) for first, count in groups])


def _low_pool_share(low: Bools, accepted: Bools) -> Floats:
    """The low crossover rates' part of the two pools' success rates."""
    first, second = ((accepted & pool).sum(0) / np.maximum(pool.sum(0), 1) for pool in (low, ~low))
    return np.divide(first, first + second, out=np.full(len(first), 0.5), where=first + second > 0)
