"""The detection of trials that are copies, because an algorithm ignores its random generator.

Two independent trials may reach the same optimum. So our heuristic counts trials as copies only if
they also have the same convergence history, and if chance cannot explain that.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.experiment.storage.combined_store import CombinedStore
from matbridge.experiment.storage.store import KEY_COLUMNS, ResultKey
from matbridge.problem.base.variables import Variable


class DuplicateTrials(NamedTuple):
    """The finding that only `distinct` of the `trials` of one result key differ."""

    key: ResultKey
    trials: int
    distinct: int

    @property
    def algorithm(self) -> str:
        return self.key[0]

    def sentence(self) -> str:
        subject = f"{self.trials} trials of {self.algorithm}"
        if self.distinct == 1:
            fact = f"All {subject} are identical, so they are one sample"
        else:
            fact = f"Some of the {subject} are identical, so they are only {self.distinct} samples"
        return (
            f"{fact}, and it gets no rank-sum test. If it is meant to be "
            "random, it should set no seed of its own, and in Python draw from the given 'rng'."
        )


def find_duplicates(
    store: CombinedStore, trials: pd.DataFrame, variables_of: Callable[[int], list[Variable]]
) -> Iterator[DuplicateTrials]:
    """Yield a finding for each result key with copies. `variables_of` takes a scenario's number."""
    suspects = trials[trials.duplicated([*KEY_COLUMNS[:3], "cost", "penalty", "evaluations"])]
    for key in suspects[KEY_COLUMNS[:3]].drop_duplicates().itertuples(index=False, name=None):
        points = store.controls(key)
        if len({point.tobytes() for point in points.values()}) == len(points):
            continue
        histories = store.arrays("histories", key, 3)
        groups = dict[bytes, list[int]]()  # The trials of a group have the same point and history.
        for trial, history in histories.items():
            groups.setdefault(points[trial].tobytes() + history.tobytes(), []).append(trial)
        copied = [numbers[0] for numbers in groups.values() if len(numbers) > 1]
        variables = variables_of(key[2])
        if any(_has_interior_value(variables, points[trial]) for trial in copied) or (
            len(groups) == 1 and not _solved_at_once(key, histories[copied[0]], trials)
        ):
            yield DuplicateTrials(key, len(points), len(groups))


def _has_interior_value(variables: list[Variable], point: Floats) -> bool:
    """Return whether a continuous variable lies strictly between its bounds.

    Two random searches can agree by chance on discrete values and on bounds, but not on this value.
    """
    return any(
        not (variable.step or variable.choices or variable.sizes)
        and variable.lower < value < variable.upper
        for variable, value in zip(variables, point, strict=True)
    )


def _solved_at_once(key: ResultKey, history: Floats, trials: pd.DataFrame) -> bool:
    """Return whether the first generation already equalled the best of the other algorithms.

    A problem with few points can be so easy that every first generation holds the optimum.
    """
    algorithm, objective, scenario = key
    same = trials[(trials["objective"] == objective) & (trials["scenario"] == scenario)]
    others = (same["cost"] + same["penalty"])[same["algorithm"] != algorithm]
    never_improved = np.array_equal(history[0, 1:], history[-1, 1:], equal_nan=True)
    return never_improved and (others.empty or np.isclose(others.min(), history[-1, 1:].sum()))
