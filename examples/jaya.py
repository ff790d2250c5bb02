"""Rao's Jaya algorithm (2016), as a pattern for your own."""

import numpy as np


def search(problem, rng):
    size = problem.population
    lower = problem.lower
    upper = problem.upper
    population = rng.uniform(lower, upper, (size, len(lower)))
    fitness = problem(population)
    while problem.remaining >= size:
        best = population[fitness.argmin()]
        worst = population[fitness.argmax()]
        towards, away = rng.random((2, *population.shape))
        moved = population + towards * (best - population) - away * (worst - population)
        moved = np.clip(moved, lower, upper)
        moved_fitness = problem(moved)
        better = moved_fitness < fitness
        population[better] = moved[better]
        fitness[better] = moved_fitness[better]
