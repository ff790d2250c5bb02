"""How long a run takes: the estimate before it starts, and its progress while it runs."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from matbridge.activity import step
from matbridge.errors import notice
from matbridge.experiment.execution.tasks import Task
from matbridge.experiment.planning.plan import MissingUnits, Plan
from matbridge.powerflow.select import INSTALL_NUMBA, borrowed_engine, has_numba
from matbridge.problem.evaluator import Evaluator
from matbridge.problem.opf import OpfProblem

_LONG_SECONDS = 3600
# No engine needs an hour if the number of power flows times the number of buses is below this.
_SHORT_RUN_SIZE = 1_500_000
# This is the algorithm's own time for each variable of a candidate. It matters only with numba.
_SECONDS_PER_VARIABLE = 1e-8
_BYTES_PER_HISTORY_LINE = 9
_BYTES_PER_VARIABLE = 27
_BYTES_PER_TRIAL = 900

# Without a terminal, the interval between progress lines grows from the first value to the second.
_MIN_LINE_SECONDS = 5
_MAX_LINE_SECONDS = 60
# The remaining time is not shown before the run has been measured for this long.
_MIN_MEASURED_SECONDS = 2


class RunEstimate(NamedTuple):
    trials: int
    evaluations: int
    seconds: float
    disk_bytes: int


def format_duration(seconds: float) -> str:
    for length, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            decimals = 1 if seconds < 10 * length else 0
            return f"{seconds / length:,.{decimals}f} {unit}"
    return "1 second" if round(seconds) == 1 else f"{seconds:.0f} seconds"


def estimate_run(plan: Plan, units: MissingUnits, workers: int) -> RunEstimate:
    """Estimate the time and the disk space of the units, from a short timing of the engine.

    This is our own heuristic. A candidate takes per_call / batch + per_candidate seconds, plus the
    algorithm's own time. The run takes the total time divided by the workers, or the time of its
    longest unit if that is more.
    """
    with (
        step(f"timing the {plan.engine} engine"),
        borrowed_engine(plan.engine, plan.settings) as engine,
    ):
        evaluator = plan.definition.make_evaluator(plan.objectives[:1], plan.scenarios[0], engine)
        per_call, per_candidate = _time_engine(evaluator)
    variables = len(evaluator.names)
    seconds = {}
    trials = 0
    disk_bytes = 0
    for shape, count in units.shapes.items():
        population = plan.budget_of(shape.algorithm).population
        batch = plan.algorithms[shape.algorithm].batch_per_trial(population) * shape.trials
        engine_seconds = per_call / min(batch, evaluator.batch) + per_candidate
        seconds_each = engine_seconds + variables * _SECONDS_PER_VARIABLE
        candidates = plan.flows_per_trial(shape.algorithm) // evaluator.flows_per_candidate
        seconds[shape] = shape.trials * candidates * seconds_each
        stored_trials = count * shape.trials * shape.objectives
        history_bytes = candidates // population * _BYTES_PER_HISTORY_LINE
        trials += stored_trials
        disk_bytes += stored_trials * (
            _BYTES_PER_TRIAL + history_bytes + variables * _BYTES_PER_VARIABLE
        )
    balanced = sum(count * seconds[shape] for shape, count in units.shapes.items()) / workers
    duration = max([balanced, *seconds.values()])
    return RunEstimate(trials, units.power_flows(), duration, disk_bytes)


def _time_engine(evaluator: Evaluator) -> tuple[float, float]:
    """Return the seconds per call and per candidate, fitted to the times of two batch sizes."""
    batch = max(2, min(evaluator.batch, 100))
    fractions = np.random.default_rng(0).uniform(0.4, 0.6, (batch, len(evaluator.names)))
    points = evaluator.lower + fractions * (evaluator.upper - evaluator.lower)
    fastest = {1: np.inf, batch: np.inf}
    for count in (1, batch, 1, batch):
        start = time.perf_counter()
        evaluator.evaluate(points[:count])
        fastest[count] = min(fastest[count], time.perf_counter() - start)
    per_candidate = max(fastest[batch] - fastest[1], 0) / (batch - 1)
    return max(fastest[1] - per_candidate, 0), per_candidate


def warn_if_slow(plan: Plan, units: MissingUnits, workers: int) -> None:
    """Recommend the numba engine if the run would take more than an hour on another engine."""
    if plan.engine == "numba" or not plan.definition.is_verifiable(plan.engine):
        return
    has_case = isinstance(plan.definition, OpfProblem)
    buses = len(plan.definition.original.bus) if isinstance(plan.definition, OpfProblem) else 100
    if units.power_flows() * buses < _SHORT_RUN_SIZE:
        return
    seconds = estimate_run(plan, units, workers).seconds
    if seconds > _LONG_SECONDS:
        notice(
            f"This run will take about {format_duration(seconds)} on the {plan.engine} engine. "
            f"--engine numba is {'a hundred' if has_case else 'ten'} or more times faster, and "
            f"MATPOWER still verifies every result. {'' if has_numba() else INSTALL_NUMBA}".strip()
        )


class RunProgress:
    """A progress bar on a terminal, or else an occasional line. Both go to standard error."""

    def __init__(
        self, activity: str, verb: str, size: Callable[[Any], int], total: int, visible: bool
    ) -> None:
        """Prepare the display, which starts with the `with` block.

        Args:
            activity: The name of the work, such as "running the trials".
            verb: The word after the percentage, such as "done".
            size: A function that returns the amount of work in a task.
            total: The amount of work in all tasks, in the same unit.
            visible: False to print nothing. Nothing is printed either if there is no work.
        """
        self._activity = activity
        self._verb = verb
        self._size = size
        self._total = max(1, total)
        self._fractions: dict[Task, float] = {}
        self._has_reported = False
        self._done = 0.0
        self._start = time.monotonic()
        self._next_line = self._start + _MIN_LINE_SECONDS
        quiet = not visible or total == 0
        self._console = Console(stderr=True, quiet=quiet, highlight=False)
        columns = (
            BarColumn(),
            TaskProgressColumn(),
            TextColumn(verb),
            TimeElapsedColumn(),
            TextColumn("{task.description}"),
        )
        hidden = quiet or not self._console.is_terminal
        self._bar = Progress(*columns, console=self._console, disable=hidden, redirect_stdout=False)
        self._bar_id = self._bar.add_task("starting", total=self._total)

    def __enter__(self) -> Self:
        self._contexts = ExitStack()
        self._rename_step = self._contexts.enter_context(step(self._activity))
        if not self._bar.disable:
            self._contexts.enter_context(self._bar)
        return self

    def __exit__(self, *_: object) -> None:
        self._contexts.close()

    def finish(self, task: Task) -> None:
        self.update(task, 1)
        del self._fractions[task]

    def update(self, task: Task, fraction: float) -> None:
        """Record that this fraction of a task is done, and show the remaining time."""
        if not self._has_reported and fraction < 1:
            # Start-up and compilation are over. They must not count towards the remaining time.
            self._start = time.monotonic()
            self._next_line = self._start + _MIN_LINE_SECONDS
        self._has_reported = True
        self._done += (fraction - self._fractions.get(task, 0)) * self._size(task)
        self._fractions[task] = fraction
        now = time.monotonic()
        elapsed = now - self._start
        if elapsed < _MIN_MEASURED_SECONDS or self._done <= 0:
            self._bar.update(self._bar_id, completed=round(self._done))
            return
        seconds_left = max(0, elapsed * (self._total / self._done - 1))
        remaining = f"{format_duration(seconds_left)} remaining"
        self._bar.update(self._bar_id, completed=round(self._done), description=remaining)
        status = f"{self._done / self._total:.0%} {self._verb}, {remaining}"
        self._rename_step(f"{self._activity}, {status}")
        if self._bar.disable and now >= self._next_line:
            self._next_line = now + min(elapsed, _MAX_LINE_SECONDS)
            self._console.print(status)
