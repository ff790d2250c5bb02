"""The CSV and JSON files beside the store."""

import json
from pathlib import Path

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import verification_table
from matbridge.errors import notice
from matbridge.experiment.storage.store import FORMAT_VERSION
from matbridge.files.csv_writer import write_csv
from matbridge.files.text import replacing, unless_in_use


def write_files(folder: Path) -> None:
    """End a run with the plain files, which are made from the store alone."""
    study, remedy = ResultsFolder(folder), "the same command, which repeats no trial"
    with unless_in_use(remedy), replacing(folder / "trials.csv") as file:
        study.print_trials(file)
    for name, table in {
        "summary.csv": study.summary,
        "verification.csv": verification_table(study.trials, study.settings["tolerance"]),
        "front.csv": study.front(),
        "indicators.csv": study.indicators(),
    }.items():
        if len(table) or name == "summary.csv":
            with unless_in_use(remedy):
                write_csv(table, folder / name)
    record = {"version": FORMAT_VERSION, **study.description, "runs": study.store.runs()}
    record["problem"] = record["problem"]["spec"]
    with unless_in_use(remedy), replacing(folder / "run.json") as file:
        json.dump(record, file, indent=1)
    for repeat in {repeat.cell[0]: repeat for repeat in study.repeats}.values():
        notice(repeat.sentence())
