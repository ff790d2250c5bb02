"""Carrying out a plan: the missing trials first, then MATPOWER's verification of all."""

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
from matbridge.experiment.execution.cluster import DaskCluster, cluster_threads
from matbridge.experiment.execution.estimate import warn_if_slow
from matbridge.experiment.execution.executor import Executor, ThisProcess
from matbridge.experiment.execution.process_pool import ProcessPool
from matbridge.experiment.execution.progress import RunProgress
from matbridge.experiment.execution.tasks import Verification
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import MissingUnits, WorkUnit
from matbridge.experiment.storage.outcome import Outcome, TrialKey
from matbridge.experiment.storage.store import Store
from matbridge.problem.matlab_objective import points_per_call
from matbridge.problem.opf import require_network


class Failures(NamedTuple):
    algorithms: dict[str, Outcome]
    """The first outcome with a `failure`, of each plug-in that had one."""
    verification: str | None


def execute_plan(plan: Plan, store: Store, workers: int, client: Any, visible: bool) -> Failures:
    """Split the work for that many workers. `client` is a Dask client, or None for this machine."""
    units = MissingUnits(plan, store.finished, workers)
    if not units:
        notice(f"{store.folder} holds all of these trials already, so nothing was run.")
    workers = min(workers, len(units)) or workers
    warn_if_slow(plan, units, (client and cluster_threads(client)) or workers)
    with closing(_executor(plan, workers, client)) as executor:
        run = _Run(plan, store, executor, visible)
        return Failures(run.search(units), run.verify() if plan.verify else None)


def _executor(plan: Plan, workers: int, client: Any) -> Executor:
    if workers == 1 and not client:
        return ThisProcess(plan)
    close_idle()
    return DaskCluster(plan, client) if client else ProcessPool(plan, workers)


class _Run:
    def __init__(self, plan: Plan, store: Store, executor: Executor, visible: bool) -> None:
        self.executor = executor
        self.labels = list(store.description()["algorithms"])
        self.plan = plan
        self.store = store
        self.visible = visible
        self.earlier = store.runs()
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

    def search(self, units: MissingUnits) -> dict[str, Outcome]:
        failures: dict[str, Outcome] = {}
        wanted = (unit for unit in units if unit.algorithm not in failures)
        total = units.flows()
        visible = self.visible and bool(units)
        with RunProgress(
            "running the trials", "done", lambda unit: unit.flows(self.plan), total, visible
        ) as progress:
            for unit, outcome in self.executor.outcomes(wanted, progress.update):
                assert isinstance(unit, WorkUnit)
                self._keep(outcome)
                self.store.append_log(unit.algorithm, self.labels, outcome.log)
                if outcome.failure:
                    failures.setdefault(unit.algorithm, outcome)
                progress.finish(unit)
        return failures

    def verify(self) -> str | None:
        """Also what earlier runs left unverified. Gives the reason if it fails."""
        keys = [key for key in self.store.unverified() if key[1] in self.plan.objectives]
        visible = self.visible and bool(keys)
        tasks = self._verifications(keys)
        with RunProgress(
            "verifying with MATPOWER", "verified", lambda task: len(task.trials), len(keys), visible
        ) as progress:
            for task, outcome in self.executor.outcomes(tasks, progress.update):
                if not outcome.verified:
                    return outcome.failure
                self._keep(outcome)
                progress.finish(task)
        return None

    def _verifications(self, keys: list[TrialKey]) -> Iterator[Verification]:
        size = points_per_call(require_network(self.plan.definition).base_formulation)
        for _, alike in itertools.groupby(keys, lambda key: key[1:3]):
            while some := list(itertools.islice(alike, size)):
                stored = {cell: self.store.controls(cell) for cell in {key[:3] for key in some}}
                yield Verification(some, np.array([stored[key[:3]][key[3]] for key in some]))

    def _keep(self, outcome: Outcome) -> None:
        messages = [*outcome.notices, *self._version_changes(outcome.versions)]
        self.record["versions"] |= outcome.versions
        self.record["workers"] = self.executor.workers
        self.record["trials"] += len(outcome.trials)
        self.record["seconds"] = round(time.monotonic() - self.start, 1)
        self.store.add(outcome, len(self.earlier) + 1, self.record)
        for message in messages:
            if message not in self.announced:
                self.announced.add(message)
                notice(message)

    def _version_changes(self, versions: dict[str, str]) -> Iterator[str]:
        for run in [*self.earlier[-1:], self.record]:
            for name, old in run["versions"].items():
                if versions.get(name, old) != old:
                    yield (
                        f"Some trials ran with {name} {old}, and others with {versions[name]}. "
                        "Rounding, and how memetic searches, can differ between versions."
                    )
