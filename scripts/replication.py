"""Rebuild the tables and figures of docs/replication.md from results folders.

    python scripts/replication.py results/paper [results/equal-budget] [--docs FOLDER]

The page marks each table with `<!-- table: NAME -->`. This script does not change the prose, so
check that the prose still agrees with the tables.
"""

import argparse
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import matbridge
from matbridge.analysis.statistics import ranks

ROOT = Path(__file__).resolve().parent.parent
PAPER_ALGORITHMS = ["abc", "agdea", "deab", "dea", "bbo", "pso", "nsga2"]
OBJECTIVES = ("f1", "f2")
# By objective, the scenarios in which the paper reports almost no successful trial.
HARD_SCENARIOS = {"f1": [14, 25], "f2": [14, 24]}
FIGURES = ("f1-convergence", "f2-distributions", "f2-success")
TABLES = ("scores", "expected", "friedman", "pairwise")

# By its label, each row of a Markdown table.
TableRows = dict[str, pd.Series]


def by_scenario(summary: pd.DataFrame, objective: str, column: str) -> pd.DataFrame:
    """Return a column of the summary, with a row per scenario and a column per algorithm."""
    rows = summary[summary["objective"] == objective]
    return rows.pivot(index="scenario", columns="algorithm", values=column)[PAPER_ALGORITHMS]


def formatted(values: pd.Series, style: str) -> pd.Series:
    return values.map(lambda value: "none" if np.isnan(value) else format(value, style))


def markdown(rows: TableRows) -> str:
    table = pd.DataFrame(rows).T
    lines = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples(name=None)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def f1_gaps(summary: pd.DataFrame) -> TableRows:
    """Summarise our mean cost − the published mean cost on f1, without the hard scenarios."""
    gaps = by_scenario(summary, "f1", "mean") - by_scenario(summary, "f1", "published_mean")
    gaps = gaps.drop(HARD_SCENARIOS["f1"], errors="ignore")
    largest = gaps.max().where(gaps.max() >= -gaps.min(), gaps.min())
    return {
        "Median": formatted(gaps.median(), "z.4f"),
        "Largest": formatted(largest, "z.4f"),
        "Scenarios equal in all four decimals": (gaps.abs() <= 0.00005).sum(),
    }


def f2_worst(summary: pd.DataFrame) -> TableRows:
    """Compare our worst costs on f2 with the paper's, and our best costs with the best known."""
    published = by_scenario(summary, "f2", "published_max").replace(np.inf, np.nan)
    gaps = by_scenario(summary, "f2", "max") - published
    best = by_scenario(summary, "f2", "min") - by_scenario(summary, "f2", "best_known")
    return {
        "Scenarios with a cost in Table 17": published.count(),
        "Our worst is within 0.5 $/h of it": (gaps.abs() <= 0.5).sum(),
        "Median of ours less theirs, $/h": formatted(gaps.median(), "z.3f"),
        "Our best is within 0.01 $/h of the best known": (best <= 0.01).sum(),
    }


def hard_scenarios(summary: pd.DataFrame) -> TableRows:
    """Return our success rates, marked with "(some)" where the paper has a successful trial."""
    rows = {}
    for objective, scenarios in HARD_SCENARIOS.items():
        rates = by_scenario(summary, objective, "success_rate")
        solved = np.isfinite(by_scenario(summary, objective, "published_max"))
        for scenario in rates.index.intersection(scenarios):
            marks = solved.loc[scenario].map({True: " (some)", False: ""})
            rows[f"{objective}, scenario {scenario}"] = (
                formatted(rates.loc[scenario], ".0f") + marks
            )
    return rows


def scores(summary: pd.DataFrame, objective: str) -> pd.DataFrame:
    """Return the paper's rank scores, computed from our results."""
    scenarios = pd.read_csv(ROOT / "cases/castanon2024-scenarios.csv", index_col="scenario")
    costs = {name: by_scenario(summary, objective, name) for name in ("mean", "min", "max")}
    rates = by_scenario(summary, objective, "success_rate")
    return ranks.scores(costs, rates, scenarios["probability"])


def scores_beside_table_10(summary: pd.DataFrame) -> TableRows:
    """Return each score of the paper's Table 10, followed by our score."""
    paper = pd.read_csv(ROOT / "cases/castanon2024-scores.csv", index_col=["objective", "score"])
    rows = {}
    for objective in OBJECTIVES:
        ours = scores(summary, objective)
        for name, published in paper.loc[objective].iterrows():
            cells = published.astype(str) + ", " + formatted(ours[name], ".0f")
            rows[f"{objective} {name}"] = cells
    return rows


def chosen_scores(summary: pd.DataFrame, *names: str) -> TableRows:
    """Return some of the paper's scores. The weighted scores, with a W, get two decimals."""
    rows = {}
    for objective in OBJECTIVES:
        table = scores(summary, objective)
        for name in names:
            rows[f"{objective} {name}"] = formatted(table[name], ".2f" if "W" in name else ".0f")
    return rows


def run_description(results: matbridge.Results) -> str:
    trials = results.trials
    verified = results.verification
    return (
        f"{len(trials):,} trials and {trials['evaluations'].sum():,} power flows. "
        f"MATPOWER {results.versions.get('matpower', '(none)')} verified {len(verified):,} of the\n"
        f"solutions again and agrees on {verified['agrees'].sum():,}. "
        f"Its costs differ by at most {verified['cost_difference'].abs().max():.1e} $/h.\n"
    )


def gaps_to_best_known(results: matbridge.Results) -> TableRows:
    """Return how close the successful trials of each algorithm come to the best-known costs."""
    known = results.summary[["objective", "scenario", "best_known"]].drop_duplicates()
    trials = results.trials.query("success").merge(known)
    trials["gap"] = trials["cost"] - trials["best_known"]
    columns = {}
    for objective in OBJECTIVES:
        gaps = trials[trials["objective"] == objective].groupby("algorithm")["gap"]
        columns[f"{objective} successes"] = gaps.size()
        columns[f"{objective} within 0.001"] = gaps.agg(lambda gap: (gap <= 0.001).sum())
        columns[f"{objective} median gap"] = formatted(gaps.median(), "z.4f")
    table = pd.DataFrame(columns).sort_values(
        ["f2 within 0.001", "f1 within 0.001"], ascending=False
    )
    return {f"`{name}`": row for name, row in table.iterrows()}


def page_blocks(
    paper: matbridge.Results, equal: matbridge.Results | None
) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each marked block of the page."""
    summary = paper.summary
    yield "run", run_description(paper)
    yield "f1-gaps", markdown(f1_gaps(summary))
    yield "f2-worst", markdown(f2_worst(summary))
    yield "hard-scenarios", markdown(hard_scenarios(summary))
    yield "scores", markdown(scores_beside_table_10(summary))
    yield "weighted", markdown(chosen_scores(summary, "WCR mean", "WCR min", "WCR max", "WCSR"))
    if equal:
        yield "equal-scores", markdown(chosen_scores(equal.summary, "CR mean", "WCR mean", "CSR"))
        yield "contenders", markdown(gaps_to_best_known(equal))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("paper", help="the folder of 'matbridge run paper'")
    parser.add_argument("equal", nargs="?", help="the folder of 'matbridge run equal-budget'")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs")
    arguments = parser.parse_args()
    paper = matbridge.load_results(arguments.paper)
    page = (arguments.docs / "replication.md").read_text("utf-8")
    equal = matbridge.load_results(arguments.equal) if arguments.equal else None
    for name, text in page_blocks(paper, equal):
        block = re.search(f"<!-- table: {name} -->\n\n((?s:.*?))\n<!-- end -->", page)
        page = page[: block.start(1)] + text + page[block.end(1) :]
    (arguments.docs / "replication.md").write_text(page, "utf-8")
    paper.report()
    files = ["summary.csv", *(f"figures/{name}.png" for name in FIGURES)]
    files += [f"tables/{objective}-{name}.csv" for objective in OBJECTIVES for name in TABLES]
    (arguments.docs / "replication").mkdir(exist_ok=True)
    for file in files:
        shutil.copy(paper.folder / file, arguments.docs / "replication")


if __name__ == "__main__":
    main()
