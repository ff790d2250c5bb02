"""Running an experiment."""

from contextlib import ExitStack, suppress
from pathlib import Path

from matbridge.activity import step
from matbridge.analysis.plain_files import write_files
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.api.arguments import Matpower, settings_of, with_home
from matbridge.api.results import Results
from matbridge.bridge.pool import close_idle
from matbridge.bridge.settings import INSTALL_OCTAVE, find_octave
from matbridge.bridge.user_session import UserCodeLost
from matbridge.errors import InputError, MatbridgeError, OctaveError, notice
from matbridge.experiment.execution import cluster
from matbridge.experiment.execution.estimate import Estimate, estimate
from matbridge.experiment.execution.process_pool import available_cores
from matbridge.experiment.execution.runner import Failures, execute_plan
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.read_experiment import ExperimentSource, read_experiment
from matbridge.experiment.planning.work_units import MissingUnits
from matbridge.experiment.storage.resuming import (
    as_begun,
    begun,
    default_folder,
    reconciled,
    store_for,
)

_MAX_WORKERS = 1024
_CARRIES_ON = "The same command carries on."


def run(
    experiment: ExperimentSource,
    out: str | Path | None = None,
    *,
    engine: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    matpower: Matpower = None,
    progress: bool = True,
) -> Results:
    """Run an experiment, or carry on where it stopped.

    Args:
        experiment: A shipped name, a YAML file, or a mapping of the same keys.
        out: The results folder. Default: results/NAME.
        engine: auto, matpower, scipy or numba, in place of the experiment's.
        workers: How many processes to use. Default: one per core. With a scheduler, how many
            workers to expect there.
        scheduler: The address of a dask.distributed scheduler, to run there.
        matpower: Keys of the experiment's `matpower` section, which they override.
        progress: Whether to show progress on standard error.

    Returns:
        The `Results` of the whole folder, with those of earlier runs.

    Example:
        >>> keys = {"problem": {"case": "case9"}, "algorithms": ["pso"], "engine": "scipy"}
        >>> budget = {"population": 10, "generations": 3, "trials": 2, "verify": False}
        >>> results = matbridge.run(keys | budget, "nine", workers=1)
        >>> results.trials["evaluations"].tolist()
        [40, 40]
    """
    resolved, folder = _prepare(experiment, out, engine, workers, matpower)
    for label, algorithm in resolved.algorithms.items():
        if algorithm.needs_octave and not scheduler and not find_octave(resolved.settings):
            raise OctaveError(f"'{label}' needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
    with ExitStack() as stack:
        stack.callback(close_idle)
        client = stack.enter_context(cluster.connect(scheduler)) if scheduler else None
        count = cluster.expected_threads(client, workers) if client else workers
        store = stack.enter_context(store_for(resolved, folder))
        try:
            failures = execute_plan(resolved, store, count or available_cores(), client, progress)
        except (KeyboardInterrupt, MatbridgeError) as error:
            with suppress(MatbridgeError):  # on a full disk, the first error says it all
                write_files(folder, quickly=True)
            if isinstance(error, UserCodeLost):
                kept = f"Finished work is kept in {folder}. {_CARRIES_ON}"
                raise InputError(f"{error}\n{kept}") from None
            raise
        write_files(folder)
    study = ResultsFolder(folder)
    _raise(failures, study)
    if len(study.verdict.disagreeing):
        notice(study.verdict.sentence())
    return Results(study)


def _raise(failures: Failures, study: ResultsFolder) -> None:
    unverified = failures.verification and (
        f"The verification failed: {failures.verification}\nThe finished trials are stored in "
        f"{study.folder} as not verified. Once MATPOWER works, the same command verifies them."
    )
    if failed := failures.algorithms:
        lines = [f"The algorithm '{name}' failed: {why.failure}" for name, why in failed.items()]
        stored = set(study.trials["algorithm"])
        remedies = {name: _remedy(why.resumable, name in stored) for name, why in failed.items()}
        remedy = " ".join(set(remedies.values()))
        if len(set(remedies.values())) > 1:
            remedy = " ".join(f"For '{name}': {text}" for name, text in remedies.items())
        lines.append(f"Finished work is kept in {study.folder}. {remedy}")
        raise InputError("\n".join(filter(None, [*lines, unverified])))
    if unverified:
        raise OctaveError(unverified)


def _remedy(resumable: bool, has_trials: bool) -> str:
    if resumable:
        return _CARRIES_ON
    if has_trials:
        return "Fix it, and give it a new 'label', since its stored trials ran the old code."
    return "Fix it, and run again."


def plan(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[str, int, Estimate]:
    """The engine, the workers and the estimate of what is left to do. Nothing is written."""
    resolved, folder = _prepare(experiment, out, engine, workers, matpower)
    workers = workers or available_cores()
    if store := begun(folder):
        reconciled(resolved, store)
    units = MissingUnits(resolved, store.finished if store else lambda *_: (), workers)
    try:
        return resolved.engine, workers, estimate(resolved, units, workers)
    finally:
        close_idle()


def _prepare(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[Plan, Path]:
    if workers is not None and workers not in range(1, _MAX_WORKERS + 1):
        raise InputError(f"There cannot be {workers} workers. Give 1 to {_MAX_WORKERS}.")
    with step("reading and checking the experiment"):
        resolved = read_experiment(experiment, engine, settings_of(matpower))
    folder = default_folder(resolved) if out is None else with_home(out)
    return as_begun(resolved, folder), folder
