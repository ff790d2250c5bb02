import numpy as np
import pytest
from helpers import plain_octave, run_small

import matbridge

BUDGET = {"algorithms": "memetic", "population": 100, "generations": None, "evaluations": 50_100}


@pytest.mark.octave
def test_the_papers_hard_problems_are_solved_and_confirmed():
    keys = {"objectives": ["f1", "f2"], "scenarios": [14, 20, 24, 25], "verify": True, "trials": 1}
    results = run_small(**BUDGET | keys)
    assert results.summary["successes"].tolist() == [1] * 8
    np.testing.assert_allclose(results.summary["max"], results.summary["best_known"], atol=1e-3)
    assert results.verification["matpower_violation_pu"].tolist() == [0] * 8


@pytest.mark.parametrize("objective", ["valve_point", "emission", "l_index", "fuel_loss"])
def test_ieee30(objective):
    keys = {"problem": "ieee30", "objectives": objective, "scenarios": None, "trials": 1}
    row = run_small(**BUDGET | keys).summary.iloc[0]
    assert row["max"] == pytest.approx(row["best_known"], rel=1e-4)


@pytest.mark.octave
@pytest.mark.parametrize("name", ["case9", "case30", "case57"])
def test_it_agrees_with_runopf(name):
    script = f"r = runopf('{name}', mpoption('verbose', 0, 'out.all', 0)); printf('%.6f', r.f)"
    row = run_small(**BUDGET, problem={"case": name}, scenarios=None, trials=1).trials.iloc[0]
    assert row["success"]
    assert row["cost"] == pytest.approx(float(plain_octave(script).split()[-1]), rel=1e-4)


def test_discrete_controls_end_feasible_and_on_their_steps():
    taps = {"kind": "tap", "bounds": [0.9, 1.1], "step": 0.0125}
    problem = {"case": "case14", "controls": [{"kind": "pg"}, {"kind": "vg"}, taps]}
    trials = run_small(**BUDGET, problem=problem, scenarios=None, trials=1).trials
    assert matbridge.evaluate(problem, trials, engine="scipy")["violations"].tolist() == [""]


@pytest.mark.parametrize("evaluations", [100, 450, 1500])
def test_every_power_flow_counts_against_the_budget(evaluations, monkeypatch):
    from matbridge.powerflow.compiled.numba_engine import _Solver

    solve, counts = _Solver.__call__, []
    monkeypatch.setattr(_Solver, "__call__", lambda s, v: counts.append(len(v)) or solve(s, v))
    row = run_small(**BUDGET | {"evaluations": evaluations, "trials": 1}).trials.iloc[0]
    # One more flow, after the search, describes the result.
    assert sum(counts) - 1 == row["evaluations"] <= evaluations
