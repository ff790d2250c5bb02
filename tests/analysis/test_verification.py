"""MATPOWER's side has its own cost and limits, and a disagreement is never called agreement."""

import numpy as np
import pandas as pd
import pytest
from helpers import NINE, on_nine, small, write

import matbridge
from matbridge.analysis.verification import summarise_verification, verification_table
from matbridge.problem.base.kinds import PiecewiseSmoothCost
from matbridge.problem.base.ranges import RangeConstraint
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.terms.thermal import FuelCost

ROW = {
    **{"algorithm": "a", "objective": "f", "scenario": 1, "trial": 1, "success": True},
    **{"cost": 500.0, "matpower_cost": 500.0, "penalty": 0.0},
    **{"worst_violation_pu": 0.0, "matpower_violation_pu": 0.0},
}
FAILED = {"success": False, "penalty": 9.0, "worst_violation_pu": 0.1, "matpower_violation_pu": 0.1}
BEYOND = ("worst_violation_pu", "matpower_violation_pu")


@pytest.mark.parametrize(
    ("changes", "tolerance", "agrees"),
    [
        ({}, 0, True),
        ({"matpower_cost": 500.00014}, 0, True),
        ({"matpower_cost": 500.00016}, 0, False),
        ({"matpower_cost": 499.99984}, 0, False),
        ({"matpower_cost": np.nan, "matpower_violation_pu": np.inf}, 0, False),
        ({"matpower_violation_pu": 9e-7}, 0, True),
        ({"matpower_violation_pu": 2e-6}, 0, False),
        (dict.fromkeys(BEYOND, 2e-6), 0, False),
        (dict.fromkeys(BEYOND, 0.01), 0.01, True),
        (dict.fromkeys(BEYOND, 0.011), 0.01, False),
        (FAILED, 0, True),
        (FAILED, 0.1, True),
        (FAILED, 0.2, False),
        (FAILED | {"matpower_violation_pu": 0.2}, 0, False),
        (FAILED | {"matpower_violation_pu": 0.05}, 0, False),
        (FAILED | dict.fromkeys(BEYOND, 0.0), 0, False),
        (FAILED | dict.fromkeys(BEYOND, 0.0) | {"penalty": 0.0}, 0, False),
        (FAILED | dict.fromkeys(BEYOND, 0.0) | {"penalty": 1e-20}, 0, True),
        (FAILED | {"worst_violation_pu": 1e-14, "matpower_violation_pu": 0.0}, 0, True),
        (
            FAILED | dict.fromkeys(BEYOND, np.inf) | {"cost": np.nan, "matpower_cost": np.nan},
            0,
            True,
        ),
        (FAILED | {"worst_violation_pu": np.inf, "cost": np.nan}, 0, False),
    ],
)
def test_what_agrees(changes, tolerance, agrees):
    trials = pd.DataFrame([ROW | changes])
    table = verification_table(trials, tolerance)
    assert (table["agrees"].item(), table.columns[0]) == (agrees, "algorithm")
    assert ("DISAGREES on 1," in summarise_verification(trials, tolerance).sentence()) != agrees


def test_the_sentence_counts_what_was_checked_and_what_lies_on_a_limit():
    rows = [ROW, ROW | {"matpower_violation_pu": 0.0100003, "worst_violation_pu": 0.01}]
    rows += [
        ROW | {"matpower_cost": 499.99998},
        ROW | FAILED,
        ROW | {"matpower_violation_pu": None},
    ]
    rows.insert(0, ROW | dict.fromkeys(BEYOND, 0.01))
    sentence = summarise_verification(pd.DataFrame(rows), 0.01).sentence()
    for words in ("5 of 6 solutions and agrees", "at most 2.0e-05", " 1 successes", "3.0e-07 p.u."):
        assert words in sentence
    assert (
        "not verified"
        in summarise_verification(pd.DataFrame(rows[-1:]).astype({BEYOND[1]: float}), 0).sentence()
    )


def doubled_cost(monkeypatch):
    cost = FuelCost.cost
    monkeypatch.setattr(
        FuelCost, "cost", lambda *given: PiecewiseSmoothCost(2 * cost(*given).total())
    )


def no_limits(monkeypatch):
    excess = RangeConstraint._excess
    monkeypatch.setattr(RangeConstraint, "_excess", lambda *given: 0 * excess(*given))


def always_a_success(monkeypatch):
    evaluate = OpfEvaluator.evaluate

    def lenient(*given):
        fitness = evaluate(*given)
        fitness.feasible[:] = True
        return fitness

    monkeypatch.setattr(OpfEvaluator, "evaluate", lenient)


@pytest.mark.octave
@pytest.mark.parametrize(
    ("plant", "engine"),
    [(doubled_cost, "matpower"), (no_limits, "scipy"), (always_a_success, "scipy")],
)
def test_a_bug_in_the_python_scoring_is_found(plant, engine, monkeypatch, cli):
    problem = {"load_voltage": [1.09, 1.1]}
    with monkeypatch.context() as patch:
        plant(patch)
        results = on_nine(problem=problem, engine=engine, generations=0, verify=True)
        assert results.verification["agrees"].tolist() == [False] * 2
        assert cli("crosscheck", "out").status == 1
    right = matbridge.evaluate(NINE | problem, results.trials, engine="scipy")
    np.testing.assert_allclose(results.verification["matpower_cost"], right["cost"])
    np.testing.assert_allclose(results.verification[BEYOND[1]], right[BEYOND[0]], atol=1e-7)


@pytest.mark.octave
def test_trials_outlive_a_failed_verification(cli):
    write("broken/runpf.m", "function result = runpf(varargin)\nerror('incomplete');\nend\n")
    write("a.yaml", small(verify=True))
    status, _, err = cli("run", "a.yaml", "--out=out", "--workers=1", "--matpower=broken")
    assert (status, "as not verified" in err) == (2, True)
    stored = pd.read_csv("out/trials.csv")
    assert len(stored) == 2 and not len(matbridge.load_results("out").verification)
    status, out, err = cli("run", "a.yaml", "--out=out", "--workers=1")
    assert (status, "nothing was run" in err, "2 of 2 solutions" in out) == (0, True, True)
    assert pd.read_csv("out/trials.csv").equals(stored)
