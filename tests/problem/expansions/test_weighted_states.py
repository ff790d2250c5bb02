"""Weighted states, risk measures and the chance constraint, against each state solved alone."""

import numpy as np
import pandas as pd
import pytest
from helpers import NINE, loaded, on_nine, write
from hypothesis import given, settings
from hypothesis import strategies as st

import matbridge

LOADS = [90, 100, 150, 170]
WEIGHTS = [0.5, 0.3, 0.15, 0.05]
HELD = NINE | {"controls": {"kind": "vg", "hold": True}, "load_voltage": [0.97, 1.1]}
POINT = [1.03, 1.02, 1.02]
TABLE = "load_percent,pv,probability\n60,0.5,0.7\n100,1,0.3\n"


def over_states(objective="loss", engine="scipy", **profile):
    keys = HELD | {"profile": {"load_percent": LOADS, "weight": WEIGHTS} | profile}
    return matbridge.evaluate(keys, POINT, objective, engine=engine).iloc[0]


@pytest.fixture
def alone():
    """Each state as a scenario of its own."""
    table = pd.DataFrame({"scenario": [1, 2, 3, 4], "load_percent": LOADS, "probability": WEIGHTS})
    table.to_csv("scenarios.csv", index=False)
    keys = HELD | {"controls": {"kind": "vg"}, "scenarios": "scenarios.csv"}
    keys["scale_reactive_load"] = True
    rows = [matbridge.evaluate(keys, POINT, "loss", k, engine="scipy") for k in table["scenario"]]
    return pd.concat(rows, ignore_index=True)


def test_the_cost_is_weighted_and_the_penalty_is_not(alone):
    row = over_states()
    assert alone["success"].tolist() == [True, True, False, False]
    assert row["cost"] == pytest.approx(alone["cost"] @ WEIGHTS)
    assert row["penalty"] == pytest.approx(alone["penalty"].sum())
    assert row["violation_probability"] == row["P(Vm at bus 9 below 0.97)"] == 0.2
    assert row["P(Pg of generator 1 at bus 1 above 250)"] == 0.05
    assert over_states(weight=[10, 6, 3, 1])["violation_probability"] == 0.2


@settings(max_examples=15)
@given(st.lists(st.integers(0, 9), min_size=4, max_size=4).filter(any), st.floats(0, 0.99))
def test_cvar_is_the_minimum_of_its_definition(alone, weights, level):
    losses = alone["cost"].to_numpy()
    shares = np.divide(weights, sum(weights))
    least = min(t + shares @ (losses - t).clip(0) / (1 - level) for t in losses)
    objective = f"2*cvar(loss, {level:.17f}) - max(loss)"
    assert over_states(objective, weight=weights)["cost"] == pytest.approx(2 * least - losses.max())


@pytest.mark.parametrize(
    "engine", [pytest.param("matpower", marks=pytest.mark.octave), "scipy", "numba"]
)
def test_a_chance_excuses_the_worst_states_that_fit_in_it(alone, engine):
    for chance, counted in {0.04: [2, 3], 0.05: [2], 0.19: [2], 0.2: []}.items():
        row = over_states(engine=engine, chance=chance)
        assert row["penalty"] == pytest.approx(alone["penalty"][counted].sum(), rel=1e-5)
        assert (row["success"], row["violation_probability"]) == (not counted, 0.2)


def test_a_state_that_diverges_is_never_excused():
    row = over_states(load_percent=[60, 100, 100, 900], chance=0.5)
    assert not row["success"]
    assert row["P(the power flow diverges)"] == 0.05


@pytest.mark.octave
def test_memetic_uses_the_chance_and_matpower_agrees():
    """With a tenth of the states excused, the plant may be larger by 1 / 0.5."""
    costs = []
    for chance in (0, 0.1):
        profile = {"load_percent": [100] * 3, "columns": {"pv": [0.2, 0.5, 1]}, "chance": chance}
        problem = {
            "profile": profile | {"weight": [0.5, 0.4, 0.1]},
            "controls": {"kind": "dg", "p": [0, 300], "buses": 5, "follows": "pv"},
            "objectives": {"hosting": "-capacity"},
        }
        results = on_nine(f"{chance}", problem, algorithms="memetic", generations=30, verify=True)
        assert results.trials["success"].all() and results.verification["agrees"].all()
        costs.append(results.trials["cost"].min())
    assert costs[0] < -50 and costs[1] == pytest.approx(2 * costs[0], rel=1e-5)


def test_a_ramp_and_a_store_take_the_weight_as_hours():
    store = {"kind": "storage", "bus": 5, "p": [-9, 9], "energy": [0, 2], "start": 0}
    keys = NINE | {
        "profile": {"load_percent": [100, 100], "weight": 0.25},
        "controls": [{"kind": "pg", "buses": 2}, store],
        "generators": {2: {"ramp": 40}},
    }
    table = loaded(keys).evaluate([[150, -8, 160, 8], [150, -9, 162, 0]])
    assert table["violations"][0] == ""
    assert "above 10 in state 2 by 2 MW" in table["violations"][1]
    assert "above 2 after state 1 by 0.25 MWh" in table["violations"][1]


IN_MATLAB = "function y = mine(r)\n y = r.state.pv * r.controls.dg1_p + 100 * r.state.number;\nend"


@pytest.mark.octave
@pytest.mark.parametrize("file", ["mine.m", "mine.py"])
def test_a_users_term_gets_the_state_and_the_controls_and_may_have_a_new_terms_name(file):
    write("states.csv", TABLE)
    write("mine.m", IN_MATLAB)
    code = "r['state']['pv'] * r['controls']['dg1_p'] + 100 * r['state']['number']"
    write("mine.py", f"def mine(r): return {code}")
    problem = {
        "profile": {"table": "states.csv", "weight": "probability"},
        "controls": {"kind": "dg", "p": [0, 9], "follows": "pv"},
        "terms": {"investment": file},
        "objectives": {"mine": "investment"},
    }
    results = on_nine(problem=problem, trials=1, verify=True)
    (row,) = results.trials.itertuples()
    assert row.cost == pytest.approx(0.65 * row.dg1_p + 130)
    assert results.verification["agrees"].all()


FOLLOWS_SUN = {"controls": {"kind": "dg", "p": [0, 9], "follows": "sun"}}
STORE = {"controls": {"kind": "storage", "bus": 5, "p": [-1, 1], "energy": [0, 1], "start": 0}}


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TABLE.replace("0.3", "-0.3"), {}, r"states.csv, line 3.*probability.*Write 0 or more"),
        (TABLE.replace("probability", "prob"), {}, r"states.csv.*probability"),
        (TABLE.replace("0.5", "half"), FOLLOWS_SUN, r"follows.*sun"),
        (TABLE.replace(",1,", ",one,"), {}, r"states.csv, line 3.*pv"),
        (TABLE.replace("60", "0.6").replace("100", "1"), {}, r"per cent. Write 70, not 0.7"),
        (TABLE, FOLLOWS_SUN, r"follows.*sun.*pv"),
        (TABLE, {"generators": {2: {"cost": {"b": "price"}}}}, r"cost.*price"),
        (TABLE, {"generators": {1: {"available": "pv"}}}, r"available.*the slack balances"),
        (TABLE, {"generators": {2: {"ramp": 5}}}, r"ramp.*probabilities"),
        (TABLE, STORE, r"controls.*probabilities"),
        (TABLE, {"objectives": {"risk": "cvar(loss, 80)"}}, r"objectives.*Write like 0\.95"),
        (TABLE, {"profile": {"load_percent": [50, 90], "weight": [1, -1]}}, r"weight.*0"),
        (TABLE, {"profile": {"load_percent": [50, 90], "weight": [1]}}, r"1 values for 2 states"),
        (TABLE, {"profile": None} | FOLLOWS_SUN, r"follows.*profile"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_remedy(table, keys, message):
    write("states.csv", table)
    problem = NINE | {"profile": {"table": "states.csv", "weight": "probability"}} | keys
    with pytest.raises(matbridge.InputError, match=message):
        loaded(problem)
