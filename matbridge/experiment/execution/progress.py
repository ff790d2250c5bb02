"""A progress bar on a terminal, and an occasional line elsewhere. Both go to stderr."""

import time
from collections.abc import Mapping
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from matbridge.experiment.execution.estimate import duration
from matbridge.experiment.planning.work_units import WorkUnit

_FIRST_LINE_SECONDS = 5
_LAST_LINE_SECONDS = 60
_TELLING_SECONDS = 2


class RunProgress:
    def __init__(self, sizes: Mapping[WorkUnit, int], visible: bool) -> None:
        self._sizes, self._total = sizes, max(1, sum(sizes.values()))
        self._shares: dict[WorkUnit, float] = {}
        self._done = 0.0
        self._start = time.monotonic()
        self._next_line = self._start + _FIRST_LINE_SECONDS
        self._console = Console(stderr=True, quiet=not visible, highlight=False)
        columns = (
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
        )
        hidden = not visible or not self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, disable=hidden, redirect_stdout=False)
        self._task = self._bar.add_task("starting", total=self._total)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def update(self, unit: WorkUnit, share: float) -> None:
        if not self._shares and share < 1:  # start-up and compilation are over, and will not recur
            self._start = time.monotonic()
            self._next_line = self._start + _FIRST_LINE_SECONDS
        self._done += (share - self._shares.get(unit, 0)) * self._sizes[unit]
        self._shares[unit] = share
        now = time.monotonic()
        elapsed = now - self._start
        if elapsed < _TELLING_SECONDS or self._done <= 0:
            self._bar.update(self._task, completed=round(self._done))
            return
        remaining = f"{duration(max(0, elapsed * (self._total / self._done - 1)))} remaining"
        self._bar.update(self._task, completed=round(self._done), description=remaining)
        if self._bar.disable and now >= self._next_line:
            self._next_line = now + min(elapsed, _LAST_LINE_SECONDS)
            self._console.print(f"{self._done / self._total:.0%} done, {remaining}")
