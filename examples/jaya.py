"""Rao's Jaya algorithm (2016), as a pattern for your own."""

import numpy as np


def search(problem, rng):
    size, lower, upper = problem.population, problem.lower, problem.upper
    population = rng.uniform(lower, upper, (size, len(lower)))
    fitness = problem(population)
    while problem.remaining >= size:
        best, worst = population[fitness.argmin()], population[fitness.argmax()]
        towards, away = rng.random((2, *population.shape))
        moved = population + towards * (best - population) - away * (worst - population)
        moved = np.clip(moved, lower, upper)
        moved_fitness = problem(moved)
        better = moved_fitness < fitness
        population[better], fitness[better] = moved[better], moved_fitness[better]
