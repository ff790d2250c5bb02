"""Biogeography-based optimisation (Simon, 2008) with blended migration."""

from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from matbridge.algorithms.base import Algorithm, clip, fittest
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative


class Bbo(Algorithm):
    least_population: ClassVar[int] = 3

    keep: Fraction = 0.2
    """The share of the old habitats that survives."""
    alpha: Fraction = 0.9
    """How far a coordinate moves towards its donor."""
    mutation: Fraction = 0.1
    """The chance that a coordinate mutates."""
    sigma: NonNegative = 0.02
    """The mutation's standard deviation, as a share of the control's range."""

    def run(self, search: Search) -> None:
        size, elite = search.size, round(self.keep * search.size)
        habitats, fitness = fittest(*search.start(), size)
        for _ in search.generations():
            moved = self._migrated(search, habitats)
            self._mutate(search, moved)
            moved = clip(search, moved)
            newcomers, their_fitness = fittest(moved, search.evaluate(moved), size - elite)
            habitats[elite:], fitness[elite:] = newcomers, their_fitness
            habitats, fitness = fittest(habitats, fitness, size)

    def _migrated(self, search: Search, habitats: Floats) -> Floats:
        moved = habitats.copy()
        draws = search.random(search.size, search.dimension)
        cells = np.arange(habitats[0].size).reshape(habitats[0].shape)
        for rank in range(1, search.size):
            immigration = rank / (search.size - 1)
            # A draw below the immigration rate is itself uniform below it, and picks the donor.
            draw = np.ascontiguousarray(draws[rank])
            donors = donor_ranks(np.minimum(draw / immigration, 1 - 1e-16), rank, search.size)
            change = habitats.take(donors * cells.size + cells) - habitats[rank]
            change *= self.alpha
            change *= draw < immigration
            moved[rank] += change
        return moved

    def _mutate(self, search: Search, habitats: Floats) -> None:
        draws = np.ascontiguousarray(search.random(search.size, search.dimension)).ravel()
        cells = np.flatnonzero(draws < self.mutation)
        normal = ndtri(np.maximum(draws[cells] / self.mutation, 1e-300))
        habitats.ravel()[cells] += normal * self.sigma * search.span[0, cells % search.dimension]


def donor_ranks(uniform: Floats, own_rank: int, size: int) -> Ints:
    """Ranks other than the own, in proportion to an emigration rate of size − 1 − rank.

    The weight w owns the w tickets that follow the first w (w − 1) / 2.
    """
    own = size - 1 - own_rank
    ticket = np.floor(uniform * (size * (size - 1) // 2 - own))
    ticket += own * (ticket >= own * (own - 1) // 2)
    return size - 1 - (np.sqrt(2 * ticket + 0.25) + 0.5).astype(np.intp)
