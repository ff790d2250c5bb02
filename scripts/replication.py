"""Rebuild the tables and figures of docs/replication.md from results folders.

    python scripts/replication.py results/paper [results/equal-budget] [--docs FOLDER]

The page marks each table with `<!-- table: NAME -->`. Its prose is left alone, so read it again.
"""

import argparse
import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import matbridge
from matbridge.analysis.statistics import ranks

ROOT = Path(__file__).resolve().parent.parent
SEVEN = ["abc", "agdea", "deab", "dea", "bbo", "pso", "nsga2"]
OBJECTIVES = ("f1", "f2")
# Where the paper reports next to no success on f1, and on f2.
HARD = {"f1": [14, 25], "f2": [14, 24]}
FIGURES = ("f1-convergence", "f2-distributions", "f2-success")
TABLES = ("scores", "expected", "friedman", "pairwise")

Rows = dict[str, pd.Series]


def by_scenario(summary: pd.DataFrame, objective: str, column: str) -> pd.DataFrame:
    rows = summary[summary["objective"] == objective]
    return rows.pivot(index="scenario", columns="algorithm", values=column)[SEVEN]


def shown(values: pd.Series, style: str) -> pd.Series:
    return values.map(lambda value: "none" if np.isnan(value) else format(value, style))


def markdown(rows: Rows) -> str:
    table = pd.DataFrame(rows).T
    lines = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples(name=None)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def f1_gaps(summary: pd.DataFrame) -> Rows:
    gaps = by_scenario(summary, "f1", "mean") - by_scenario(summary, "f1", "published_mean")
    gaps = gaps.drop(HARD["f1"], errors="ignore")
    largest = gaps.max().where(gaps.max() >= -gaps.min(), gaps.min())
    return {
        "Median": shown(gaps.median(), "z.4f"),
        "Largest": shown(largest, "z.4f"),
        "Scenarios equal in all four decimals": (gaps.abs() <= 0.00005).sum(),
    }


def f2_worst(summary: pd.DataFrame) -> Rows:
    published = by_scenario(summary, "f2", "published_max").replace(np.inf, np.nan)
    gaps = by_scenario(summary, "f2", "max") - published
    best = by_scenario(summary, "f2", "min") - by_scenario(summary, "f2", "best_known")
    return {
        "Scenarios with a cost in Table 17": published.count(),
        "Our worst is within 0.5 $/h of it": (gaps.abs() <= 0.5).sum(),
        "Median of ours less theirs, $/h": shown(gaps.median(), "z.3f"),
        "Our best is within 0.01 $/h of the best known": (best <= 0.01).sum(),
    }


def hard_scenarios(summary: pd.DataFrame) -> Rows:
    rows = {}
    for objective, scenarios in HARD.items():
        rates = by_scenario(summary, objective, "success_rate")
        solved = np.isfinite(by_scenario(summary, objective, "published_max"))
        for scenario in rates.index.intersection(scenarios):
            marks = solved.loc[scenario].map({True: " (some)", False: ""})
            rows[f"{objective}, scenario {scenario}"] = shown(rates.loc[scenario], ".0f") + marks
    return rows


def scores(summary: pd.DataFrame, objective: str) -> pd.DataFrame:
    scenarios = pd.read_csv(ROOT / "cases/castanon2024-scenarios.csv", index_col="scenario")
    costs = {name: by_scenario(summary, objective, name) for name in ("mean", "min", "max")}
    rates = by_scenario(summary, objective, "success_rate")
    return ranks.scores(costs, rates, scenarios["probability"])


def beside_table_10(summary: pd.DataFrame) -> Rows:
    paper = pd.read_csv(ROOT / "cases/castanon2024-scores.csv", index_col=["objective", "score"])
    return {
        f"{objective} {name}": theirs.astype(str) + ", " + shown(ours[name], ".0f")
        for objective in OBJECTIVES
        for ours in [scores(summary, objective)]
        for name, theirs in paper.loc[objective].iterrows()
    }


def chosen_scores(*names: str) -> Callable[[pd.DataFrame], Rows]:
    return lambda summary: {
        f"{objective} {name}": shown(
            scores(summary, objective)[name], ".2f" if "W" in name else ".0f"
        )
        for objective in OBJECTIVES
        for name in names
    }


def run_facts(results: matbridge.Results) -> str:
    trials = results.trials
    checked = results.verification
    return (
        f"{len(trials):,} trials and {trials['evaluations'].sum():,} power flows. "
        f"MATPOWER {results.versions.get('matpower', '(none)')} judged {len(checked):,} of the\n"
        f"solutions again and agrees on {checked['agrees'].sum():,}. "
        f"Its costs differ by at most {checked['cost_difference'].abs().max():.1e} $/h.\n"
    )


def contenders(results: matbridge.Results) -> Rows:
    known = results.summary[["objective", "scenario", "best_known"]].drop_duplicates()
    trials = results.trials.query("success").merge(known)
    trials["gap"] = trials["cost"] - trials["best_known"]
    columns = {}
    for objective in OBJECTIVES:
        gaps = trials[trials["objective"] == objective].groupby("algorithm")["gap"]
        columns[f"{objective} successes"] = gaps.size()
        columns[f"{objective} within 0.001"] = gaps.agg(lambda gap: (gap <= 0.001).sum())
        columns[f"{objective} median gap"] = shown(gaps.median(), "z.4f")
    table = pd.DataFrame(columns).sort_values(
        ["f2 within 0.001", "f1 within 0.001"], ascending=False
    )
    return {f"`{name}`": row for name, row in table.iterrows()}


def blocks(paper: matbridge.Results, equal: matbridge.Results | None) -> Iterator[tuple[str, str]]:
    yield "run", run_facts(paper)
    for name, rows in {
        "f1-gaps": f1_gaps,
        "f2-worst": f2_worst,
        "hard-scenarios": hard_scenarios,
        "scores": beside_table_10,
        "weighted": chosen_scores("WCR mean", "WCR min", "WCR max", "WCSR"),
    }.items():
        yield name, markdown(rows(paper.summary))
    if equal:
        yield "equal-scores", markdown(chosen_scores("CR mean", "WCR mean", "CSR")(equal.summary))
        yield "contenders", markdown(contenders(equal))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("paper", help="the folder of 'matbridge run paper'")
    parser.add_argument("equal", nargs="?", help="that of 'matbridge run equal-budget'")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    given = parser.parse_args()
    paper = matbridge.load_results(given.paper)
    page = (given.docs / "replication.md").read_text("utf-8")
    for name, text in blocks(paper, given.equal and matbridge.load_results(given.equal)):
        block = re.search(f"<!-- table: {name} -->\n\n((?s:.*?))\n<!-- end -->", page)
        page = page[: block.start(1)] + text + page[block.end(1) :]
    (given.docs / "replication.md").write_text(page, "utf-8")
    paper.report()
    files = ["summary.csv", *(f"figures/{name}.png" for name in FIGURES)]
    files += [f"tables/{objective}-{name}.csv" for objective in OBJECTIVES for name in TABLES]
    (given.docs / "replication").mkdir(exist_ok=True)
    for file in files:
        shutil.copy(paper.folder / file, given.docs / "replication")


if __name__ == "__main__":
    main()
