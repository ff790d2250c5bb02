"""Particle swarm optimisation (Kennedy and Eberhart, 1995) with a decaying inertia weight."""

import numpy as np

from matbridge.algorithms.base import OneByOneAlgorithm, clip
from matbridge.algorithms.search import Search
from matbridge.files.models import Fraction, NonNegative, Positive


class Pso(OneByOneAlgorithm):
    w: NonNegative = 1
    """The inertia weight at the start."""
    damping: Fraction = 0.99
    """The factor on it after each generation."""
    c1: NonNegative = 1.5
    """The pull of a particle's own best."""
    c2: NonNegative = 2
    """The pull of the swarm's best."""
    velocity_limit: Positive = 0.1
    """As a share of each control's range."""

    def run(self, search: Search) -> None:
        position, own_fitness = search.start()
        own_best, velocity, fitness = position.copy(), np.zeros_like(position), own_fitness.copy()
        fastest = self.velocity_limit * search.span
        slowest = -fastest
        for generation in search.generations():
            inertia = self.w * self.damping ** (generation - 1)
            own_pull = search.random(search.size, search.dimension)
            swarm_pull = search.random(search.size, search.dimension)
            own_pull *= self.c1
            swarm_pull *= self.c2
            for turn in self.turns(search.size):
                x, v = position[turn], velocity[turn]
                v *= inertia
                v += own_pull[turn] * (own_best[turn] - x)
                v += swarm_pull[turn] * (search.best.point - x)
                np.minimum(np.maximum(v, slowest, out=v), fastest, out=v)
                moved = x + v
                x[...] = clip(search, moved)
                np.putmask(v, x != moved, -v)
                fitness[turn] = search.evaluate(x)
            # No other particle sees a particle's own best, so it can wait until here.
            better = fitness < own_fitness
            own_best[better], own_fitness[better] = position[better], fitness[better]
