"""A user's own algorithm in a .m file. It runs in Octave, and its `fobj` calls back to here."""

import contextlib
import re
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from matbridge.algorithms.base import Algorithm, PluginContext
from matbridge.algorithms.plugins.m_call import advice, advice_for_columns
from matbridge.algorithms.plugins.m_objective import MObjective, orientation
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

_GENERATORS = 5
_LOG_LINES = 2000
_RAND_OPTION = re.compile(r"""\brandn?(\s*\(?\s*['"]?(seed|state|twister)|\s*\(.*['"]single)\b""")
_WRONG_SHAPE = re.compile(r"nonconformant|mismatch|out of bound|size|square")
# What `_check_square` has found for each file, call and size: rows, columns or None.
_orientations: dict[Hashable, str | None] = {}


class _Start(NamedTuple):
    """The arguments of `matbridge_search.m` that describe a trial."""

    population: int
    iterations: int
    lower: Floats
    upper: Floats
    seeds: Ints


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

    def run_in(self, search: Search, workplace: PluginContext) -> None:
        problem = TrialProblem(search)
        seeds = search.streams[0].integers(2**32, size=(_GENERATORS, 4))
        iterations = max(1, problem.budget // problem.population)
        start = _Start(problem.population, iterations, problem.lower, problem.upper, seeds)
        objective = MObjective(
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

    def _search(self, start: _Start, workplace: PluginContext, answer: Answer) -> None:
        call = as_bytes(translate(self.call, self.code.functions).text)
        matlab_seed = [workplace.matlab_seed] if self.matlab_random else []
        with user_session(self.code, workplace.settings, self._stand_ins()) as session:
            try:
                session.forget()
                session.call("matbridge_search", call, *start, *matlab_seed, answer=answer)
            finally:
                workplace.log.extend(_abridged(session.take_output().splitlines()))

    def _check_square(self, start: _Start, workplace: PluginContext) -> None:
        """Find out whether the candidates of a D-by-D matrix are its rows, and raise if not.

        The file is started again in another Octave, with two more individuals, or else with one
        more variable.
        """
        key = (self.call, *self.code.digests().values(), start.population, len(start.lower))
        probes = (
            start._replace(population=start.population + 2),
            start._replace(
                lower=np.pad(start.lower, (0, 1), "edge"), upper=np.pad(start.upper, (0, 1), "edge")
            ),
        )
        if key not in _orientations:
            found = (self._probe(probe, workplace) for probe in probes)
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

    def _probe(self, start: _Start, workplace: PluginContext) -> str | None:
        search = partial(self._search, start, workplace._replace(log=[]))
        return orientation(search, start.population, len(start.lower))

    def _stand_ins(self) -> list[str]:
        """Return the folders of our functions that replace Octave's random ones.

        Our `rand` slows every draw, so only a file that passes `rand` an option gets it.
        """
        codes = map(without_comments, [self.call, *self.code.sources.values()])
        folders = ["reseeding"] if any(map(_RAND_OPTION.search, codes)) else []
        return [*folders, "matlab_random" if self.matlab_random else "seeding"]

    def _explained(self, error: UserCodeError, objective: MObjective, population: int) -> str:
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

    def _remark(self, problem: TrialProblem, objective: MObjective) -> None:
        file = self.code.file
        budget = f"its budget of {problem.budget:,} evaluations"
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
