"""Experiments that would give a plausible wrong number are refused before any work."""

from pathlib import Path

import pytest
from helpers import NINE, SETTINGS, on_nine, run_small, small, write

import matbridge
from matbridge.experiment.planning.read_experiment import read_experiment


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matpower": {"options": {"pf.enforce_q_lims": 1}}}, "constraints already"),
        ({"algorithms": {"name": "nsga2", "pareto": True}, "objectives": "f1, f2"}, "or none"),
        ({"problem": "ieee30", "objectives": "fuel - lose"}, "no objective|no term"),
        ({"problem": NINE | {"best_known": {"fule": 1}}}, "Did you mean 'fuel'"),
        ({"problem": {"extends": "castanon2024", "best_known": {"f1": 1}}}, "each scenario"),
        ({"problem": NINE | {"best_known": 1}}, "needs its objective"),
        (
            {"problem": NINE | {"controls": {"kind": "vg"}, "generators": {2: {"p": [9, 99]}}}},
            "stays at 163 MW",
        ),
        ({"algorithms": {"name": "pso", "label": "scenario"}}, "Choose another"),
        ({"algorithms": {"name": "mine.py", "elitism": "no"}}, "true or false"),
    ],
)
def test_refused(changes, message):
    write("mine.py", "def search(problem, rng, elitism): ...")
    with pytest.raises(matbridge.InputError, match=message):
        run_small(scenarios=None, **changes)


def test_a_count_with_a_thousands_point_is_refused():
    write("a.yaml", "problem: ieee30\nalgorithms: pso\nevaluations: 500.000\n")
    with pytest.raises(matbridge.InputError, match=r"line 3.*500 or 500000"):
        matbridge.run("a.yaml")


def test_a_budget_must_pay_for_every_state_of_the_first_population():
    keys = {"problem": "ieee30-secure", "scenarios": None, "generations": None}
    with pytest.raises(matbridge.InputError, match=r"takes 6 power flows.*takes 60"):
        run_small(evaluations=59, **keys)
    assert run_small(evaluations=200, **keys).trials["evaluations"].tolist() == [198] * 2


@pytest.mark.parametrize(
    ("problem", "objective", "words"),
    [
        (NINE | {"generators": {2: {"zones": [120, 150]}}}, "fuel", "does not use the prohibited"),
        ("castanon2024", "valve_point", "does not use the prohibited"),
        (NINE | {"objectives": {"z": {"sum": "fuel", "zones": True}}}, "z", "no generator has"),
        ("ieee30", "fuel + valve_point", "counts fuel twice"),
        (NINE | {"generators": {2: {"valve_point": {"d": 1, "e": 1}}}}, "fuel", "no objective has"),
        ("biswas2017", "valve_point + wind", "lacks the term solar"),
        ("castanon2024", "f1", None),
        ("ieee30", "fuel + 3*loss", None),
    ],
)
def test_what_an_objective_leaves_out_or_counts_twice_is_said(problem, objective, words, caplog):
    run_small(problem=problem, objectives=objective, scenarios=1, generations=0, trials=1)
    assert words in caplog.text if words else not caplog.text


def test_a_front_with_more_objectives_than_the_hypervolume_takes_is_refused():
    sums = [f"fuel + {weight}*loss" for weight in range(2, 34)]
    keys = {"algorithms": {"name": "nsga2", "pareto": True}, "engine": "scipy", "generations": 0}
    with pytest.raises(matbridge.InputError, match=r"objectives.*at most 31.*there are 32"):
        on_nine(objectives=sums, **keys)
    assert not Path("out").exists()
    on_nine(objectives=sums[:31], trials=1, **keys)
    assert Path("out/indicators.csv").exists()


FUNCTION = {"function": "mine.py:cost", "bounds": [[0, 1]]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"algorithms": "bbo", "updating": "deferred"}, "'updating: deferred' changes nothing"),
        ({"algorithms": "memetic", "constraints": "penalty"}, "'constraints: penalty' changes"),
        ({"matpower": {"islands": False}}, "'islands: false' changes nothing"),
        ({"algorithms": {"file": "mine.py:cost", "function": "search"}}, "':cost' after mine.py"),
        (
            {"problem": FUNCTION, "tolerance": 0.01, "verify": True},
            "change nothing: engine: numba, verify: true.",
        ),
        ({"problem": FUNCTION, "engine": None}, None),
        ({"algorithms": ["bbo", "pso"], "updating": "deferred", "constraints": "penalty"}, None),
    ],
)
def test_a_key_without_effect_gets_a_notice(changes, words, caplog):
    write("mine.py", "def search(problem, rng): ...\ndef cost(x): return 1")
    read_experiment(small(**{"problem": NINE, "scenarios": None} | changes), None, SETTINGS)
    assert words in caplog.text if words else not caplog.text
