"""The shipped studies against vectors that were solved by runpf (tests/data/studies)."""

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, SEVEN, run_small, write

import matbridge

ENGINES = [pytest.param("matpower", marks=pytest.mark.octave), "scipy", "numba"]
pytestmark = pytest.mark.usefixtures("feeders")
FREE_UNITS = [
    {"kind": "dg", "count": 3, "p": [0, 3], "q": [0, 3]},
    {"kind": "cap", "count": 2, "bounds": [0, 3]},
]
LAGGING_UNITS = [
    {"kind": "dg", "count": 3, "p": [0, 3], "power_factor": 0.9},
    {"kind": "cap", "count": 2, "bounds": [0, 3], "model": "shunt"},
]
# By file: the problem, and the column that each objective must give.
REFERENCES = {
    "siting": (
        {"extends": "siting33", "case": "case33bw.m", "controls": FREE_UNITS},
        {"loss": "loss_mw", "inverse_vsi": "vsi"},
    ),
    "siting69": (
        {"extends": "siting69", "case": "case69.m", "controls": LAGGING_UNITS},
        {"loss": "loss_mw"},
    ),
    "reconfiguration": (
        {"extends": "reconfiguration33", "case": "case33bw.m"},
        {"loss": "loss_mw", "inverse_vsi": "vsi"},
    ),
    "facts": ("ieee30-facts", {"fuel": "cost"}),
    "security": ("ieee30-secure", {"fuel": "cost"}),
    "wind-solar": ("biswas2017", {"cost": "cost", "solar": "solar"}),
}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("file", REFERENCES)
def test_the_reference_vectors(file, engine):
    problem, columns = REFERENCES[file]
    path = DATA / f"studies/{file}.csv"
    expected = pd.read_csv(path).rename(columns=lambda name: name.removeprefix("expected_"))
    within = {"rtol": 1e-6, "atol": 1e-6}
    for objective in list(columns)[: 1 if engine == "matpower" else None]:
        table = matbridge.evaluate(problem, path, objective, engine=engine, tolerance=1e-7)
        cost = 1 / table["cost"] if objective == "inverse_vsi" else table["cost"]
        np.testing.assert_allclose(cost, expected[columns[objective]], **within)
    np.testing.assert_allclose(table["slack_mw"], expected["slack_mw"], **within)
    if "feasible" in expected:
        assert table["success"].tolist() == (expected["feasible"] == 1).tolist()
    if "v_excess" in expected:
        powers = expected[["slack_excess_mw", "q_excess_mvar", "flow_excess_mva"]].max(axis=1)
        worst = np.maximum(powers / 100, expected["v_excess"])
        np.testing.assert_allclose(table["worst_violation_pu"], worst, **within)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_reference_vectors_over_weighted_states(engine):
    path = DATA / "studies/weighted-states.csv"
    expected = pd.read_csv(path)
    problem = {"extends": "siting33-pv", "case": "case33bw.m", "load_voltage": [0.95, 1.1]}
    columns = {"expected": "expected_loss", "worst": "max_loss", "risk": "cvar80_loss"}
    for objective, column in list(columns.items())[: 1 if engine == "matpower" else None]:
        table = matbridge.evaluate(problem, path, objective, engine=engine)
        np.testing.assert_allclose(table["cost"], expected[column], rtol=1e-6)
    below = expected["probability_below_0.95"]
    np.testing.assert_allclose(table["violation_probability"], below, atol=1e-12)
    shortfall = (0.95 - expected["min_vm"]).clip(0)
    np.testing.assert_allclose(table["worst_violation_pu"], shortfall, atol=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_reference_vectors_of_priced_devices(engine):
    path = DATA / "studies/device-economics.csv"
    expected = pd.read_csv(path)
    problem = {"extends": "capacitors33", "case": "case33bw.m"}
    for objective in ["cost"] if engine == "matpower" else expected.loc[:, "loss":]:
        table = matbridge.evaluate(problem, path, objective, engine=engine)
        np.testing.assert_allclose(table["cost"], expected[objective], rtol=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_days_reference_vector(engine):
    path = DATA / "studies/multiperiod.csv"
    (row,) = matbridge.evaluate("ieee30-day", path, engine=engine, tolerance=1e-6).itertuples()
    assert row.cost == pytest.approx(pd.read_csv(path)["expected_cost"].sum(), rel=1e-8)
    assert row.success


def test_the_carbon_tax_and_the_break_between_fuels():
    taxed = matbridge.evaluate(
        "biswas2017", DATA / "studies/wind-solar.csv", "taxed", engine="scipy"
    )
    assert taxed["cost"][2] == pytest.approx(811.0007, abs=1e-3)
    problem = matbridge.load_problem("ieee30-multi-fuel", "fuel", engine="scipy")
    points = np.tile((problem.lower + problem.upper) / 2, (3, 1))
    points[:, 0] = 55 - 1e-7, 55, 55 + 1e-7
    assert np.diff(problem.evaluate(points)["cost"]) == pytest.approx([0, 86.75], abs=1e-5)


EVERYTHING = {
    "extends": "biswas2017",
    "controls": [
        {"kind": "tcsc", "bounds": [0, 0.3]},
        {"kind": "dg", "p": [0, 9], "power_factor": -0.9, "step": 1},
        {"kind": "svc", "count": 2, "bounds": [-5, 5], "buses": [10]},
        {"kind": "pg"},
        {"kind": "vg", "bounds": [1, 1.05]},
        {"kind": "qc", "buses": [10], "bounds": [0, 5], "model": "shunt"},
        {"kind": "tcps", "bounds": [-3, 3]},
        {
            "kind": "storage",
            "bus": 7,
            "p": [-9, 9],
            "energy": [0, 9],
            "start": 4,
            "efficiency": 0.9,
        },
    ],
    "generators": {
        1: {"ramp": 9, "zones": [[60, 120]]},
        2: {"zones": [30, 50], "cost": None, "fuels": [{"up_to": 55, "b": 2}, {"b": 3}]},
    },
    "objectives": {"all": {"sum": "valve_point + wind + solar + 99*l_index", "zones": True}},
    "profile": {"hours": 2, "load_percent": [70, 100]},
    "outages": {"branches": [2, 7], "rating_factor": 1.2},
}
SWITCHED_AND_SITED = {
    "case": "case33bw.m",
    "controls": [{"kind": "open"}, {"kind": "dg", "p": [0, 1]}, {"kind": "cap", "bounds": [0, 1]}],
    "objectives": {"both": "loss + inverse_vsi"},
}
PLANNED = {
    "case": "case33bw.m",
    "profile": {
        "load_percent": [60, 130],
        "columns": {"sun": [0.8, 0.1], "cars": [0.2, 1]},
        "weight": [3, 0.5],
    },
    "controls": [
        {"kind": "open"},
        {"kind": "dg", "p": [0, 1], "follows": "sun", "cost": {"fixed": 2, "per_unit": 1}},
        {"kind": "load", "count": 2, "p": [0, 1], "follows": "cars", "total": [0.5, 1]},
        {"kind": "cap", "count": 2, "distinct": True, "sizes": [0, 0.2, 0.9], "hold": False},
        {"kind": "storage", "p": [-1, 1], "energy_size": [0, 2], "cost": {"per_unit": 1}},
    ],
    "objectives": {"all": "99*cvar(loss + import, 0.5) + max(loss) + investment - capacity"},
}
BY_CHANCE = {
    "case": "case30",
    "profile": {"load_percent": [80, 110], "weight": [0.9, 0.1], "chance": 0.1},
    "controls": [{"kind": "pg"}, {"kind": "vg", "hold": True}],
    "outages": {"branches": [2, 7]},
}
COMBINATIONS = {
    "meshed": EVERYTHING,
    "radial": SWITCHED_AND_SITED,
    "planned": PLANNED,
    "by chance": BY_CHANCE,
}


@pytest.mark.octave
@pytest.mark.parametrize("problem", COMBINATIONS.values(), ids=COMBINATIONS)
def test_any_combination_runs_and_matpower_agrees(problem):
    write("mine.py", "def search(problem, rng): problem(rng.uniform(problem.lower, problem.upper))")
    keys = {"problem": problem, "scenarios": None, "trials": 1, "verify": True}
    results = run_small(algorithms=[*SEVEN, "memetic", "mine.py"], **keys)
    assert results.verification["agrees"].tolist() == [True] * 9
    flows = (2 if "profile" in problem else 1) * (3 if "outages" in problem else 1)
    spent = results.trials.set_index("algorithm")["evaluations"]
    assert (spent["pso"], spent["mine"]) == (60 * flows, flows)
    again = matbridge.evaluate(problem, "out/trials.csv", engine="scipy")
    np.testing.assert_allclose(again["cost"], results.trials["cost"], rtol=1e-7)
    assert matbridge.crosscheck(problem, samples=4)["agrees"].all()
