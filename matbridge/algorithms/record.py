"""The best candidate that each trial has seen on one objective, and how it improved."""

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.landscape import Scores


class Record:
    def __init__(self, objective: int, trials: int, dimension: int) -> None:
        self.objective = objective
        self.point = np.full((trials, dimension), np.nan)
        self.fitness, self.cost, self.penalty = np.full((3, trials), np.inf)
        self.feasible = np.zeros(trials, dtype=bool)
        self._history: list[Floats] = []

    def update(self, scores: Scores) -> None:
        """`scores` holds equally many candidates for each trial, the trial varying fastest."""
        fitness, trials = scores.fitness[self.objective], len(self.fitness)
        if len(fitness) == trials:
            improved = rows = (fitness < self.fitness).nonzero()[0]
        else:
            rows = fitness.reshape(-1, trials).argmin(axis=0) * trials + np.arange(trials)
            improved = (fitness[rows] < self.fitness).nonzero()[0]
            rows = rows[improved]
        if len(rows):
            self.point[improved] = scores.points.take(rows, axis=0)
            self.fitness[improved] = fitness[rows]
            self.cost[improved] = scores.cost[self.objective][rows]
            self.penalty[improved] = scores.penalty[rows]
            self.feasible[improved] = scores.feasible[rows]

    def settle(self, trial: int, point: Floats, cost: float, penalty: float) -> None:
        """End a trial on a feasible point, even though another was fitter."""
        self.point[trial], self.feasible[trial] = point, True
        self.cost[trial], self.penalty[trial] = cost, penalty
        for line in self._history:
            if line[0, trial] == self._history[-1][0, trial]:
                line[1:, trial] = cost, penalty

    def note(self, evaluations: Ints) -> None:
        self._history.append(np.array([evaluations, self.cost, self.penalty]))

    def histories(self) -> list[Floats]:
        """For each trial, a row per generation of: evaluations, cost and penalty."""
        rows = np.array(self._history).transpose(2, 0, 1)
        return [trial[np.diff(trial[:, 0], prepend=0) > 0] for trial in rows]
