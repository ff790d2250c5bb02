"""The report's tables of costs, ranks, indicators and significance tests, with their captions."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import pandas as pd

from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.comparison import (
    INDICATOR_NAMES,
    AlgorithmComparison,
    FrontComparison,
)
from matbridge.analysis.statistics.significance import SignificanceTests
from matbridge.analysis.summary import cost_format
from matbridge.experiment.storage.store import KEY_COLUMNS
from matbridge.problem.references import STATISTICS

Visibility = Literal["open", "folded", "hidden"]

_STATISTIC_NAMES = {"mean": "Mean", "min": "Lowest", "max": "Highest"}
_MAX_OPEN_COST_ROWS = 20
_MAX_OPEN_INDICATOR_ROWS = 30


class ReportTable(NamedTuple):
    """A table with its caption, before it becomes HTML, CSV or LaTeX."""

    name: str
    """The last part of its files' names."""
    title: str
    note: str
    frame: pd.DataFrame
    style: str | Callable[[int, str], str] = ".7g"
    """The format of its floats, or a function that gives it for a row index and a column name."""
    visibility: Visibility = "folded"
    """How the page shows it. A hidden table is only saved as files."""
    keys: int = 1
    """The number of leading columns that identify a row. LaTeX repeats them in each part."""
    caveats: Sequence[str] = ()
    """The footnotes of its LaTeX file, for a table that could be read as naming a winner."""

    def formatted_rows(self) -> list[list[str]]:
        """Return the cells as text, without the header."""
        names = self.frame.columns
        return [
            [self._format(value, k, name) for name, value in zip(names, row, strict=True)]
            for k, row in enumerate(self.frame.itertuples(index=False))
        ]

    def _format(self, value: object, row: int, column: str) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value is None or value != value:  # Only NaN differs from itself.
            return "–"
        if not isinstance(value, float):
            return str(value)
        return format(value, self.style if isinstance(self.style, str) else self.style(row, column))

    def numeric(self) -> list[bool]:
        """Return whether each column holds numbers, which are aligned to the right."""
        return [dtype.kind in "iuf" for dtype in self.frame.dtypes]


def open_if(condition: bool) -> Visibility:
    return "open" if condition else "folded"


def cost_tables(comparison: AlgorithmComparison) -> Iterator[ReportTable]:
    """Yield the tables for one objective."""
    style = cost_format(comparison.summary)
    for table in (
        *_main_tables(comparison, style),
        *_score_tables(comparison),
        *_scenario_tables(comparison, style),
    ):
        yield table._replace(caveats=comparison.caveats)
    yield from _significance_tables(comparison.tests, comparison.caveats)
    yield from _reference_table(comparison, style)
    failed = comparison.trials[~comparison.trials["success"]]
    if len(failed):
        frame = failed[[*KEY_COLUMNS, "cost", "penalty", "violations"]]
        # A network's failures have a shorter table on the page, with a row for each limit.
        shown: Visibility = "hidden" if comparison.results.has_network else "folded"
        yield ReportTable("failed-trials", "Failed trials", "", frame, visibility=shown, keys=4)


def _main_tables(comparison: AlgorithmComparison, style: str) -> Iterator[ReportTable]:
    """Yield the costs in the main scenario, and the gaps to any lower bound."""
    rows = comparison.summary[comparison.summary["scenario"] == comparison.main_scenario]
    frame = rows[["algorithm", "trials", "successes", *STATISTICS, "std"]]
    note = "Costs are over the successful trials."
    yield ReportTable("costs", f"Costs{comparison.in_scenario}", note, frame, style, "open")
    gaps = comparison.optimality_gaps
    if len(gaps):
        note = (
            "No feasible solution costs less than the bound, so a cost is at most its gap above "
            "the optimum. A negative gap means a broken limit."
        )

        def style_of(_: int, column: str) -> str:
            return ".3g" if column.endswith("(%)") else style

        shown = open_if(len(gaps) <= _MAX_OPEN_COST_ROWS)
        yield ReportTable("bound", "Gap to the lower bound", note, gaps, style_of, shown, keys=2)


def _score_tables(comparison: AlgorithmComparison) -> Iterator[ReportTable]:
    count = len(comparison.common_scenarios)
    shown = open_if(count > 1)
    if count:
        note = (
            f"Over the scenarios in which every algorithm has run ({count}). CR sums the ranks by "
            "mean, lowest and highest cost, and CSR the success rates. WCR and WCSR are their "
            "averages weighted by probability. A low CR and a high CSR are good."
        )
        yield ReportTable("scores", "Scores", note, comparison.scores.reset_index(), ".4g", shown)
    note = (
        "The mean cost, weighted by probability, over the scenarios in which all the algorithms "
        "with a value succeeded."
    )
    frame = comparison.expected_costs.round({"evaluations per trial": 0}).reset_index()
    yield ReportTable("expected", "Expected cost and effort", note, frame, ".7g", shown)


def _scenario_tables(comparison: AlgorithmComparison, style: str) -> Iterator[ReportTable]:
    rates = comparison.by_scenario("success_rate").reset_index()
    note = "The share of trials that end within all limits."
    yield ReportTable("success-rate", "Success rate (%)", note, rates, ".4g")
    unit = f" ({comparison.unit})" if comparison.unit else ""
    for name in STATISTICS:
        title = f"{_STATISTIC_NAMES[name]} cost"
        costs = comparison.by_scenario(name).reset_index()
        note = "Over the successful trials. A dash means that there is none."
        yield ReportTable(name, f"{title}{unit}", note, costs, style)
        if len(comparison.common_scenarios):
            note = "Costs equal to seven digits share the lowest rank. No success ranks last."
            frame = ranks.ranks(comparison.by_common_scenario(name)).reset_index()
            yield ReportTable(f"rank-{name}", f"Rank by {title.lower()}", note, frame)


def _reference_table(comparison: AlgorithmComparison, style: str) -> Iterator[ReportTable]:
    """Yield our costs beside the published and the best known costs, if there are any."""
    summary = comparison.summary.dropna(axis=1, how="all")
    columns: dict[str, pd.Series] = {}
    for name in STATISTICS:
        if f"published_{name}" in summary:
            cost = comparison.summary[name]
            known = summary[f"published_{name}"]
            columns |= {name: cost, f"published {name}": known, f"{name} gap": cost - known}
    if "best_known" in summary:
        cost = comparison.summary["min"]
        known = summary["best_known"]
        columns |= {"min": cost, "best known": known, "min - best known": cost - known}
    if columns:
        frame = summary[["scenario", "algorithm", "successes"]].assign(**columns)
        note = (
            "A gap is ours less theirs. The known values are rounded, so one in the last digit "
            "means nothing."
        )
        if frame.isin([float("inf")]).any(axis=None):
            note += " A published inf means that no trial succeeded there."
        shown = open_if(len(frame) <= _MAX_OPEN_COST_ROWS)
        title = "Beside the known values"
        yield ReportTable("comparison", title, note, frame, style, shown, keys=2)


def front_tables(comparison: FrontComparison) -> Iterator[ReportTable]:
    """Yield the tables for the Pareto fronts of one set of objectives."""
    frame = comparison.statistics
    caveats = comparison.caveats
    scale = comparison.scale_note()
    note = (
        "A high hypervolume is good, and a low IGD or spacing. IGD is the mean distance from the "
        f"non-dominated points of all the fronts. {scale}"
    )
    keys = 3
    if len(comparison.results.definition.scenarios) == 1:
        frame = frame.drop(columns="scenario")
        keys = 2
    shown = open_if(len(frame) <= _MAX_OPEN_INDICATOR_ROWS)
    yield ReportTable("indicators", "Indicators", note, frame, ".6f", shown, keys, caveats)
    if comparison.compromises:
        names = {f"compromise_{name}": f"compromise {name}" for name in comparison.objectives}
        columns = ["algorithm", "trial", "points", *INDICATOR_NAMES, *names, "membership"]
        note = f"The best compromise has the largest share of fuzzy membership. {scale}"
        frame = comparison.main_trials[columns].rename(columns=names | INDICATOR_NAMES)
        title = f"Each front{comparison.in_scenario}"
        yield ReportTable("trials", title, note, frame, "#.6g", keys=2)
    for name, tests in comparison.tests.items():
        yield from _significance_tables(tests, caveats, INDICATOR_NAMES[name])


def _significance_tables(
    tests: SignificanceTests, caveats: list[str], indicator: str = ""
) -> Iterator[ReportTable]:
    """Yield Friedman's test and the sign tests on an indicator, or on the costs by default."""
    friedman = tests.friedman
    if friedman is None:
        return
    prefix = f"{indicator.lower()}-" if indicator else ""
    suffix = f" of {indicator}" if indicator else ""
    if friedman.p is None:
        reason = "some trials are identical" if tests.with_duplicates else "too few blocks differ"
        p = f"with no p, since {reason}"
    else:
        p = f"p = {friedman.p:.3g}" if friedman.p > 1e-300 else "p < 1e-300"
        if len(friedman.mean_ranks) == 2:
            p += " (exact)"
    note = (
        f"Chi-squared {friedman.statistic:.4g} over {friedman.blocks:,} blocks "
        f"(scenario and trial), {p}. Failed trials rank last."
    )
    frame = friedman.mean_ranks.sort_values(kind="stable").rename("mean rank").reset_index()
    title = f"Friedman test{suffix}"
    yield ReportTable(f"{prefix}friedman", title, note, frame, ".3f", caveats=caveats)
    note = "Two-sided sign tests on the same blocks, with Holm's correction."
    frame = tests.pairwise
    title = f"Pairwise tests{suffix}"
    yield ReportTable(f"{prefix}pairwise", title, note, frame, ".3g", keys=2, caveats=caveats)
