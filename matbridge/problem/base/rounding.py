"""Rounding discrete and categorical variables to their nearest allowed values.

A discrete variable moves in equal steps from its lower bound. A categorical variable has one of a
list of values, such as bus numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.problem.base.kernels import compiled_loop

# A typed decimal number misses the exact binary value of a step by about this share.
STEP_TOLERANCE = 1e-9
# A repair changes an array of shape (candidates, variables) in place.
Repair = Callable[[Floats], None]


class DiscreteVariables:
    def __init__(self, lower: Floats, upper: Floats, steps: Floats) -> None:
        self.columns = np.flatnonzero(steps)
        self._ranges = np.array([lower, upper, steps])[:, self.columns].copy()

    def nearest(self, values: Floats) -> Floats:
        """Return the nearest steps. The last axis of `values` holds the variables at `columns`."""
        lower, upper, step = self._ranges
        most = (upper - lower) / step + STEP_TOLERANCE
        counts = np.floor(np.clip(np.round((values - lower) / step), 0, most))
        return np.clip(np.round(lower + counts * step, 12), lower, upper)

    def repairs(self, compiled: bool) -> list[Repair]:
        def repair(points: Floats) -> None:
            points[:, self.columns] = self.nearest(points[:, self.columns])

        if not len(self.columns):
            return []
        if compiled:
            return [partial(compiled_loop(_round_to_steps), self.columns, self._ranges)]
        return [repair]


def categorical_repairs(choices: Mapping[int, Floats], compiled: bool) -> list[Repair]:
    """Return the repairs for these choices, by column. A value halfway goes to the lower choice."""
    if not choices:
        return []
    borders = {k: (values[1:] + values[:-1]) / 2 for k, values in choices.items()}

    def repair(points: Floats) -> None:
        for k, values in choices.items():
            points[:, k] = values[borders[k].searchsorted(points[:, k])]

    if not compiled:
        return [repair]
    starts = np.cumsum([0, *map(len, choices.values())])
    ends = np.concatenate([[*between, np.inf] for between in borders.values()])
    lists = np.array(list(choices)), starts, np.concatenate(list(choices.values())), ends
    return [partial(compiled_loop(_round_to_choices), *lists)]


def repaired_copy(repairs: Sequence[Repair], points: Floats) -> Floats:
    """Return a repaired copy of the points, or the points themselves if there is no repair."""
    if repairs:
        points = points.copy()
        for repair in repairs:
            repair(points)
    return points


def _round_to_steps(columns: Ints, ranges: Floats, points: Floats) -> None:
    for v, column in enumerate(columns):
        lower, upper, step = ranges[:, v]
        most = (upper - lower) / step + STEP_TOLERANCE
        for k in range(len(points)):
            count = np.floor(min(max(np.rint((points[k, column] - lower) / step), 0.0), most))
            value = np.rint((lower + count * step) * 1e12) / 1e12
            points[k, column] = min(max(value, lower), upper)


def _round_to_choices(
    columns: Ints, starts: Ints, values: Floats, ends: Floats, points: Floats
) -> None:
    """Find each choice by a binary search without branches, for all candidates side by side.

    The choices of variable v are values[starts[v]:starts[v + 1]]. `ends` holds the largest number
    that is rounded to each.
    """
    chosen = np.empty(len(points), np.intp)
    for v, column in enumerate(columns):
        left = starts[v + 1] - starts[v]
        chosen[:] = starts[v]
        while left > 1:
            half = left // 2
            for k in range(len(points)):
                chosen[k] += half * (ends[np.uintp(chosen[k] + half - 1)] < points[k, column])
            left -= half
        for k in range(len(points)):
            points[k, column] = values[chosen[k]]
