"""Biogeography-based optimisation (Simon, 2008) with blended migration (Ma and Simon, 2011).

The N individuals are habitats, with ranks k from 0 for the best to N − 1 for the worst. A habitat
has the immigration rate λ = k / (N − 1) and the emigration rate μ = 1 − λ. Each variable j of each
habitat x goes through two steps:

    migration, with probability λ:           x_j ← x_j + alpha (y_j − x_j)
    mutation, with probability `mutation`:   x_j ← x_j + sigma (upper_j − lower_j) n

The donor y is another habitat, drawn for each variable with a probability proportional to its μ,
and n is standard normal. The result is clipped to the bounds. The next generation consists of the
best keep × N old habitats, and the best new habitats.
"""

from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from matbridge.algorithms.backend import Index, Value, clip, per_row, where
from matbridge.algorithms.base import Algorithm, as_flat, flat_rows, take_rows
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.files.models import Fraction, NonNegative


class Bbo(Algorithm):
    """Biogeography-based optimisation."""

    min_population: ClassVar[int] = 3

    keep: Fraction = 0.2
    """The share of the old habitats that survives each generation."""
    alpha: Fraction = 0.9
    """The share of the distance to the donor's value that a control moves in a migration."""
    mutation: Fraction = 0.1
    """The probability that a control mutates."""
    sigma: NonNegative = 0.02
    """The standard deviation of a mutation, as a share of the control's range."""

    def run(self, search: Search) -> None:
        size = search.pop_size
        elite = round(self.keep * size)
        habitats, fitness = _fittest(*search.initial_population(), size)
        wheel = emigration_wheel(size)
        for _ in search.generations():
            moved = self._migrated(search, habitats, wheel)
            self._mutate(search, moved)
            new_habitats, new_fitness = _fittest(moved, search.fitness(moved), size - elite)
            habitats[elite:] = new_habitats
            fitness[elite:] = new_fitness
            habitats, fitness = _fittest(habitats, fitness, size)

    def _migrated(self, search: Search, habitats: Floats, wheel: Ints) -> Floats:
        """Return the sorted habitats after migration."""
        migrate = search.backend.elementwise(_migrate)
        size = search.pop_size
        moved = np.empty_like(habitats)
        uniform = search.random(size, search.dimension)
        moved[0] = habitats[0]  # The best habitat has λ = 0.
        columns = np.arange(search.dimension)
        ranks = np.arange(1, size)
        rates = ranks / (size - 1)
        alpha = float(self.alpha)
        migrants = np.empty((size - 1, search.dimension))
        for trial in range(search.trials):
            # A trial's rows lie far apart in memory. A compact copy stays in the processor's cache.
            trial_habitats = habitats[:, trial].copy()
            trial_uniform = uniform[1:, trial].copy()
            migrate(migrants, trial_habitats, ranks, columns, trial_uniform, wheel, rates, alpha)
            moved[1:, trial] = migrants
        return moved

    def _mutate(self, search: Search, habitats: Floats) -> None:
        uniform = search.random(search.pop_size, search.dimension).ravel()
        mutated = np.flatnonzero(uniform < self.mutation)
        # Given that u < p, u / p is uniform again. The inverse normal distribution converts it.
        normal = ndtri(np.maximum(uniform[mutated] / self.mutation, 1e-300))
        span = search.span[0, mutated % search.dimension]
        habitats.ravel()[mutated] += normal * self.sigma * span
        search.backend.elementwise(_clip_to_bounds)(as_flat(habitats), *search.bounds)


def _migrate(
    i: Index,
    j: Index,
    migrants: Floats,
    habitats: Floats,
    ranks: Ints,
    columns: Ints,
    uniform: Floats,
    wheel: Ints,
    immigration_rates: Floats,
    alpha: float,
) -> None:
    rank = per_row(ranks[i])
    rate = per_row(immigration_rates[i])
    # Given that u < λ, u / λ is uniform again, so the same number also chooses the donor.
    donor = donor_ranks(wheel, uniform[i, j] / rate, rank, len(habitats))
    x = habitats[rank, columns[j]]
    y = habitats[donor, columns[j]]
    migrants[i, j] = where(uniform[i, j] < rate, x + alpha * (y - x), x)


def _clip_to_bounds(i: Index, j: Index, habitats: Floats, lower: Floats, upper: Floats) -> None:
    habitats[i, j] = clip(habitats[i, j], lower[j], upper[j])


def emigration_wheel(size: int) -> Ints:
    """Return a roulette wheel on which rank k has size − 1 − k slots, in proportion to its μ."""
    return np.repeat(np.arange(size), np.arange(size)[::-1])


def donor_ranks(wheel: Ints, uniform: Value, receiver: Value, size: int) -> Value:
    """Spin the roulette wheel without the slots of the rank `receiver`."""
    skipped = size - 1 - receiver
    first_skipped = len(wheel) - skipped * (skipped + 1) // 2
    slot = np.intp(uniform * (len(wheel) - skipped))
    slot = where(slot >= first_skipped, slot + skipped, slot)
    return wheel[np.minimum(slot, len(wheel) - 1)]


def _fittest(population: Floats, fitness: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the best `count` individuals of each trial, best first, and their fitness."""
    rows = flat_rows(fitness.T.argsort(axis=1)[:, :count].T)
    return take_rows(population, rows), fitness.ravel()[rows]
