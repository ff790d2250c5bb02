"""The base classes of the algorithms, and the operations on populations that they share.

`search.py` describes the shape of a population, and its flat form.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from matbridge.algorithms.backend import copy_row
from matbridge.algorithms.search import Search
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import AnyCase, SpecModel

if TYPE_CHECKING:
    from matbridge.bridge.settings import MatpowerSettings

Updating = Annotated[Literal["immediate", "deferred"], AnyCase]


class PluginContext(NamedTuple):
    """What a user's algorithm needs from the experiment, besides its search."""

    settings: "MatpowerSettings"
    log: list[str]
    """The lines for the algorithm's log in the results folder, without their line breaks."""
    matlab_seed: int = 0
    """With `random: matlab`, the trial starts as it would after MATLAB's rng(matlab_seed)."""


class Algorithm(SpecModel):
    """An optimisation algorithm. Its fields are the parameters that an experiment can set.

    A new algorithm implements `run`, and is added to `ALGORITHMS` in `registry.py`.
    """

    lockstep: ClassVar[bool] = True
    """False if it runs one trial at a time. Its budget is then given in evaluations."""
    feasibility_first: ClassVar[bool] = False
    """True if it always prefers feasible candidates, whatever the experiment chooses."""
    min_population: ClassVar[int] = 2
    needs_octave: ClassVar[bool] = False
    """True if it runs in its own Octave process, whatever the engine."""

    def run(self, search: Search) -> None:
        """Run all trials of the search. The search keeps each trial's best candidate as its result.

        A typical algorithm starts with `search.initial_population()`, and then loops over
        `search.generations()`. It passes `search.fitness` points of shape (individuals, trials,
        variables) within `search.bounds`, and gets values to minimise, of shape (individuals,
        trials). It must take its random numbers from the search, so that trials are repeatable.
        """
        raise NotImplementedError

    def run_with_context(self, search: Search, context: PluginContext) -> None:
        """Run as part of an experiment. Override this in place of `run` to use the context."""
        self.run(search)

    def description(self) -> dict[str, Any]:
        """Return the settings that are stored with the results, and compared when a run resumes.

        The keys `source` and `imports` are reserved for a user's code.
        """
        return {"name": type(self).__name__.lower(), **self.model_dump()}

    def evaluations_per_generation(self, population: int) -> int:
        """Return the number of candidates that one trial evaluates in a generation."""
        return population

    def batch_per_trial(self, population: int) -> int:
        """Return the number of candidates of one trial that go into one call of the engine."""
        return self.evaluations_per_generation(population)


class AsynchronousAlgorithm(Algorithm):
    """An algorithm in which each individual sees the moves of the individuals before it."""

    updating: Updating = "immediate"
    """With `immediate`, the individuals move one after the other. With `deferred`, they all move
    at once, which is less faithful to the algorithm, but takes far fewer calls of the engine."""

    def batches(self, search: Search) -> list[slice]:
        """Split the rows of a flat population into the batches that move together."""
        rows = search.pop_size * search.trials
        size = search.trials if self.updating == "immediate" else rows
        return [slice(first, first + size) for first in range(0, rows, size)]

    def batch_per_trial(self, population: int) -> int:
        return 1 if self.updating == "immediate" else population


def as_flat(array: np.ndarray) -> np.ndarray:
    """Return a view of an array of shape (individuals, trials, ...) with those two axes merged."""
    return array.reshape(-1, *array.shape[2:], copy=False)


def flat_rows(individuals: Ints) -> Ints:
    """Convert indices of individuals, with shape (..., trials), to rows of a flat population."""
    trials = individuals.shape[-1]
    return individuals * trials + np.arange(trials)


def take_rows(population: Floats, rows: Ints) -> Floats:
    """Return a copy of the individuals at some `flat_rows`."""
    return population.reshape(-1, population.shape[-1]).take(rows, axis=0)


def all_individuals(search: Search) -> Ints:
    """Return the index of every individual, with shape (individuals, trials)."""
    return np.repeat(np.arange(search.pop_size)[:, None], search.trials, axis=1)


def draw_distinct(
    search: Search, draws: int, count: int, limit: int, excluded: Sequence[Ints] = ()
) -> Ints:
    """Draw integers below `limit` without replacement, with shape (draws, count, trials).

    They differ along the first axis, and from each array of shape (count, trials) in `excluded`.
    """
    chosen = list(excluded)
    for _ in range(draws):
        position = search.integers(count, limit - len(chosen))
        # Find the integer at this position among those that are not chosen yet.
        value = position
        for _ in chosen:
            value = position + sum(earlier <= value for earlier in chosen)
        chosen.append(value)
    return np.array(chosen[len(excluded) :])


def draw_partners(search: Search, individuals: Ints, partners: int) -> Ints:
    """Draw distinct other individuals for each one, with shape (partners, individuals, trials)."""
    return draw_distinct(search, partners, len(individuals), search.pop_size, [individuals])


def greedy_selection(
    population: Floats,
    fitness: Floats,
    rows: Ints,
    children: Floats,
    child_fitness: Floats,
    accept_ties: bool,
    accepted: Bools,
) -> None:
    """Let child i replace `population[rows[i]]` if it is better, and set `accepted[i]`.

    The children are taken in order, because several may compete for one row. Run this function
    through `search.backend.loop`.
    """
    for i in range(len(rows)):
        row = rows[i]
        value = child_fitness[i]
        accepted[i] = value <= fitness[row] if accept_ties else value < fitness[row]
        if accepted[i]:
            fitness[row] = value
            copy_row(population, row, children, i)
