"""A results folder as tables. Reading a folder never runs any code that is stored in it.

A result key is an algorithm, an objective and a scenario. Each result key has several trials.
"""

import io
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.analysis.duplicates import DuplicateTrials, find_duplicates
from matbridge.analysis.pareto import FRONT_KEY, Front, FrontSet, group_fronts
from matbridge.analysis.summary import summarise
from matbridge.analysis.verification import VerificationSummary, summarise_verification
from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, suggest
from matbridge.experiment.storage.combined_store import CombinedStore
from matbridge.experiment.storage.description import stored_problem, stored_spelling
from matbridge.experiment.storage.store import KEY_COLUMNS, ResultKey, Store
from matbridge.files.tables import print_csv
from matbridge.files.text import distinct_name
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import ProblemSpec

TRIAL_COLUMNS = [*KEY_COLUMNS, "cost", "penalty", "success", "evaluations"]
HISTORY_COLUMNS = ["evaluations", "cost", "penalty"]


class ResultsFolder:
    """The stored trials of an experiment, finished or not, with its problem and its settings."""

    def __init__(self, folder: Path, store: CombinedStore | None = None) -> None:
        self.folder = folder
        self.store = store or CombinedStore(Store(folder))
        self.description = self.store.description()
        self.definition = stored_problem(self.description)
        is_nameless = self.definition.name == ProblemSpec.model_fields["name"].default
        self.name = folder.resolve().name if is_nameless else self.definition.name
        """The problem's name in a report."""
        self.settings: dict[str, Any] = self.description["settings"]
        self.algorithms = list(self.description["algorithms"])
        self.objectives = list(self.description["objectives"])
        self.control_names: list[str] = self.description["controls"]
        self.planned = self.store.planned()
        """The planned number of trials for each result key."""
        entries = self.description["algorithms"].items()
        self.pareto_objectives = {label: entry.get("objectives", []) for label, entry in entries}
        """By algorithm, the objectives of its Pareto fronts. The list is empty if it has none."""
        strict = [name for name, kind in ALGORITHMS.items() if kind.feasibility_first]
        self.constraint_handling: dict[str, str] = {
            label: "feasibility" if entry["name"] in strict else self.settings["constraints"]
            for label, entry in entries
        }

    @property
    def has_network(self) -> bool:
        """Return False for a black-box problem, whose case only the user's function knows."""
        return isinstance(self.definition, OpfProblem)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Return a row for each finished trial, without its control vector."""
        return self.store.trials()

    @cached_property
    def details(self) -> pd.DataFrame:
        """Return the rows of `Store.details`."""
        return self.store.details()

    @property
    def times(self) -> pd.DataFrame:
        """Return the table of times.csv, with a row for each trial whose time was stored."""
        return self.details[[*KEY_COLUMNS, "seconds"]].dropna().reset_index(drop=True)

    @cached_property
    def probability(self) -> dict[int, float]:
        """Return the probability of each scenario."""
        return {number: row["probability"] for number, row in self.definition.scenarios.items()}

    def require_finished_trial(self) -> None:
        if not len(self.trials):
            raise InputError(
                f"{self.folder} has no finished trial yet. Carry on with the run first."
            )

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarise(self.trials, self.definition, self.description["algorithms"])

    @cached_property
    def verification(self) -> VerificationSummary:
        return summarise_verification(self.trials, self.settings["tolerance"])

    @cached_property
    def duplicates(self) -> list[DuplicateTrials]:
        return list(find_duplicates(self.store, self.trials, self.definition.variables))

    def duplicates_by_algorithm(self, keys: Collection[ResultKey]) -> dict[str, DuplicateTrials]:
        """Return the last finding of each algorithm that has identical trials for these keys."""
        return {found.algorithm: found for found in self.duplicates if found.key in keys}

    def algorithms_in(self, table: pd.DataFrame) -> list[str]:
        """Return the algorithms that have a row in the table, in the experiment's order."""
        present = set(table["algorithm"])
        return [name for name in self.algorithms if name in present]

    @property
    def versions(self) -> dict[str, str]:
        return versions_of(self.store.runs())

    @property
    def evaluations(self) -> int:
        """Return the total. A multi-objective trial has a row per objective, but counts once."""
        multi_objective = [label for label, names in self.pareto_objectives.items() if names]
        counted_already = self.trials.duplicated(["algorithm", "scenario", "trial"])
        counted_already &= self.trials["algorithm"].isin(multi_objective)
        return int(self.trials["evaluations"][~counted_already].sum())

    def matpower_settings(self, overrides: MatpowerSettings) -> MatpowerSettings:
        stored = self.settings["matpower"]
        settings = MatpowerSettings(options=stored["options"], islands=stored["islands"])
        return settings.overridden_by(overrides)

    @cached_property
    def _rows_by_key(self) -> dict[Any, Any]:
        return dict(self.trials.groupby(KEY_COLUMNS[:3]).indices)

    def trials_of(self, key: ResultKey) -> pd.DataFrame:
        return self.trials.iloc[self._rows_by_key.get(key, [])].reset_index(drop=True)

    def solutions(self) -> Iterator[pd.DataFrame]:
        """Yield the rows of trials.csv, as one table for each result key."""
        for key in self.planned:
            if len(trials := self.trials_of(key)):
                controls = self.store.controls(key)
                points = np.array([controls[trial] for trial in trials["trial"]])
                yield trials[TRIAL_COLUMNS].join(pd.DataFrame(points, columns=self.control_names))

    def all_solutions(self) -> pd.DataFrame:
        return _concatenate(list(self.solutions()), [*TRIAL_COLUMNS, *self.control_names])

    def control_vector(self, trial: pd.Series) -> Floats:
        """Return the solution of a row of `trials`."""
        key = (trial["algorithm"], trial["objective"], int(trial["scenario"]))
        return self.store.controls(key)[trial["trial"]]

    def print_trials(self, file: TextIO) -> None:
        print_csv(pd.DataFrame(columns=[*TRIAL_COLUMNS, *self.control_names]), file)
        for solutions in self.solutions():
            print_csv(solutions, file, header=False)

    def altered_lines(self) -> list[int]:
        """Return the numbers of the lines of trials.csv that differ from the store.

        Missing lines are not reported, because the file may be older than the store.
        """
        path = self.folder / "trials.csv"
        stored = io.StringIO()
        self.print_trials(stored)
        expected = set(stored.getvalue().split("\n"))
        lines = path.read_text("utf-8", "replace").split("\n") if path.is_file() else []
        return [number for number, line in enumerate(lines, 1) if line not in expected]

    def histories(self, key: ResultKey) -> dict[int, Floats]:
        """Return each trial's convergence history, with the columns HISTORY_COLUMNS."""
        return self.store.arrays("histories", key, len(HISTORY_COLUMNS))

    def history(self, keys: list[ResultKey]) -> pd.DataFrame:
        """Return the convergence histories, with a row for each trial and generation."""
        trial_keys = []
        tables = []
        for key in keys:
            for trial, rows in self.histories(key).items():
                trial_keys.append((*key, trial))
                tables.append(rows)
        if not tables:
            return pd.DataFrame(columns=[*KEY_COLUMNS, "generation", *HISTORY_COLUMNS, "penalised"])
        lengths = [len(rows) for rows in tables]
        evaluations, cost, penalty = np.concatenate(tables).T
        trial_of_row = np.repeat(np.arange(len(tables)), lengths)
        history = pd.DataFrame(trial_keys, columns=KEY_COLUMNS).take(trial_of_row)
        return history.reset_index(drop=True).assign(
            generation=np.concatenate([np.arange(length) for length in lengths]),
            evaluations=evaluations.astype(int),
            cost=cost,
            penalty=penalty,
            penalised=cost + penalty,
        )

    def _fronts(self) -> Iterator[tuple[list[str], Front]]:
        """Yield each stored front with the names of its objectives."""
        for key in self.planned:
            algorithm, _, scenario = key
            if objectives := self.pareto_objectives[algorithm]:
                width = len(objectives) + len(self.control_names)
                for trial, rows in self.store.arrays("fronts", key, width).items():
                    costs, points = np.hsplit(rows, [len(objectives)])
                    yield objectives, Front(algorithm, scenario, trial, costs, points)

    @cached_property
    def front_sets(self) -> list[FrontSet]:
        return group_fronts(self._fronts(), self.control_names)

    def front_column(self, objective: str) -> str:
        """Return an objective's column in `front`. This is its name, unless the name is taken."""
        taken = [*FRONT_KEY, *self.control_names]
        if objective not in taken:
            return objective
        return distinct_name(f"{objective}_cost", [*taken, *self.objectives])

    def front(self) -> pd.DataFrame:
        """Return the table of front.csv, with a row for each point of each front."""
        frames = []
        for objectives, front in self._fronts():
            names = [*map(self.front_column, objectives), *self.control_names]
            columns = dict(zip(names, np.hstack([front.costs, front.points]).T, strict=True))
            frames.append(pd.DataFrame(front.key_columns() | columns))
        return _concatenate(frames, FRONT_KEY)

    def indicators(self) -> pd.DataFrame:
        return _concatenate([front_set.indicators for front_set in self.front_sets], FRONT_KEY)


def versions_of(runs: list[dict[str, Any]]) -> dict[str, str]:
    """Return the version of each program. If the runs had several, they are joined by "and"."""
    used: dict[str, dict[str, None]] = {}
    for run in runs:
        for name, version in run["versions"].items():
            used.setdefault(name, {})[version] = None
    return {name: " and ".join(versions) for name, versions in used.items()}


def matching_keys(
    folder: Path, planned: list[ResultKey], *wanted: str | int | None
) -> list[ResultKey]:
    """Return the result keys of an algorithm, an objective and a scenario. None matches any."""
    keys = planned
    for position, value in enumerate(wanted):
        if value is None:
            continue
        present = dict.fromkeys(key[position] for key in planned)
        if isinstance(value, str):
            value = stored_spelling(value, map(str, present))
        if value not in present:
            remedy = suggest(value, present)
            raise InputError(f"{folder} has no {KEY_COLUMNS[position]} {value!r}. {remedy}")
        keys = [key for key in keys if key[position] == value]
    return keys


def best_trial(trials: pd.DataFrame) -> pd.Series:
    """Return the success of lowest cost, or else the failure of lowest cost plus penalty."""
    failed = ~trials["success"]
    ranked = trials.assign(failed=failed, total=trials["cost"] + trials["penalty"].where(failed, 0))
    return ranked.sort_values(["failed", "total"], kind="stable").iloc[0]


def _concatenate(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Join the tables. If there are none, return an empty table with these columns."""
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)
