"""Objectives, limits, zones and steps, against sums worked out here."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import (
    case,
    formulation,
    loaded,
    matpower6_points,
    middle,
    run_small,
    uniform,
    write,
    write_case,
)
from scipy.interpolate import make_interp_spline
from scipy.optimize import differential_evolution

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.evaluator import OpfEvaluator


@pytest.mark.parametrize(("name", "count"), [("ieee30", 24), ("ieee57", 33), ("ieee118", 130)])
def test_the_standard_problems_have_the_literatures_controls(name, count):
    assert len(loaded(name).names) == count


def test_the_objectives_of_ieee30():
    point = middle(loaded("ieee30"))
    network = formulation("ieee30").controls.edited_case(point)
    flow = matbridge.power_flow(network.as_mpc(), engine="scipy")
    pg = flow.gen["pg"].to_numpy()
    least = np.array([50, 20, 15, 10, 10, 12])
    fuel = pg @ [2, 1.75, 1, 3.25, 3, 3] + pg**2 @ [0.00375, 0.0175, 0.0625, 0.00834, 0.025, 0.025]
    ripple = np.sin([0.037, 0.038, 0.04, 0.045, 0.042, 0.041] * (least - pg))
    deviation = (flow.bus["vm"] - 1).abs()[~flow.bus["bus"].isin(flow.gen["bus"])].sum()
    expected = {
        "fuel": fuel,
        "valve_point": fuel + np.abs(ripple) @ [18, 16, 14, 12, 13, 13.5],
        "loss": pg.sum() - network.bus[:, c.PD].sum(),
        "voltage_deviation": deviation,
        "fuel_loss": fuel + 40 * flow.loss_mw,
        "2*fuel + 100*voltage_deviation": 2 * fuel + 100 * deviation,
    }
    for objective, cost in expected.items():
        assert loaded("ieee30", objective).evaluate(point)["cost"][0] == pytest.approx(cost)


def test_piecewise_linear_costs():
    network = case("case30pwl")
    problem = loaded({"case": "case30pwl"})
    point = middle(problem)
    pg = [problem.evaluate(point)["slack_mw"][0], *point[:5]]
    curves = network.gencost[:, 4:].reshape(6, -1, 2)
    cost = sum(make_interp_spline(*curve.T, k=1)(p) for p, curve in zip(pg, curves, strict=True))
    assert problem.evaluate(point)["cost"][0] == pytest.approx(cost)


@pytest.mark.parametrize("name", ["castanon2024", "castanon2024-as-run"])
@pytest.mark.parametrize("objective", ["f1", "f2"])
def test_compiled_scoring_is_the_plain_one(name, objective):
    compiled, plain = (loaded(name, objective, 25, engine=e) for e in ("numba", "scipy"))
    points = uniform(plain, 300, np.random.default_rng(1))
    assert np.array_equal(compiled.repair(points), plain.repair(points))
    np.testing.assert_allclose(compiled(points), plain(points), rtol=1e-6)


@pytest.mark.parametrize(("asked", "solved"), [(46, 45), (54, 55), (45, 45), (30, 30), (99, 80)])
def test_a_unit_moves_to_the_nearer_edge_of_its_zone(asked, solved, python_engine):
    problem = loaded("castanon2024", "f2", 20, engine=python_engine.name)
    assert problem.repair(middle(problem, pg_2=asked))[0] == solved
    assert problem(middle(problem, pg_2=asked)) == problem(middle(problem, pg_2=solved))


@pytest.mark.parametrize(("mode", "power"), [("depth", 1), ("squared", 2)])
def test_the_slack_pays_for_its_depth_into_a_zone(mode, power):
    problem = loaded({"extends": "castanon2024", "slack_zones": mode}, "f2", 20)
    point = middle(problem, pg_2=44, pg_13=22)
    row = problem.evaluate(point).iloc[0]
    depth = min(row["slack_mw"] - 80, 120 - row["slack_mw"])
    assert depth > 1
    assert problem(point) == pytest.approx(row["cost"] + row["penalty"] + 100 * depth**power)
    assert "inside the zone 80-120" in row["violations"]


def test_a_shift_takes_the_slack_out_of_its_zone():
    problem = loaded({"extends": "castanon2024", "slack_zones": "shift"}, "f2", 20)
    point = middle(problem, pg_2=44, pg_13=22)
    before, after = problem.evaluate([point, problem.repair(point)])["slack_mw"]
    assert 80 < before < 120 <= after


def test_discrete_controls_land_on_their_steps():
    taps = {"kind": "tap", "bounds": [0.9, 1.1], "step": 0.03}
    problem = loaded({"case": "case14", "controls": [taps]})
    assert problem.repair([0.914, 0.916, 1.1]).tolist() == [0.9, 0.93, 1.08]
    assert "tap_8 off its steps" in problem.evaluate([0.914, 0.93, 1.08])["violations"][0]


def test_a_scenario_scales_active_load_and_caps_the_renewables():
    base = case("castanon2024")
    lighter = formulation("castanon2024", scenario=2)
    np.testing.assert_allclose(lighter.case.bus[:, c.PD], base.bus[:, c.PD] * 0.647924)
    assert np.array_equal(lighter.case.bus[:, c.QD], base.bus[:, c.QD])
    assert lighter.controls.upper[1:3].tolist() == [3.1403, 25.7817]


def test_feasibility_first_puts_every_feasible_point_ahead():
    problem = loaded("castanon2024", "f1", 20, constraints="feasibility")
    points = uniform(problem, 1500, np.random.default_rng(1))
    table = problem.evaluate(points)
    fitness = problem(points)
    feasible = table["success"].to_numpy()
    assert feasible.any()
    np.testing.assert_allclose(fitness[feasible], table["cost"][feasible])
    assert fitness[feasible].max() < fitness[~feasible].min()
    assert (np.diff(fitness[~feasible][table["penalty"][~feasible].argsort()]) > 0).all()


def test_the_tolerance_decides_success():
    points = matpower6_points()
    worst = matbridge.evaluate("castanon2024", points, engine="scipy")["worst_violation_pu"]
    table = matbridge.evaluate("castanon2024", points, engine="scipy", tolerance=0.3)
    assert (worst == 0).sum() < table["success"].sum() < 50
    assert table["success"].equals(worst <= 0.3)


def test_an_audit_names_each_limit_and_its_size(cli):
    network = case("case9")
    network.branch[0, c.RATE_A] = 60
    network.bus[4, c.VMAX] = 1
    network.gen[1, c.QMAX] = 0
    write_case("net.m", network)
    write("problem.yaml", "case: net.m")
    write("points.csv", "note,pg_2,pg_3,vg_1,vg_2,vg_3\nclaimed,163,85,1.04,1.025,1.025\n")
    status, out, _ = cli("evaluate", "problem.yaml", "points.csv", "--engine", "scipy")
    row = pd.read_csv(io.StringIO(out)).iloc[0]
    assert (status, row["success"], row["converged"]) == (0, False, True)
    sizes = [float(text.split()[-2]) for text in row["violations"].split("; ")]
    assert sizes == pytest.approx([6.654, 0.01265, 16.58], rel=1e-3)  # from runpf on case9
    for place in ("Qg of", "Vm at bus 5 above 1", "branch 1"):
        assert place in row["violations"]


def test_a_diverged_point_has_no_cost_and_a_finite_fitness(python_engine):
    controls = {"kind": "vg", "bounds": [0.1, 1.1]}
    problem = loaded({"case": "case9", "controls": controls}, engine=python_engine.name)
    row = problem.evaluate([0.1] * 3).iloc[0]
    assert np.isnan([row["cost"], row["slack_mw"]]).all()
    assert not row["success"]
    assert problem([1] * 3) < problem([0.1] * 3) < np.inf


def test_a_problem_is_a_plain_function():
    with loaded({"case": "case9"}, engine="numba") as problem:
        points = uniform(problem, 4, np.random.default_rng(1))
        assert problem(points).tolist() == [problem(list(point)) for point in points]
        best = differential_evolution(
            problem, problem.bounds, maxiter=60, tol=0, polish=False, rng=1
        )
        assert best.fun == pytest.approx(5296.69, abs=3)  # runopf on case9
        with pytest.raises(matbridge.InputError, match="has 5 controls"):
            problem(points.T)


def test_only_a_candidate_without_any_penalty_is_a_success(python_engine):
    evaluator = OpfEvaluator(formulation("castanon2024", "f1", 20), python_engine)
    points = uniform(evaluator, 400, np.random.default_rng(1))
    scores = evaluator.evaluate(points)
    found = evaluator.evaluate_detailed(points)
    assert 0 < scores.feasible.sum() < 400
    assert scores.feasible.tolist() == [not broken for broken in found.violations]


def test_a_candidate_without_a_cost_spoils_no_other(python_engine):
    controls = [{"kind": "vg", "bounds": [0.1, 1.1]}, {"kind": "dg", "p": [0, 1], "buses": [4, 6]}]
    evaluator = OpfEvaluator(
        formulation({"case": "case9", "controls": controls}, "fuel"), python_engine
    )
    points = np.array([[1, 1, 1, 4, 0], [0.1, 0.1, 0.1, 4, 0], [1.1, 1.1, 1.1, 99, 0]])
    scores = evaluator.evaluate(points[:2])
    found = evaluator.evaluate_detailed(points)
    assert (scores.penalty.tolist(), scores.feasible.tolist()) == ([0, 1e15], [True, False])
    assert found.converged.tolist() == (found.max_violation == 0).tolist() == [True, False, False]
    assert [list(map(str, broken)) for broken in found.violations] == [
        [],
        ["the power flow diverges"],
        ["dg1_bus is 99, which is none of its choices"],
    ]


def test_an_audit_numbers_its_rows_across_batches():
    problem = loaded({"case": "case9"})
    table = problem.evaluate(uniform(problem, 400, np.random.default_rng(1)))
    assert table.index.tolist() == list(range(400))
    assert table["zone_penalty"].tolist() == [0] * 400


def test_a_budget_holds_the_second_flow_of_a_shift_in_reserve():
    problem = {"extends": "castanon2024", "slack_zones": "shift"}
    keys = {"objectives": "f2", "generations": None, "evaluations": 61, "trials": 6}
    assert set(run_small(problem=problem, **keys).trials["evaluations"]) <= {60, 61}
