"""Running or resuming an experiment in a results folder."""

import datetime
import itertools
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from matbridge.errors import InputError, listed, notice
from matbridge.experiment.execution import cluster
from matbridge.experiment.execution.estimate import Estimate, estimate, warn_if_slow
from matbridge.experiment.execution.process_pool import Outcomes, run_here, run_in_processes
from matbridge.experiment.execution.progress import RunProgress
from matbridge.experiment.execution.run_unit import close_idle_engines
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import WorkUnit, evaluations, plan_units
from matbridge.experiment.storage.description import conflicts, describe, merged
from matbridge.experiment.storage.outcome import Outcome
from matbridge.experiment.storage.store import FILE_NAME, Store

OUTPUT_FILES = ("trials.csv", "summary.csv", "verification.csv", "front.csv", "run.json")


def default_folder(experiment: Plan) -> Path:
    """Installing Octave changes what `auto` means, and must not block the same command."""
    folder = Path("results", experiment.name)
    if experiment.spec.engine == "auto" and (folder / FILE_NAME).is_file():
        store = Store(folder)
        if (
            store.used()["algorithms"]
            and store.description()["settings"]["engine"] != experiment.engine
        ):
            notice(f"{folder} ran on another engine, so this run gets its own folder.")
            return folder.with_name(f"{folder.name}-{experiment.engine}")
    return folder


def as_begun(experiment: Plan, folder: Path) -> Plan:
    """With its former problem, if that is what the folder holds results of."""
    if experiment.former is None or not (folder / FILE_NAME).is_file():
        return experiment
    store, former = Store(folder, create=True), replace(experiment, definition=experiment.former)
    used = store.used()
    if not used["algorithms"]:
        return experiment
    now, then = (conflicts(store.description(), describe(e), used) for e in (experiment, former))
    if len(then) >= len(now):
        return experiment
    notice(
        f"{folder} was begun with the problem {former.definition.spec.name}, and is finished with "
        f"it. For {experiment.definition.spec.name}, choose another --out."
    )
    return former


def dry_run(experiment: Plan, folder: Path, workers: int) -> Estimate:
    """What is left to do. Nothing is written."""
    finished: Callable[[str, str, int], set[int]] = lambda *_: set()  # noqa: E731
    if (folder / FILE_NAME).is_file():
        store = Store(folder)
        _reconciled(experiment, store)
        finished = store.finished
    try:
        return estimate(experiment, plan_units(experiment, finished, workers), workers)
    finally:
        close_idle_engines()


def run_experiment(
    experiment: Plan,
    folder: Path,
    workers: int,
    scheduler: str | None,
    show_progress: bool,
    write_files: Callable[[Path], None],
) -> dict[str, str]:
    """Gives the plug-ins that failed, with the reasons.

    `write_files` is called while the folder is still locked, also after Ctrl-C.
    """
    with ExitStack() as stack:
        stack.callback(close_idle_engines)
        client = stack.enter_context(cluster.connect(scheduler)) if scheduler else None
        workers = cluster.cluster_threads(client) if client else workers
        store = stack.enter_context(_locked_store(folder))
        cells = itertools.product(
            experiment.algorithms, experiment.objectives, experiment.scenarios
        )
        store.plan(_reconciled(experiment, store), list(cells), experiment.spec.trials)
        units = plan_units(experiment, store.finished, workers)
        if not units:
            notice(f"{folder} holds all of these trials already, so nothing was run.")
        workers = max(1, min(workers, len(units)))
        warn_if_slow(experiment, units, workers)
        recorder = _Recorder(store, experiment, workers)
        wanted = (unit for unit in units if unit.algorithm not in recorder.failures)
        progress = RunProgress(
            {unit: evaluations(experiment, unit) for unit in units}, show_progress
        )
        try:
            with (
                progress,
                closing(_outcomes(experiment, wanted, progress, workers, client)) as outcomes,
            ):
                for outcome in outcomes:
                    recorder.record(outcome)
                    progress.update(outcome.unit, 1)
        except KeyboardInterrupt:
            write_files(folder)
            raise
        write_files(folder)
    return recorder.failures


def _outcomes(
    experiment: Plan, units: Iterator[WorkUnit], progress: RunProgress, workers: int, client: Any
) -> Outcomes:
    if workers == 1 and not client:
        return run_here(experiment, units, progress.update)
    close_idle_engines()
    if client:
        return cluster.run_on_cluster(experiment, units, client)
    return run_in_processes(experiment, units, progress.update, workers)


@contextmanager
def _locked_store(folder: Path) -> Iterator[Store]:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    if not (folder / FILE_NAME).exists():
        for name in OUTPUT_FILES:
            if (folder / name).exists():
                raise InputError(f"{folder} has a {name} of something else. Choose another --out.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        message = f"Another run is writing to {folder}. Wait for it, or choose another --out."
        raise InputError(message) from None
    try:
        yield Store(folder, create=True)
    finally:
        lock.release()


def _reconciled(experiment: Plan, store: Store) -> dict[str, Any]:
    description, used = describe(experiment), store.used()
    if not used["algorithms"]:
        return description
    stored = store.description()
    if differences := conflicts(stored, description, used):
        same_otherwise = not conflicts(stored, description, used | {"algorithms": ()})
        raise InputError(
            f"{store.path.parent} holds results of a different experiment: "
            f"{listed(differences, 5)}. Nothing was changed. Choose another --out, or delete that "
            "folder to start over." + " A new 'label' runs it beside the old one." * same_otherwise
        )
    return merged(stored, description, used)


class _Recorder:
    def __init__(self, store: Store, experiment: Plan, workers: int) -> None:
        self.store, self.earlier, self.start = store, store.runs(), time.monotonic()
        self.failures: dict[str, str] = {}
        self.announced: set[str] = set()
        self.run: dict[str, Any] = {
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "engine": experiment.engine,
            "workers": workers,
            "platform": f"{platform.system()} {platform.machine()}",
            "trials": 0,
            "versions": {},
        }

    def record(self, outcome: Outcome) -> None:
        for message in [*outcome.notices, *self._version_changes(outcome.versions)]:
            if message not in self.announced:
                self.announced.add(message)
                notice(message)
        self.run["versions"] |= outcome.versions
        self.run["trials"] += len(outcome.trials)
        self.run["seconds"] = round(time.monotonic() - self.start, 1)
        self.store.add(outcome.trials, len(self.earlier) + 1, self.run)
        if outcome.failure:
            self.failures.setdefault(outcome.unit.algorithm, outcome.failure)

    def _version_changes(self, versions: dict[str, str]) -> Iterator[str]:
        for run in [*self.earlier[-1:], self.run]:
            for name, old in run["versions"].items():
                if versions.get(name, old) != old:
                    yield f"Some trials ran with {name} {old}, and others with {versions[name]}."
