"""The problem object that a user's algorithm gets. It charges every evaluation to one trial."""

import os
import threading
from typing import Any, ClassVar, NoReturn

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.pareto_archive import ParetoArchive
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.errors import InputError
from matbridge.optimization import Fitness

_ONE_PROCESS = (
    "since evaluations in another process could not be charged to the trial. "
    "Pass a row for each candidate in one call, and let --workers run the trials in parallel."
)


class PluginError(InputError):
    """The user's code failed.

    It is `resumable` if the process that ran the code was killed or crashed. The code may then be
    correct, and the same command can resume the run.
    """

    def __init__(self, message: str, *, resumable: bool = False) -> None:
        super().__init__(message)
        self.resumable = resumable


class _SpentInThread(BudgetSpent, Exception):
    """BudgetSpent for other threads. A thread pool passes on an Exception, or else hangs."""


class TrialProblem(BoundedFunction):
    """The problem that a plug-in gets. The best vector that it evaluates is the trial's result.

    Call it with one vector, or with an array of shape (candidates, variables), to get the fitness.
    `values` returns the costs and the constraints apart. Under `pareto: true`, the fitness and the
    costs have a column for each of `objectives`.
    A call that exceeds the budget evaluates as many rows as it can, and then ends the trial.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search.problem)
        self._search = search
        self._process = os.getpid()
        self._thread = threading.get_ident()
        self._lock = threading.Lock()
        self._overspent = False
        self._ended = False
        self._asked_for_constraints = False
        objectives = len(search.problem.objectives)
        self._archive = ParetoArchive(objectives, search.dimension) if objectives > 1 else None

    @property
    def population(self) -> int:
        """Return the population size of the experiment."""
        return self._search.pop_size

    @property
    def objectives(self) -> list[str]:
        """Return the names of the objectives. There are several only under `pareto: true`."""
        return list(self._search.problem.objectives)

    @property
    def budget(self) -> int:
        """Return the budget in candidates. One candidate may take several power flows."""
        return self._search.budget.total // self._search.problem.flows_per_candidate

    @property
    def remaining(self) -> int:
        """Return the number of candidates that the budget can still pay for."""
        return self._search.remaining_of_trial()

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(key for key in dir(type(self)) if not key.startswith("_"))
        raise AttributeError(f"the problem has no '{name}'. It has: {known}.")

    # A copy is the same object, so that it is charged to the same budget.
    def __copy__(self) -> "TrialProblem":
        return self

    def __deepcopy__(self, memo: Any) -> "TrialProblem":
        return self

    def __reduce__(self) -> NoReturn:
        raise PluginError(f"a plug-in's problem cannot be pickled, {_ONE_PROCESS}")

    def _evaluate(self, points: Floats, with_constraints: bool) -> Fitness:
        if os.getpid() != self._process:
            raise PluginError(f"a plug-in's problem cannot be used after a fork, {_ONE_PROCESS}")
        with self._lock:
            if self._ended:
                raise PluginError("this problem's trial has ended. Use the one that is passed in.")
            overspends = len(points) > self.remaining
            batch = self._search.charged(points, with_constraints)
            record_in_trial(self, batch)
            self._overspent |= overspends
        if overspends:
            raise BudgetSpent if threading.get_ident() == self._thread else _SpentInThread
        return batch


def record_in_trial(problem: TrialProblem, batch: Fitness) -> None:
    """Update a trial's results with a batch from `Search.charged`."""
    problem._search.update_incumbents(batch)
    problem._search.record_history_if_due()
    problem._asked_for_constraints |= batch.constraints is not None
    if problem._archive is not None:
        problem._archive.add(batch)


def end_trial(problem: TrialProblem) -> bool:
    """Refuse further calls from any thread, and return whether the algorithm overspent."""
    with problem._lock:
        problem._ended = True
    return problem._overspent


class UserAlgorithm(Algorithm):
    """What a user's algorithms in Python and in .m files have in common."""

    lockstep: ClassVar[bool] = False
    min_population: ClassVar[int] = 1

    pareto: bool = False
    """True if it gets all the experiment's objectives together, and its result is a front."""

    def batch_per_trial(self, population: int) -> int:
        return 1

    def finish(self, search: Search, problem: TrialProblem) -> None:
        """Record the results of a trial that has ended."""
        search.record_history()
        search.asked_for_constraints = problem._asked_for_constraints
        if problem._archive is not None:
            search.fronts = [search.final_front(0, problem._archive.thinned(search.pop_size))]
