"""The report's tables and figures of the network, on solutions whose flows runpf has given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, run_small, write

from matbridge.analysis.report.network.content import NetworkReport
from matbridge.analysis.report.solutions import best_solutions, solution_table
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import AlgorithmComparison


def stored(problem, objective, points, **changes):
    """Run an experiment in which each algorithm tries only its own point."""
    write("given.py", "def search(problem, rng, x):\n    problem(x)\n")
    algorithms = [
        {"name": "given.py", "label": label, "x": list(map(float, point))}
        for label, point in points.items()
    ]
    keys = {"problem": problem, "scenarios": None, "objectives": [objective], "trials": 1}
    return run_small(**keys, algorithms=algorithms, engine="scipy", **changes)


def report_content(objective):
    """Return the tables, indexed by their first column, and the figures, both by name."""
    results = ResultsFolder(Path("out"))
    comparison = AlgorithmComparison(results, objective)
    network = NetworkReport(results)
    best = best_solutions(comparison)
    rows, tables, figures = network.describe(best)
    tables += [solution_table(best, rows), *network.failure_tables(comparison)]
    frames = {table.name: table.frame.set_index(table.frame.columns[0]) for table in tables}
    return frames, {plot.name: plot for plot in figures}


def lines(plot, axes_index):
    return {line.get_label(): line.get_xydata() for line in plot.figure.axes[axes_index].lines}


@pytest.mark.usefixtures("feeders")
def test_the_distribution_over_states_and_the_parts_of_the_cost():
    expected = pd.read_csv(DATA / "studies/weighted-states.csv").iloc[0]
    problem = {"extends": "siting33-pv", "case": "case33bw.m", "load_voltage": [0.95, 1.1]}
    problem["objectives"] = {"mixed": "3*loss + max(loss) - capacity"}
    point = expected[["dg1_bus", "dg1_p", "dg2_bus", "dg2_p"]]
    stored(problem, "mixed", {"best": point})
    tables, figures = report_content("mixed")
    parts = [3 * expected["expected_loss"], expected["max_loss"], -point.iloc[1::2].sum()]
    np.testing.assert_allclose(tables["cost-parts"]["best"], [*parts, sum(parts)], rtol=1e-6)
    states = tables["states"]
    assert states["weight"] @ states["loss (MW)"] == pytest.approx(expected["expected_loss"])
    below = expected["probability_below_0.95"]
    assert tables["probabilities"].loc["any limit", "probability"] == below
    (axes,) = (a for a in figures["states"].figure.axes if "lowest" in a.get_xlabel())
    voltages, probabilities = axes.lines[0].get_xydata().T
    assert probabilities[voltages < 0.95].max() == pytest.approx(below)


@pytest.mark.usefixtures("feeders")
def test_siting():
    points = {"lower": [6, 2.5753, 2, 0, 2, 0], "best": [30, 1.0714, 14, 0.754, 24, 1.0994]}
    stored({"extends": "siting33", "case": "case33bw.m"}, "loss", points)
    tables, figures = report_content("loss")
    assert set(tables) == {"places", "best-solution"} and set(figures) == {"solution"}
    places = "bus 14, 0.754 MW; bus 24, 1.099 MW; bus 30, 1.071 MW"
    assert tables["places"].loc["best"].tolist() == ["dg", "yes", places]
    table = tables["best-solution"]
    assert table.loc["dg1_p"].tolist() == ["MW", 0, 3, 2.5753, 1.0714]
    assert table.loc["active loss", "lower_"] == pytest.approx(0.1039659, abs=1e-7)
    values = table["best"][["slack power", "lowest load voltage", "inverse_vsi", "loss"]]
    slack = 3.715 + 0.0714572 - 2.9248
    assert values.tolist() == pytest.approx([slack, 0.96865, 1 / 0.88039, 0.0714572], rel=2e-5)
    drawn = lines(figures["solution"], 0)
    lowest = [drawn[when][:, 1].min() for when in ("before", "after")]
    assert lowest == pytest.approx([0.91309, 0.96865], abs=1e-5)
    assert drawn["dg"][:, 0].tolist() == [13, 23, 29]


@pytest.mark.usefixtures("feeders")
def test_before_a_reconfiguration_the_ties_are_open():
    stored(
        {"extends": "reconfiguration33", "case": "case33bw.m"}, "loss", {"a": [9, 7, 14, 32, 37]}
    )
    tables, figures = report_content("loss")
    assert tables["places"].loc["a", "places"].startswith("branch 7 (7-8); 9 (9-10); ")
    assert "loss of 0.202677 MW becomes 0.139551 MW" in figures["solution"].caption
    assert lines(figures["solution"], 1)["open"].tolist() == [[k, 0] for k in (6, 8, 13, 31, 36)]


def test_outages():
    vectors = pd.read_csv(DATA / "studies/security.csv")
    secure = vectors.iloc[0]
    insecure = vectors.iloc[5]
    stored("ieee30-secure", "fuel", {"cheap": insecure[:24], "secure": secure[:24]}, tolerance=1e-6)
    tables, figures = report_content("fuel")
    order = [1, 5, 2, 4, 7]
    outages = tables["outages"]
    assert [int(label.split()[2]) for label in outages.index] == order
    expected = [100 * secure[f"expected_loading_out{k}"] / 1.1 for k in order]
    assert outages["loading (%)"].tolist() == pytest.approx(expected)
    assert outages["most loaded"].iloc[0] == "branch 2 (1-3)" and not outages["limits broken"].any()
    assert (
        "of secure (trial 1, feasible) at its worst, without branch 1" in figures["outage"].caption
    )
    rows = [
        "slack power",
        "active loss",
        "highest loading",
        "highest emergency loading",
        "feasible",
    ]
    expected = [177.16901, 9.0045515, 88.68272, 147.52736 / 1.1, 0]
    assert tables["best-solution"]["cheap"][rows].tolist() == pytest.approx(expected)
    worst = tables["violations"].sort_values("largest").iloc[-1]
    assert (worst["limit"], worst["failures"]) == ("flow on branch 2 (1-3) above 143", 1)
    assert worst["largest"] == pytest.approx(insecure["expected_flow_excess_mva"])
    assert worst["largest when"] == "without branch 1 (1-2)"


def test_a_day():
    day = pd.read_csv(DATA / "studies/multiperiod.csv")
    stored("ieee30-day", "fuel", {"a": day.loc[:, "pg_2":"storage1_p"].to_numpy().ravel()})
    tables, figures = report_content("fuel")
    schedule = tables["schedule"]
    assert schedule["load"].tolist() == pytest.approx((2.834 * day["load_percent"]).tolist())
    ours = schedule[["pg_1", "pg_2", "storage1_p", "storage1 (MWh)", "loss"]]
    theirs = ["expected_slack_mw", "pg_2", "storage1_p", "expected_energy_mwh", "expected_loss_mw"]
    np.testing.assert_allclose(ours, day[theirs], atol=1e-5)
    assert "devices" not in schedule and "in hour 19" in figures["solution"].caption
    assert lines(figures["schedule"], 2)["storage1"][[0, 7], 1] == pytest.approx([40, 80])
    assert tables["best-solution"].loc["fuel", "unit"] == "$"


def test_all_kinds_together_make_a_page_whose_schedule_balances():
    store = {"kind": "storage", "bus": 5, "p": [-9, 9], "energy": [0, 40], "start": 20}
    devices = [{"kind": "dg", "p": [1, 30]}, {"kind": "tcsc", "bounds": [0, 0.5]}]
    problem = {
        "case": "case9",
        "controls": [{"kind": "pg"}, store, *devices],
        "profile": {"load_percent": [70, 100], "hours": 2},
        "outages": [2, 5],
    }
    page = run_small(problem=problem, scenarios=None, trials=1).report().read_text()
    assert all(f"<summary>{title}" in page for title in ("Chosen places", "Outages", "Schedule"))
    schedule = pd.read_csv("out/tables/fuel-schedule.csv")
    supply = schedule[["pg_1", "pg_2", "pg_3", "storage1_p", "devices"]].sum(axis=1)
    assert supply.tolist() == pytest.approx((schedule["load"] + schedule["loss"]).tolist())
    assert len(pd.read_csv("out/tables/fuel-outages.csv")) == 4
    assert "dg1" in Path("out/tables/fuel-best-solution.tex").read_text()


def test_a_solution_without_a_power_flow_has_only_its_controls():
    problem = {"case": "case9", "controls": {"kind": "vg", "bounds": [0.01, 1.1]}, "outages": [2]}
    stored(problem, "fuel", {"a": [0.01] * 3})
    tables, figures = report_content("fuel")
    assert tables["best-solution"]["a"].dropna().tolist() == [0.01] * 3 + [0, 1] and not figures
    assert tables["violations"]["limit"].tolist() == ["the power flow diverges"]


def test_a_bare_function_has_only_its_variables_and_value():
    stored({"function": lambda x: x @ x, "bounds": [[0, 5], [-5, 5]]}, "lambda", {"a": [3, 4]})
    tables, figures = report_content("lambda")
    assert list(tables) == ["best-solution"] and not figures
    assert tables["best-solution"]["a"].tolist() == [3, 4, 25, 1, 1]


def test_a_failure_by_ones_own_limit_is_not_explained_away():
    user_functions = {"terms": {"heat": lambda _: 7.0}, "limits": {"never": lambda _: 1.0}}
    problem = {"case": "case9", "objectives": {"fuel": "fuel", "heat": "heat"}, **user_functions}
    stored(problem, "heat", {"a": [134, 94, 1.05, 1.05, 1.05]})
    tables = report_content("heat")[0]
    assert tables["violations"]["limit"].item().endswith("see the failed-trials table")
    costs = tables["best-solution"]["a"][["fuel", "heat", "feasible"]]
    assert costs.tolist() == pytest.approx([5305, 7, 0], rel=2e-3)
