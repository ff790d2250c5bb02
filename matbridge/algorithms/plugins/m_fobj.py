"""The Python side of a .m algorithm's `fobj`, whose Octave side is in `matbridge_search.m`.

A call `fobj(X)` sends its number of outputs, the height of X, and then X column by column. The
answer starts with one of four codes.

    0  One fitness follows.
    1  The numbers of candidates, objectives and constraints follow, and then that table by columns.
    2  The budget is spent. One more number follows, which means nothing.
    3  The bytes of an error message follow.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from matbridge.algorithms.plugins.trial_problem import TrialProblem, record_in_trial
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.bounded_function import costs_and_constraints
from matbridge.bridge.process import Answer
from matbridge.bridge.user_session import UserCodeError, UserCodeLost
from matbridge.optimization import Fitness

_SPENT = (2.0, 0.0)
_ERROR = 3.0
# If a file catches our errors and goes on, its Octave is killed after this many of them.
_MAX_REFUSALS = 100
# `detect_orientation` gives up after this many generations.
_PROBE_GENERATIONS = 10


def _table(costs: Floats, constraints: Floats) -> ArrayLike:
    """Return the answer for two arrays with a column for each candidate."""
    header = (1, costs.shape[1], len(costs), len(constraints))
    return np.concatenate([header, costs, constraints], axis=None)


def _candidates(request: Floats, size: int) -> Floats | None:
    """Return a request's matrix with a candidate in each row, or None if its size does not fit."""
    height = request[1]
    values = request[2:]
    if len(values) == size and height in (1, size):
        return values.reshape(1, size)
    return values.reshape(size, -1).T if len(values) == height * size else None


class Fobj:
    """Answers the requests of one trial, and remembers what went wrong.

    If the first matrix is square, it calls `check_orientation`, which may raise an error.
    """

    def __init__(
        self,
        problem: TrialProblem,
        search: Search,
        file: str,
        check_orientation: Callable[[], None],
    ) -> None:
        self._problem = problem
        self._search = search
        self._remaining = problem.remaining
        self._unrecorded: tuple[Floats, Fitness | None] | None = None
        self._lower = problem.lower[None]
        self._upper = problem.upper[None]
        self._size = len(problem.lower)
        self._file = file
        self._check_orientation = check_orientation
        self._saw_rows = False
        self._shape_errors = 0
        self.calls = 0
        self.refusals = 0
        """The number of requests that exceeded the budget."""
        self.saw_nan = False
        self.saw_columns = False

    def __call__(self, request: Floats) -> ArrayLike:
        points = _candidates(request, self._size)
        if points is None:
            return self._refuse_shape(int(request[1]), len(request) - 2)
        if len(points) != 1:
            if len(points) == self._size and not self._saw_rows:
                self._check_orientation()
            self._saw_rows = True
        with_constraints = request.item(0) > 1
        # As with MATLAB's max(x, lb), NaN becomes the lower bound.
        points = np.fmin(np.fmax(points, self._lower, order="C"), self._upper)
        self._unrecorded = request, None
        if len(points) > self._remaining:
            return self._refuse_overspending(points)
        batch = self._search.charged(points, with_constraints)
        self._unrecorded = request, batch
        if with_constraints:
            return _table(*costs_and_constraints(batch))
        if batch.fitness.size == 1:
            return 0.0, batch.fitness.item()
        return _table(batch.fitness, batch.fitness[:0])

    def after_reply(self) -> None:
        """Record the last request. Octave does not have to wait for this."""
        if self._unrecorded:
            request, batch = self._unrecorded
            self._unrecorded = None
            self.calls += 1
            self.saw_nan |= math.isnan(request.dot(request))
            if batch:
                record_in_trial(self._problem, batch)
            self._remaining = self._problem.remaining

    def _refuse_overspending(self, points: Floats) -> ArrayLike:
        record_in_trial(self._problem, self._search.charged(points, False))
        self.refusals += 1
        if self.refusals > _MAX_REFUSALS:
            raise BudgetSpent
        return _SPENT

    def _refuse_shape(self, height: int, count: int) -> ArrayLike:
        self.saw_columns = height == self._size
        complaint = (
            f"fobj takes a vector of D = {self._size} numbers, or a row for each candidate, "
            f"and was given size {height}x{count // max(height, 1)}"
        )
        self._shape_errors += 1
        if self._shape_errors > _MAX_REFUSALS:
            raise UserCodeLost(f"{self._file}: {complaint}")
        return [_ERROR, *complaint.encode()]


class _ProbeResult(Exception):
    """The signal that ends a run on a test function. Its argument is what was found."""


class CheapProblem:
    """A stand-in for the problem that takes no power flow, and whose constraints are all met.

    Objective k is the squared distance from a point, which is a different one for each k. So an
    algorithm improves about as often as on a real problem, and takes about as many evaluations.
    """

    def __init__(
        self, lower: Floats, upper: Floats, objectives: int, constraints: Callable[[], int]
    ) -> None:
        """`constraints` returns their number. It is called only if the file asks for them."""
        self.size = len(lower)
        self._lower = lower
        self._span = np.where(upper > lower, upper - lower, 1)
        self._centres = np.random.default_rng(0).uniform(0.2, 0.8, (objectives, 1, self.size))
        self._constraints = constraints

    def answer(self, request: Floats, points: Floats) -> ArrayLike:
        constraints = self._constraints() if request[0] > 1 else 0
        scaled = np.fmin(np.fmax((points - self._lower) / self._span, 0), 1)
        costs = 1 + ((scaled - self._centres) ** 2).sum(axis=2)
        return _table(costs, np.full((constraints, len(points)), -1.0))


def count_evaluations(
    run: Callable[[Answer], None], function: CheapProblem, limit: int, errors: list[UserCodeError]
) -> float:
    """Return how many candidates `run(answer)` evaluates, or infinity if it exceeds the limit.

    An error ends the count, and is added to `errors`. Many files fail only after their search.
    """
    count = 0

    def answer(request: Floats) -> ArrayLike:
        nonlocal count
        points = _candidates(request, function.size)
        if points is None:
            return [_ERROR, *b"fobj was given a matrix of the wrong size"]
        count += len(points)
        if count > limit:
            raise _ProbeResult
        return function.answer(request, points)

    try:
        run(answer)
    except _ProbeResult:
        return math.inf
    except UserCodeLost:
        raise
    except UserCodeError as error:
        errors.append(error)
    return count


def detect_orientation(
    run: Callable[[Answer], None], function: CheapProblem, population: int
) -> str | None:
    """Return whether an algorithm has its candidates in "rows" or "columns", or None if unknown.

    `run(answer)` starts the algorithm, which is stopped at its first matrix that is not square.
    """
    calls = itertools.count()

    def answer(request: Floats) -> ArrayLike:
        height = int(request[1])
        width = (len(request) - 2) // max(height, 1)
        if min(height, width) > 1 and height != width and function.size in (height, width):
            raise _ProbeResult("rows" if width == function.size else "columns")
        points = _candidates(request, function.size)
        if points is None or next(calls) > _PROBE_GENERATIONS * population:
            raise _ProbeResult(None)
        return function.answer(request, points)

    try:
        run(answer)
    except _ProbeResult as found:
        return found.args[0]
    except UserCodeError:
        pass  # The file does not work with these sizes.
    return None
