"""The whale optimization algorithm (Mirjalili and Lewis, 2016).

The leader g is the best point so far. A whale at x draws r1, r2 and p from U(0, 1), and a random
l. With A = a (2 r1 − 1) and C = 2 r2, it makes one of three moves, even if that is worse:

    encircling, if p < 0.5 and |A| < 1:  x_j ← g_j − A |C g_j − x_j|
    search, if p < 0.5 and |A| ≥ 1:      x_j ← z_j − A |C z_j − x_j|,  with z a random whale
    spiral, if p ≥ 0.5:                  x_j ← g_j + exp(b l) cos(2π l) |g_j − x_j|

The coefficient a falls linearly to 0 with the share s of the budget that is spent, as in `gwo.py`.

Published results come from the authors' MATLAB code, so we follow that code where it differs from
the paper's text, or says more:

- A and C are numbers, which all variables of a whale share. The paper writes them as vectors.
- l is drawn from U(−1 − s, 1), and not from U(−1, 1).
- The search draws another whale z for each variable.
- The whales move one after the other, so z may have moved already. When all have moved, they are
  clipped to the bounds and evaluated.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from matbridge.algorithms.backend import Index, clip, per_row, where
from matbridge.algorithms.base import Algorithm, as_flat, greedy_selection
from matbridge.algorithms.rivals.gwo import ControlCoefficient
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import NonNegative


class Woa(Algorithm):
    """The whale optimization algorithm."""

    a: ControlCoefficient = 2
    """The first value of the coefficient a, which scales the steps and falls linearly to 0."""
    b: Annotated[NonNegative, Field(le=10)] = 1
    """The shape of the logarithmic spiral. Its radius is proportional to exp(b l)."""

    def run(self, search: Search) -> None:
        move = search.backend.elementwise(_move_whale)
        stop_at_bounds = search.backend.elementwise(_stop_at_bounds)
        select = search.backend.loop(greedy_selection)
        size = search.pop_size
        whales, fitness = search.initial_population()
        # The leader follows the whales in one array, so that one index can choose either.
        guides = np.concatenate([whales, whales[:1]])
        whales = guides[:size]
        leader = guides[size]
        leader_fitness = np.full(search.trials, np.inf)
        trial = np.tile(np.arange(search.trials), size)
        accepted = np.empty(len(trial), dtype=bool)
        moved = np.empty_like(leader)
        layout = (guides.reshape(-1), np.arange(leader.size).reshape(leader.shape), size)
        for _ in search.generations():
            select(leader, leader_fitness, trial, as_flat(whales), fitness.ravel(), False, accepted)
            coefficients = self._coefficients(search.random(4 * size), search.spent_share())
            uniform = search.random(size, search.dimension)
            for whale, *arguments in zip(whales, *coefficients, uniform, strict=True):
                move(moved, whale, *arguments, *layout)
                whale[:] = moved
            stop_at_bounds(as_flat(whales), *search.bounds)
            fitness = search.fitness(whales)

    def _coefficients(self, uniform: Floats, share: Floats) -> tuple[Floats, Floats, Bools]:
        """Write each whale's move as x_j ← y_j + K |C y_j − x_j|, with y the leader or z.

        Return K, C and whether the whale searches, each with shape (whales, trials).
        """
        r1, r2, r3, p = uniform.reshape(4, -1, len(share))
        big_a = self.a * (1 - share) * (2 * r1 - 1)
        turns = 1 - (2 + share) * r3  # This is the paper's l.
        spirals = p >= 0.5
        k = np.where(spirals, np.exp(self.b * turns) * np.cos(2 * np.pi * turns), -big_a)
        c = np.where(spirals, 1, 2 * r2)
        return k, c, ~spirals & (np.abs(big_a) >= 1)


def _move_whale(
    i: Index,
    j: Index,
    moved: Floats,
    x: Floats,
    k: Floats,
    c: Floats,
    searches: Bools,
    uniform: Floats,
    guides: Floats,
    offset: Ints,
    size: int,
) -> None:
    """Move one whale of each trial i.

    `guides` holds the numbers of all `size` whales and then of the leader, along one axis.
    `offset[i, j]` is the index of trial i and variable j among the numbers of one of them.
    """
    guide = where(per_row(searches[i]), np.intp(uniform[i, j] * size), size)
    y = guides[guide * offset.size + offset[i, j]]
    moved[i, j] = y + per_row(k[i]) * np.abs(per_row(c[i]) * y - x[i, j])


def _stop_at_bounds(i: Index, j: Index, x: Floats, lower: Floats, upper: Floats) -> None:
    x[i, j] = clip(x[i, j], lower[j], upper[j])
