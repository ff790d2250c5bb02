"""The best candidate that each trial has seen on one objective, and how it improved."""

from functools import partial

import numpy as np

from matbridge.algorithms.steps import Steps, copy_row
from matbridge.arrays import Bools, Floats, Ints
from matbridge.optimization import Fitness


class Record:
    def __init__(self, objective: int, trials: int, dimension: int, steps: Steps) -> None:
        self.objective = objective
        self.point = np.full((trials, dimension), np.nan)
        self._numbers = np.full((3, trials), np.inf)
        self.fitness, self.cost, self.penalty = self._numbers
        self.feasible = np.zeros(trials, dtype=bool)
        self._history: list[Floats] = []
        self._keep = partial(steps.loop(_keep_best), self.point, self._numbers, self.feasible)

    def update(self, scores: Fitness) -> None:
        """`scores` holds equally many candidates for each trial, the trial varying fastest."""
        fitness = scores.fitness[self.objective]
        cost = scores.cost[self.objective]
        self._keep(scores.points, fitness, cost, scores.penalty, scores.feasible)

    def settle(self, trial: int, point: Floats, cost: float, penalty: float) -> None:
        """End a trial on a feasible point, even though another was fitter."""
        self.point[trial] = point
        self.feasible[trial] = True
        self.cost[trial] = cost
        self.penalty[trial] = penalty
        for line in self._history:
            if line[0, trial] == self._history[-1][0, trial]:
                line[1:, trial] = cost, penalty

    def note(self, evaluations: Ints) -> None:
        self._history.append(np.array([evaluations, self.cost, self.penalty]))

    def histories(self) -> list[Floats]:
        """For each trial, a row per generation of: evaluations, cost and penalty."""
        rows = np.array(self._history).transpose(2, 0, 1)
        return [trial[np.diff(trial[:, 0], prepend=0) > 0] for trial in rows]


def _keep_best(
    best_points: Floats,
    best_numbers: Floats,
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
            if fitness[row] < best_numbers[0, trial]:
                best_numbers[0, trial] = fitness[row]
                best_numbers[1, trial] = cost[row]
                best_numbers[2, trial] = penalty[row]
                best_feasible[trial] = feasible[row]
                copy_row(best_points, trial, points, row)
