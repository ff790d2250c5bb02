"""Experiments that would give a plausible wrong number are refused before any work."""

import pytest
from helpers import NINE, run_small, write

import matbridge


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matpower": {"options": {"pf.enforce_q_lims": 1}}}, "constraints already"),
        ({"algorithms": {"name": "nsga2", "pareto": True}, "objectives": "f1, f2"}, "or none"),
        ({"problem": "ieee30", "objectives": "fuel - loss"}, "no objective"),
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
