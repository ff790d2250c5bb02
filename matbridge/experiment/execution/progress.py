"""A progress bar on a terminal, and an occasional line elsewhere. Both go to stderr."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from matbridge.activity import step
from matbridge.experiment.execution.estimate import duration
from matbridge.experiment.execution.tasks import Task

_FIRST_LINE_SECONDS = 5
_LAST_LINE_SECONDS = 60
_TELLING_SECONDS = 2


class RunProgress:
    """`work` names the step, and `verb` follows the percentage."""

    def __init__(
        self, work: str, verb: str, size: Callable[[Any], int], total: int, visible: bool
    ) -> None:
        self._work = work
        self._contexts = ExitStack()
        self._verb = verb
        self._size = size
        self._total = max(1, total)
        self._shares: dict[Task, float] = {}
        self._begun = False
        self._done = 0.0
        self._start = time.monotonic()
        self._next_line = self._start + _FIRST_LINE_SECONDS
        self._console = Console(stderr=True, quiet=not visible, highlight=False)
        columns = (
            BarColumn(),
            TaskProgressColumn(),
            TextColumn(verb),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
        )
        hidden = not visible or not self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, disable=hidden, redirect_stdout=False)
        self._task = self._bar.add_task("starting", total=self._total)

    def __enter__(self) -> Self:
        self._rename_step = self._contexts.enter_context(step(self._work))
        if not self._bar.disable:
            self._contexts.enter_context(self._bar)
        return self

    def __exit__(self, *_: object) -> None:
        self._contexts.close()

    def finish(self, task: Task) -> None:
        self.update(task, 1)
        del self._shares[task]

    def update(self, task: Task, share: float) -> None:
        if not self._begun and share < 1:  # start-up and compilation are over, and will not recur
            self._start = time.monotonic()
            self._next_line = self._start + _FIRST_LINE_SECONDS
        self._begun = True
        self._done += (share - self._shares.get(task, 0)) * self._size(task)
        self._shares[task] = share
        now = time.monotonic()
        elapsed = now - self._start
        if elapsed < _TELLING_SECONDS or self._done <= 0:
            self._bar.update(self._task, completed=round(self._done))
            return
        remaining = f"{duration(max(0, elapsed * (self._total / self._done - 1)))} remaining"
        self._bar.update(self._task, completed=round(self._done), description=remaining)
        status = f"{self._done / self._total:.0%} {self._verb}, {remaining}"
        self._rename_step(f"{self._work}, {status}")
        if self._bar.disable and now >= self._next_line:
            self._next_line = now + min(elapsed, _LAST_LINE_SECONDS)
            self._console.print(status)
