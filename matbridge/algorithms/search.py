"""Independent trials of one algorithm, advanced in lockstep so that they share engine calls.

Populations are arrays of (individual, trial, control). Nothing that one trial does, draws or
spends depends on the others.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.record import Record
from matbridge.algorithms.steps import Steps
from matbridge.arrays import Bools, Floats, Ints
from matbridge.optimization import Fitness, OptimizationProblem, SmoothFunctions


class BudgetSpent(BaseException):
    """Ends a search of one trial. Not an Exception, which other people's optimisers may catch."""


class Budget(NamedTuple):
    """Exactly one of `generations` and `evaluations` is set."""

    population: int
    generations: int | None
    evaluations: int | None
    """In power flows, of which a candidate takes one for each of its states."""

    @property
    def total(self) -> int:
        """In evaluations, for an algorithm that has no generations of its own."""
        return self.evaluations or self.population * (1 + (self.generations or 0))


class Search:
    def __init__(
        self,
        landscape: OptimizationProblem,
        budget: Budget,
        streams: Sequence[np.random.Generator],
        on_progress: Callable[[float], None] = lambda _: None,
        steps: Steps | None = None,
        exact_evaluator: OptimizationProblem | None = None,
    ) -> None:
        """A `exact_evaluator` is the same landscape of one objective, right to more digits.

        It scores each generation's best again, and `records` hold only what it has scored. So no
        result owes its success to the last digits of the quicker landscape.
        """
        self.steps = steps or Steps()
        self._draw = self.steps.drawer(streams)
        self.landscape = landscape
        self.budget = budget
        self.streams = streams
        self.size = budget.population
        self.trials = len(streams)
        self.dimension = len(landscape.lower)
        # A row per trial: NumPy is faster on equal shapes than when it broadcasts short rows.
        self.lower = np.tile(landscape.lower, (self.trials, 1))
        self.upper = np.tile(landscape.upper, (self.trials, 1))
        self.span = self.upper - self.lower
        self.bounds = self.lower[0], self.upper[0]
        count = len(landscape.objectives)
        self.records = [Record(k, self.trials, self.dimension, self.steps) for k in range(count)]
        self.best = (
            Record(0, self.trials, self.dimension, self.steps)
            if exact_evaluator
            else self.records[0]
        )
        self._exact_evaluator = exact_evaluator
        self._updated = [self.best, *self.records[1:]]
        self.fronts: list[Floats] = []
        """Set by a search for trade-offs: for each trial, rows of costs and controls."""
        self.overspent = False
        self._on_progress = on_progress
        self._spent_by_all = self._next_note = 0
        self._spent_besides = np.zeros(self.trials, dtype=np.intp)
        self._flows = landscape.flows_per_candidate
        self._even = landscape.evaluations_per_candidate == self._flows

    @property
    def spent(self) -> Ints:
        """The power flows of each trial."""
        return self._spent_by_all + self._spent_besides

    def affordable(self) -> Ints:
        """How many more candidates each trial can pay for."""
        limit = self.budget.evaluations or 2**62
        return (limit - self.spent) // self.landscape.evaluations_per_candidate

    def random(self, count: int, *shape: int) -> Floats:
        """Uniform numbers of shape (count, trials, *shape), each trial's from its own stream."""
        drawn = np.empty((count, self.trials, math.prod(shape)))
        self._draw(drawn)
        return drawn.reshape(count, self.trials, *shape)

    def integers(self, count: int, limit: int) -> Ints:
        return (self.random(count) * limit).astype(np.intp)

    def uniform_points(self, count: int) -> Floats:
        points = self.random(count, self.dimension)
        return self.lower + points * self.span

    def start(self) -> tuple[Floats, Floats]:
        """A uniform population, and its fitness."""
        population = self.uniform_points(self.size)
        return population, self.evaluate(population)

    def generations(self) -> Iterator[int]:
        """Counts from 1 while the budget lasts, and notes the history in between."""
        for generation in itertools.count(1):
            self.note()
            if self.budget.generations is not None:
                self._on_progress((generation - 1) / max(self.budget.generations, 1))
            if generation - 1 == self.budget.generations or not self.affordable().any():
                return
            yield generation

    def note(self) -> None:
        if self._exact_evaluator:
            self.records[0].update(self._exact_evaluator.evaluate(self.best.point.copy()))
        for record in self.records:
            record.note(self.spent)
        if self.budget.evaluations:
            self._on_progress(self.spent.min() / self.budget.evaluations)

    def evaluate(self, points: Floats, wanted: Bools | None = None) -> Floats:
        """The fitness of (individual, trial, control), or of its rows, repaired in place.

        A candidate that is not wanted, or is past its trial's budget, gets infinity for free.
        """
        return self.evaluate_objectives(points, wanted).fitness[0].reshape(points.shape[:-1])

    def evaluate_objectives(self, points: Floats, wanted: Bools | None = None) -> Fitness:
        flat = points.reshape(-1, self.dimension, copy=False)
        flows = len(flat) // self.trials * self._flows
        limit = self.budget.evaluations
        if wanted is None and self._even and not (limit and self._spent_by_all + flows > limit):
            scores = self.landscape.evaluate(flat)
            self._spent_by_all += flows
        else:
            scores = self._score_some(flat, wanted)
        for record in self._updated:
            record.update(scores)
        return scores

    def _score_some(self, flat: Floats, wanted: Bools | None) -> Fitness:
        if self.budget.evaluations:
            self._even = False
        chosen = np.ones(len(flat), dtype=bool) if wanted is None else wanted
        chosen = chosen.reshape(-1, self.trials)
        rows = np.flatnonzero(chosen & (chosen.cumsum(axis=0) <= self.affordable()))
        cost, fitness = np.full((2, len(self.records), len(flat)), np.inf)
        penalty = np.full(len(flat), np.inf)
        feasible = np.zeros(len(flat), dtype=bool)
        scores = Fitness(flat.copy(), cost, fitness, penalty, feasible)
        if len(rows):
            points = flat[rows]
            some = self.landscape.evaluate(points)
            flat[rows] = points
            scores.points[rows] = some.points
            cost[:, rows] = some.cost
            fitness[:, rows] = some.fitness
            penalty[rows] = some.penalty
            feasible[rows] = some.feasible
            paid = rows if some.solved_twice is None else np.append(rows, rows[some.solved_twice])
            candidates = np.bincount(paid % self.trials, minlength=self.trials)
            self._spent_besides += candidates * self._flows
        return scores

    def require(self, candidates: int) -> None:
        """For a search of one trial."""
        if candidates > self.affordable()[0]:
            raise BudgetSpent

    def note_if_due(self) -> None:
        """For a search without generations: a line of history per population's worth of work."""
        if self.spent[0] >= self._next_note:
            period = self.size * self._flows
            self._next_note = (self.spent[0] // period + 1) * period
            self.note()

    def charge(self, flows: int) -> None:
        """For a search of one trial: pay ahead for power flows that `evaluate` does not solve."""
        if self.spent[0] + flows > (self.budget.evaluations or 2**62):
            raise BudgetSpent
        self._spent_by_all += flows

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        """For a search of one trial. Each row is charged as a candidate."""
        self.charge(len(points) * self._flows)
        return self.landscape.evaluate_smooth(points)
