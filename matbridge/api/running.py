"""The run of an experiment, and the dry run that only estimates it."""

import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from matbridge.activity import step
from matbridge.analysis.result_files import write_files
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.api.arguments import Matpower, settings_of, with_home
from matbridge.api.results import Results
from matbridge.bridge.pool import close_idle
from matbridge.bridge.settings import INSTALL_OCTAVE, find_octave
from matbridge.bridge.user_session import UserCodeLost
from matbridge.errors import InputError, MatbridgeError, OctaveError, notice
from matbridge.experiment.execution import cluster
from matbridge.experiment.execution.executors import available_cores
from matbridge.experiment.execution.runner import Failures, execute_plan
from matbridge.experiment.execution.timing import RunEstimate, estimate_run
from matbridge.experiment.planning.plan import MissingUnits, Plan
from matbridge.experiment.planning.read_experiment import ExperimentSource, read_experiment
from matbridge.experiment.storage.resuming import (
    check_folder,
    default_folder,
    existing_store,
    open_store,
    resume_plan,
)
from matbridge.experiment.storage.store import FILE_NAME

_MAX_WORKERS = 1024
_RESUME_ADVICE = "The same command carries on."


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
    """Run an experiment, or resume it where it stopped.

    Args:
        experiment: A shipped name, a YAML file, or a mapping of the same keys.
        out: The results folder. Default: results/NAME. With `problems`, it gets a results folder
            for each problem.
        engine: auto, matpower, scipy or numba. It overrides the experiment's engine.
        workers: The number of processes. Default: one per core. With a scheduler, it is the number
            of workers to expect on the cluster.
        scheduler: The address of a dask.distributed scheduler, to run on its cluster.
        matpower: Keys of the experiment's `matpower` section, which they override.
        progress: Whether to show progress on standard error.

    Returns:
        The `Results` of the whole folder, including the trials of earlier runs.

    Example:
        >>> keys = {"problem": {"case": "case9"}, "algorithms": ["pso"], "engine": "scipy"}
        >>> budget = {"population": 10, "generations": 3, "trials": 2, "verify": False}
        >>> results = matbridge.run(keys | budget, "nine", workers=1)
        >>> results.trials["evaluations"].tolist()
        [40, 40]
    """
    out, work = _prepare(experiment, out, engine, workers, matpower)
    first, _ = work[0]
    for label, algorithm in first.algorithms.items():
        if algorithm.needs_octave and not scheduler and not find_octave(first.settings):
            raise OctaveError(f"'{label}' needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
    failures = []
    with ExitStack() as stack:
        stack.callback(close_idle)
        client = stack.enter_context(cluster.connect(scheduler)) if scheduler else None
        count = cluster.expected_threads(client, workers) if client else workers
        stores = [stack.enter_context(open_store(plan, folder)) for plan, folder in work]
        for number, ((plan, folder), store) in enumerate(zip(work, stores, strict=True), 1):
            if progress and len(work) > 1:
                print(f"Problem {number} of {len(work)}: {plan.definition.name}", file=sys.stderr)
            try:
                done = execute_plan(plan, store, count or available_cores(), client, progress)
            except (KeyboardInterrupt, MatbridgeError) as error:
                with suppress(MatbridgeError):  # On a full disk, the first error is enough.
                    write_files(folder, skip_slow_indicators=True)
                if isinstance(error, UserCodeLost):
                    kept = f"Finished work is kept in {out}. {_RESUME_ADVICE}"
                    raise InputError(f"{error}\n{kept}") from None
                raise
            failures.append(done)
            write_files(folder)
    folders = [ResultsFolder(folder) for _, folder in work]
    _raise_failures(failures, out, folders)
    for results in folders:
        if len(results.verification.disagreeing):
            problem = f"{results.definition.name}: " if len(folders) > 1 else ""
            notice(f"{problem}{results.verification.sentence()}")
    return Results(out, folders)


def _raise_failures(failures: list[Failures], out: Path, folders: list[ResultsFolder]) -> None:
    """Raise one error that names each failed algorithm, a failed verification, and the remedy."""
    lines = []
    remedies = {}
    with_trials = {label for results in folders for label in results.trials["algorithm"].unique()}
    for of_problem, results in zip(failures, folders, strict=True):
        where = f" on {results.definition.name}" if len(folders) > 1 else ""
        for label, result in of_problem.algorithms.items():
            if label not in remedies:
                lines.append(f"The algorithm '{label}' failed{where}: {result.failure}")
                remedies[label] = _remedy(result.resumable, label in with_trials)
    if remedies:
        remedy = next(iter(remedies.values()))
        if len(set(remedies.values())) > 1:
            remedy = " ".join(f"For '{label}': {text}" for label, text in remedies.items())
        lines.append(f"Finished work is kept in {out}. {remedy}")
    if reason := next((each.verification for each in failures if each.verification), None):
        lines.append(
            f"The verification failed: {reason}\nThe finished trials are stored in "
            f"{out} as not verified. Once MATPOWER works, the same command verifies them."
        )
    if lines:
        error_class = InputError if remedies else OctaveError
        raise error_class("\n".join(lines))


def _remedy(resumable: bool, has_trials: bool) -> str:
    if resumable:
        return _RESUME_ADVICE
    if has_trials:
        return "Fix it, and give it a new 'label', since its stored trials ran the old code."
    return "Fix it, and run again."


def dry_run(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[str, int, RunEstimate]:
    """Return the engine, the workers and an estimate of the remaining work. Write nothing."""
    _, work = _prepare(experiment, out, engine, workers, matpower)
    workers = workers or available_cores()
    estimates = []
    try:
        for plan, folder in work:
            store = existing_store(folder)
            units = MissingUnits(plan, store.stored_trials if store else lambda *_: (), workers)
            estimates.append(estimate_run(plan, units, workers))
    finally:
        close_idle()
    engines = " and ".join(dict.fromkeys(plan.engine for plan, _ in work))
    return engines, workers, RunEstimate(*map(sum, zip(*estimates, strict=True)))


def _prepare(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[Path, list[tuple[Plan, Path]]]:
    """Read the experiment. Return its folder, and the plan and the folder of each problem."""
    if workers is not None and workers not in range(1, _MAX_WORKERS + 1):
        raise InputError(f"There cannot be {workers} workers. Give 1 to {_MAX_WORKERS}.")
    with step("reading and checking the experiment"):
        read = read_experiment(experiment, engine, settings_of(matpower))
    out = default_folder(read) if out is None else with_home(out)
    if read.lists_problems and (out.is_file() or (out / FILE_NAME).exists()):
        raise InputError(
            f"{out} is a file, or holds the results of one problem. With 'problems', each problem "
            f"has its own folder, such as {read.folders(out)[0]}. Move those results into their "
            "problem's folder, or choose another --out."
        )
    work = []
    for planned, folder in zip(read.plans, read.folders(out), strict=True):
        plan = resume_plan(planned, folder)
        check_folder(plan, folder)
        work.append((plan, folder))
    return out, work
