"""A user's algorithm in a .m file. It runs in Octave, and its `fobj` calls back to Python.

The Octave side is `matbridge_search.m`. Each call of `fobj(X)` sends a request, which holds the
number of rows of X, and then X column by column. The answer is a status code, followed by the
fitness values or by the bytes of an error message.
"""

import contextlib
import itertools
import re
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from matbridge.algorithms.base import Algorithm, PluginContext
from matbridge.algorithms.plugins.m_call import advice, advice_for_columns
from matbridge.algorithms.plugins.trial_problem import PluginError, TrialProblem
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats, Ints
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.m_source import without_comments
from matbridge.bridge.process import Answer
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserCodeKilled, UserCodeLost, user_session
from matbridge.errors import notice

# These are the status codes of an answer.
_VALUES = 0.0
_SPENT = 1.0
_ERROR = 2.0
# If a file catches our errors and goes on, its Octave is killed after this many of them.
_MAX_REFUSALS = 100
# `_detect_orientation` gives up after this many generations.
_PROBE_GENERATIONS = 10
# Octave has this many random number generators, which are seeded separately.
_GENERATORS = 5
_MAX_LOG_LINES = 2000
_RAND_OPTION = re.compile(r"""\brandn?(\s*\(?\s*['"]?(seed|state|twister)|\s*\(.*['"]single)\b""")
_WRONG_SHAPE = re.compile(r"nonconformant|mismatch|out of bound|size|square")
# This caches the result of `_detect_orientation` for each file, call and size.
_orientations: dict[Hashable, str | None] = {}


class _TrialArguments(NamedTuple):
    """The arguments of `matbridge_search.m` that describe a trial."""

    population: int
    iterations: int
    lower: Floats
    upper: Floats
    seeds: Ints


class _Fobj:
    """The Python side of `fobj`. It answers requests, and remembers what went wrong.

    If the first matrix is square, it calls `check_orientation`, which may raise an error.
    """

    def __init__(
        self, problem: TrialProblem, file: str, check_orientation: Callable[[], None]
    ) -> None:
        self._problem = problem
        self._lower = problem.lower
        self._file = file
        self._check_orientation = check_orientation
        self._saw_rows = False
        self._shape_errors = 0
        self.calls = 0
        self.refusals = 0
        """The number of requests that exceeded the budget."""
        self.saw_nan = False
        self.saw_columns = False

    def __call__(self, request: Floats) -> Any:
        height = int(request[0])
        values = request[1:]
        size = len(self._lower)
        if len(values) == size and height in (1, size):
            points = values.reshape(1, size)
        elif len(values) == height * size:
            if height == size and not self._saw_rows:
                self._check_orientation()
            self._saw_rows = True
            points = values.reshape(size, height).T
        else:
            self.saw_columns = height == size
            complaint = (
                f"fobj takes a vector of D = {size} numbers, or a row for each candidate, "
                f"and was given size {height}x{len(values) // max(height, 1)}"
            )
            self._shape_errors += 1
            if self._shape_errors > _MAX_REFUSALS:
                raise UserCodeLost(f"{self._file}: {complaint}")
            return [_ERROR, *complaint.encode()]
        if (missing := np.isnan(points)).any():
            self.saw_nan = True
            points = np.where(missing, self._lower, points)  # MATLAB's max(x, lb) does the same.
        self.calls += 1
        try:
            return np.concatenate([[_VALUES], self._problem(points)])
        except BudgetSpent:
            self.refusals += 1
            if self.refusals > _MAX_REFUSALS:
                raise
            return [_SPENT]


class MPlugin(Algorithm):
    """A .m algorithm. It holds the text of its files, so a worker needs no access to them."""

    lockstep: ClassVar[bool] = False
    min_population: ClassVar[int] = 1
    needs_octave: ClassVar[bool] = True

    code: UserCode
    call: str
    matlab_random: bool = False
    """True if the file gets the same random numbers as it would in MATLAB."""

    def batch_per_trial(self, population: int) -> int:
        return 1

    def description(self) -> dict[str, Any]:
        helpers = self.code.digests()
        del helpers[self.code.file]
        source = self.code.sources[self.code.file]
        keys = {"name": "m-file", "call": self.call, "source": source, "imports": helpers}
        return keys | ({"random": "matlab"} if self.matlab_random else {})

    def run_with_context(self, search: Search, context: PluginContext) -> None:
        problem = TrialProblem(search)
        seeds = search.streams[0].integers(2**32, size=(_GENERATORS, 4))
        iterations = max(1, problem.budget // problem.population)
        arguments = _TrialArguments(
            problem.population, iterations, problem.lower, problem.upper, seeds
        )
        fobj = _Fobj(problem, self.code.path, lambda: self._check_orientation(arguments, context))
        try:
            with contextlib.suppress(BudgetSpent):
                self._run_in_octave(arguments, context, fobj)
        except UserCodeError as error:
            # Once the budget is spent, an error only means that the file passed our error on.
            if not fobj.refusals:
                message = self._explain_error(error, fobj, problem.population)
                raise PluginError(message, resumable=isinstance(error, UserCodeKilled)) from None
        if not search.spent[0]:
            raise PluginError(f"{self.code.path} never called fobj. {advice(self.code)}")
        search.record_history()
        self._give_notices(problem, fobj)

    def _run_in_octave(
        self, arguments: _TrialArguments, context: PluginContext, answer: Answer
    ) -> None:
        call = as_bytes(translate(self.call, self.code.functions).text)
        matlab_seed = [context.matlab_seed] if self.matlab_random else []
        with user_session(self.code, context.settings, self._shim_folders()) as session:
            try:
                session.reset()
                session.call("matbridge_search", call, *arguments, *matlab_seed, answer=answer)
            finally:
                context.log.extend(_shortened_log(session.take_output().splitlines()))

    def _check_orientation(self, arguments: _TrialArguments, context: PluginContext) -> None:
        """Raise a PluginError if the file has its candidates in the columns of a D-by-D matrix.

        A square matrix does not show its orientation. So the file is started again in another
        Octave, with two more individuals, and if that is inconclusive, with one more variable.
        """
        size = len(arguments.lower)
        key = (self.call, *self.code.digests().values(), arguments.population, size)
        if key not in _orientations:
            more_individuals = arguments._replace(population=arguments.population + 2)
            lower = np.pad(arguments.lower, (0, 1), "edge")
            upper = np.pad(arguments.upper, (0, 1), "edge")
            more_variables = arguments._replace(lower=lower, upper=upper)
            found = self._probe(more_individuals, context) or self._probe(more_variables, context)
            _orientations[key] = found
        square = f"{self.code.path} gives fobj a matrix of {size} by {size}"
        if _orientations[key] == "columns":
            raise PluginError(
                f"{square}, which fobj would read by rows. {advice_for_columns(self.call)}"
            )
        if _orientations[key] is None:
            notice(
                f"{square}, and each row is taken as a candidate. If the candidates are its "
                "columns, the results are wrong: write fobj(X')' for fobj(X) in the call."
            )

    def _probe(self, arguments: _TrialArguments, context: PluginContext) -> str | None:
        run = partial(self._run_in_octave, arguments, context._replace(log=[]))
        return _detect_orientation(run, arguments.population, len(arguments.lower))

    def _shim_folders(self) -> list[str]:
        """Return the folders of the shims that replace Octave's random number functions.

        Our `rand` slows every draw, so only a file that passes `rand` an option gets it.
        """
        codes = map(without_comments, [self.call, *self.code.sources.values()])
        folders = ["reseeding"] if any(map(_RAND_OPTION.search, codes)) else []
        return [*folders, "matlab_random" if self.matlab_random else "seeding"]

    def _explain_error(self, error: UserCodeError, fobj: _Fobj, population: int) -> str:
        """Return the error's message, with advice if the call is its likely cause.

        A call that does not fit the file fails early, with a wrong shape or a missing argument.
        """
        message = str(error).rstrip(".")
        if fobj.saw_columns:
            return f"{message}. {advice_for_columns(self.call)}"
        early = fobj.calls <= 2 * population
        signature = self.code.signature()
        missing = signature and any(f"'{name}' undefined" in message for name in signature.inputs)
        blames_call = error.line is None or missing or (early and _WRONG_SHAPE.search(message))
        if isinstance(error, UserCodeLost) or error.is_unsupported or not blames_call:
            return f"{message}."
        return f"{message}. It was called as {self.call}. {advice(self.code, self.call)}"

    def _give_notices(self, problem: TrialProblem, fobj: _Fobj) -> None:
        file = self.code.file
        budget = f"its budget of {problem.budget:,} evaluations"
        if fobj.refusals:
            notice(
                f"{file} overspent {budget} and was stopped there. Its best result up to then "
                "counts. For its schedule to end in time, give it a 'call' with a smaller T."
            )
        elif problem.remaining > max(problem.budget / 2, problem.population):
            notice(
                f"{file} ended with more than half of {budget} left. If it counts evaluations "
                "and not iterations, give it a 'call' with N*T in place of T."
            )
        if fobj.saw_nan:
            notice(f"{file} gave fobj a NaN. The control's lower bound was used in its place.")


def _shortened_log(lines: list[str]) -> list[str]:
    if len(lines) <= _MAX_LOG_LINES:
        return lines
    half = _MAX_LOG_LINES // 2
    return [*lines[:half], f"[{len(lines) - 2 * half:,} lines left out]", *lines[-half:]]


class _ProbeResult(Exception):
    """The signal that ends `_detect_orientation`. Its argument is the orientation."""


def _detect_orientation(run: Callable[[Answer], None], population: int, size: int) -> str | None:
    """Return whether an algorithm has its candidates in "rows" or "columns", or None if unknown.

    `run(answer)` starts the algorithm, with `size` variables. The algorithm gets random fitness
    values, and is stopped at its first matrix that is not square.
    """
    rng = np.random.default_rng(0)
    calls = itertools.count()

    def answer(request: Floats) -> Any:
        height = int(request[0])
        count = len(request) - 1
        width = count // max(height, 1)
        if min(height, width) > 1 and height != width and size in (height, width):
            raise _ProbeResult("rows" if width == size else "columns")
        if count % size or next(calls) > _PROBE_GENERATIONS * population:
            raise _ProbeResult(None)
        return [_VALUES, *rng.random(count // size)]

    try:
        run(answer)
    except _ProbeResult as found:
        return found.args[0]
    except UserCodeError:
        pass  # The file does not work with these sizes.
    return None
