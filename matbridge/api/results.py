"""The contents of a results folder as tables."""

from functools import cached_property
from pathlib import Path

import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import verification_table
from matbridge.api.arguments import with_home


class Results:
    """A results folder as tables. `run` and `load_results` create it.

    Example:
        >>> results = matbridge.load_results("results/example")
        >>> results.summary[["algorithm", "trials"]].to_numpy().tolist()
        [['pso', 2], ['dea', 2]]
    """

    def __init__(self, study: ResultsFolder) -> None:
        self._study = study

    @property
    def folder(self) -> Path:
        """Return the path of the results folder."""
        return self._study.folder

    @cached_property
    def trials(self) -> pd.DataFrame:
        """Return a row per trial, as in trials.csv."""
        return self._study.all_solutions()

    @property
    def summary(self) -> pd.DataFrame:
        """Return a row per objective, scenario and algorithm, as in summary.csv."""
        return self._study.summary.copy()

    @property
    def verification(self) -> pd.DataFrame:
        """Return a row per trial that MATPOWER has verified, as in verification.csv."""
        return verification_table(self._study.trials, self._study.settings["tolerance"])

    @property
    def front(self) -> pd.DataFrame:
        """Return a row per point of each Pareto front, as in front.csv."""
        return self._study.front()

    @property
    def versions(self) -> dict[str, str]:
        """Return the name of the engine, and the versions of the software that ran."""
        return {"engine": self._study.settings["engine"], **self._study.versions}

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
        return self._study.history(self._study.result_keys(algorithm, objective, scenario))

    def report(self) -> Path:
        """Write report.html into the folder, with `tables/` and `figures/` beside it.

        Returns:
            The path of the page.

        Example:
            >>> matbridge.load_results("results/example").report().name
            'report.html'
        """
        from matbridge.analysis.report.page import write_report

        return write_report(self._study)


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
    return Results(ResultsFolder(with_home(folder)))
