"""The report's tables for one objective, with their captions."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.standings import Standings
from matbridge.analysis.summary import cost_format
from matbridge.errors import listed
from matbridge.experiment.storage.store import KEY
from matbridge.problem.references import STATISTICS

_STATISTIC_NAMES = {"mean": "Mean", "min": "Lowest", "max": "Highest"}


class Table(NamedTuple):
    name: str
    title: str
    note: str
    frame: pd.DataFrame
    style: str = ".7g"
    """The format of its floats."""
    on_page: str = "folded"
    """open, folded or no."""


def tables(standings: Standings) -> Iterator[Table]:
    style = cost_format(standings.summary)
    featured = standings.summary[standings.summary["scenario"] == standings.featured]
    frame = featured[["algorithm", "trials", "successes", *STATISTICS, "std"]]
    note = "Costs are over the successful trials."
    yield Table("costs", f"Costs{standings.in_featured}", note, frame, style, "open")
    yield from _overall(standings)
    rates = standings.by_scenario("success_rate").reset_index()
    note = "The share of trials that end within all limits."
    yield Table("success-rate", "Success rate (%)", note, rates, ".4g")
    for name in STATISTICS:
        title, costs = f"{_STATISTIC_NAMES[name]} cost", standings.by_scenario(name).reset_index()
        note = "Over the successful trials. A dash means that there is none."
        yield Table(name, f"{title} ({standings.unit})".removesuffix(" ()"), note, costs, style)
        if len(standings.ranked_scenarios):
            note = "Costs equal to seven digits share the lowest rank. No success ranks last."
            frame = ranks.ranks(standings.ranked(name)).reset_index()
            yield Table(f"rank-{name}", f"Rank by {title.lower()}", note, frame)
    yield from _references(standings, style)
    yield from _failures(standings)


def _overall(standings: Standings) -> Iterator[Table]:
    shown = "open" if len(standings.ranked_scenarios) > 1 else "folded"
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
    if test := standings.friedman:
        note = (
            f"Chi-squared {test.statistic:.4g} over {test.blocks:,} blocks (scenario and trial), "
            f"{f'p = {test.p:.2g}' if test.p > 1e-300 else 'p < 1e-300'}. Failed trials rank last."
        )
        frame = test.mean_ranks.sort_values(kind="stable").rename("mean rank").reset_index()
        yield Table("friedman", "Friedman test", note, frame, ".3f")
        note = "Two-sided sign tests on the same blocks, with Holm's correction."
        yield Table("pairwise", "Pairwise tests", note, standings.pairwise, ".2g")


def _references(standings: Standings, style: str) -> Iterator[Table]:
    summary = standings.summary.dropna(axis=1, how="all")
    columns: dict[str, pd.Series] = {}
    for name in STATISTICS:
        if f"published_{name}" in summary:
            ours, theirs = standings.summary[name], summary[f"published_{name}"]
            columns |= {name: ours, f"published {name}": theirs, f"{name} gap": ours - theirs}
    if "best_known" in summary:
        ours, theirs = standings.summary["min"], summary["best_known"]
        columns |= {"min": ours, "best known": theirs, "min - best known": ours - theirs}
    if columns:
        frame = summary[["scenario", "algorithm", "successes"]].assign(**columns)
        note = (
            "A gap is ours less theirs. The known values are rounded, so one in the last digit "
            "means nothing. A published inf means that no trial succeeded there."
        )
        shown = "open" if len(frame) <= 20 else "folded"
        yield Table("comparison", "Beside the known values", note, frame, style, shown)


def _failures(standings: Standings) -> Iterator[Table]:
    failed = standings.trials[~standings.trials["success"]]
    if not len(failed):
        return
    frame = failed[[*KEY, "cost", "penalty", "violations"]]
    yield Table("failed-trials", "Failed trials", "", frame, on_page="no")
    each = failed.assign(text=failed["violations"].str.split("; ")).explode("text")
    parts = each["text"].str.extract(r"(?P<limit>.*?)(?: by (?P<size>\S+) (?P<unit>\S+))?$")
    each = each.assign(limit=parts["limit"], size=parts["size"].astype(float), unit=parts["unit"])
    limits = each.groupby(["scenario", "algorithm", "limit"]).agg(
        failures=("trial", "size"),
        largest=("size", "max"),
        unit=("unit", "first"),
        trials=("trial", lambda numbers: listed(numbers, 8)),
    )
    note = "What the failed trials break. The failed-trials table, beside this page, has each one."
    yield Table("violations", "Violated limits", note, limits.reset_index(), ".3g")


def cells(table: Table) -> list[list[str]]:
    """As text, without the header."""

    def shown(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value is None or value != value:
            return "–"
        return format(value, table.style) if isinstance(value, float) else str(value)

    return [list(map(shown, row)) for row in table.frame.itertuples(index=False)]


def numeric_columns(table: Table) -> list[bool]:
    return [kind.kind in "iuf" for kind in table.frame.dtypes]
