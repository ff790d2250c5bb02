"""Where tasks run. This process is the simplest place."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from matbridge.experiment.execution.tasks import Task, perform
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.outcome import Outcome

OnProgress = Callable[[Task, float], None]
Outcomes = Iterator[tuple[Task, Outcome]]


class Executor(Protocol):
    workers: int
    """The most tasks that it has been able to run at once."""

    def outcomes(self, tasks: Iterator[Task], on_progress: OnProgress) -> Outcomes:
        """In any order. It takes a task only when there is a worker for it."""
        ...

    def close(self) -> None: ...


class ThisProcess:
    workers = 1

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def outcomes(self, tasks: Iterator[Task], on_progress: OnProgress) -> Outcomes:
        for task in tasks:
            yield task, perform(self._plan, task, partial(on_progress, task))

    def close(self) -> None:
        """Its engines are closed with the run."""
