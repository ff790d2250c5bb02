"""The contents of a results folder as tables."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder, matching_keys, versions_of
from matbridge.analysis.selection import open_folders
from matbridge.analysis.verification import verification_table
from matbridge.api.arguments import with_home


class Results:
    """A results folder as tables. `run` and `load_results` create it.

    If the folder holds a results folder for each of several problems, each table starts with the
    column `problem`.

    Example:
        >>> results = matbridge.load_results("results/example")
        >>> results.summary[["algorithm", "trials"]].to_numpy().tolist()
        [['pso', 2], ['dea', 2]]
    """

    def __init__(self, folder: Path, problems: list[ResultsFolder]) -> None:
        self._folder = folder
        self._problems = problems

    def _table(self, read: Callable[[ResultsFolder], pd.DataFrame]) -> pd.DataFrame:
        if self._problems[0].folder == self._folder:
            return read(self._problems[0])
        tables = {results.name: read(results) for results in self._problems}
        filled = {name: table for name, table in tables.items() if len(table)} or tables
        return pd.concat(filled, names=["problem"]).reset_index("problem").reset_index(drop=True)

    @property
    def folder(self) -> Path:
        """Return the path of the results folder."""
        return self._folder

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Return a row per trial, as in trials.csv."""
        return self._table(ResultsFolder.all_solutions)

    @property
    def summary(self) -> pd.DataFrame:
        """Return a row per objective, scenario and algorithm, as in summary.csv."""
        return self._table(lambda results: results.summary.copy())

    @property
    def verification(self) -> pd.DataFrame:
        """Return a row per trial that MATPOWER has verified, as in verification.csv."""
        return self._table(lambda each: verification_table(each.trials, each.settings["tolerance"]))

    @property
    def front(self) -> pd.DataFrame:
        """Return a row per point of each Pareto front, as in front.csv."""
        return self._table(ResultsFolder.front)

    @property
    def times(self) -> pd.DataFrame:
        """Return a row per trial with its seconds, as in times.csv."""
        return self._table(lambda results: results.times)

    @property
    def versions(self) -> dict[str, str]:
        """Return the name of the engine, and the versions of the software that ran."""
        engines = dict.fromkeys(results.settings["engine"] for results in self._problems)
        runs = [run for results in self._problems for run in results.store.runs()]
        return {"engine": " and ".join(engines), **versions_of(runs)}

    def history(
        self,
        algorithm: str | None = None,
        objective: str | None = None,
        scenario: int | None = None,
    ) -> pd.DataFrame:
        """Return the convergence history: each trial's best candidate after each generation.

        Args:
            algorithm: An algorithm's label. Default: all.
            objective: An objective's name. Default: all.
            scenario: A scenario's number. Default: all.

        Returns:
            A row per trial and `generation`, with `evaluations`, `cost`, `penalty` and their
            sum `penalised`.

        Example:
            >>> history = matbridge.load_results("results/example").history("pso")
            >>> history.query("trial == 1")["evaluations"].tolist()
            [10, 20, 30]
        """
        planned = [key for results in self._problems for key in results.planned]
        keys = set(matching_keys(self._folder, planned, algorithm, objective, scenario))
        return self._table(lambda each: each.history([key for key in each.planned if key in keys]))

    def report(
        self,
        *,
        focus: str | None = None,
        only: Sequence[str] | None = None,
        target: float | None = None,
    ) -> Path:
        """Write report.html into the folder, with `tables/` and `figures/` beside it.

        Args:
            focus: The label of the algorithm that the others are tested against. Default: your
                first own algorithm, or else the one that ranks best.
            only: The labels of the algorithms to include. Default: all.
            target: A trial reaches the target if its cost is at most this many per cent above the
                best known cost, or else above the lowest cost found. Default: 0.1.

        Returns:
            The path of the page.

        Example:
            >>> matbridge.load_results("results/example").report().name
            'report.html'
        """
        from matbridge.analysis.report.page import write_report

        problems = self._problems
        if only is not None:
            problems = open_folders([results.folder for results in problems], only)
        return write_report(self._folder, problems, focus, target)


def load_results(folder: str | Path) -> Results:
    """Open a results folder, even of an unfinished run. No code in the folder is executed.

    Args:
        folder: The results folder, which was the `out` of a run.

    Returns:
        The folder's `Results`.

    Example:
        >>> len(matbridge.load_results("results/example").trials)
        4
    """
    return Results(with_home(folder), open_folders([with_home(folder)]))
