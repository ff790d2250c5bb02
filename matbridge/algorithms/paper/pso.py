"""Particle swarm optimisation (Kennedy and Eberhart, 1995) with a decaying inertia weight.

A particle has a position x, a velocity v that starts at 0, and its personal best position p. The
best position of the swarm is g. In generation k, with r1_j and r2_j from U(0, 1),

    v_j ← w damping^(k − 1) v_j + c1 r1_j (p_j − x_j) + c2 r2_j (g_j − x_j)
    x_j ← x_j + v_j

Before the move, v_j is clipped to ±velocity_limit (upper_j − lower_j). If x_j crosses a bound, it
stops at the bound, and v_j changes its sign.
"""

import numpy as np

from matbridge.algorithms.backend import Index, clip, where
from matbridge.algorithms.base import AsynchronousAlgorithm, as_flat, greedy_selection
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative, Positive


class Pso(AsynchronousAlgorithm):
    """Particle swarm optimisation."""

    w: NonNegative = 1
    """The inertia weight in the first generation."""
    damping: Fraction = 0.99
    """The factor by which the inertia weight is multiplied after each generation."""
    c1: NonNegative = 1.5
    """The cognitive coefficient, which pulls a particle towards its own best position."""
    c2: NonNegative = 2
    """The social coefficient, which pulls a particle towards the swarm's best position."""
    velocity_limit: Positive = 0.1
    """The largest move in one generation, as a share of each control's range."""

    def run(self, search: Search) -> None:
        move = search.backend.elementwise(_move_particle)
        select = search.backend.loop(greedy_selection)
        position, best_fitness = map(as_flat, search.initial_population())
        personal_best = position.copy()
        velocity = np.zeros_like(position)
        rows = np.arange(len(position))
        accepted = np.empty(len(position), dtype=bool)
        trial = rows % search.trials
        limits = (*search.bounds, self.velocity_limit * search.span[0])
        for generation in search.generations():
            inertia = self.w * self.damping ** (generation - 1)
            weights = (float(inertia), float(self.c1), float(self.c2))
            r1 = as_flat(search.random(search.pop_size, search.dimension))
            r2 = as_flat(search.random(search.pop_size, search.dimension))
            for batch in self.batches(search):
                x = position[batch]
                bests = (personal_best[batch], search.best.point, trial[batch])
                move(x, velocity[batch], *bests, r1[batch], r2[batch], *weights, *limits)
                fitness = search.fitness(x)
                select(personal_best, best_fitness, rows[batch], x, fitness, False, accepted)


def _move_particle(
    i: Index,
    j: Index,
    x: Floats,
    v: Floats,
    personal_best: Floats,
    swarm_best: Floats,
    trial: Ints,
    r1: Floats,
    r2: Floats,
    inertia: float,
    c1: float,
    c2: float,
    lower: Floats,
    upper: Floats,
    v_max: Floats,
) -> None:
    cognitive = c1 * r1[i, j] * (personal_best[i, j] - x[i, j])
    social = c2 * r2[i, j] * (swarm_best[trial[i], j] - x[i, j])
    velocity = clip(inertia * v[i, j] + cognitive + social, -v_max[j], v_max[j])
    moved = x[i, j] + velocity
    clipped = clip(moved, lower[j], upper[j])
    x[i, j] = clipped
    v[i, j] = where(clipped != moved, -velocity, velocity)
