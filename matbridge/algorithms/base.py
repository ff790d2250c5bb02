"""What all algorithms have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import copy_row
from matbridge.arrays import Bools, Floats, Ints
from matbridge.files.models import AnyCase, SpecModel

if TYPE_CHECKING:
    from matbridge.bridge.settings import MatpowerSettings

Updating = Annotated[Literal["immediate", "deferred"], AnyCase]


class PluginContext(NamedTuple):
    """What a user's own algorithm needs besides its search."""

    settings: "MatpowerSettings"
    log: list[str]
    """Lines, without their line breaks, for the algorithm's log in the results folder."""
    matlab_seed: int = 0
    """Under `random: matlab`, the trial starts as after MATLAB's rng(matlab_seed)."""


class Algorithm(SpecModel):
    """Its fields are the parameters that an experiment can set."""

    lockstep: ClassVar[bool] = True
    """False if it runs one trial at a time, against a budget in evaluations."""
    feasibility_first: ClassVar[bool] = False
    """True if it compares that way, whatever the experiment chooses."""
    least_population: ClassVar[int] = 2
    needs_octave: ClassVar[bool] = False
    """True if it runs in an Octave of its own, whatever the engine."""

    def run(self, search: Search) -> None:
        raise NotImplementedError

    def run_in(self, search: Search, workplace: PluginContext) -> None:
        """How an experiment runs it."""
        self.run(search)

    def description(self) -> dict[str, Any]:
        """What the store keeps, and compares on resuming. `source` and `imports` are code."""
        return {"name": type(self).__name__.lower(), **self.model_dump()}

    def evaluations_per_generation(self, population: int) -> int:
        return population

    def batch_per_trial(self, population: int) -> int:
        """How many candidates of one trial go into an engine call."""
        return self.evaluations_per_generation(population)


class AsynchronousAlgorithm(Algorithm):
    """An algorithm in which individuals move one after the other."""

    updating: Updating = "immediate"
    """Deferred moves a whole generation at once: less faithful, and far fewer engine calls."""

    def turns(self, search: Search) -> list[slice]:
        """The `flat_rows` that move together."""
        rows = search.size * search.trials
        together = search.trials if self.updating == "immediate" else rows
        return [slice(first, first + together) for first in range(0, rows, together)]

    def batch_per_trial(self, population: int) -> int:
        return 1 if self.updating == "immediate" else population


def flat_rows(individuals: Ints) -> Ints:
    """Indices of (..., trial) into a population whose first two axes are merged."""
    trials = individuals.shape[-1]
    return individuals * trials + np.arange(trials)


def as_rows(table: np.ndarray) -> np.ndarray:
    """A view of (individual, trial, ...) with the first two axes merged."""
    return table.reshape(-1, *table.shape[2:], copy=False)


def pick(population: Floats, rows: Ints) -> Floats:
    """The individuals at `flat_rows`."""
    return population.reshape(-1, population.shape[-1]).take(rows, axis=0)


def draw_distinct(
    search: Search, picks: int, count: int, limit: int, taken: Sequence[Ints] = ()
) -> Ints:
    """(picks, count, trial) numbers below `limit`, distinct from each other and from `taken`."""
    chosen = list(taken)
    for _ in range(picks):
        drawn = search.integers(count, limit - len(chosen))
        # Skip the numbers already chosen: the least value with `drawn` free ones below it.
        value = drawn
        for _ in chosen:
            value = drawn + sum(earlier <= value for earlier in chosen)
        chosen.append(value)
    return np.array(chosen[len(taken) :])


def draw_others(search: Search, individuals: Ints, picks: int) -> Ints:
    """For each of `individuals`, that many distinct partners."""
    return draw_distinct(search, picks, len(individuals), search.size, [individuals])


def everyone(search: Search) -> Ints:
    return np.repeat(np.arange(search.size)[:, None], search.trials, axis=1)


def replace_worse(
    population: Floats,
    fitness: Floats,
    rows: Ints,
    children: Floats,
    scores: Floats,
    on_ties: bool,
    accepted: Bools,
) -> None:
    """A loop in which each child challenges its row. In order, as several may share one."""
    for child in range(len(rows)):
        row = rows[child]
        score = scores[child]
        accepted[child] = score <= fitness[row] if on_ties else score < fitness[row]
        if accepted[child]:
            fitness[row] = score
            copy_row(population, row, children, child)


def clip(search: Search, points: Floats) -> Floats:
    clipped = np.maximum(points, search.lower)
    return np.minimum(clipped, search.upper, out=clipped)


def fittest(population: Floats, fitness: Floats, count: int) -> tuple[Floats, Floats]:
    """The best `count` of each trial, best first."""
    rows = flat_rows(fitness.T.argsort(axis=1)[:, :count].T)
    return pick(population, rows), fitness.ravel()[rows]
