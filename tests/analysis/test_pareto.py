"""Hypervolume, IGD, spacing and the best compromise, against values worked by hand."""

from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, run_small

from matbridge.analysis import pareto
from matbridge.analysis.pareto import ReferenceFront, best_compromise
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import FrontComparison

FOUR = [(800, 0.4), (810, 0.3), (840, 0.26), (900, 0.2)]
FIVE = [(800, 0.4), (810, 0.28), (840, 0.24), (860, 0.23), (900, 0.2)]


def measured(front, reference):
    return ReferenceFront(np.array(reference, float)).measure(np.reshape(front, (-1, 2)))[0]


@pytest.mark.parametrize("clutter", [[], [(810, 0.3), (850, 0.35), (np.nan, 0), (np.inf, 0)]])
def test_four_points_by_hand(clutter):
    front = np.array(FOUR + clutter)
    assert measured(front, [*FIVE, (999, 9)]) == pytest.approx((0.78, 0.09, (0.1075 / 3) ** 0.5))
    assert best_compromise(front) == pytest.approx((1, 1.4 / 4.7))


def test_three_objectives_by_hand():
    front = 0.5 * (1 - np.eye(3))
    assert ReferenceFront(np.eye(3)).measure(front)[0].hypervolume == pytest.approx(0.756)


def test_fuel_against_emission_on_ieee30():
    front = pd.read_csv(DATA / "fronts-ieee30.csv")[["fuel", "emission"]].to_numpy()
    assert measured(front, front) == pytest.approx((1.035319, 0, 0.027354), abs=1e-6)
    row, score = best_compromise(front)
    assert (*front[row], score) == pytest.approx((831.7, 0.247354, 0.03928), abs=1e-6)


@pytest.mark.parametrize(
    ("front", "reference", "expected"),
    [
        ([], [(0, 1), (1, 0)], (0, np.nan, np.nan)),
        ([(2, 0)], [(0, 1), (1, 0)], (0, (5**0.5 + 1) / 2, np.nan)),
        ([(1, 1)], [(1, 1)], (1.21, 0, np.nan)),
    ],
    ids=["empty", "beyond the reference point", "no range"],
)
def test_odd_fronts(front, reference, expected):
    assert measured(front, reference) == pytest.approx(expected, nan_ok=True)


def test_a_tied_compromise_goes_to_the_least_first_objective():
    assert best_compromise(np.array([(0.3, 0.1), (0.2, 0.2), (0.1, 0.3)]))[0] == 2
    assert best_compromise(np.array([(4.0, 2.0)])) == (0, 1)


def test_fronts_are_measured_on_one_scale_and_tested(invented):
    results = invented({"four": [FOUR] * 6 + [FOUR[1:3], []], "five": [FIVE] * 8})
    four = results.indicators().query("algorithm == 'four'")
    assert four["hypervolume"].tolist() == pytest.approx([0.78] * 6 + [0.74, 0])
    assert four["points"].tolist() == [4] * 6 + [2, 0]
    first = four.iloc[0]
    assert first["igd"] == pytest.approx(0.09) and four.iloc[7][["igd", "pg_2"]].isna().all()
    assert first.filter(regex="_(fuel|loss)").tolist() == [800, 0.2, 900, 0.4, 810, 0.3]
    assert first["pg_2"] == results.front().query("algorithm == 'four'")["pg_2"].iloc[1]
    comparison = FrontComparison(results, *results.front_sets)
    conclusion = " ".join(comparison.conclusion())
    for name in ("hypervolume", "IGD"):
        assert (
            f"By {name}, five ranks best among 2. By rank-sum tests at p < 0.05, five is sig"
            in conclusion
        )
    assert (
        "is 0.89, by five, and the best compromise on that front is fuel 810, loss 0.28"
        in conclusion
    )
    assert comparison.caveats == []
    table = comparison.statistics.set_index(["indicator", "algorithm"])
    volumes = table.loc["hypervolume", "four"][["trials", "best", "mean", "worst"]]
    assert volumes.tolist() == pytest.approx([8, 0.78, 5.42 / 8, 0])
    assert table.loc["IGD", "four"][["trials", "best"]].tolist() == pytest.approx([7, 0.09])


def test_each_scenario_has_its_own_scale(invented):
    results = invented({"a": {1: [FOUR], 2: [[(2 * x, y) for x, y in FOUR]], 3: [[]]}})
    assert results.indicators()["hypervolume"].tolist() == pytest.approx([0.78, 0.78, 0])
    assert (
        "(1600, 0.2) to the nadir (1800, 0.4)"
        in FrontComparison(results, *results.front_sets).scale_note()
    )


@pytest.mark.parametrize(
    "best",
    [[(800, 0.2)], [(800, 0.2 + 1e-12), (800 + 1e-9, 0.2)], [(800, 0.2001), (800.01, 0.2)]],
    ids=["one point", "rounding", "a tiny range"],
)
def test_fronts_are_told_apart_where_the_objectives_agree(best, invented):
    results = invented({"idle": [[(900, 0.4)]] * 8, "good": [best] + [[(810, 0.22)]] * 7})
    table = results.indicators().set_index(["algorithm", "trial"])[["hypervolume", "igd"]]
    assert table.loc["good", 2].tolist() == pytest.approx([1, 0.1 * 2**0.5], abs=1e-3)
    assert table.loc["idle", 2].tolist() == pytest.approx([0.01, 2**0.5], abs=1e-3)
    comparison = FrontComparison(results, *results.front_sets)
    assert " ".join(comparison.conclusion()).count("good is significantly ahead of idle") == 2
    assert "may not conflict" in comparison.caveats[0]
    assert "worst values (900, 0.4)" in comparison.scale_note()


def test_one_objective_without_a_range_still_counts():
    best = np.array([(0, 1, 5.0), (1, 0, 5.0)])
    worse = best + np.array([0, 0, 2])
    reference = ReferenceFront(best, worse)
    assert reference.nadir.tolist() == [1, 1, 7]
    assert reference.measure(best)[0][:2] == pytest.approx((0.21 * 1.1, 0))
    assert reference.measure(worse)[0][:2] == pytest.approx((0.21 * 0.1, 1))


def test_rounding_decides_nothing(invented):
    results = invented({"a": [[(800, 0.2)]] * 6, "b": [[(800 + 1e-10, 0.2 + 1e-14)]] * 6})
    comparison = FrontComparison(results, *results.front_sets)
    assert "a, b tie" in comparison.conclusion()[0] and "ignore it" in comparison.caveats[0]
    assert best_compromise(np.array([(1, 3, 5), (2, 1.9, 5 + 1e-12), (3, 1, 5 + 1e-12)]))[0] == 1


def test_fronts_that_tie_beyond_the_reference_point_get_a_caveat(invented):
    results = invented({"a": [FOUR] * 7, "b": [[(950, 0.5)]] * 7, "c": [[(990, 0.6)]] * 7})
    assert "14 fronts lie wholly beyond" in FrontComparison(results, *results.front_sets).caveats[0]


def test_a_costly_hypervolume_is_approximated_repeatably():
    front = np.abs(np.random.default_rng(1).normal(size=(80, 8)))
    front /= np.linalg.norm(front, axis=1, keepdims=True)
    reference = ReferenceFront(front)
    indicators, error = reference.measure(front)
    exact = moocore.hypervolume((front - front.min(0)) / np.ptp(front, axis=0), ref=[1.1] * 8)
    assert abs(indicators.hypervolume - exact) < 4 * error < 0.01 * exact
    assert reference.measure(front)[0] == indicators
    assert reference.measure(front[:-1])[0].hypervolume <= indicators.hypervolume
    assert not ReferenceFront(front[:30]).approximates


def test_an_approximation_is_announced_and_comes_after_the_other_files(monkeypatch, caplog):
    names = ["fuel", "emission", "loss", "voltage_deviation", "l_index", "valve_point"]
    keys = {"problem": "ieee30", "scenarios": None, "constraints": "feasibility", "trials": 1}
    keys |= {"objectives": names, "algorithms": {"name": "nsga2", "pareto": True}}
    monkeypatch.setattr(pareto, "_MAX_EXACT_STEPS", 0)
    results = ResultsFolder(run_small(population=30, generations=20, **keys).folder)
    assert "approximated" in caplog.text
    assert "approximated" in FrontComparison(results, *results.front_sets).caveats[-1]
    assert pd.read_csv("out/indicators.csv")["hypervolume_error"][0] > 0

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(moocore, "hv_approx", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_small(population=30, generations=20, **keys | {"trials": 2})
    assert set(pd.read_csv("out/front.csv")["trial"]) == {1, 2}
    assert not Path("out/indicators.csv").exists()
