"""The CSV and JSON files beside the store."""

import contextlib
import json
from pathlib import Path

import pandas as pd

from matbridge.activity import step
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import verification_table
from matbridge.errors import notice
from matbridge.files.csv_writer import write_csv
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.text import replacing, unless_in_use

_REMEDY = "the same command, which repeats no trial"


def write_files(folder: Path, *, quickly: bool = False) -> None:
    """End a run with the plain files, which are made from the store alone.

    The indicators come last, since they can take long. `quickly` then leaves them out.
    """
    with step("writing the results"):
        study = ResultsFolder(folder)
        slow = any(trade_off.approximates for trade_off in study.trade_offs)
        if slow:
            # If Ctrl-C comes meanwhile, no indicators of earlier fronts may stay beside the new.
            with contextlib.suppress(OSError):
                (folder / "indicators.csv").unlink()
        _write_results(study)
        for repeat in {repeat.cell[0]: repeat for repeat in study.repeats}.values():
            notice(repeat.sentence())
        if study.trade_offs and not (slow and quickly):
            _write_table(study.indicators(), folder / "indicators.csv")
            for trade_off in study.trade_offs:
                if trade_off.approximates:
                    notice(trade_off.approximation())


def _write_results(study: ResultsFolder) -> None:
    with unless_in_use(_REMEDY), replacing(study.folder / "trials.csv") as file:
        study.print_trials(file)
    _write_table(study.summary, study.folder / "summary.csv")
    for name, table in {
        "verification.csv": verification_table(study.trials, study.settings["tolerance"]),
        "front.csv": study.front(),
    }.items():
        if len(table):
            _write_table(table, study.folder / name)
    record = {"version": FORMAT_VERSION, **study.description, "runs": study.store.runs()}
    record["problem"] = record["problem"]["spec"]
    with unless_in_use(_REMEDY), replacing(study.folder / "run.json") as file:
        json.dump(record, file, indent=1)


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with unless_in_use(_REMEDY):
        write_csv(table, path)
