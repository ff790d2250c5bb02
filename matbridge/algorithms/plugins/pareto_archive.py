"""The Pareto front of a user's algorithm: the best of all the candidates that it evaluated."""

import moocore
import numpy as np

from matbridge.algorithms.paper.nsga2 import crowding_distances
from matbridge.arrays import Floats
from matbridge.optimization import Fitness

# Dominated rows are removed whenever this many batches have been added.
_BATCHES_PER_FILTER = 200


class ParetoArchive:
    """The feasible, non-dominated candidates, as rows of costs, variables and the penalty."""

    def __init__(self, objectives: int, variables: int) -> None:
        self._objectives = objectives
        self._parts = [np.empty((0, objectives + variables + 1))]

    def add(self, batch: Fitness) -> None:
        if batch.feasible.any():
            rows = np.column_stack([batch.cost.T, batch.points, batch.penalty])
            self._parts.append(rows[batch.feasible])
        if len(self._parts) > _BATCHES_PER_FILTER:
            self._parts = [self._non_dominated()]

    def _non_dominated(self) -> Floats:
        rows = np.vstack(self._parts)
        return rows[moocore.is_nondominated(rows[:, : self._objectives])] if len(rows) else rows

    def thinned(self, size: int) -> Floats:
        """Return at most `size` rows, spread along the front.

        The row with the smallest crowding distance is removed, and the distances are computed
        again (Kukkonen and Deb, 2006). A large archive loses several rows in each round.
        """
        rows = self._non_dominated()
        while (surplus := len(rows) - size) > 0:
            costs = rows[:, : self._objectives].T
            distances = crowding_distances(costs, np.zeros(len(rows), dtype=np.intp))
            # The best row for an objective outranks the worst, although both are at an end.
            is_best = np.isin(np.arange(len(rows)), costs.argmin(axis=1))
            crowded = np.lexsort((distances, is_best))[: 1 + surplus // 50]
            rows = np.delete(rows, crowded, axis=0)
        return rows
