"""matbridge's own algorithm: a short differential evolution, then constrained local searches."""

import contextlib
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import Algorithm, clip, draw_others, everyone, flat_rows, pick
from matbridge.algorithms.memetic.refinement import Refinement
from matbridge.algorithms.paper.de import inherited_coordinates
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.files.models import Fraction, Whole

# A relative gain below this is the same optimum found again.
_SAME_OPTIMUM = 1e-7


class Memetic(Algorithm):
    lockstep: ClassVar[bool] = False
    feasibility_first: ClassVar[bool] = True
    least_population: ClassVar[int] = 4

    exploration: Fraction = 0.1
    """The share of the budget for the global search."""
    patience: Annotated[Whole, Field(ge=0)] = 3
    """It stops early after this many restarts in a row that bring no gain."""
    iterations: Annotated[Whole, Field(ge=1)] = 400
    """The most SLSQP iterations in one local search."""

    def run(self, search: Search) -> None:
        self._explore(search)
        with contextlib.suppress(BudgetSpent):
            self._refine(search)
        search.note()

    def _explore(self, search: Search) -> None:
        """DE/current-to-pbest/1/bin with a dithered factor."""
        population, fitness = search.start()
        for _ in search.generations():
            if search.spent[0] >= self.exploration * search.budget.total:
                return
            elite = fitness[:, 0].argsort()[search.integers(search.size, -(-search.size // 5))]
            one, other = pick(population, flat_rows(draw_others(search, everyone(search), 2)))
            factor = 0.4 + 0.5 * search.random(search.size, 1)
            child = population + factor * (pick(population, elite) - population + one - other)
            draws = search.random(search.size, search.dimension)
            np.putmask(child, inherited_coordinates(search, draws, 0.9), population)
            child = clip(search, child)
            score = search.evaluate(child)
            better = score <= fitness
            population[better], fitness[better] = child[better], score[better]

    def _refine(self, search: Search) -> None:
        if not search.span.any():
            return
        refinement = Refinement(search, self.iterations)
        start, fruitless, settled = search.best.point[0].copy(), 0, np.inf
        while fruitless < self.patience or np.isinf(settled):
            search.require(search.dimension + 1)
            refinement.descend(start, refinement.everywhere)
            fruitless += 1
            while refinement.best_cost + _SAME_OPTIMUM * abs(refinement.best_cost) < settled:
                fruitless, settled = 0, refinement.best_cost
                for region in refinement.other_intervals():
                    refinement.descend(search.best.point[0].copy(), region)
            fresh = search.uniform_points(1)[0, 0]
            start = np.where(
                search.random(search.dimension)[:, 0] < 0.5, fresh, search.best.point[0]
            )
