"""Particle swarm optimisation (Kennedy and Eberhart, 1995) with a decaying inertia weight."""

import numpy as np

from matbridge.algorithms.base import AsynchronousAlgorithm, as_rows, replace_worse
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Index, clamped, where
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative, Positive


class Pso(AsynchronousAlgorithm):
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
        fly = search.steps.over_cells(_fly)
        replace = search.steps.loop(replace_worse)
        position, own_fitness = map(as_rows, search.start())
        own_best = position.copy()
        velocity = np.zeros_like(position)
        rows = np.arange(len(position))
        improved = np.empty(len(position), dtype=bool)
        trial = rows % search.trials
        limits = (*search.bounds, self.velocity_limit * search.span[0])
        for generation in search.generations():
            inertia = self.w * self.damping ** (generation - 1)
            weights = float(inertia), float(self.c1), float(self.c2)
            own_draws = as_rows(search.random(search.size, search.dimension))
            swarm_draws = as_rows(search.random(search.size, search.dimension))
            for turn in self.turns(search):
                x = position[turn]
                draws = (own_draws[turn], swarm_draws[turn])
                bests = own_best[turn], search.best.point, trial[turn]
                fly(x, velocity[turn], *bests, *draws, *weights, *limits)
                replace(own_best, own_fitness, rows[turn], x, search.evaluate(x), False, improved)


def _fly(
    t: Index,
    k: Index,
    x: Floats,
    v: Floats,
    own_best: Floats,
    swarm_best: Floats,
    trial: Ints,
    own_draws: Floats,
    swarm_draws: Floats,
    inertia: float,
    c1: float,
    c2: float,
    lower: Floats,
    upper: Floats,
    fastest: Floats,
) -> None:
    own_pull = c1 * own_draws[t, k] * (own_best[t, k] - x[t, k])
    swarm_pull = c2 * swarm_draws[t, k] * (swarm_best[trial[t], k] - x[t, k])
    speed = clamped(inertia * v[t, k] + own_pull + swarm_pull, -fastest[k], fastest[k])
    moved = x[t, k] + speed
    inside = clamped(moved, lower[k], upper[k])
    x[t, k] = inside
    v[t, k] = where(inside != moved, -speed, speed)
