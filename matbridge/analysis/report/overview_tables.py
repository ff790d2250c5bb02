"""The tables that open a report. They cover all of its problems and objectives."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from matbridge.analysis.report.tables import (
    ReportTable,
    friedman_table,
    lowest_cells,
    open_if,
    rank_sum_table,
)
from matbridge.analysis.statistics.overview import Overview
from matbridge.analysis.statistics.significance import SIGNS, tally
from matbridge.files.text import distinct_name

_MAX_FOOTNOTES = 4
_MAX_OPEN_TESTS = 12
_MAX_OPEN_ALGORITHMS = 12
_COSTS = ["best", "mean", "worst"]


def overview_tables(overview: Overview) -> Iterator[ReportTable]:
    """Yield the costs, and then the tests. There is no table before a trial has finished."""
    if overview.focus is None:
        return
    caveats = overview.caveats[:_MAX_FOOTNOTES]
    if len(overview.caveats) > _MAX_FOOTNOTES:
        caveats.append(f"The report's page has {len(overview.caveats) - _MAX_FOOTNOTES} more.")
    yield _cost_table(overview)._replace(caveats=caveats)
    if len(overview.wilcoxon):
        yield _sign_table(overview)._replace(caveats=caveats)
        table = rank_sum_table(overview.wilcoxon, overview.focus, caveats)
        yield table._replace(visibility=open_if(len(table.frame) <= _MAX_OPEN_TESTS))
    if overview.friedman:
        blocks = "combinations of problem, objective and scenario"
        table = friedman_table(overview.friedman, blocks, caveats)
        yield table._replace(note=" ".join(overview.conclusion()) or table.note)


def _cost_table(overview: Overview) -> ReportTable:
    """Return the rows of each problem and objective under a subheading."""
    data = overview.table
    bold = set[tuple[int, str]]()
    subheadings = {}
    first = 0
    for comparison in overview.costs:
        rows = data[first : first + len(comparison.algorithms)]
        bold |= lowest_cells(rows, [*_COSTS, "std", "rank"], first)
        unit = f" ({comparison.unit})" if comparison.unit else ""
        count = len(comparison.common_scenarios)
        scenarios = f", expected over {count} scenarios" if count > 1 else comparison.in_scenario
        subheadings[first] = f"{comparison.results.name}, {comparison.objective}{unit}{scenarios}"
        first += len(rows)
    frame = data[["algorithm", *_COSTS, "std"]].assign(
        feasible=data["successes"].astype(str) + "/" + data["trials"].astype(str),
        evaluations=data["evaluations"].round().astype(int),
        seconds=data["seconds"],
        rank=data["rank"],
    )
    note = "Costs are over the feasible trials, and the best values are bold. The seconds "
    if frame["evaluations"].nunique() == 1:
        evaluations = frame.pop("evaluations").iloc[0]
        note += f"are the mean of one trial, which has {evaluations:,} evaluations."
    else:
        note += "and the evaluations are the means of one trial."
    note += " The rank is by mean cost."
    if data["successes"].sum() < data["trials"].sum():
        note += " Where a trial failed, it is by the mean rank of the trials, with failures last."
    columns = {name: frame[name].to_numpy() for name in (*_COSTS, "std", "seconds")}

    def style_of(row: int, column: str) -> str:
        return _with_digits(columns[column][row], 7 if column in _COSTS else 3)

    table = ReportTable("overview", "Overview", note, frame, style_of, "open")
    return table._replace(bold=bold, subheadings=subheadings, data=data)


def _with_digits(value: float, digits: int) -> str:
    """Return a format that shows this many significant digits, with trailing zeros."""
    if value == 0 or not math.isfinite(value):
        return "zg"
    exponent = math.floor(math.log10(abs(value)))
    return f".{max(0, digits - 1 - exponent)}f" if -4 < exponent < 9 else f".{min(digits, 5) - 1}e"


def _sign_table(overview: Overview) -> ReportTable:
    """Return a row for each problem and objective, and a column for each other algorithm."""
    tests = overview.wilcoxon
    keys = ["problem", "objective"]
    names = {name: distinct_name(name, keys) for name in tests["algorithm"].unique()}
    rows: list[dict[str, Any]] = []
    for key, of_objective in tests.groupby(keys, sort=False):
        signs = of_objective.groupby("algorithm")["sign"]
        cells = {
            names[name]: tally(s) if len(s) > 1 else s.item().replace("-", "−") for name, s in signs
        }
        rows.append({**dict(zip(keys, key, strict=True)), **cells})
    note = (
        f"+ means that {overview.focus} is significantly better, − that it is significantly worse, "
        "and = that the difference is not significant."
    )
    if len(rows) > 1:
        totals = {names[name]: tally(signs) for name, signs in tests.groupby("algorithm")["sign"]}
        rows.append({"problem": "total", "objective": "", **totals})
    if len(tests) > len(names):
        note += " Three numbers count the signs +/=/−, with one sign for each scenario."
    frame = pd.DataFrame(rows, columns=[*keys, *names.values()])
    # A spreadsheet would read 2/1/1 as a date, so the CSV file has a column for each count.
    words = ("better", "not_significant", "worse")
    flags = {word: tests["sign"] == sign for word, sign in zip(words, SIGNS, strict=True)}
    counts = tests.assign(**flags).groupby([*keys, "algorithm"], sort=False)[list(words)].sum()
    title = f"{overview.focus} against each algorithm"
    shown = open_if(len(names) <= _MAX_OPEN_ALGORITHMS)
    return ReportTable(
        "signs", title, note, frame, visibility=shown, keys=2, data=counts.reset_index()
    )
