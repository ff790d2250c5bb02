"""The Python end of a .m algorithm's `fobj`, which `matbridge_search.m` calls.

A question is the height of the matrix that `fobj` was given, and then the matrix column by column.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from matbridge.algorithms.plugins.trial_problem import TrialProblem
from matbridge.algorithms.search import BudgetSpent
from matbridge.arrays import Floats
from matbridge.bridge.process import Answer
from matbridge.bridge.user_session import UserCodeError, UserCodeLost

# How an answer starts, as `matbridge_search.m` reads it.
_VALUES = 0.0
_SPENT = 1.0
_COMPLAINT = 2.0
# A file that catches our errors and goes on is refused this often, and then killed.
_MOST_REFUSALS = 100
_PROBE_GENERATIONS = 10


class MObjective:
    """It evaluates a trial's points. `check_square` raises if a square matrix is in columns."""

    def __init__(self, problem: TrialProblem, file: str, check_square: Callable[[], None]) -> None:
        self._problem = problem
        self._lower = problem.lower
        self._file = file
        self._check_square = check_square
        self._has_rows = False
        self.calls = self.refusals = self._complaints = 0
        self.met_nan = self.met_columns = False

    def __call__(self, question: Floats) -> Any:
        height = int(question[0])
        values = question[1:]
        size = len(self._lower)
        if len(values) == size and height in (1, size):
            points = values.reshape(1, size)
        elif len(values) == height * size:
            if height == size and not self._has_rows:
                self._check_square()
            self._has_rows = True
            points = values.reshape(size, height).T
        else:
            self.met_columns = height == size
            complaint = (
                f"fobj takes a vector of D = {size} numbers, or a row for each candidate, "
                f"and was given size {height}x{len(values) // max(height, 1)}"
            )
            self._complaints += 1
            if self._complaints > _MOST_REFUSALS:
                raise UserCodeLost(f"{self._file}: {complaint}")
            return [_COMPLAINT, *complaint.encode()]
        if (missing := np.isnan(points)).any():
            self.met_nan = True
            points = np.where(missing, self._lower, points)  # as MATLAB's max(x, lb) would
        self.calls += 1
        try:
            return np.concatenate([[_VALUES], self._problem(points)])
        except BudgetSpent:
            self.refusals += 1
            if self.refusals > _MOST_REFUSALS:
                raise
            return [_SPENT]


class _Found(Exception):
    """It ends a probe, and carries its result."""


def orientation(search: Callable[[Answer], None], population: int, size: int) -> str | None:
    """Return where a search keeps its candidates: in "rows", in "columns", or None if unknown.

    The search gets random fitness values, and is ended at its first matrix that is not square.
    """
    rng = np.random.default_rng(0)
    calls = itertools.count()

    def answer(question: Floats) -> Any:
        height = int(question[0])
        count = len(question) - 1
        width = count // max(height, 1)
        if min(height, width) > 1 and height != width and size in (height, width):
            raise _Found("rows" if width == size else "columns")
        if count % size or next(calls) > _PROBE_GENERATIONS * population:
            raise _Found(None)
        return [_VALUES, *rng.random(count // size)]

    try:
        search(answer)
    except _Found as found:
        return found.args[0]
    except UserCodeError:
        pass  # the file does not work with these sizes
    return None
