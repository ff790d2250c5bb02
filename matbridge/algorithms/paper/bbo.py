"""Biogeography-based optimisation (Simon, 2008) with blended migration."""

from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from matbridge.algorithms.base import Algorithm, fittest
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Index, Value, clamped, per_row, where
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
        size = search.size
        elite = round(self.keep * search.size)
        habitats, fitness = fittest(*search.start(), size)
        wheel = emigration_wheel(size)
        for _ in search.generations():
            moved = self._migrated(search, habitats, wheel)
            self._mutate(search, moved)
            newcomers, their_fitness = fittest(moved, search.evaluate(moved), size - elite)
            habitats[elite:] = newcomers
            fitness[elite:] = their_fitness
            habitats, fitness = fittest(habitats, fitness, size)

    def _migrated(self, search: Search, habitats: Floats, wheel: Ints) -> Floats:
        migrate = search.steps.over_cells(_migrate)
        size = search.size
        moved = np.empty_like(habitats)
        draws = search.random(size, search.dimension)
        moved[0] = habitats[0]
        controls = np.arange(search.dimension)
        ranks = np.arange(1, size)
        migrants = np.empty((size - 1, search.dimension))
        rates = ranks / (size - 1), float(self.alpha)
        for trial in range(search.trials):
            # A trial's rows lie far apart. Copied together, they stay in the processor's cache.
            own = habitats[:, trial].copy()
            own_draws = draws[1:, trial].copy()
            migrate(migrants, own, ranks, controls, own_draws, wheel, *rates)
            moved[1:, trial] = migrants
        return moved

    def _mutate(self, search: Search, habitats: Floats) -> None:
        draws = search.random(search.size, search.dimension).ravel()
        cells = np.flatnonzero(draws < self.mutation)
        normal = ndtri(np.maximum(draws[cells] / self.mutation, 1e-300))
        habitats.ravel()[cells] += normal * self.sigma * search.span[0, cells % search.dimension]
        search.steps.over_cells(_confine)(habitats.reshape(-1, search.dimension), *search.bounds)


def _migrate(
    t: Index,
    k: Index,
    moved: Floats,
    habitats: Floats,
    ranks: Ints,
    controls: Ints,
    draws: Floats,
    wheel: Ints,
    rates: Floats,
    alpha: float,
) -> None:
    # A draw below the immigration rate is itself uniform below it, and picks the donor.
    rank = per_row(ranks[t])
    immigration = per_row(rates[t])
    donor = donor_ranks(wheel, draws[t, k] / immigration, rank, len(habitats))
    own = habitats[rank, controls[k]]
    given = habitats[donor, controls[k]]
    moved[t, k] = where(draws[t, k] < immigration, own + alpha * (given - own), own)


def _confine(t: Index, k: Index, habitats: Floats, lower: Floats, upper: Floats) -> None:
    habitats[t, k] = clamped(habitats[t, k], lower[k], upper[k])


def emigration_wheel(size: int) -> Ints:
    """Each rank as many times as its emigration rate, which falls to 0 for the worst."""
    return np.repeat(np.arange(size), np.arange(size)[::-1])


def donor_ranks(wheel: Ints, uniform: Value, own_rank: Value, size: int) -> Value:
    """Spin the wheel with the own rank's stretch cut out."""
    stretch = size - 1 - own_rank
    start = len(wheel) - stretch * (stretch + 1) // 2
    ticket = np.intp(uniform * (len(wheel) - stretch))
    return wheel[np.minimum(ticket + stretch * (ticket >= start), len(wheel) - 1)]
