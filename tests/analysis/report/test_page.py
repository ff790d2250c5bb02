"""The report: its numbers, its files, and labels that stay text."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from helpers import on_nine, run_small, small, write
from PIL import Image
from scipy.stats import mannwhitneyu

import matbridge
from matbridge.analysis.report.plotting import MAX_SERIES, curve_style

LABEL = r"=<b>a&b</b> $x_1^{$ 5% \input"
BOUND = ("fuel", 2, "lower_bound", "", 400)


def test_an_algorithm_whose_power_flows_all_diverge_is_reported():
    write("lost.py", "def search(problem, rng):\n    while True: problem(problem.upper)")
    profile = {"load_percent": [100, 110], "weight": [0.5, 0.5]}
    loads = {"kind": "load", "p": [0, 700], "buses": 5}
    results = on_nine(
        problem={"profile": profile, "controls": loads}, algorithms=["lost.py", "pso"]
    )
    assert results.trials.query("algorithm == 'lost'")["cost"].isna().all()
    assert "no power flow converged" in results.report().read_text("utf-8")


def test_a_report_holds_the_numbers_of_the_trials():
    algorithms = ["pso", {"name": "pso", "label": LABEL, "velocity_limit": 1e-9}]
    results = run_small(algorithms=algorithms, scenarios=[20, 25], population=20, generations=30)
    page = results.report().read_text()
    assert "<b>a&b" not in page and "&lt;b&gt;a&amp;b" in page
    assert not re.search(r"""(src|href)=["']?(?!["']|data:|#|tables/)""", page)
    assert page.index("<table") < page.index("ranks best") < page.index("<figure")
    good = results.trials.query("success and scenario == 20 and algorithm == 'pso'")
    means = pd.read_csv("out/tables/f1-mean.csv", index_col="scenario")
    assert means.loc[20, "pso"] == pytest.approx(good["cost"].mean())
    assert list(means) == ["pso", f"'{LABEL}"]
    assert r"a\&b" in Path("out/tables/f1-mean.tex").read_text()
    assert r" \input" not in Path("out/tables/f1-mean.tex").read_text()
    assert "published mean" in pd.read_csv("out/tables/f1-comparison.csv")
    failed = pd.read_csv("out/tables/f1-failed-trials.csv")
    assert len(failed) == (~results.trials["success"]).sum() > 0
    assert failed["violations"].str.contains(r"(?:bus|branch) \d+").all()
    for name in ("f1-convergence", "f1-distributions", "f1-success", "f1-solution", "wind"):
        assert Path(f"out/figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"out/figures/{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("lost", ["algorithm = 'bbo' AND scenario = 20 OR trial = 2", "1"])
def test_an_unfinished_run_says_so(lost, cli):
    run_small(algorithms=["pso", "bbo"], scenarios=[7, 20])
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        database.execute(f"DELETE FROM trials WHERE {lost}")
    assert cli("report", "out").status == 0
    done = len(matbridge.load_results("out").trials)
    assert f"{done} of 8" in Path("out/report.html").read_text()


def test_a_front_is_saved_and_plotted():
    results = run_small(
        problem="ieee30",
        scenarios=None,
        objectives=["fuel", "emission"],
        algorithms={"name": "nsga2", "pareto": True},
        population=30,
        generations=60,
        trials=1,
        constraints="feasibility",
    )
    front = pd.read_csv("out/front.csv").sort_values("fuel")
    assert len(front) > 5 and front["emission"].is_monotonic_decreasing
    evaluated = matbridge.evaluate("ieee30", front, "emission", engine="scipy")
    assert evaluated["cost"].tolist() == pytest.approx(front["emission"].tolist())
    results.report()
    assert Path("out/figures/front-1.pdf").exists()
    indicators = pd.read_csv("out/indicators.csv").iloc[0]
    assert indicators["points"] == len(front) and indicators["igd"] == 0
    compromise = pd.read_csv("out/tables/front-best-compromise.csv", index_col=0)["nsga2"]
    assert compromise[["pg_2", "fuel"]].tolist() == indicators[["pg_2", "compromise_fuel"]].tolist()
    page = Path("out/report.html").read_text()
    assert f"largest hypervolume is {indicators['hypervolume']:.6g}" in page
    assert f"ideal ({front['fuel'].min():.7g}, {front['emission'].min():.7g})" in page


def test_the_verdict_comes_with_its_caveats_and_tables(invented):
    costs = {
        "failing": {1: [-1] * 4, 2: [-1] * 4},
        "dear": {1: [100] * 4, 2: [1000] * 4},
        "cheap": {1: [50] * 4, 2: [500] * 4},
    }
    invented(costs, kinds={"cheap": {"name": "memetic"}}, references=[BOUND])
    page = matbridge.load_results("out").report().read_text()
    conclusion = re.search('class="answer">.*?</div>', page, re.DOTALL)[0]
    assert "cheap ranks best" in conclusion and "constraint handling differs" in conclusion

    def column(table, name):
        return pd.read_csv(f"out/tables/fuel-{table}.csv")[name].dropna().tolist()

    assert column("friedman", "algorithm") == ["cheap", "dear", "failing"]
    assert column("expected", "expected cost") == pytest.approx([720 / 0.9, 360 / 0.9])
    assert column("bound", "min gap (%)") == [150, 25]
    assert "By expected cost, the order is cheap, dear." in page
    assert "constraint handling" in Path("out/tables/fuel-pairwise.tex").read_text()


def test_a_run_prints_the_caveats_under_its_table(cli):
    write("study.yaml", small(algorithms=["pso", "memetic"]))
    out = cli("run", "study.yaml", "--workers", 1).out
    assert "Caveat: The constraint handling differs: memetic put feasibility first" in out


def test_a_paper_gets_its_tables_and_figures_over_all_problems(cli):
    write(
        "lit.csv", "objective,statistic,algorithm,cost\nFuel,best,Old [3],799.1\nfuel,mean,New,801"
    )
    problems = [{"extends": "ieee30", "published": {"costs": "lit.csv"}}, {"case": "case9"}]
    keys = {"problem": None, "scenarios": None, "trials": 6, "constraints": "feasibility"}
    algorithms = ["pso", {"name": "bbo", "mutation": 0}, {"name": "dea", "population": 30}]
    trials = run_small(problems=problems, algorithms=algorithms, generations=40, **keys).trials
    assert cli("report", "out", "--focus", "BBO", "--only", "bbo,dea", "--target", 2).status == 0
    good = trials.query("success and problem == 'case9'").groupby("algorithm")["cost"]
    overview = pd.read_csv("out/tables/overview.csv", index_col=["problem", "algorithm"])
    assert len(overview) == 4 and (overview["seconds"] > 0).all()
    expected = good.agg(["min", "mean", "max", "std", "size"]).loc[["bbo", "dea"]].to_numpy()
    columns = ["best", "mean", "worst", "std", "successes"]
    assert overview.loc["case9", columns].to_numpy() == pytest.approx(expected)
    best_mean = f"{overview.loc['case9', 'mean'].min():.7g}"
    page = Path("out/report.html").read_text()
    assert f"<strong>{best_mean}" in page
    assert rf"\textbf{{{best_mean}" in Path("out/tables/overview.tex").read_text()

    test = pd.read_csv("out/tables/wilcoxon.csv").iloc[1]
    assert test[:4].tolist() == ["case9", "fuel", 1, "dea"] and test["sign"] == "-"
    assert test["p"] == pytest.approx(mannwhitneyu(good.get_group("bbo"), good.get_group("dea"))[1])
    assert pd.read_csv("out/tables/signs.csv").iloc[1].tolist() == ["case9", "fuel", "dea", 0, 0, 1]
    literature = pd.read_csv("out/tables/ieee30-fuel-literature.csv", index_col="algorithm")
    assert literature["below_bound"].to_dict() == {"Old [3]": 1, "bbo": 0, "dea": 0, "New": 0}
    assert "The best solution of bbo" in page and "Rank by mean cost" not in page
    assert Path("out/tables/case9-fuel-rank-mean.csv").exists()

    for image in Path("out/figures").glob("*.png"):
        assert len(pd.read_csv(image.with_suffix(".csv")))
        if not image.stem.endswith(("solution", "success")):
            assert Image.open(image).width == 3.5 * 300
    curves = pd.read_csv("out/figures/case9-fuel-convergence-cost.csv").groupby("algorithm").last()
    assert curves["median"].tolist() == pytest.approx(good.median()[["bbo", "dea"]].tolist())
    target = pd.read_csv("out/figures/case9-fuel-target.csv")["target"].iloc[0]
    assert target == pytest.approx(1.02 * good.min()[["bbo", "dea"]].min())
    ranks = pd.read_csv("out/figures/critical-difference.csv")
    assert ranks["critical_difference"].iloc[0] == pytest.approx(1.96 / 2**0.5, abs=1e-3)


def test_no_two_curves_look_alike_in_black_and_white():
    styles = [curve_style(k, MAX_SERIES) for k in range(MAX_SERIES)]
    assert len({style["marker"] for style in styles}) == MAX_SERIES


@pytest.mark.parametrize(
    ("flag", "message"), [("--focus=c", "no algorithm 'c'"), ("--target=-1", "cannot be -1")]
)
def test_a_wrong_flag_writes_nothing(flag, message, invented, cli):
    invented({"a": [1], "b": [2]})
    assert message in cli("report", "out", flag).err
    assert not Path("out/tables").exists()
