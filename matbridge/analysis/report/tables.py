"""The report's tables of costs, ranks, indicators and significance tests, with their captions."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.comparison import (
    INDICATOR_NAMES,
    AlgorithmComparison,
    FrontComparison,
)
from matbridge.analysis.statistics.significance import (
    ALPHA,
    FriedmanResult,
    SignificanceTests,
    friedman_test,
)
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
    bold: Collection[tuple[int, str]] = ()
    """The row index and the column name of each cell that is printed in bold."""
    subheadings: Mapping[int, str] = MappingProxyType({})
    """The text of a line across the table, by the index of the row that follows it."""
    data: pd.DataFrame | None = None
    """The contents of its CSV file, where a program needs another layout than a reader does."""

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
        if value is None or value is pd.NA or value != value:  # Only NaN differs from itself.
            return "–"
        if not isinstance(value, float):
            return str(value)
        return format(value, self.style if isinstance(self.style, str) else self.style(row, column))

    def numeric(self) -> list[bool]:
        """Return whether each column holds numbers, which are aligned to the right."""
        return [dtype.kind in "iuf" for dtype in self.frame.dtypes]


def open_if(condition: bool) -> Visibility:
    return "open" if condition else "folded"


def lowest_cells(
    frame: pd.DataFrame, columns: Sequence[str], first: int = 0
) -> set[tuple[int, str]]:
    """Return the cells with the lowest value of their column, if there is more than one row.

    The frame's rows are numbered from `first`.
    """
    values = ranks.rounded(frame[list(columns)].to_numpy(dtype=float, na_value=np.nan))
    is_lowest = (values == values.min(axis=0)) & np.isfinite(values) & (len(frame) > 1)
    return {(first + row, columns[column]) for row, column in np.argwhere(is_lowest).tolist()}


def cost_tables(comparison: AlgorithmComparison) -> Iterator[ReportTable]:
    """Yield the tables for one objective."""
    style = cost_format(comparison.summary)
    caveats = comparison.caveats
    for table in _main_tables(comparison, style):
        yield table._replace(caveats=caveats)
    yield from _literature_table(comparison, style)
    for table in (*_score_tables(comparison), *_scenario_tables(comparison, style)):
        shown = table.visibility if comparison.summary["scenario"].nunique() > 1 else "hidden"
        yield table._replace(caveats=caveats, visibility=shown)
    yield from _significance_tables(
        comparison.tests, comparison.focus, caveats, note=comparison.unweighted_note()
    )
    yield from _reference_table(comparison, style)
    failed = comparison.trials[~comparison.trials["success"]]
    if len(failed):
        frame = failed[[*KEY_COLUMNS, "cost", "penalty", "violations"]]
        # A network's failures have a shorter table on the page, with a row for each limit.
        shown = "hidden" if comparison.results.has_network else "folded"
        yield ReportTable("failed-trials", "Failed trials", "", frame, visibility=shown, keys=4)


def _main_tables(comparison: AlgorithmComparison, style: str) -> Iterator[ReportTable]:
    """Yield the costs in the main scenario, and the gaps to any lower bound."""
    rows = comparison.summary[comparison.summary["scenario"] == comparison.main_scenario]
    frame = rows[["algorithm", "trials", "successes", *STATISTICS, "std"]]
    note = "Costs are over the successful trials."
    # With one scenario, the overview already shows these numbers.
    shown: Visibility = "open" if comparison.summary["scenario"].nunique() > 1 else "folded"
    bold = lowest_cells(frame, [*STATISTICS, "std"])
    title = f"Costs{comparison.in_scenario}"
    yield ReportTable("costs", title, note, frame, style, shown, bold=bold)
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


def _literature_table(comparison: AlgorithmComparison, style: str) -> Iterator[ReportTable]:
    """Yield the published costs of any algorithm among ours, if there are any."""
    frame = comparison.literature()
    if frame.empty:
        return
    note = f"The rows are sorted by {'scenario and ' if comparison.in_scenario else ''}lowest cost."
    if frame["lower_bound"].isna().all():
        note += " The problem has no lower_bound, so no cost is tested against one."
    elif frame["below_bound"].any():
        note += (
            " No solution within this problem's limits costs less than the lower bound. So a cost "
            "below it breaks a limit, is for other data or limits, or was rounded down."
        )
    bold = {(row, "below_bound") for row in np.flatnonzero(frame["below_bound"]).tolist()}
    shown = open_if(len(frame) <= _MAX_OPEN_INDICATOR_ROWS)
    title = "Beside the literature"
    yield ReportTable("literature", title, note, frame, style, shown, 3, comparison.caveats, bold)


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
            "Gap = our cost − the known cost. The known costs are rounded, so a gap in the last "
            "digit means nothing."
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
        indicator = INDICATOR_NAMES[name]
        if tests.can_compare:
            table = rank_sum_table(comparison.against_focus[name], comparison.focus, caveats)
            yield table._replace(name=f"{name}-wilcoxon", title=f"{table.title}, by {indicator}")
        yield from _significance_tables(tests, comparison.focus, caveats, indicator)


def rank_sum_table(frame: pd.DataFrame, focus: str, caveats: Sequence[str]) -> ReportTable:
    note = (
        f"Wilcoxon's two-sided test of {focus} against each algorithm, with failed trials last. "
        "p_holm has Holm's correction for the algorithms of one scenario. The sign is + or - where "
        f"{focus} is better or worse with p_holm < {ALPHA}. The effect size is Vargha and "
        f"Delaney's A, the chance that a trial of {focus} beats a trial of the other."
    )
    keys = list(frame.columns).index("algorithm") + 1
    title = f"Rank-sum tests against {focus}"
    return ReportTable("wilcoxon", title, note, frame, ".3g", keys=keys, caveats=caveats)


def friedman_table(friedman: FriedmanResult, blocks: str, caveats: Sequence[str]) -> ReportTable:
    """Return the mean ranks. `blocks` is the name of the blocks, such as "scenarios"."""
    frame = friedman.mean_ranks.rename("mean rank").rename_axis("algorithm").reset_index()
    note = "There is only one scenario, so these are its ranks, and there is no test."
    if friedman.blocks > 1:
        note = f"Over {friedman.blocks:,} {blocks}. {friedman.sentence()}"
    shown: Visibility = "folded" if friedman.blocks > 1 else "hidden"
    bold = lowest_cells(frame, ["mean rank"])
    title = "Friedman's mean ranks"
    return ReportTable("friedman", title, note, frame, ".3f", shown, caveats=caveats, bold=bold)


def _significance_tables(
    tests: SignificanceTests, focus: str, caveats: list[str], indicator: str = "", note: str = ""
) -> Iterator[ReportTable]:
    """Yield the tests over all scenarios, on an indicator or else on the costs.

    `note` ends the note of each table.
    """
    if not tests.can_compare:
        return
    friedman = friedman_table(friedman_test(tests.blocks), "scenarios", caveats)
    method = "van Elteren's, over all the scenarios" if len(tests.scenarios) > 1 else "Wilcoxon's"
    text = (
        "Wins, losses and ties count the pairs of one trial of each algorithm. p is from the "
        f"two-sided rank-sum test ({method}), and p_holm has Holm's correction for all these rows."
    )
    frame = tests.pairwise(focus)
    pairwise = ReportTable(
        "pairwise", "Pairwise tests", text, frame, ".3g", keys=2, caveats=caveats
    )
    prefix = f"{indicator.lower()}-" if indicator else ""
    suffix = f", by {indicator}" if indicator else ""
    for table in (friedman, pairwise):
        yield table._replace(
            name=prefix + table.name, title=table.title + suffix, note=table.note + note
        )
