"""The report's tables for one objective, with their captions."""

from collections.abc import Iterator

import pandas as pd

from matbridge.analysis.report.tables.contest_tables import contest_tables
from matbridge.analysis.report.tables.table import OnPage, Table
from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.standings import Standings
from matbridge.analysis.summary import cost_format
from matbridge.experiment.storage.store import KEY
from matbridge.problem.references import STATISTICS

_STATISTIC_NAMES = {"mean": "Mean", "min": "Lowest", "max": "Highest"}
_MOST_OPEN_ROWS = 20


def cost_tables(standings: Standings) -> Iterator[Table]:
    style = cost_format(standings.summary)
    for table in (*_costs(standings, style), *_overall(standings), *_by_scenario(standings, style)):
        yield table._replace(caveats=standings.caveats)
    yield from contest_tables(standings.contest, standings.caveats)
    yield from _references(standings, style)
    yield from _failures(standings)


def _costs(standings: Standings, style: str) -> Iterator[Table]:
    featured = standings.summary[standings.summary["scenario"] == standings.featured]
    frame = featured[["algorithm", "trials", "successes", *STATISTICS, "std"]]
    note = "Costs are over the successful trials."
    yield Table("costs", f"Costs{standings.in_featured}", note, frame, style, "open")
    if len(gaps := standings.gaps):
        note = (
            "No feasible solution costs less than the bound, so a cost is at most its gap above "
            "the optimum. A negative gap means a broken limit."
        )
        shown: OnPage = "open" if len(gaps) <= _MOST_OPEN_ROWS else "folded"

        def styles(_: int, column: str) -> str:
            return ".3g" if column.endswith("(%)") else style

        yield Table("bound", "Gap to the lower bound", note, gaps, styles, shown, keys=2)


def _by_scenario(standings: Standings, style: str) -> Iterator[Table]:
    rates = standings.by_scenario("success_rate").reset_index()
    note = "The share of trials that end within all limits."
    yield Table("success-rate", "Success rate (%)", note, rates, ".4g")
    for name in STATISTICS:
        title = f"{_STATISTIC_NAMES[name]} cost"
        costs = standings.by_scenario(name).reset_index()
        note = "Over the successful trials. A dash means that there is none."
        yield Table(name, f"{title} ({standings.unit})".removesuffix(" ()"), note, costs, style)
        if len(standings.ranked_scenarios):
            note = "Costs equal to seven digits share the lowest rank. No success ranks last."
            frame = ranks.ranks(standings.ranked(name)).reset_index()
            yield Table(f"rank-{name}", f"Rank by {title.lower()}", note, frame)


def _overall(standings: Standings) -> Iterator[Table]:
    shown: OnPage = "open" if len(standings.ranked_scenarios) > 1 else "folded"
    if count := len(standings.ranked_scenarios):
        note = (
            f"Over the scenarios in which every algorithm has run ({count}). CR sums the ranks by "
            "mean, lowest and highest cost, and CSR the success rates. WCR and WCSR are their "
            "averages weighted by probability. A low CR and a high CSR are good."
        )
        yield Table("scores", "Scores", note, standings.scores.reset_index(), ".4g", shown)
    note = (
        "The mean cost, weighted by probability, over the scenarios in which all the algorithms "
        "with a value succeeded."
    )
    frame = standings.expected.round({"evaluations per trial": 0}).reset_index()
    yield Table("expected", "Expected cost and effort", note, frame, ".7g", shown)


def _references(standings: Standings, style: str) -> Iterator[Table]:
    summary = standings.summary.dropna(axis=1, how="all")
    columns: dict[str, pd.Series] = {}
    for name in STATISTICS:
        if f"published_{name}" in summary:
            ours = standings.summary[name]
            theirs = summary[f"published_{name}"]
            columns |= {name: ours, f"published {name}": theirs, f"{name} gap": ours - theirs}
    if "best_known" in summary:
        ours = standings.summary["min"]
        theirs = summary["best_known"]
        columns |= {"min": ours, "best known": theirs, "min - best known": ours - theirs}
    if columns:
        frame = summary[["scenario", "algorithm", "successes"]].assign(**columns)
        note = (
            "A gap is ours less theirs. The known values are rounded, so one in the last digit "
            "means nothing."
        )
        if frame.isin([float("inf")]).any(axis=None):
            note += " A published inf means that no trial succeeded there."
        shown: OnPage = "open" if len(frame) <= _MOST_OPEN_ROWS else "folded"
        yield Table("comparison", "Beside the known values", note, frame, style, shown, keys=2)


def _failures(standings: Standings) -> Iterator[Table]:
    failed = standings.trials[~standings.trials["success"]]
    if len(failed):
        frame = failed[[*KEY, "cost", "penalty", "violations"]]
        yield Table("failed-trials", "Failed trials", "", frame, on_page="no", keys=4)
