"""The state of a search: its budget, its random numbers, and the best candidates so far.

A search runs several independent trials of one algorithm in lockstep, so that one call of the
power flow engine serves them all. The moves, random numbers and spending of a trial never depend
on the other trials.

A population has the shape (individuals, trials, variables). Its flat form merges the first two
axes, so individual i of trial t is row i × trials + t.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import moocore
import numpy as np

from matbridge.algorithms.backend import NumpyBackend, copy_row
from matbridge.arrays import Bools, Floats, Ints
from matbridge.optimization import Fitness, OptimizationProblem, SmoothFunctions

_UNLIMITED = 2**62


class BudgetSpent(BaseException):
    """The signal that ends a search of one trial. A user's `except Exception` does not catch it."""


class Budget(NamedTuple):
    """The budget of one trial. Exactly one of `generations` and `evaluations` is set."""

    population: int
    generations: int | None
    evaluations: int | None
    """The number of power flows. A candidate takes one for each operating point."""

    @property
    def total(self) -> int:
        """Return the budget in evaluations, for an algorithm that has no generations."""
        return self.evaluations or self.population * (1 + (self.generations or 0))


class Incumbent:
    """The best candidate that each trial has found for one objective, and its history.

    Its arrays have a row for each trial, and are updated in place.
    """

    def __init__(self, objective: int, trials: int, dimension: int, backend: NumpyBackend) -> None:
        self.objective = objective
        self.point = np.full((trials, dimension), np.nan)
        values = np.full((3, trials), np.inf)
        self.fitness, self.cost, self.penalty = values
        self.feasible = np.zeros(trials, dtype=bool)
        self._history: list[Floats] = []
        self._keep_best = partial(backend.loop(_keep_best), self.point, values, self.feasible)

    def update(self, batch: Fitness) -> None:
        """Take over any better candidate from a batch, which is a population in flat form."""
        fitness = batch.fitness[self.objective]
        cost = batch.cost[self.objective]
        self._keep_best(batch.points, fitness, cost, batch.penalty, batch.feasible)

    def set_result(self, trial: int, point: Floats, cost: float, penalty: float) -> None:
        """End a trial on this feasible point, even if another point had a better fitness."""
        self.point[trial] = point
        self.feasible[trial] = True
        self.cost[trial] = cost
        self.penalty[trial] = penalty
        for entry in self._history:
            if entry[0, trial] == self._history[-1][0, trial]:
                entry[1:, trial] = cost, penalty

    def record_history(self, evaluations: Ints) -> None:
        self._history.append(np.array([evaluations, self.cost, self.penalty]))

    def histories(self) -> list[Floats]:
        """Return for each trial a row of (evaluations, cost, penalty) for each generation."""
        by_trial = np.array(self._history).transpose(2, 0, 1)
        return [rows[np.diff(rows[:, 0], prepend=0) > 0] for rows in by_trial]


def _keep_best(
    best_points: Floats,
    best_values: Floats,
    best_feasible: Bools,
    points: Floats,
    fitness: Floats,
    cost: Floats,
    penalty: Floats,
    feasible: Bools,
) -> None:
    trials = len(best_points)
    for first in range(0, len(points), trials):
        for trial in range(trials):
            row = first + trial
            if fitness[row] < best_values[0, trial]:
                best_values[0, trial] = fitness[row]
                best_values[1, trial] = cost[row]
                best_values[2, trial] = penalty[row]
                best_feasible[trial] = feasible[row]
                copy_row(best_points, trial, points, row)


class Search:
    """An algorithm's access to the problem. It charges each evaluation, and keeps the results."""

    def __init__(
        self,
        problem: OptimizationProblem,
        budget: Budget,
        streams: Sequence[np.random.Generator],
        on_progress: Callable[[float], None] = lambda _: None,
        backend: NumpyBackend | None = None,
        exact_evaluator: OptimizationProblem | None = None,
    ) -> None:
        """Prepare one trial for each random stream.

        Args:
            problem: The problem that evaluates the candidates.
            budget: The budget of each trial.
            streams: The random number generator of each trial.
            on_progress: It is called with the share of the budget that is spent, from 0 to 1.
            backend: The backend for the update rules. The default is NumPy.
            exact_evaluator: The same problem, with one objective, but accurate to more digits.
                It evaluates each generation's best candidate again, and the results are its
                values. So no trial owes its success to the rounding errors of a faster `problem`.
        """
        self.problem = problem
        self.budget = budget
        self.streams = streams
        self.backend = backend or NumpyBackend()
        self.pop_size = budget.population
        self.trials = len(streams)
        self.dimension = len(problem.lower)
        # These have a row for each trial, because NumPy is slow when it broadcasts short rows.
        self.lower = np.tile(problem.lower, (self.trials, 1))
        self.upper = np.tile(problem.upper, (self.trials, 1))
        self.span = self.upper - self.lower
        self.bounds = (self.lower[0], self.upper[0])
        shape = (self.trials, self.dimension)
        self.incumbents = [
            Incumbent(k, *shape, self.backend) for k in range(len(problem.objectives))
        ]
        """The results, for each objective."""
        self.best = Incumbent(0, *shape, self.backend) if exact_evaluator else self.incumbents[0]
        """The incumbent that guides the algorithm. It has the values of `problem`."""
        self.fronts: list[Floats] = []
        """After a multi-objective search, each trial's Pareto front: rows of costs, then x."""
        self.overspent = False
        self.asked_for_constraints = False
        self.schedule_share: float | None = None
        """The share of its own schedule that a user's algorithm got through, if that is known."""
        self._exact_evaluator = exact_evaluator
        self._updated_incumbents = [self.best, *self.incumbents[1:]]
        self._fill_uniform = self.backend.uniform_sampler(streams)
        self._on_progress = on_progress
        self._next_history_at = 0
        self._flows_per_candidate = problem.flows_per_candidate
        # While all trials spend the same, one integer does the accounting, which is faster.
        self._equal_spending = problem.evaluations_per_candidate == problem.flows_per_candidate
        self._spent_by_all = 0
        self._spent_extra = np.zeros(self.trials, dtype=np.intp)
        self._solved_twice = np.zeros(self.trials, dtype=np.intp)

    @property
    def spent(self) -> Ints:
        """Return the number of power flows that each trial has used."""
        return self._spent_by_all + self._spent_extra

    @property
    def evaluated(self) -> Ints:
        """Return the number of candidates that each trial has evaluated."""
        return self.spent // self._flows_per_candidate - self._solved_twice

    def spent_share(self) -> Floats:
        """Return the share of its budget that each trial has used, from 0 to 1.

        A budget in generations counts as population × (generations + 1) candidates.
        """
        return (self.spent if self.budget.evaluations else self.evaluated) / self.budget.total

    def remaining_candidates(self) -> Ints:
        """Return the number of candidates that each trial can still pay for."""
        limit = self.budget.evaluations or _UNLIMITED
        return (limit - self.spent) // self.problem.evaluations_per_candidate

    def random(self, count: int, *shape: int) -> Floats:
        """Draw from U(0, 1), with shape (count, trials, *shape). Each trial uses its own stream."""
        uniform = np.empty((count, self.trials, math.prod(shape)))
        self._fill_uniform(uniform)
        return uniform.reshape(count, self.trials, *shape)

    def integers(self, count: int, limit: int) -> Ints:
        """Draw integers from 0 to `limit` − 1, with shape (count, trials)."""
        return (self.random(count) * limit).astype(np.intp)

    def uniform_points(self, count: int) -> Floats:
        """Draw a population of `count` individuals uniformly within the bounds."""
        return self.lower + self.random(count, self.dimension) * self.span

    def initial_population(self) -> tuple[Floats, Floats]:
        """Return a uniform random population, and its fitness."""
        population = self.uniform_points(self.pop_size)
        return population, self.fitness(population)

    def generations(self) -> Iterator[int]:
        """Count the generations from 1 while the budget lasts, and record the history of each."""
        for generation in itertools.count(1):
            self.record_history()
            if self.budget.generations is not None:
                self._on_progress((generation - 1) / max(self.budget.generations, 1))
            if generation - 1 == self.budget.generations or not self.remaining_candidates().any():
                return
            yield generation

    def generations_of_any_size(self) -> Iterator[Ints]:
        """Yield, before each generation, how many more candidates each trial may evaluate.

        Use it in place of `generations` if the population shrinks. A budget in generations then
        counts as population × (generations + 1) candidates. A trial's history gets a line after
        every `pop_size` candidates, and one at its end.
        """
        next_line_at = np.zeros(self.trials, dtype=np.intp)
        recorded = self.spent
        while True:
            evaluated = self.evaluated
            if self.budget.evaluations:
                remaining = self.remaining_candidates()
            else:
                remaining = np.maximum(self.budget.total - evaluated, 0)
                self._on_progress(self.spent_share().min())
            due = (evaluated >= next_line_at) | ((remaining == 0) & (recorded < self.spent))
            if due.any():
                recorded = np.where(due, self.spent, recorded)
                self.record_history(recorded)
                next_line_at = (evaluated // self.pop_size + 1) * self.pop_size
            if not remaining.any():
                return
            yield remaining

    def record_history(self, spent: Ints | None = None) -> None:
        """Add the incumbents to the history, and report the progress.

        A trial gets no new line if its power flows, or its entry in `spent`, have not changed.
        """
        if self._exact_evaluator:
            self.incumbents[0].update(self._exact_evaluator.evaluate(self.best.point.copy()))
        for incumbent in self.incumbents:
            incumbent.record_history(self.spent if spent is None else spent)
        if self.budget.evaluations:
            self._on_progress(self.spent.min() / self.budget.evaluations)

    def fitness(self, points: Floats, mask: Bools | None = None) -> Floats:
        """Call `evaluate`, and return only the first objective's fitness of each point."""
        return self.evaluate(points, mask).fitness[0].reshape(points.shape[:-1])

    def evaluate(self, points: Floats, mask: Bools | None = None) -> Fitness:
        """Evaluate candidates, charge them to their trials, and update the incumbents.

        Args:
            points: A population, or its flat form. A repair may change it in place.
            mask: The candidates to evaluate, with shape (individuals, trials). The default is all.

        Returns:
            The values, in flat form. They are infinite for a candidate that is left out by the
            mask or exceeds its trial's budget, and such a candidate is not charged.
        """
        batch = self.charged(points.reshape(-1, self.dimension, copy=False), False, mask)
        self.update_incumbents(batch)
        return batch

    def update_incumbents(self, batch: Fitness) -> None:
        for incumbent in self._updated_incumbents:
            incumbent.update(batch)

    def charged(self, flat: Floats, with_constraints: bool, mask: Bools | None = None) -> Fitness:
        """Evaluate and charge a flat population as `evaluate` does, but update no incumbent."""
        flows = len(flat) // self.trials * self._flows_per_candidate
        affordable = self._spent_by_all + flows <= (self.budget.evaluations or _UNLIMITED)
        if mask is None and self._equal_spending and affordable and len(flat):
            batch = self.problem.evaluate(flat, with_constraints)
            self._spent_by_all += flows
            return batch
        return self._evaluate_subset(flat, mask, with_constraints)

    def _evaluate_subset(self, flat: Floats, mask: Bools | None, with_constraints: bool) -> Fitness:
        """Evaluate the masked candidates that their trials can pay for."""
        if self.budget.evaluations:
            self._equal_spending = False
        chosen = np.ones(len(flat), dtype=bool) if mask is None else mask
        chosen = chosen.reshape(-1, self.trials)
        rows = np.flatnonzero(chosen & (chosen.cumsum(axis=0) <= self.remaining_candidates()))
        cost, fitness = np.full((2, len(self.incumbents), len(flat)), np.inf)
        penalty = np.full(len(flat), np.inf)
        feasible = np.zeros(len(flat), dtype=bool)
        batch = Fitness(flat.copy(), cost, fitness, penalty, feasible)
        if len(rows):
            points = flat[rows]
            subset = self.problem.evaluate(points, with_constraints)
            batch.constraints = subset.constraints
            flat[rows] = points
            batch.points[rows] = subset.points
            cost[:, rows] = subset.cost
            fitness[:, rows] = subset.fitness
            penalty[rows] = subset.penalty
            feasible[rows] = subset.feasible
            candidates = np.bincount(rows % self.trials, minlength=self.trials)
            if subset.solved_twice is not None:
                twice = np.bincount(rows[subset.solved_twice] % self.trials, minlength=self.trials)
                self._solved_twice += twice
                candidates += twice
            self._spent_extra += candidates * self._flows_per_candidate
        return batch

    def final_front(self, trial: int, feasible: Floats) -> Floats:
        """Return a trial's Pareto front, and make its best point for each objective the result.

        A row of `feasible` holds the costs, the point and the penalty. The front has the distinct,
        non-dominated rows without the penalty, rising in the first cost.
        """
        objectives = len(self.incumbents)
        costs, distinct = np.unique(feasible[:, :objectives], axis=0, return_index=True)
        front = feasible[distinct[moocore.pareto_rank(costs) == 0]]
        if len(front):
            for objective, incumbent in enumerate(self.incumbents):
                best = front[front[:, objective].argmin()]
                incumbent.set_result(trial, best[objectives:-1], best[objective], best[-1])
        return front[:, :-1]

    # The remaining methods are only for a search of one trial.

    def _spent_by_trial(self) -> int:
        return int(self._spent_by_all + self._spent_extra.item())

    def remaining_of_trial(self) -> int:
        """Return `remaining_candidates()[0]`, several times faster."""
        limit = self.budget.evaluations or _UNLIMITED
        return (limit - self._spent_by_trial()) // self.problem.evaluations_per_candidate

    def require_budget(self, candidates: int) -> None:
        """Raise BudgetSpent unless the trial can pay for this many more candidates."""
        if candidates > self.remaining_of_trial():
            raise BudgetSpent

    def record_history_if_due(self) -> None:
        """Record the history once in every `pop_size` candidates, if there are no generations."""
        if (spent := self._spent_by_trial()) >= self._next_history_at:
            interval = self.pop_size * self._flows_per_candidate
            self._next_history_at = (spent // interval + 1) * interval
            self.record_history()

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        """Charge each row as a candidate, and return its functions. The incumbents ignore it."""
        flows = len(points) * self._flows_per_candidate
        if self.spent[0] + flows > (self.budget.evaluations or _UNLIMITED):
            raise BudgetSpent
        self._spent_by_all += flows
        return self.problem.evaluate_smooth(points)
