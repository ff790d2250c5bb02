"""The summary of costs that are chosen by hand, and the remarks on the known values."""

import numpy as np
import pytest
from helpers import small, write

import matbridge
from matbridge.analysis.remarks import remarks
from matbridge.analysis.summary import cost_format

PUBLISHED = {"costs": "p.csv", "population": 10, "generations": 5, "trials": 2, "note": "A note."}
MEAN = [("fuel", 1, "mean", "pso", 7.0)]


def test_costs_are_over_the_successes(invented):
    results = invented(
        {"z": {2: [-1], 1: [2, 4, -1, 9]}, "a": [3]},
        "UPDATE trials SET evaluations = trial * trial",
    )
    expected = {
        "objective": ["fuel"] * 3,
        "scenario": [1, 1, 2],
        "algorithm": ["z", "a", "z"],
        "trials": [4, 1, 1],
        "successes": [3, 1, 0],
        "success_rate": [75, 100, 0],
        "mean": [5, 3, np.nan],
        "min": [2, 3, np.nan],
        "max": [9, 3, np.nan],
        "std": [13**0.5, np.nan, np.nan],
        "evaluations": [7.5, 1, 1],
    }
    assert list(results.summary) == list(expected) and results.summary.index.tolist() == [0, 1, 2]
    for name, values in expected.items():
        assert results.summary[name].tolist() == pytest.approx(values, nan_ok=True)


def test_a_published_value_stands_beside_its_own_algorithm_and_a_bound_beside_all(invented):
    kinds = {label: {"name": "plugin"} for label in ("PSO", "GWO")} | {"b": {"name": "bbo"}}
    references = [
        *MEAN,
        ("fuel", 1, "mean", "gwo", 8.0),
        ("fuel", 1, "mean", "bbo", None),
        ("fuel", 1, "lower_bound", "", 4.0),
        ("fuel", 1, "best_known", "", 5.0),
        ("fuel", 2, "min", "pso", 6.0),
    ]
    costs = {label: [9] for label in ("mine", "PSO", "GWO", "b")}
    summary = invented(costs, kinds=kinds, references=references).summary
    assert summary["published_mean"].tolist() == pytest.approx([7, np.nan, 8, np.inf], nan_ok=True)
    assert summary[["lower_bound", "best_known"]].to_numpy().tolist() == [[4, 5]] * 4
    assert "published_min" not in summary


@pytest.mark.parametrize(("cost", "shown"), [(9.5, "9.500000"), (10, "10.0000")])
def test_small_costs_get_more_decimals(cost, shown, invented):
    assert format(cost, cost_format(invented({"a": [cost], "b": [99]}).summary)) == shown


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, None),
        ({"population": 9}, "The budget was reduced: population 9 (published: 10)."),
        ({"generations": 4}, "The budget was reduced: 4 generations (published: 5 generations)."),
        (
            {"generations": None, "evaluations": 60},
            "The budget was changed: 60 evaluations (published: 5 generations).",
        ),
        (
            {"generations": None, "evaluations": 59},
            "The budget was reduced: 59 evaluations (published: 5 generations).",
        ),
        (
            {"population": 12, "generations": 4},
            "The budget was changed: population 12 (published: 10), 4 generations (published: 5 "
            "generations).",
        ),
        ({"costs": {"a": [1], "b": [1, 2]}}, "The budget was reduced: 1 trials (published: 2)."),
        ({"costs": {"a": [1, 2, 3]}}, "The budget was changed: 3 trials (published: 2)."),
        (
            {"constraints": "feasibility", "kinds": {"a": {"name": "pso", "velocity_limit": 0.77}}},
            "These settings are not the published ones: constraints: feasibility, "
            "velocity_limit: 0.77.",
        ),
        (
            {"population": 12, "kinds": {"a": {"name": "pso", "population": 10}}},
            "The budget was changed: population 12 (published: 10).",
        ),
        (
            {"matpower": {"options": {"pf.tol": 0.1}, "islands": None}},
            "These settings are not the published ones: pf.tol: 0.1.",
        ),
    ],
)
def test_a_departure_from_the_published_experiment_is_named(changes, said, invented):
    given = {"costs": {"a": [1, 2]}, "generations": 5, "published": PUBLISHED} | changes
    assert remarks(invented(**given, references=MEAN))[1:-1] == ["A note.", *filter(None, [said])]
    assert remarks(invented(**given))[1:-1] == []


@pytest.mark.parametrize("statistic", ["best_known", "lower_bound"])
def test_a_tolerance_can_undercut_a_known_value(statistic, invented):
    references = [("fuel", 1, statistic, "", 5.0)]
    assert "by 0.01 p.u." in remarks(invented({"a": [4]}, references=references, tolerance=0.01))[1]
    assert len(remarks(invented({"a": [4]}, references=references))) == 2
    assert len(remarks(invented({"a": [4]}, tolerance=0.01))) == 2


def test_published_costs_follow_the_algorithm_and_not_its_label(cli):
    write("bbo.py", "def search(problem, rng): problem(problem.upper)")
    algorithms = [{"name": "pso", "label": "abc", "w": 0.1}, "bbo.py"]
    keys = small(problem="castanon2024-printed", algorithms=algorithms)
    out = cli("run", write("a.yaml", keys), "--out=out", "--workers=1").out
    assert "w: 0.1" in out and "network differs" in out
    published = matbridge.load_results("out").summary["published_mean"]
    assert published.fillna(0).tolist() == [495.5636, 0]


def test_a_tolerance_is_named_beside_the_best_known(cli):
    keys = small(problem="ieee30", scenarios=None, tolerance=0.05)
    assert "less than the best known" in cli("run", write("a.yaml", keys), "--workers=1").out
