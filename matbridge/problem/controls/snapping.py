"""Moving each stepped variable and each choice to its nearest allowed value."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.problem.controls.control import ON_STEP
from matbridge.problem.shortcuts import compiled_loop

Repair = Callable[[Floats], None]


class SteppedVariables:
    """The variables that move in steps from their lower bound."""

    def __init__(self, lower: Floats, upper: Floats, steps: Floats) -> None:
        self.columns = np.flatnonzero(steps)
        self._numbers = np.array([lower, upper, steps])[:, self.columns].copy()

    def nearest(self, values: Floats) -> Floats:
        """`values` are those of `columns`."""
        lower, upper, step = self._numbers
        counts = np.clip(np.round((values - lower) / step), 0, (upper - lower) / step + ON_STEP)
        return np.clip(np.round(lower + np.floor(counts) * step, 12), lower, upper)

    def repairers(self, compiled: bool) -> list[Repair]:
        def snap(points: Floats) -> None:
            points[:, self.columns] = self.nearest(points[:, self.columns])

        if not len(self.columns):
            return []
        return [
            partial(compiled_loop(_to_steps), self.columns, self._numbers) if compiled else snap
        ]


def choice_repairers(choices: Mapping[int, Floats], compiled: bool) -> list[Repair]:
    """Halfway between two choices, the lower one counts."""
    if not choices:
        return []
    borders = {k: (values[1:] + values[:-1]) / 2 for k, values in choices.items()}

    def snap(points: Floats) -> None:
        for k, values in choices.items():
            points[:, k] = values[borders[k].searchsorted(points[:, k])]

    if not compiled:
        return [snap]
    starts = np.cumsum([0, *map(len, choices.values())])
    ends = np.concatenate([[*between, np.inf] for between in borders.values()])
    lists = np.array(list(choices)), starts, np.concatenate(list(choices.values())), ends
    return [partial(compiled_loop(_to_choices), *lists)]


def in_a_copy(repairs: Sequence[Repair], points: Floats) -> Floats:
    """Without repairs, the points themselves."""
    if repairs:
        points = points.copy()
        for repair in repairs:
            repair(points)
    return points


def _to_steps(columns: Ints, numbers: Floats, points: Floats) -> None:
    for v in range(len(columns)):
        column = columns[v]
        lower = numbers[0, v]
        upper = numbers[1, v]
        step = numbers[2, v]
        most = (upper - lower) / step + ON_STEP
        for k in range(len(points)):
            count = np.floor(min(max(np.rint((points[k, column] - lower) / step), 0.0), most))
            points[k, column] = min(
                max(np.rint((lower + count * step) * 1e12) / 1e12, lower), upper
            )


def _to_choices(columns: Ints, starts: Ints, values: Floats, ends: Floats, points: Floats) -> None:
    """A bisection of all candidates side by side, so that none waits for its own last step."""
    chosen = np.empty(len(points), np.intp)
    for v in range(len(columns)):
        column = columns[v]
        left = starts[v + 1] - starts[v]
        chosen[:] = starts[v]
        while left > 1:
            half = left // 2
            for k in range(len(points)):
                chosen[k] += half * (ends[np.uintp(chosen[k] + half - 1)] < points[k, column])
            left -= half
        for k in range(len(points)):
            points[k, column] = values[chosen[k]]
