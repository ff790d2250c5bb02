"""A results folder as tables. Reading one runs nothing that it holds."""

import io
import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from matbridge.analysis.summary import comparison_caveats, summarise
from matbridge.analysis.verification import Verdict, verdict, verification_table
from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, suggest
from matbridge.experiment.storage.description import definition_of
from matbridge.experiment.storage.store import FORMAT_VERSION, KEY, Cell, Store
from matbridge.files.csv_writer import print_csv, write_csv
from matbridge.files.text import replacing
from matbridge.problem.formulation import Formulation

TRIAL_COLUMNS = [*KEY, "cost", "penalty", "success", "evaluations"]
HISTORY_COLUMNS = ["evaluations", "cost", "penalty"]
_NEAR_MISS_PU = 1e-3


class ResultsFolder:
    def __init__(self, folder: Path) -> None:
        self.folder, self.store = folder, Store(folder)
        self.description = self.store.description()
        self.definition = definition_of(self.description)
        self.settings: dict[str, Any] = self.description["settings"]
        self.algorithms = list(self.description["algorithms"])
        self.objectives = list(self.description["objectives"])
        self.control_names: list[str] = self.description["controls"]
        self.planned = self.store.planned()

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Without the controls."""
        return self.store.trials()

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarise(self.trials, self.definition, self.description["algorithms"])

    @cached_property
    def verdict(self) -> Verdict:
        return verdict(self.trials, self.settings["tolerance"])

    @property
    def versions(self) -> dict[str, str]:
        used: dict[str, dict[str, None]] = {}
        for run in self.store.runs():
            for name, version in run["versions"].items():
                used.setdefault(name, {})[version] = None
        return {name: " and ".join(versions) for name, versions in used.items()}

    @property
    def evaluations(self) -> int:
        """In all. A search for trade-offs has a row per objective, and counts once."""
        traded = [k for k, entry in self.description["algorithms"].items() if entry.get("pareto")]
        repeated = self.trials.duplicated(["algorithm", "scenario", "trial"])
        return int(
            self.trials["evaluations"][~(repeated & self.trials["algorithm"].isin(traded))].sum()
        )

    def matpower_settings(self, overrides: MatpowerSettings) -> MatpowerSettings:
        stored = self.settings["matpower"]
        own = MatpowerSettings(options=stored["options"], islands=stored["islands"])
        return own.overridden_by(overrides)

    def remarks(self) -> list[str]:
        """What a reader must know before trusting the numbers."""
        versions = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        remarks = [f"Engine: {self.settings['engine']} ({versions})."]
        if len(self.trials) < (planned := sum(self.planned.values())):
            remarks.append(f"Unfinished: {len(self.trials):,} of {planned:,} trials are done.")
        remarks += comparison_caveats(self.description, self.definition, self.summary)
        if diverged := self.trials["cost"].isna().sum():
            remarks.append(
                f"In {diverged:,} trials no power flow converged. Try the case with 'matbridge pf'."
            )
        near = ~self.trials["success"] & (self.trials["worst_violation_pu"] < _NEAR_MISS_PU)
        if near.any() and self.settings["constraints"] == "penalty":
            remarks.append(
                f"{near.sum():,} trials fail by less than {_NEAR_MISS_PU} p.u. A quadratic penalty "
                "is lowest just outside an active limit; 'constraints: feasibility' avoids that."
            )
        if self.settings["engine"] != "matpower":
            remarks.append(self.verdict.sentence())
        return remarks

    def solutions(self) -> Iterator[pd.DataFrame]:
        """The rows of trials.csv, a cell at a time."""
        rows = self.trials.groupby(KEY[:3]).indices
        for cell in self.planned:
            if cell in rows:
                trials = self.trials.iloc[rows[cell]].reset_index(drop=True)
                controls = self.store.controls(cell)
                points = np.array([controls[trial] for trial in trials["trial"]])
                yield trials[TRIAL_COLUMNS].join(pd.DataFrame(points, columns=self.control_names))

    def all_solutions(self) -> pd.DataFrame:
        return _joined(list(self.solutions()), [*TRIAL_COLUMNS, *self.control_names])

    @staticmethod
    def best(trials: pd.DataFrame) -> pd.Series:
        """The cheapest success, or else the least penalised failure."""
        ranked = trials.assign(failed=~trials["success"], total=trials["cost"] + trials["penalty"])
        return ranked.sort_values(["failed", "total"], kind="stable").iloc[0]

    def solution(self, row: pd.Series) -> tuple[Formulation, Floats]:
        """The problem that a row of `trials` belongs to, and its control vector."""
        cell = (row["algorithm"], row["objective"], int(row["scenario"]))
        formulation = Formulation(self.definition, [cell[1]], cell[2])
        return formulation, self.store.controls(cell)[row["trial"]]

    def print_trials(self, file: TextIO) -> None:
        print_csv(pd.DataFrame(columns=[*TRIAL_COLUMNS, *self.control_names]), file)
        for solutions in self.solutions():
            print_csv(solutions, file, header=False)

    def altered_lines(self) -> list[int]:
        """The lines of trials.csv that the store would not write. The file may lag behind it."""
        path, stored = self.folder / "trials.csv", io.StringIO()
        self.print_trials(stored)
        expected = set(stored.getvalue().split("\n"))
        lines = path.read_text("utf-8", "replace").split("\n") if path.is_file() else []
        return [number for number, line in enumerate(lines, 1) if line not in expected]

    def cells(self, *wanted: str | int | None) -> list[Cell]:
        """Those that match an algorithm, objective and scenario, where None matches any."""
        for place, value in enumerate(wanted):
            present = dict.fromkeys(cell[place] for cell in self.planned)
            if value is not None and value not in present:
                remedy = suggest(value, present)
                raise InputError(f"{self.folder} has no {KEY[place]} {value!r}. {remedy}")
        return [
            c for c in self.planned if all(w in (None, v) for w, v in zip(wanted, c, strict=True))
        ]

    def history(self, cells: list[Cell]) -> pd.DataFrame:
        frames = []
        for cell in cells:
            for trial, rows in self.store.tables("histories", cell, len(HISTORY_COLUMNS)).items():
                frame = _labelled(rows, HISTORY_COLUMNS, KEY, (*cell, trial))
                frame.insert(len(KEY), "generation", range(len(frame)))
                frames.append(frame.astype({"evaluations": int}))
        history = _joined(frames, [*KEY, "generation", *HISTORY_COLUMNS])
        return history.assign(penalised=history["cost"] + history["penalty"])

    def front(self) -> pd.DataFrame:
        frames, key = [], ["algorithm", "scenario", "trial"]
        for cell in self.planned:
            if objectives := self.description["algorithms"][cell[0]].get("objectives"):
                columns = [*objectives, *self.control_names]
                for trial, rows in self.store.tables("fronts", cell, len(columns)).items():
                    frames.append(_labelled(rows, columns, key, (cell[0], cell[2], trial)))
        return _joined(frames, key)


def _labelled(
    rows: Any, columns: list[str], key: list[str], values: tuple[Any, ...]
) -> pd.DataFrame:
    labels = dict(zip(key, values, strict=True))
    return pd.DataFrame(labels | dict(zip(columns, rows.T, strict=True)))


def _joined(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)


def write_files(folder: Path) -> None:
    """The plain files beside the store. They are made from it alone."""
    study = ResultsFolder(folder)
    with replacing(folder / "trials.csv") as file:
        study.print_trials(file)
    write_csv(study.summary, folder / "summary.csv")
    optional = {"verification.csv": verification_table(study.trials), "front.csv": study.front()}
    for name, table in optional.items():
        if len(table):
            write_csv(table, folder / name)
    record = {"version": FORMAT_VERSION, **study.description, "runs": study.store.runs()}
    record["problem"] = record["problem"]["spec"]
    with replacing(folder / "run.json") as file:
        json.dump(record, file, indent=1)
