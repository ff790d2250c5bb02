"""The problem as a user's algorithm gets it: every evaluation is charged to one trial."""

import os
import threading
from typing import Any, NoReturn

from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.errors import InputError

_ONE_PROCESS = (
    "since evaluations in another process could not be charged to the trial. "
    "Pass a row for each candidate in one call, and let --workers run the trials in parallel."
)


class PluginError(InputError):
    """The user's code failed.

    It is `resumable` if the process that ran the code was killed or crashed. The code may then be
    right, and the same command can carry on.
    """

    def __init__(self, message: str, *, resumable: bool = False) -> None:
        super().__init__(message)
        self.resumable = resumable


class _SpentInThread(BudgetSpent, Exception):
    """A thread pool passes on only an Exception, and would wait for ever on anything else."""


class TrialProblem(BoundedFunction):
    """What a plug-in is given. The best vector that it evaluates is the trial's result."""

    def __init__(self, search: Search) -> None:
        super().__init__(search.landscape)
        self._search = search
        self._process = os.getpid()
        self._thread = threading.get_ident()
        self._lock = threading.Lock()
        self._stopped = self._ended = False

    @property
    def population(self) -> int:
        return self._search.size

    @property
    def budget(self) -> int:
        """In candidates, each of which may take several power flows."""
        return self._search.budget.total // self._landscape.flows_per_candidate

    @property
    def remaining(self) -> int:
        return int(self._search.affordable()[0])

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(key for key in dir(type(self)) if not key.startswith("_"))
        raise AttributeError(f"the problem has no '{name}'. It has: {known}.")

    def __copy__(self) -> "TrialProblem":
        return self

    def __deepcopy__(self, memo: Any) -> "TrialProblem":
        return self

    def __reduce__(self) -> NoReturn:
        raise PluginError(f"a plug-in's problem cannot be pickled, {_ONE_PROCESS}")

    def _fitness(self, points: Floats) -> Floats:
        if os.getpid() != self._process:
            raise PluginError(f"a plug-in's problem cannot be used after a fork, {_ONE_PROCESS}")
        with self._lock:
            if self._ended:
                raise PluginError("this problem's trial has ended. Use the one that is passed in.")
            overspends = len(points) > self.remaining
            fitness = self._search.evaluate(points[:, None])[:, 0]
            self._search.note_if_due()
            self._stopped |= overspends
        if overspends:
            raise BudgetSpent if threading.get_ident() == self._thread else _SpentInThread
        return fitness


def end_trial(problem: TrialProblem) -> bool:
    """Shut out any thread that still has the problem. True if it was stopped at the budget."""
    with problem._lock:
        problem._ended = True
    return problem._stopped
