"""The commands that run an experiment and report on it."""

import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import matbridge
from matbridge.activity import step
from matbridge.cli import flags
from matbridge.cli.plain_tables import print_table
from matbridge.errors import notice

_MOST_ROWS = 60


def run(
    experiment: Annotated[str, Argument(help="A YAML file, or a shipped name such as quickstart.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The results folder. Default: results/NAME.")
    ] = None,
    engine: flags.EngineOverride = None,
    workers: Annotated[
        int | None,
        Option(metavar="N", help="Default: all cores. With --scheduler, how many to expect."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the evaluations, time and disk, and stop.")
    ] = False,
    matpower: flags.MatpowerFolder = None,
    octave: flags.Octave = None,
    mpoption: flags.Mpoptions = None,
) -> None:
    """Run an experiment, or carry on where it stopped."""
    section = flags.matpower_section(matpower, octave, mpoption)
    if dry_run:
        from matbridge.api.running import plan
        from matbridge.experiment.execution.estimate import duration

        if scheduler:
            notice(
                "--dry-run does not use --scheduler, and times this machine. "
                "Give the cluster's size with --workers."
            )
        name, count, estimate = plan(experiment, out, engine, workers, section)
        print(f"Trials to run:  {estimate.trials:,}")
        print(f"Evaluations:    {estimate.evaluations:,}")
        print(f"Estimated time: {duration(estimate.seconds)} after start-up")
        print(f"Engine:         {name}, on {count} worker{'s' * (count > 1)}")
        print(f"Estimated disk: {estimate.disk_bytes / 1e6:,.1f} MB")
        return
    try:
        results = matbridge.run(
            experiment, out, engine=engine, workers=workers, scheduler=scheduler, matpower=section
        )
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: the same command carries on.", file=sys.stderr)
        raise Exit(130) from None
    with step("comparing the algorithms"):
        _print_summary(results.folder)


def _print_summary(folder: Path) -> None:
    from matbridge.analysis.remarks import remarks
    from matbridge.analysis.results_folder import ResultsFolder
    from matbridge.analysis.statistics.standings import all_standings
    from matbridge.analysis.summary import cost_format

    study = ResultsFolder(folder)
    summary = study.summary
    table = summary.assign(
        successes=summary["successes"].astype(str) + "/" + summary["trials"].astype(str)
    )
    table = table.drop(columns=["trials", "success_rate", "std"])
    if not study.definition.has_scenario_file:
        table = table.drop(columns="scenario")
    print_table(table.head(_MOST_ROWS), {"evaluations": ".0f"}, cost_format(summary))
    if len(table) > _MOST_ROWS:
        print(f"... and {len(table) - _MOST_ROWS} more rows in summary.csv")
    print("\nCosts are over the successful trials.", *remarks(study), sep="\n")
    noticed = {repeat.sentence() for repeat in study.repeats}
    caveats = dict[str, list[str]]()
    for standings in (compared := all_standings(study)):
        for caveat in standings.caveats:
            if caveat not in noticed:
                caveats.setdefault(caveat, []).append(standings.objective)
    for caveat, objectives in caveats.items():
        which = f" on {', '.join(objectives)}" * (len(objectives) < len(compared))
        print(f"Caveat{which}: {caveat}")
    print(f"Results are in {folder}. For tables and figures: matbridge report {_quoted(folder)}")
    if len(study.verdict.disagreeing):
        raise Exit(1)


def _quoted(path: Path) -> str:
    return f'"{path}"' if re.search(r"[^\w./\\:-]", str(path)) else str(path)


def report(folder: Annotated[Path, Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Write report.html, with tables and figures."""
    print(matbridge.load_results(folder).report())
