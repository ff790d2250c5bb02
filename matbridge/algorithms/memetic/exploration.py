"""The global search that comes first: DE/current-to-pbest/1/bin with a dithered factor."""

import numpy as np

from matbridge.algorithms.base import clip, draw_others, everyone, flat_rows, pick
from matbridge.algorithms.paper.de import inherited_coordinates
from matbridge.algorithms.search import Search


def explore(search: Search, flows: float) -> None:
    """Its result is the search's best point."""
    population, fitness = search.start()
    for _ in search.generations():
        # Where nothing has a solution, no candidate is better than another.
        if search.spent[0] >= flows or not np.ptp(fitness):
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
        population[better] = child[better]
        fitness[better] = score[better]
