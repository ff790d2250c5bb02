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
        wheel = emigration_wheel(size)
        for _ in search.generations():
            moved = self._migrated(search, habitats, wheel)
            self._mutate(search, moved)
            moved = clip(search, moved)
            newcomers, their_fitness = fittest(moved, search.evaluate(moved), size - elite)
            habitats[elite:], fitness[elite:] = newcomers, their_fitness
            habitats, fitness = fittest(habitats, fitness, size)

    def _migrated(self, search: Search, habitats: Floats, wheel: Ints) -> Floats:
        moved, layer = habitats.copy(), habitats[0].size
        draws = search.random(search.size, search.dimension)
        for rank in range(1, search.size):
            immigration = rank / (search.size - 1)
            cells = (draws[rank].ravel() < immigration).nonzero()[0]
            # A draw below the immigration rate is itself uniform below it, and picks the donor.
            donors = donor_ranks(wheel, draws[rank].take(cells) / immigration, rank)
            own = habitats[rank].take(cells)
            moved[rank].put(cells, own + self.alpha * (habitats.take(donors * layer + cells) - own))
        return moved

    def _mutate(self, search: Search, habitats: Floats) -> None:
        draws = search.random(search.size, search.dimension).ravel()
        cells = np.flatnonzero(draws < self.mutation)
        normal = ndtri(np.maximum(draws[cells] / self.mutation, 1e-300))
        habitats.ravel()[cells] += normal * self.sigma * search.span[0, cells % search.dimension]


def emigration_wheel(size: int) -> Ints:
    """Each rank as many times as its emigration rate, which falls to 0 for the worst."""
    return np.repeat(np.arange(size), np.arange(size)[::-1])


def donor_ranks(wheel: Ints, uniform: Floats, own_rank: int) -> Ints:
    """Spin the wheel with the own rank's stretch cut out."""
    start, end = wheel.searchsorted([own_rank, own_rank + 1])
    ticket = (uniform * (len(wheel) - (end - start))).astype(np.intp)
    return wheel.take(ticket + (end - start) * (ticket >= start), mode="clip")
