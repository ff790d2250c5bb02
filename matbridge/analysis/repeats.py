"""Trials that are copies of each other, because an algorithm ignores its random stream.

Reaching the same optimum is no sign of that. Reaching it by the same path is.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.experiment.storage.store import KEY, ResultKey, Store
from matbridge.problem.base.variables import Variable


class Repeat(NamedTuple):
    cell: ResultKey
    trials: int
    distinct: int

    def sentence(self) -> str:
        whose = f"{self.trials} trials of {self.cell[0]}"
        if self.distinct == 1:
            fact = f"All {whose} are identical, so they are one sample"
        else:
            fact = f"Some of the {whose} are identical, so they are only {self.distinct} samples"
        return (
            f"{fact}, and no significance is claimed for or against it. If it is meant to be "
            "random, it should set no seed of its own, and in Python draw from the given 'rng'."
        )


def repeats(
    store: Store, trials: pd.DataFrame, variables_in: Callable[[int], list[Variable]]
) -> Iterator[Repeat]:
    suspects = trials[trials.duplicated([*KEY[:3], "cost", "penalty", "evaluations"])]
    for cell in suspects[KEY[:3]].drop_duplicates().itertuples(index=False, name=None):
        points = store.controls(cell)
        if len({point.tobytes() for point in points.values()}) == len(points):
            continue
        histories = store.tables("histories", cell, 3)
        paths = dict[bytes, list[int]]()
        for trial, history in histories.items():
            paths.setdefault(points[trial].tobytes() + history.tobytes(), []).append(trial)
        copied = [numbers[0] for numbers in paths.values() if len(numbers) > 1]
        variables = variables_in(cell[2])
        if any(_beyond_chance(variables, points[trial]) for trial in copied) or (
            len(paths) == 1 and not _solved_at_once(cell, histories[copied[0]], trials)
        ):
            yield Repeat(cell, len(points), len(paths))


def _beyond_chance(variables: list[Variable], point: Floats) -> bool:
    """Two random searches can meet on steps, choices and bounds, but not in between."""
    return any(
        not (v.step or v.choices) and v.lower < value < v.upper
        for v, value in zip(variables, point, strict=True)
    )


def _solved_at_once(cell: ResultKey, history: Floats, trials: pd.DataFrame) -> bool:
    """A problem with few points can be so easy that every first generation holds the optimum."""
    algorithm, objective, scenario = cell
    same = trials[(trials["objective"] == objective) & (trials["scenario"] == scenario)]
    totals = (same["cost"] + same["penalty"])[same["algorithm"] != algorithm]
    never_improved = np.array_equal(history[0, 1:], history[-1, 1:], equal_nan=True)
    return never_improved and (totals.empty or np.isclose(totals.min(), history[-1, 1:].sum()))
