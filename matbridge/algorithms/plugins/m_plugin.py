"""A user's own algorithm in a .m file. It runs in Octave, and its `fobj` calls back to here."""

import contextlib
import itertools
import re
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from matbridge.algorithms.base import Algorithm, Workplace
from matbridge.algorithms.plugins.m_call import advice, advice_for_columns
from matbridge.algorithms.plugins.trial_problem import PluginError, TrialProblem
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats, Ints
from matbridge.bridge.m_source import without_comments
from matbridge.bridge.process import Answer
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserCodeKilled, UserCodeLost, user_session
from matbridge.bridge.values import as_bytes
from matbridge.errors import notice

# How an answer starts, as `matbridge_search.m` reads it.
_VALUES, _SPENT, _COMPLAINT = 0.0, 1.0, 2.0
# A file that catches our errors and goes on is refused this often, and then killed.
_MOST_REFUSALS = 100
_GENERATORS = 5
_LOG_LINES = 2000
_RAND_OPTION = re.compile(r"""\brandn?(\s*\(?\s*['"]?(seed|state|twister)|\s*\(.*['"]single)\b""")
_WRONG_SHAPE = re.compile(r"nonconformant|mismatch|out of bound|size|square")
_PROBE_GENERATIONS = 10
# What `_check_square` has found for each file, call and size: rows, columns or None.
_orientations: dict[Hashable, str | None] = {}


class _Start(NamedTuple):
    """The arguments of `matbridge_search.m` that describe a trial."""

    population: int
    iterations: int
    lower: Floats
    upper: Floats
    seeds: Ints


class _Found(Exception):
    """It ends a probe, and carries its result."""


class _Objective:
    """The Python end of `fobj`. `check_square` raises if a square matrix has columns to be read."""

    def __init__(self, problem: TrialProblem, file: str, check_square: Callable[[], None]) -> None:
        self._problem, self._lower, self._file = problem, problem.lower, file
        self._check_square = check_square
        self._has_rows = False
        self.calls = self.refusals = self._complaints = 0
        self.met_nan = self.met_columns = False

    def __call__(self, question: Floats) -> Any:
        """The question is the matrix's height, and then its columns."""
        height, values, size = int(question[0]), question[1:], len(self._lower)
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


class MPlugin(Algorithm):
    """It carries its files, so a worker needs no access to them."""

    lockstep: ClassVar[bool] = False
    least_population: ClassVar[int] = 1
    needs_octave: ClassVar[bool] = True

    code: UserCode
    call: str
    matlab_random: bool = False
    """True if it draws the random numbers that it would draw in MATLAB."""

    def batch_per_trial(self, population: int) -> int:
        return 1

    def description(self) -> dict[str, Any]:
        helpers = self.code.digests()
        del helpers[self.code.file]
        source = self.code.sources[self.code.file]
        keys = {"name": "m-file", "call": self.call, "source": source, "imports": helpers}
        return keys | ({"random": "matlab"} if self.matlab_random else {})

    def run_in(self, search: Search, workplace: Workplace) -> None:
        problem = TrialProblem(search)
        seeds = search.streams[0].integers(2**32, size=(_GENERATORS, 4))
        iterations = max(1, problem.budget // problem.population)
        start = _Start(problem.population, iterations, problem.lower, problem.upper, seeds)
        objective = _Objective(
            problem, self.code.path, lambda: self._check_square(start, workplace)
        )
        try:
            with contextlib.suppress(BudgetSpent):
                self._search(start, workplace, objective)
        except UserCodeError as error:
            # Past the budget, an error is only the file's way of passing ours on.
            if not objective.refusals:
                message = self._explained(error, objective, problem.population)
                raise PluginError(message, resumable=isinstance(error, UserCodeKilled)) from None
        if not search.spent[0]:
            raise PluginError(f"{self.code.path} never called fobj. {advice(self.code)}")
        search.note()
        self._remark(problem, objective)

    def _search(self, start: _Start, workplace: Workplace, answer: Answer) -> None:
        call = as_bytes(translate(self.call, self.code.functions).text)
        matlab_seed = [workplace.matlab_seed] if self.matlab_random else []
        with user_session(self.code, workplace.settings, self._stand_ins()) as session:
            try:
                session.forget()
                session.call("matbridge_search", call, *start, *matlab_seed, answer=answer)
            finally:
                workplace.log.extend(_abridged(session.take_output().splitlines()))

    def _check_square(self, start: _Start, workplace: Workplace) -> None:
        """Find out whether the candidates of a D-by-D matrix are its rows, and raise if not.

        The file is started again in another Octave, with two more individuals, or else with one
        more variable. That run evaluates nothing, and ends at its first oblong matrix.
        """
        key = (self.call, *self.code.digests().values(), start.population, len(start.lower))
        probes = (
            start._replace(population=start.population + 2),
            start._replace(
                lower=np.pad(start.lower, (0, 1), "edge"), upper=np.pad(start.upper, (0, 1), "edge")
            ),
        )
        if key not in _orientations:
            found = (self._orientation(probe, workplace._replace(log=[])) for probe in probes)
            _orientations[key] = next(filter(None, found), None)
        square = f"{self.code.path} gives fobj a matrix of {len(start.lower)} by {len(start.lower)}"
        if _orientations[key] == "columns":
            raise PluginError(
                f"{square}, which fobj would read by rows. {advice_for_columns(self.call)}"
            )
        if _orientations[key] is None:
            notice(
                f"{square}, and each row is taken as a candidate. If the candidates are its "
                "columns, the results are wrong: write fobj(X')' for fobj(X) in the call."
            )

    def _orientation(self, start: _Start, workplace: Workplace) -> str | None:
        size = len(start.lower)
        rng = np.random.default_rng(0)
        calls = itertools.count()

        def answer(question: Floats) -> Any:
            height, count = int(question[0]), len(question) - 1
            width = count // max(height, 1)
            if min(height, width) > 1 and height != width and size in (height, width):
                raise _Found("rows" if width == size else "columns")
            if count % size or next(calls) > _PROBE_GENERATIONS * start.population:
                raise _Found(None)
            return [_VALUES, *rng.random(count // size)]

        try:
            self._search(start, workplace, answer)
        except _Found as found:
            return found.args[0]
        except UserCodeError:
            pass  # the file does not work with these other sizes
        return None

    def _stand_ins(self) -> list[str]:
        """Standing in for `rand` slows every draw, so it needs a call with an option."""
        codes = map(without_comments, [self.call, *self.code.sources.values()])
        folders = ["reseeding"] if any(map(_RAND_OPTION.search, codes)) else []
        return [*folders, "matlab_random" if self.matlab_random else "seeding"]

    def _explained(self, error: UserCodeError, objective: _Objective, population: int) -> str:
        """A call that does not fit shows at once, as a wrong shape or a missing argument."""
        message = str(error).rstrip(".")
        if objective.met_columns:
            return f"{message}. {advice_for_columns(self.call)}"
        early = objective.calls <= 2 * population
        signature = self.code.signature()
        missing = signature and any(f"'{name}' undefined" in message for name in signature.inputs)
        unfit = error.line is None or missing or (early and _WRONG_SHAPE.search(message))
        if isinstance(error, UserCodeLost) or error.is_lacking or not unfit:
            return f"{message}."
        return f"{message}. It was called as {self.call}. {advice(self.code, self.call)}"

    def _remark(self, problem: TrialProblem, objective: _Objective) -> None:
        file, budget = self.code.file, f"its budget of {problem.budget:,} evaluations"
        if objective.refusals:
            notice(
                f"{file} overspent {budget} and was stopped there. Its best result up to then "
                "counts. For its schedule to end in time, give it a 'call' with a smaller T."
            )
        elif problem.remaining > max(problem.budget / 2, problem.population):
            notice(
                f"{file} ended with more than half of {budget} left. If it counts evaluations "
                "and not iterations, give it a 'call' with N*T in place of T."
            )
        if objective.met_nan:
            notice(f"{file} gave fobj a NaN. The control's lower bound was used in its place.")


def _abridged(lines: list[str]) -> list[str]:
    if len(lines) <= _LOG_LINES:
        return lines
    half = _LOG_LINES // 2
    return [*lines[:half], f"[{len(lines) - 2 * half:,} lines left out]", *lines[-half:]]
