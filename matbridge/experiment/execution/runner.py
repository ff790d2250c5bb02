"""The execution of a plan: first the missing trials, then their verification by MATPOWER.

A trial is one seeded run of an algorithm. A work unit is a group of trials that one worker runs.
"""

import datetime
import itertools
import platform
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from matbridge.bridge.pool import close_idle
from matbridge.errors import notice
from matbridge.experiment.execution.cluster import DaskExecutor, cluster_threads
from matbridge.experiment.execution.executors import Executor, ProcessPool, SerialExecutor
from matbridge.experiment.execution.tasks import VerificationTask
from matbridge.experiment.execution.timing import RunProgress, warn_if_slow
from matbridge.experiment.planning.plan import MissingUnits, Plan, WorkUnit
from matbridge.experiment.storage.store import Store
from matbridge.experiment.storage.task_result import TaskResult, TrialKey


class Failures(NamedTuple):
    algorithms: dict[str, TaskResult]
    """The first failure of each of the user's algorithms, by the algorithm's label."""
    verification: str | None
    """The reason why the verification failed, if it did."""


def execute_plan(
    plan: Plan, store: Store, workers: int, client: Any, show_progress: bool
) -> Failures:
    """Run and verify the trials that the store lacks, and store each result as it arrives.

    Args:
        plan: The experiment.
        store: The open store of its results folder.
        workers: The number of processes that will share the work.
        client: A Dask client, or None to run on this machine.
        visible: Whether to show the progress.
    """
    units = MissingUnits(plan, store.stored_trials, workers)
    if not units:
        notice(f"{store.folder} holds all of these trials already, so nothing was run.")
    if units:
        workers = min(workers, len(units))
    threads = cluster_threads(client) if client else 0
    warn_if_slow(plan, units, threads or workers)
    with closing(_make_executor(plan, workers, client)) as executor:
        run = _Run(plan, store, executor, show_progress)
        failed_algorithms = run.search(units)
        failed_verification = run.verify() if plan.verify else None
    return Failures(failed_algorithms, failed_verification)


def _make_executor(plan: Plan, workers: int, client: Any) -> Executor:
    if workers == 1 and not client:
        return SerialExecutor(plan)
    close_idle()  # This stops the idle Octaves, because each worker starts its own.
    return DaskExecutor(plan, client) if client else ProcessPool(plan, workers)


def _count_trials(task: VerificationTask) -> int:
    return len(task.trials)


class _Run:
    """One execution of `matbridge run`. Its `record` becomes an entry of `runs` in run.json."""

    def __init__(self, plan: Plan, store: Store, executor: Executor, show_progress: bool) -> None:
        self.executor = executor
        self.labels = list(store.description()["algorithms"])
        self.plan = plan
        self.store = store
        self.show_progress = show_progress
        self.earlier_runs = store.runs()
        self.start = time.monotonic()
        self.announced: set[str] = set()
        self.record: dict[str, Any] = {
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "engine": plan.engine,
            "workers": executor.workers,
            "platform": f"{platform.system()} {platform.machine()}",
            "trials": 0,
            "versions": {},
        }

    def search(self, units: MissingUnits) -> dict[str, TaskResult]:
        """Run the units, and return the failures by label. A failed algorithm is not run again."""
        failures: dict[str, TaskResult] = {}
        wanted = (unit for unit in units if unit.algorithm not in failures)
        total = units.power_flows()
        with RunProgress(
            "running the trials",
            "done",
            lambda unit: unit.power_flows(self.plan),
            total,
            self.show_progress,
        ) as progress:
            for unit, result in self.executor.run_tasks(wanted, progress.update):
                assert isinstance(unit, WorkUnit)
                self._save(result)
                self.store.append_log(unit.algorithm, self.labels, result.log)
                if result.failure:
                    failures.setdefault(unit.algorithm, result)
                progress.finish(unit)
        return failures

    def verify(self) -> str | None:
        """Verify the stored trials of the plan's objectives. Return why, if MATPOWER cannot run."""
        keys = [key for key in self.store.unverified() if key.objective in self.plan.objectives]
        tasks = self._verification_tasks(keys)
        with RunProgress(
            "verifying with MATPOWER", "verified", _count_trials, len(keys), self.show_progress
        ) as progress:
            for task, result in self.executor.run_tasks(tasks, progress.update):
                if not result.verified:
                    return result.failure
                self._save(result)
                progress.finish(task)
        return None

    def _verification_tasks(self, keys: list[TrialKey]) -> Iterator[VerificationTask]:
        """Group sorted trials by objective and scenario. Each group fits in one call of Octave."""
        size = self.plan.definition.points_per_verification
        for _, group in itertools.groupby(keys, lambda key: (key.objective, key.scenario)):
            while batch := list(itertools.islice(group, size)):
                result_keys = {key.result_key for key in batch}
                stored = {key: self.store.controls(key) for key in result_keys}
                points = np.array([stored[key.result_key][key.trial] for key in batch])
                yield VerificationTask(batch, points)

    def _save(self, result: TaskResult) -> None:
        """Store a task's result, and show each of its notices that has not been shown yet."""
        messages = [*result.notices, *self._version_changes(result.versions)]
        self.record["versions"] |= result.versions
        self.record["workers"] = self.executor.workers
        self.record["trials"] += len(result.trials)
        self.record["seconds"] = round(time.monotonic() - self.start, 1)
        self.store.add(result, len(self.earlier_runs) + 1, self.record)
        for message in messages:
            if message not in self.announced:
                self.announced.add(message)
                notice(message)

    def _version_changes(self, versions: dict[str, str]) -> Iterator[str]:
        for run in [*self.earlier_runs[-1:], self.record]:
            for name, old in run["versions"].items():
                if versions.get(name, old) != old:
                    yield (
                        f"Some trials ran with {name} {old}, and others with {versions[name]}. "
                        "Rounding, and how memetic searches, can differ between versions."
                    )
