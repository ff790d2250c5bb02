"""Penalties and verdicts against sums that are worked out here."""

import numpy as np
import pytest
from helpers import NINE, case, formulation, loaded, middle, run_small, uniform, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.constraints.operating import held_outside_limits
from matbridge.problem.evaluator import OpfEvaluator

POINT = [163, 85, 1.04, 1.025, 1.025]
# How far runpf puts case9 beyond the limits of `tight`, in MW, MVAr, p.u. and MVA.
SLACK = 80 - 71.64102
REACTIVE = 6.65366
VOLTAGE = 0.0126543
BRANCH = 76.57624 - 60


@pytest.fixture
def tight():
    network = case("case9")
    network.gen[0, c.PMIN] = 80
    network.gen[1, c.QMAX] = 0
    network.bus[4, c.VMAX] = 1
    network.branch[0, c.RATE_A] = 60
    return {"case": str(write_case("tight.m", network))}


def test_each_factor_goes_with_its_limit(tight, python_engine):
    factors = {"slack": 2, "reactive": 3, "voltage": 5e5, "branch": 0.7}
    powers = 2 * SLACK**2 + 3 * REACTIVE**2 + 0.7 * BRANCH**2
    voltage = 5e5 * VOLTAGE**2
    for keys, expected in (
        ({"penalty": factors}, powers + voltage),
        ({"penalty": factors | {"per_unit": True}}, powers / 100**2 + voltage),
        (
            {"penalty": factors, "objectives": {"f": {"sum": "fuel", "overload": 1000}}},
            powers + voltage + 1000,
        ),
    ):
        problem = loaded(tight | keys, engine=python_engine.name)
        row = problem.evaluate(POINT).iloc[0]
        assert row["penalty"] == pytest.approx(expected, rel=1e-5)
        assert problem(POINT) == pytest.approx(row["cost"] + expected, rel=1e-6)
        assert row["worst_violation_pu"] == pytest.approx(BRANCH / 100, rel=1e-5)
    assert row["violations"].split("; ") == [
        "Pg of generator 1 at bus 1 below 80 by 8.359 MW",
        "Qg of generator 2 at bus 2 above 0 by 6.654 MVAr",
        "Vm at bus 5 above 1 by 0.01265 p.u.",
        "flow on branch 1 (1-4) above 60 by 16.58 MVA",
    ]


@pytest.mark.parametrize(
    ("problem", "objective", "tolerance"),
    [("castanon2024", "f2", 0.3), ("ieee30-secure", "fuel", 0.4)],
)
def test_a_search_and_an_audit_draw_the_line_at_the_same_tolerance(problem, objective, tolerance):
    keys = {"constraints": "feasibility", "tolerance": tolerance, "engine": "numba"}
    function = loaded(problem, objective, 1, **keys)
    points = function.repair(uniform(function, 200, np.random.default_rng(1)))
    worst = function.evaluate(points)["worst_violation_pu"]
    assert 5 < (worst <= tolerance).sum() < 195
    assert (function(points) < 1e12).tolist() == (worst <= tolerance).tolist()


def test_the_slacks_zone_is_a_flat_barrier_as_run(python_engine):
    problem = loaded("castanon2024-as-run", "f2", 20, engine=python_engine.name)
    points = [middle(problem, pg_2=output, pg_13=22) for output in (44, 60, 20)]
    table = problem.evaluate(points)
    assert table["zone_penalty"].tolist() == pytest.approx([8.48, 8.48, 0])
    assert problem(points) == pytest.approx(table.eval("cost + penalty + zone_penalty").tolist())


@pytest.mark.parametrize(("write_back", "moved"), [(True, True), (False, False)])
def test_whether_an_individual_takes_over_its_move(write_back, moved, python_engine):
    formulated = formulation({"extends": "castanon2024", "write_back": write_back}, "f2", 20)
    evaluator = OpfEvaluator(formulated, python_engine)
    points = np.array([(evaluator.lower + evaluator.upper) / 2])
    points[0, 0] = 47
    assert evaluator.evaluate(points).points[0, 0] == 45
    assert points[0, 0] == (45 if moved else 47)


@pytest.mark.parametrize(("zone", "asked", "solved"), [([5, 30], 12, 30), ([280, 310], 299, 280)])
def test_a_unit_leaves_a_zone_by_an_edge_within_its_bounds(zone, asked, solved, python_engine):
    keys = {"generators": {2: {"zones": zone}}, "objectives": {"z": {"sum": "fuel", "zones": True}}}
    problem = loaded(NINE | keys, engine=python_engine.name)
    assert problem.repair([asked, *POINT[1:]])[0] == solved
    assert problem.evaluate([asked, *POINT[1:]])["worst_violation_pu"].item() >= 0.07


def test_the_second_power_flow_of_a_shift_is_charged(monkeypatch):
    solve = OpfEvaluator.solve
    counts = []
    monkeypatch.setattr(
        OpfEvaluator, "solve", lambda evaluator, x: counts.append(len(x)) or solve(evaluator, x)
    )
    problem = {"extends": "castanon2024", "slack_zones": "shift"}
    spent = run_small(problem=problem, objectives="f2").trials["evaluations"]
    # One more flow for each trial, after the search, describes its result.
    assert spent.sum() == sum(counts) - 2 > 120


DAY = NINE | {
    "controls": [
        {"kind": "pg", "buses": 2},
        {
            "kind": "storage",
            "bus": 5,
            "p": [-20, 20],
            "energy": [0, 25],
            "start": 10,
            "efficiency": 0.8,
        },
    ],
    "profile": {"hours": 3, "load_percent": [100, 100, 100]},
    "generators": {2: {"ramp": 10}},
}


@pytest.mark.parametrize(
    ("schedule", "broken"),
    [
        ([150, -10, 160, 6.4, 150, 0], ""),
        (
            [150, 0, 163, 0, 150, 0],
            "ramp of generator 2 at bus 2 above 10 in hour 2 by 3 MW; "
            "ramp of generator 2 at bus 2 below -10 in hour 3 by 3 MW",
        ),
        ([150, -20, 150, 4, 150, 0], "energy of storage1 above 25 after hour 1 by 1 MWh"),
        ([150, 12, 150, -20, 150, 0], "energy of storage1 below 0 after hour 1 by 5 MWh"),
        ([150, 0, 150, 0, 150, 4], "energy of storage1 below 10 after hour 3 by 5 MWh"),
    ],
)
def test_ramps_and_stored_energy(schedule, broken, python_engine):
    problem = loaded(DAY, engine=python_engine.name)
    row = problem.evaluate(schedule).iloc[0]
    sizes = [float(text.split()[-2]) for text in row["violations"].split("; ") if text]
    assert row["violations"] == broken
    assert problem(schedule) - row["cost"] == pytest.approx(100 * np.square(sizes).sum())


@pytest.mark.parametrize(
    ("rating", "charged"), [(76.5, True), (0.5, True), (76.6, False), (0, False)]
)
def test_any_overload_is_charged_flat_and_0_is_no_rating(rating, charged, python_engine):
    keys = {
        "branches": {1: {"rating": rating}},
        "objectives": {"f": {"sum": "fuel", "overload": 9}},
    }
    problem = loaded(NINE | keys, engine=python_engine.name)
    expected = charged * (9 + 100 * (76.57624 - rating) ** 2)
    assert problem.evaluate(POINT)["penalty"].item() == pytest.approx(expected, rel=1e-4)


def test_a_setpoint_on_its_limit_is_within_it_and_the_penalties_of_limits_add_up():
    network = case("case9")
    network.bus[0, [c.VMIN, c.VMAX]] = 1.04
    network.branch[0, [c.RATE_A, c.ANGMIN, c.ANGMAX]] = 60, -1, 1
    problem = {"case": str(write_case("a.m", network)), "controls": {"kind": "pg"}}
    assert not held_outside_limits(
        (formulated := formulation(problem)).context, formulated.controls
    ).any()
    penalty = loaded(problem).evaluate(POINT[:2])["penalty"].item()
    assert penalty == pytest.approx(100 * (BRANCH**2 + (2.21679 - 1) ** 2), rel=1e-5)


def test_reversed_limits_are_refused():
    network = case("case9")
    network.bus[4, [c.VMIN, c.VMAX]] = 1.1, 0.9
    with pytest.raises(matbridge.InputError, match="lower limit on Vm at bus 5 is above"):
        loaded({"case": str(write_case("a.m", network)), "outages": [2]})
