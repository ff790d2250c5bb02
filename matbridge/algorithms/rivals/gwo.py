"""The grey wolf optimizer (Mirjalili, Mirjalili and Lewis, 2014).

Three leaders, alpha, beta and delta, guide all wolves. For each leader g and each variable j, a
wolf at x draws r1 and r2 from U(0, 1), and computes

    y_j = g_j − A |C g_j − x_j|,    A = a (2 r1 − 1),    C = 2 r2.

The wolf moves to the mean of its three points y, even if that is worse, and stops at the bounds.
The coefficient a falls linearly to 0 with the share of the budget that is spent.

In the paper's text, the leaders are the three best points so far. Published results come from the
authors' MATLAB code, so we follow that code: a new point replaces the first leader that it beats,
and the old leader is forgotten, not moved down a rank. A point that ties with a leader is ignored.
Until a leader is found, that code puts it at the origin, which may be far outside the bounds. Here
the leaders start at the first three wolves. That code also never evaluates its last move, so its
last step that counts has a = 4 / T in T iterations. Ours is one iteration ahead, and has a = 2 / T.
"""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from matbridge.algorithms.backend import Index, Value, clip, copy_row, per_row
from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats
from matbridge.files.models import Positive

ControlCoefficient = Annotated[Positive, Field(le=10)]


class Gwo(Algorithm):
    """The grey wolf optimizer."""

    min_population: ClassVar[int] = 3

    a: ControlCoefficient = 2
    """The first value of the coefficient a, which scales the steps and falls linearly to 0."""

    def run(self, search: Search) -> None:
        move = search.backend.elementwise(_move_wolf)
        update_leaders = search.backend.loop(_update_leaders)
        wolves, fitness = search.initial_population()
        leaders = wolves[:3].copy()
        leader_fitness = np.full((3, search.trials), np.inf)
        for _ in search.generations():
            update_leaders(leaders, leader_fitness, wolves, fitness)
            a = self.a * (1 - search.spent_share())
            # A whole generation's random numbers would not fit into the processor's cache.
            for wolf in wolves:
                uniform = search.random(6, search.dimension)
                move(wolf, leaders, uniform, a, *search.bounds)
            fitness = search.fitness(wolves)


def _update_leaders(
    leaders: Floats, leader_fitness: Floats, wolves: Floats, fitness: Floats
) -> None:
    """Let each wolf in turn replace the first leader that it beats, unless it ties before."""
    for wolf in range(len(wolves)):
        for trial in range(fitness.shape[1]):
            value = fitness[wolf, trial]
            for rank in range(3):
                if value <= leader_fitness[rank, trial]:
                    if value < leader_fitness[rank, trial]:
                        leader_fitness[rank, trial] = value
                        copy_row(leaders[rank], trial, wolves[wolf], trial)
                    break


def _move_wolf(
    i: Index,
    j: Index,
    x: Floats,
    leaders: Floats,
    uniform: Floats,
    a: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    """Move one wolf of each trial i. `uniform` holds r1 and r2 for each leader."""
    scale = per_row(a[i])
    alpha = _encircle(leaders[0, i, j], x[i, j], scale, uniform[0, i, j], uniform[1, i, j])
    beta = _encircle(leaders[1, i, j], x[i, j], scale, uniform[2, i, j], uniform[3, i, j])
    delta = _encircle(leaders[2, i, j], x[i, j], scale, uniform[4, i, j], uniform[5, i, j])
    x[i, j] = clip((alpha + beta + delta) / 3, lower[j], upper[j])


def _encircle(leader: Value, x: Value, a: Value, r1: Value, r2: Value) -> Value:
    return leader - a * (2 * r1 - 1) * np.abs(2 * r2 * leader - x)
