"""Running an experiment."""

from pathlib import Path

from matbridge.analysis.results_folder import ResultsFolder, write_files
from matbridge.api.arguments import Matpower, settings_of
from matbridge.api.results import Results
from matbridge.errors import InputError, notice
from matbridge.experiment.execution.estimate import Estimate
from matbridge.experiment.execution.process_pool import available_cores
from matbridge.experiment.execution.runner import as_begun, default_folder, dry_run, run_experiment
from matbridge.experiment.planning.plan import ExperimentSource, Plan, read_experiment

_MAX_WORKERS = 1024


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
    """Run or resume an experiment: a shipped name, a YAML file, or a mapping of the same keys."""
    resolved, folder, workers = _prepare(experiment, out, engine, workers, matpower)
    failures = run_experiment(resolved, folder, workers, scheduler, progress, write_files)
    study = ResultsFolder(folder)
    if failures:
        reasons = "".join(
            f"The algorithm '{name}' failed: {why}\n" for name, why in failures.items()
        )
        remedy = "Fix it, and run again."
        if study.trials["algorithm"].isin(failures).any():
            remedy = "Fix it, and give it a new 'label', since its stored trials ran the old code."
        raise InputError(f"{reasons}Finished work is kept in {folder}. {remedy}")
    if len(study.verdict.disagreeing):
        notice(study.verdict.sentence())
    return Results(study)


def plan(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[str, int, Estimate]:
    """The engine, the workers and the estimate of a run that is not started."""
    resolved, folder, workers = _prepare(experiment, out, engine, workers, matpower)
    return resolved.engine, workers, dry_run(resolved, folder, workers)


def _prepare(
    experiment: ExperimentSource,
    out: str | Path | None,
    engine: str | None,
    workers: int | None,
    matpower: Matpower,
) -> tuple[Plan, Path, int]:
    if workers is not None and workers not in range(1, _MAX_WORKERS + 1):
        raise InputError(f"There cannot be {workers} workers. Give 1 to {_MAX_WORKERS}.")
    resolved = read_experiment(experiment, engine, settings_of(matpower))
    folder = default_folder(resolved) if out is None else Path(out).expanduser()
    return as_begun(resolved, folder), folder, workers or available_cores()
