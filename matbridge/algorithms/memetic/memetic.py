"""matbridge's own algorithm: a short differential evolution, then constrained local searches."""

import contextlib
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.memetic.exploration import explore
from matbridge.algorithms.memetic.neighbours import Neighbours, beats
from matbridge.algorithms.memetic.refinement import Refinement, Solution
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.files.models import Fraction, Whole

_CHOICES_REDRAWN = 3
# It is this much more patient while it has found nothing feasible.
_RESTARTS_TO_FEASIBLE = 30


class Memetic(Algorithm):
    lockstep: ClassVar[bool] = False
    feasibility_first: ClassVar[bool] = True
    least_population: ClassVar[int] = 4

    exploration: Fraction = 0.1
    """The share of the budget for the global search."""
    patience: Annotated[Whole, Field(ge=0)] = 3
    """It stops early after this many restarts in a row that bring no gain, for each choice."""
    iterations: Annotated[Whole, Field(ge=1)] = 400
    """The most iterations in one local search."""

    def run(self, search: Search) -> None:
        explore(search, self.exploration * search.budget.total)
        if search.span.any():
            with contextlib.suppress(BudgetSpent):
                self._refine(search)
        search.note()

    def _refine(self, search: Search) -> None:
        hints = search.evaluate_smooth(search.best.point).structure
        search.evaluate(hints.warm_starts()[:, None])
        refinement = Refinement(search, hints.column_colours, self.iterations)
        neighbours = Neighbours(refinement)
        best = Solution(search.best.point[0].copy(), np.inf, np.inf)
        start = best.point
        fruitless = 0
        patience = self.patience * max(1, len(search.landscape.choices))
        while fruitless < (patience if best.cost < np.inf else patience + _RESTARTS_TO_FEASIBLE):
            search.require(1)
            # A start that ends worse may still have better neighbours.
            to_beat = np.inf if len(neighbours.discrete) else best.cost
            found = refinement.descend(start, refinement.around(start), to_beat)
            found = found and neighbours.improve(found)
            fruitless += 1
            while found and beats(found.fitness, best.fitness):
                best = found
                fruitless = 0
                for region in refinement.other_intervals(best.point):
                    other = refinement.descend(found.point, region, found.cost, found.curvature)
                    if other and beats(other.fitness, found.fitness):
                        found = neighbours.improve(other)
            start = _restart(search, refinement)


def _restart(search: Search, refinement: Refinement) -> Floats:
    """The best point with half its values and a few of its choices redrawn.

    Where that has no solution, the values move back towards the best.
    """
    best = search.best.point[0]
    rng = search.streams[0]
    choosing = refinement.choosing
    change = (search.uniform_points(1)[0, 0] - best) * (rng.random(search.dimension) < 0.5)
    chosen = best[choosing]
    for k in rng.permutation(len(choosing))[:_CHOICES_REDRAWN]:
        chosen[k] = rng.choice(search.landscape.choices[choosing[k]])
    for share in 0.5 ** np.arange(8):
        start = best + share * change
        start[choosing] = chosen
        start = search.landscape.repaired(start[None])[0]
        if not change.any() or refinement.everywhere.sample(start).shortfall < 1:
            break
    return start
