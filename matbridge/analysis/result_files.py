"""The CSV and JSON files of a results folder. They are made from its database alone."""

import contextlib
import json
from pathlib import Path

import pandas as pd

from matbridge.activity import step
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import verification_table
from matbridge.errors import notice
from matbridge.experiment.storage.store import KEY_COLUMNS
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.tables import write_csv
from matbridge.files.text import replacing, unless_in_use

_REMEDY = "the same command, which repeats no trial"


def write_files(folder: Path, *, skip_slow_indicators: bool = False) -> None:
    """Write the files at the end of a run.

    indicators.csv comes last, because an estimated hypervolume can take long. With
    `skip_slow_indicators`, the file is left out if the hypervolume would have to be estimated.
    """
    with step("writing the results"):
        results = ResultsFolder(folder)
        approximated = [front_set for front_set in results.front_sets if front_set.approximates]
        if approximated:
            # After a Ctrl-C, the indicators of earlier fronts must not stay beside the new fronts.
            with contextlib.suppress(OSError):
                (folder / "indicators.csv").unlink()
        _write_results(results)
        for duplicates in results.duplicates_by_algorithm(results.planned).values():
            notice(duplicates.sentence())
        if results.front_sets and not (approximated and skip_slow_indicators):
            _write_table(results.indicators(), folder / "indicators.csv")
            for front_set in approximated:
                notice(front_set.approximation_notice())


def _write_results(results: ResultsFolder) -> None:
    with unless_in_use(_REMEDY), replacing(results.folder / "trials.csv") as file:
        results.print_trials(file)
    _write_table(results.summary, results.folder / "summary.csv")
    for name, table in {
        "verification.csv": verification_table(results.trials, results.settings["tolerance"]),
        "times.csv": results.times,
        "front.csv": results.front(),
        "schedules.csv": results.details[[*KEY_COLUMNS, "schedule_share"]].dropna(),
    }.items():
        if len(table):
            _write_table(table, results.folder / name)
    record = {"version": FORMAT_VERSION, **results.description, "runs": results.store.runs()}
    record["problem"] = record["problem"]["spec"]
    with unless_in_use(_REMEDY), replacing(results.folder / "run.json") as file:
        json.dump(record, file, indent=1)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with unless_in_use(_REMEDY):
        write_csv(table, path)
