"""A user's algorithm in a .m file. It runs in Octave, and its `fobj` calls back to Python."""

import contextlib
import re
from collections.abc import Callable, Hashable
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from matbridge.activity import untimed
from matbridge.algorithms.base import PluginContext
from matbridge.algorithms.plugins.m_call import advice, advice_for_columns
from matbridge.algorithms.plugins.m_fobj import (
    CheapProblem,
    Fobj,
    count_evaluations,
    detect_orientation,
)
from matbridge.algorithms.plugins.schedule import fitted_iterations, schedule_length
from matbridge.algorithms.plugins.trial_problem import PluginError, TrialProblem, UserAlgorithm
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats, Ints
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.process import Answer
from matbridge.bridge.shims import random_shims
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserCodeKilled, UserCodeLost, user_session
from matbridge.errors import notice

# Octave has this many random number generators, which are seeded separately.
_GENERATORS = 5
_MAX_LOG_LINES = 2000
_WRONG_SHAPE = re.compile(r"nonconformant|mismatch|out of bound|size|square")
# This keeps the results of dry runs, which are the same for all trials of an algorithm.
_findings: dict[Hashable, Any] = {}


class _TrialArguments(NamedTuple):
    """The arguments of `matbridge_search.m` that describe a trial."""

    population: int
    iterations: int
    lower: Floats
    upper: Floats
    seeds: Ints


class MPlugin(UserAlgorithm):
    """A .m algorithm. It holds the text of its files, so a worker needs no access to them."""

    needs_octave: ClassVar[bool] = True

    code: UserCode
    call: str
    matlab_random: bool = False
    """True if the file gets the same random numbers as it would in MATLAB."""
    iterations: int | Literal["fit"] | None = None
    """The value of T. With "fit" its schedule ends with the budget. Default: budget / N."""

    def description(self) -> dict[str, Any]:
        helpers = self.code.digests()
        del helpers[self.code.file]
        source = self.code.sources[self.code.file]
        keys = {"name": "m-file", "call": self.call, "source": source, "imports": helpers}
        random = self.matlab_random and "matlab"
        optional = {"random": random, "pareto": self.pareto, "T": self.iterations}
        return keys | {key: value for key, value in optional.items() if value}

    def run_with_context(self, search: Search, context: PluginContext) -> None:
        problem = TrialProblem(search)
        seeds = search.streams[0].integers(2**32, size=(_GENERATORS, 4))
        iterations = max(1, problem.budget // problem.population)
        if isinstance(self.iterations, int):
            iterations = self.iterations
        arguments = _TrialArguments(
            problem.population, iterations, problem.lower, problem.upper, seeds
        )
        dry_runs = _DryRuns(self, arguments, search, context)
        fobj = Fobj(problem, search, self.code.path, dry_runs.check_orientation)
        try:
            if self.iterations == "fit":
                arguments = arguments._replace(iterations=dry_runs.fit(problem.budget))
            with contextlib.suppress(BudgetSpent):
                self._run_in_octave(arguments, context, fobj)
        except UserCodeError as error:
            # Once the budget is spent, an error only means that the file passed our error on.
            has_searched = self.iterations == "fit" and problem.remaining <= problem.budget / 10
            if not fobj.refusals and has_searched and not isinstance(error, UserCodeLost):
                notice(f"{str(error).rstrip('.')}. Its search had ended, so its results count.")
            elif not fobj.refusals:
                message = self._explain_error(error, fobj, problem.population)
                raise PluginError(message, resumable=isinstance(error, UserCodeKilled)) from None
        if not search.spent[0]:
            raise PluginError(f"{self.code.path} never called fobj. {advice(self.code)}")
        self.finish(search, problem)
        search.schedule_share = 1.0
        if fobj.refusals:
            search.schedule_share = dry_runs.share(arguments.iterations, problem.budget)
        self._give_notices(problem, fobj)

    def _run_in_octave(
        self, arguments: _TrialArguments, context: PluginContext, answer: Answer
    ) -> None:
        call = as_bytes(translate(self.call, self.code.functions).text)
        matlab_seed = [context.matlab_seed] if self.matlab_random else []
        shims = random_shims([self.call, *self.code.sources.values()], self.matlab_random)
        with user_session(self.code, context.settings, shims) as session:
            try:
                session.reset()
                session.call("matbridge_search", call, *arguments, *matlab_seed, answer=answer)
            finally:
                context.log.extend(_shortened_log(session.take_output().splitlines()))

    def _explain_error(self, error: UserCodeError, fobj: Fobj, population: int) -> str:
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

    def _give_notices(self, problem: TrialProblem, fobj: Fobj) -> None:
        file = self.code.file
        budget = f"its budget of {problem.budget:,} evaluations"
        if fobj.refusals and self.iterations != "fit":
            notice(
                f"{file} overspent {budget} and was stopped there. Its best result up to then "
                "counts. For its schedule to end in time, add 'T: fit' to its entry."
            )
        elif problem.remaining > max(problem.budget / 2, problem.population):
            notice(
                f"{file} ended with more than half of {budget} left. If it counts evaluations "
                "and not iterations, add 'T: fit' to its entry."
            )
        if fobj.saw_nan:
            notice(f"{file} gave fobj a NaN. The control's lower bound was used in its place.")


class _DryRuns:
    """Runs of the file on a cheap problem, which find out how it calls fobj.

    They all have the same seed, so that every trial and every worker finds the same.
    """

    def __init__(
        self, plugin: MPlugin, arguments: _TrialArguments, search: Search, context: PluginContext
    ) -> None:
        self._plugin = plugin
        self._arguments = arguments._replace(seeds=np.arange(4 * _GENERATORS).reshape(-1, 4))
        self._context = context._replace(log=[], matlab_seed=1)
        self._problem = search.problem
        self._errors: list[UserCodeError] = []

    @cached_property
    def _constraints(self) -> int:
        middle = (self._arguments.lower + self._arguments.upper)[None] / 2
        constraints = self._problem.evaluate(middle, with_constraints=True).constraints
        return 0 if constraints is None else len(constraints)

    def _once(self, find: Callable[[], Any], *question: Hashable) -> Any:
        plugin = self._plugin
        population, _, lower, upper, _ = self._arguments
        sizes = (population, lower.tobytes(), upper.tobytes(), len(self._problem.objectives))
        key = (plugin.code.identity, plugin.call, plugin.matlab_random, *sizes, *question)
        if key not in _findings:
            with untimed():
                _findings[key] = find()
        return _findings[key]

    def _start(self, **changes: Any) -> tuple[Callable[[Answer], None], CheapProblem]:
        """Return a function that runs the file with these arguments changed, and its problem."""
        arguments = self._arguments._replace(**changes)
        objectives = len(self._problem.objectives)
        cheap = CheapProblem(
            arguments.lower, arguments.upper, objectives, lambda: self._constraints
        )
        return partial(self._plugin._run_in_octave, arguments, self._context), cheap

    def _count(self, iterations: int, limit: int) -> float:
        return count_evaluations(*self._start(iterations=iterations), limit, self._errors)

    def fit(self, budget: int) -> int:
        """Return the T with which the file's schedule ends with the budget."""
        find = partial(fitted_iterations, cache(self._count), self._arguments.iterations, budget)
        try:
            iterations: int = self._once(find, "fit", budget)
        except ValueError as reason:
            if self._errors:
                raise self._errors[0] from None
            raise PluginError(
                f"{self._plugin.code.path}: 'T: fit' cannot work, because {reason}. It was called "
                f"as {self._plugin.call}. Pass it T in the 'call', or remove 'T: fit'."
            ) from None
        notice(f"{self._plugin.code.file} gets T = {iterations:,}, which fits the budget.")
        return iterations

    def share(self, iterations: int, budget: int) -> float | None:
        """Return the share of the file's schedule that the budget pays for, if that is known."""

        def find() -> float | None:
            try:
                length = schedule_length(self._count, iterations, budget)
            except UserCodeError:
                return None
            return min(1.0, budget / length) if length and length >= budget / 2 else None

        share: float | None = self._once(find, "share", iterations, budget)
        return share

    def check_orientation(self) -> None:
        """Raise a PluginError if the file has its candidates in the columns of a D-by-D matrix.

        A square matrix does not show its orientation. So the file is started again in another
        Octave, with two more individuals, and if that is inconclusive, with one more variable.
        """
        population, _, lower, upper, _ = self._arguments

        def find() -> str | None:
            wider = {"lower": np.pad(lower, (0, 1), "edge"), "upper": np.pad(upper, (0, 1), "edge")}
            found = detect_orientation(*self._start(population=population + 2), population + 2)
            return found or detect_orientation(*self._start(**wider), population)

        orientation = self._once(find, "orientation")
        square = f"{self._plugin.code.path} gives fobj a matrix of {len(lower)} by {len(lower)}"
        if orientation == "columns":
            remedy = advice_for_columns(self._plugin.call)
            raise PluginError(f"{square}, which fobj would read by rows. {remedy}")
        if orientation is None:
            notice(
                f"{square}, and each row is taken as a candidate. If the candidates are its "
                "columns, the results are wrong: write fobj(X')' for fobj(X) in the call."
            )


def _shortened_log(lines: list[str]) -> list[str]:
    if len(lines) <= _MAX_LOG_LINES:
        return lines
    half = _MAX_LOG_LINES // 2
    return [*lines[:half], f"[{len(lines) - 2 * half:,} lines left out]", *lines[-half:]]
