"""A memetic algorithm: a short differential evolution, followed by constrained local searches.

The combination is our own. A trial has these stages:

1. Differential evolution explores the problem. The problem's warm starts compete with its result.
2. `local_search.py` goes from the best point to a local optimum, with the solver in `sqp/`.
3. `neighbours.py` tries other values of the categorical and discrete variables.
4. If the result is a new best optimum, each zoned output is tried in its other allowed intervals.
5. Stages 2 to 4 restart from a partly random point, until several restarts bring no improvement.
"""

import contextlib
import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.base import (
    Algorithm,
    all_individuals,
    draw_partners,
    flat_rows,
    take_rows,
)
from matbridge.algorithms.memetic.local_search import LocalOptimum, LocalSearch
from matbridge.algorithms.memetic.neighbours import NeighbourhoodSearch, improves_on
from matbridge.algorithms.paper.de import binomial_crossover_mask
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.files.models import Fraction, Whole

_CATEGORICAL_REDRAWN = 3
_EXTRA_RESTARTS_IF_INFEASIBLE = 30


class Memetic(Algorithm):
    """Differential evolution, followed by local searches with sequential quadratic programming."""

    lockstep: ClassVar[bool] = False
    feasibility_first: ClassVar[bool] = True
    min_population: ClassVar[int] = 4

    exploration: Fraction = 0.1
    """The share of the budget that goes to differential evolution."""
    patience: Annotated[Whole, Field(ge=0)] = 3
    """The search stops after this many restarts in a row without an improvement. The number is
    multiplied by the number of categorical controls, such as locations, if there are any."""
    iterations: Annotated[Whole, Field(ge=1)] = 400
    """The largest number of iterations in one local solve."""

    def run(self, search: Search) -> None:
        _explore(search, self.exploration * search.budget.total)
        if search.span.any():
            with contextlib.suppress(BudgetSpent):
                self._refine(search)
        search.record_history()

    def _refine(self, search: Search) -> None:
        structure = search.evaluate_smooth(search.best.point).structure
        search.evaluate(structure.warm_starts()[:, None])
        local = LocalSearch(search, structure.column_colours, self.iterations)
        neighbourhood = NeighbourhoodSearch(local)
        best = LocalOptimum(search.best.point[0].copy(), np.inf, np.inf)
        start = best.point
        failures = 0
        patience = self.patience * max(1, len(local.fixed))
        has_neighbours = bool(len(neighbourhood.variables) or search.problem.jumps_at_zero)
        while failures < patience + (0 if best.cost < np.inf else _EXTRA_RESTARTS_IF_INFEASIBLE):
            search.require_budget(1)
            # A worse optimum may have better neighbours. So if there are any, nothing is cut off.
            cutoff = np.inf if has_neighbours else best.cost
            found = local.minimise(start, local.subproblem_at(start), cutoff, hessian=None)
            if found:
                found = neighbourhood.improve(found)
            failures += 1
            while found and improves_on(found.fitness, best.fitness):
                best = found
                failures = 0
                for subproblem in local.other_intervals(best.point):
                    other = local.minimise(found.point, subproblem, found.cost, found.hessian)
                    if other and improves_on(other.fitness, found.fitness):
                        found = neighbourhood.improve(other)
            start = _restart_point(search, local)


def _explore(search: Search, max_flows: float) -> None:
    """Run DE/current-to-pbest/1/bin (Zhang and Sanderson, 2009), which updates `search.best`.

    The mutant of x is x + F (x_pbest − x + x_plus − x_minus), where x_pbest is drawn from the best
    fifth of the population. Each target draws F from U(0.4, 0.9), and CR is 0.9.
    """
    size = search.pop_size
    population, fitness = search.initial_population()
    for _ in search.generations():
        # If all fitness values are equal, as when no power flow converges, DE has no direction.
        if search.spent[0] >= max_flows or not np.ptp(fitness):
            return
        elite = fitness[:, 0].argsort()[search.integers(size, math.ceil(size / 5))]
        partners = draw_partners(search, all_individuals(search), 2)
        plus, minus = take_rows(population, flat_rows(partners))
        factor = 0.4 + 0.5 * search.random(size, 1)
        child = population + factor * (take_rows(population, elite) - population + plus - minus)
        kept = binomial_crossover_mask(search, search.random(size, search.dimension), 0.9)
        np.putmask(child, kept, population)
        child = np.minimum(np.maximum(child, search.lower), search.upper)
        child_fitness = search.fitness(child)
        accepted = child_fitness <= fitness
        population[accepted] = child[accepted]
        fitness[accepted] = child_fitness[accepted]


def _restart_point(search: Search, local: LocalSearch) -> Floats:
    """Return the best point with about half its values, and a few categorical values, redrawn.

    If the power flow diverges there, or a constraint is violated by 1 p.u. or more, the values that
    are not categorical move halfway back to the best point. That happens up to seven times.
    """
    best = search.best.point[0]
    rng = search.streams[0]
    categorical = local.categorical
    change = (search.uniform_points(1)[0, 0] - best) * (rng.random(search.dimension) < 0.5)
    chosen = best[categorical]
    for k in rng.permutation(len(categorical))[:_CATEGORICAL_REDRAWN]:
        chosen[k] = rng.choice(search.problem.choices[categorical[k]])
    for share in 0.5 ** np.arange(8):
        start = best + share * change
        start[categorical] = chosen
        start = search.problem.repaired(start[None])[0]
        if not change.any() or local.whole_problem.evaluate(start).max_violation < 1:
            break
    return start
