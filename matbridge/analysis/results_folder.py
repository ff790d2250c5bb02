"""A results folder as tables. Reading one runs nothing that it holds."""

import io
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.analysis.repeats import Repeat, repeats
from matbridge.analysis.summary import summarise
from matbridge.analysis.trade_offs import FRONT_KEY, Front, TradeOff, trade_offs
from matbridge.analysis.verification import Verdict, verdict
from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, suggest
from matbridge.experiment.storage.description import definition_of, stored_spelling
from matbridge.experiment.storage.store import KEY, ResultKey, Store
from matbridge.files.csv_writer import print_csv
from matbridge.files.text import distinct_name
from matbridge.problem.formulation import Formulation
from matbridge.problem.opf import OpfProblem, require_network

TRIAL_COLUMNS = [*KEY, "cost", "penalty", "success", "evaluations"]
HISTORY_COLUMNS = ["evaluations", "cost", "penalty"]


class ResultsFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.store = Store(folder)
        self.description = self.store.description()
        self.definition = definition_of(self.description)
        self.settings: dict[str, Any] = self.description["settings"]
        self.algorithms = list(self.description["algorithms"])
        self.objectives = list(self.description["objectives"])
        self.control_names: list[str] = self.description["controls"]
        self.planned = self.store.planned()
        entries = self.description["algorithms"].items()
        self.traded: dict[str, list[str]] = {k: e.get("objectives", []) for k, e in entries}
        """The objectives that an algorithm traded against each other, if any."""
        strict = [name for name, kind in ALGORITHMS.items() if kind.feasibility_first]
        self.constraints: dict[str, str] = {
            label: "feasibility" if entry["name"] in strict else self.settings["constraints"]
            for label, entry in entries
        }

    @property
    def has_grid(self) -> bool:
        """A bare function has no case, so no flows, and nothing for MATPOWER to verify."""
        return isinstance(self.definition, OpfProblem)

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

    @cached_property
    def repeats(self) -> list[Repeat]:
        return list(repeats(self.store, self.trials, self.definition.variables))

    def repeating(self, cells: Collection[ResultKey]) -> set[str]:
        """The algorithms with identical trials in those cells."""
        return {repeat.cell[0] for repeat in self.repeats if repeat.cell in cells}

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
        traded = [label for label, objectives in self.traded.items() if objectives]
        repeated = self.trials.duplicated(["algorithm", "scenario", "trial"])
        return int(
            self.trials["evaluations"][~(repeated & self.trials["algorithm"].isin(traded))].sum()
        )

    def matpower_settings(self, overrides: MatpowerSettings) -> MatpowerSettings:
        stored = self.settings["matpower"]
        own = MatpowerSettings(options=stored["options"], islands=stored["islands"])
        return own.overridden_by(overrides)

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
        failed = ~trials["success"]
        ranked = trials.assign(
            failed=failed, total=trials["cost"] + trials["penalty"].where(failed, 0)
        )
        return ranked.sort_values(["failed", "total"], kind="stable").iloc[0]

    def solution(self, row: pd.Series) -> tuple[Formulation, Floats]:
        """The problem that a row of `trials` belongs to, and its control vector."""
        cell = (row["algorithm"], row["objective"], int(row["scenario"]))
        formulation = require_network(self.definition).formulate([cell[1]], cell[2])
        return formulation, self.store.controls(cell)[row["trial"]]

    def print_trials(self, file: TextIO) -> None:
        print_csv(pd.DataFrame(columns=[*TRIAL_COLUMNS, *self.control_names]), file)
        for solutions in self.solutions():
            print_csv(solutions, file, header=False)

    def altered_lines(self) -> list[int]:
        """The lines of trials.csv that the store would not write. The file may lag behind it."""
        path = self.folder / "trials.csv"
        stored = io.StringIO()
        self.print_trials(stored)
        expected = set(stored.getvalue().split("\n"))
        lines = path.read_text("utf-8", "replace").split("\n") if path.is_file() else []
        return [number for number, line in enumerate(lines, 1) if line not in expected]

    def cells(self, *wanted: str | int | None) -> list[ResultKey]:
        """Those that match an algorithm, objective and scenario, where None matches any."""
        chosen = list(wanted)
        for place, value in enumerate(wanted):
            present = dict.fromkeys(cell[place] for cell in self.planned)
            if isinstance(value, str):
                value = stored_spelling(value, map(str, present))
                chosen[place] = value
            if value is not None and value not in present:
                remedy = suggest(value, present)
                raise InputError(f"{self.folder} has no {KEY[place]} {value!r}. {remedy}")
        return [
            c for c in self.planned if all(w in (None, v) for w, v in zip(chosen, c, strict=True))
        ]

    def history(self, cells: list[ResultKey]) -> pd.DataFrame:
        """Return a row per trial and generation, built as one table."""
        keys = []
        tables = []
        for cell in cells:
            for trial, rows in self.store.tables("histories", cell, len(HISTORY_COLUMNS)).items():
                keys.append((*cell, trial))
                tables.append(rows)
        if not tables:
            return pd.DataFrame(columns=[*KEY, "generation", *HISTORY_COLUMNS, "penalised"])
        lengths = [len(rows) for rows in tables]
        evaluations, cost, penalty = np.concatenate(tables).T
        history = pd.DataFrame(keys, columns=KEY).take(np.repeat(np.arange(len(keys)), lengths))
        return history.reset_index(drop=True).assign(
            generation=np.concatenate([np.arange(length) for length in lengths]),
            evaluations=evaluations.astype(int),
            cost=cost,
            penalty=penalty,
            penalised=cost + penalty,
        )

    def _fronts(self) -> Iterator[tuple[list[str], Front]]:
        for cell in self.planned:
            if count := len(objectives := self.traded[cell[0]]):
                width = count + len(self.control_names)
                for trial, rows in self.store.tables("fronts", cell, width).items():
                    yield objectives, Front(cell[0], cell[2], trial, *np.hsplit(rows, [count]))

    @cached_property
    def trade_offs(self) -> list[TradeOff]:
        return list(trade_offs(self._fronts(), self.control_names))

    def front_column(self, objective: str) -> str:
        """An objective's name, unless another column of `front` has it."""
        taken = [*FRONT_KEY, *self.control_names]
        if objective not in taken:
            return objective
        return distinct_name(f"{objective}_cost", [*taken, *self.objectives])

    def front(self) -> pd.DataFrame:
        frames = []
        for objectives, front in self._fronts():
            columns = [*map(self.front_column, objectives), *self.control_names]
            rows = np.hstack([front.costs, front.points])
            frames.append(_labelled(rows, columns, FRONT_KEY, front[: len(FRONT_KEY)]))
        return _joined(frames, FRONT_KEY)

    def indicators(self) -> pd.DataFrame:
        return _joined([trade_off.indicators for trade_off in self.trade_offs], FRONT_KEY)


def _labelled(
    rows: Any, columns: list[str], key: list[str], values: tuple[Any, ...]
) -> pd.DataFrame:
    labels = dict(zip(key, values, strict=True))
    return pd.DataFrame(labels | dict(zip(columns, rows.T, strict=True)))


def _joined(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)
