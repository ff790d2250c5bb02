"""No feasible point is below a bound, on random problems that are built around such a point."""

from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from helpers import SETTINGS, case, formulation, uniform, write_case

from matbridge.grid import columns as c
from matbridge.powerflow.engine import solve_case
from matbridge.powerflow.select import open_engine
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.relaxation.branching import lower_bound

ENGINE = open_engine("scipy", SETTINGS)
OBJECTIVES = [
    "fuel",
    "loss",
    "valve_point",
    "fuel + 40*loss",
    "fuel + 1000*emission",
    "fuel + 100*voltage_deviation",
    "valve_point + wind + solar",
]
nine_buses = cache(lambda: case("case9"))


def random_cost(rng):
    """Return a row of gencost: convex, concave, of fourth order, or piecewise linear."""
    row = np.zeros(14)
    if rng.random() < 0.3:
        points = np.column_stack([np.sort(rng.uniform(0, 200, 5)), rng.uniform(0, 900, 5).cumsum()])
        row[:] = c.PIECEWISE_LINEAR, 0, 0, 5, *points.ravel()
    else:
        factors = rng.uniform(-0.4, 1, 5) * [1e-6, 1e-4, 0.1, 20, 300]
        factors[: rng.choice([0, 2, 2])] = 0
        row[:9] = c.POLYNOMIAL, 0, 0, 5, *factors
    return row


def random_network(rng):
    """Return case9 with shifters, shunts, a parallel line, shared buses and a unit on a PQ bus."""
    network = nine_buses().copy()
    gen = network.gen[[0, 1, 2, 0, 1, 2]]
    branch = network.branch[[*range(9), 4]]
    gen[5, c.GEN_BUS] = 7
    gen[:, c.PG] = rng.uniform(30, 60, 6)
    gen[5, c.QG] = rng.uniform(-9, 9)
    gen[3:5, c.GEN_STATUS] = rng.random(2) < 0.6
    gen[:, c.VG] = rng.uniform(1, 1.05, 3).repeat(2)
    gen[3:5, c.VG] = gen[:2, c.VG]
    branch[:, c.BR_R] += rng.uniform(0, 0.01, 10)
    branch[[0, 2, 6], c.TAP] = rng.uniform(0.96, 1.04, 3)
    branch[[2, 4], c.SHIFT] = rng.normal(0, 3, 2)
    network.bus[3:, [c.GS, c.BS]] = rng.uniform(0, 5, (6, 2))
    gencost = np.array([random_cost(rng) for _ in range(rng.choice([6, 12]))])
    return replace(network, gen=gen, branch=branch, gencost=gencost)


def limit_around_its_flow(network, room, rng):
    """Set each limit near the case's own power flow, within `room` times its usual range."""

    def around(values, usual):
        return values[:, None] + room * usual * rng.uniform(0.1, 1, (len(values), 2)) * [-1, 1]

    gen = network.gen
    bus = network.bus
    branch = network.branch
    flows = solve_case(ENGINE, network)
    pg, qg, vm, va, mva = (flows[name][:, 0] for name in ("pg", "qg", "vm", "va", "mva"))
    gen[:, [c.PMIN, c.PMAX]] = around(pg, 60)
    gen[:, [c.QMIN, c.QMAX]] = around(qg, 60)
    # The capability curves lie around the Q that each generator has under those limits.
    curves = around(solve_case(ENGINE, network)["qg"][:, 0], 60)
    gen[:, 10:16] = np.column_stack([pg, pg + 100, curves, curves + np.array([10, -20])])
    bus[:, [c.VMIN, c.VMAX]] = around(vm, 0.08)
    branch[:, c.RATE_A] = around(mva, 40)[:, 1]
    ends = branch[:, [c.F_BUS, c.T_BUS]].astype(int).T - 1
    branch[:, [c.ANGMIN, c.ANGMAX]] = around(va[ends[0]] - va[ends[1]], 5)


def random_problem(seed, room):
    """Return an evaluator, and the case's own control values, which are a feasible point."""
    rng = np.random.default_rng(seed)
    network = random_network(rng)
    limit_around_its_flow(network, room, rng)
    write_case("random.m", network)
    tap = network.branch[2, c.TAP]
    shunt = network.bus[4, c.BS]
    output = network.gen[2, c.PG]
    near = room * np.array([-1, 1])
    optional = [
        {"kind": "vg"},
        {"kind": "qg"},
        {"kind": "tap", "branches": [3], "bounds": (tap + 0.1 * near).tolist()},
        {"kind": "qc", "buses": [5], "model": "shunt", "bounds": (shunt + 20 * near).tolist()},
        {"kind": "qc", "buses": [2, 9], "bounds": [0, 20 * room]},
    ]
    fuels = [{"up_to": output + 9 * rng.normal(), "b": 9, "a": 200}, {"b": 11, "c": 0.01}]
    plant = {"rated_mw": 70, "direct": 5, "reserve": 9, "penalty": 4}
    third = {"zones": [[output + room, output + 15 * room]], "valve_point": {"d": 90, "e": 0.1}}
    keys = {
        "case": "random.m",
        "controls": [{"kind": "pg"}, *(control for control in optional if rng.random() < 0.7)],
        "generators": {
            3: third
            | {"fuels": fuels, "emission": {"beta": -5, "gamma": 6, "omega": 0.01, "mu": 3}},
            7: {"wind": plant | {"scale": 9}} | {"solar": plant | {"mu": 6, "sigma": 0.6}},
        },
        "objectives": {"cost": {"sum": OBJECTIVES[seed % len(OBJECTIVES)], "zones": True}},
    }
    evaluator = OpfEvaluator(formulation(keys, "cost"), ENGINE)
    point = np.zeros(len(evaluator.names))
    for edit in evaluator.controls.edits:
        (entry,) = edit.entries
        cell = getattr(network, entry.table)[entry.row, entry.column]
        point[edit.columns] = cell if edit.operation == "set" else 0
    assert evaluator.evaluate_detailed(point[None]).max_violation[0] == 0
    return evaluator, point


def least_feasible_cost(evaluator, point, rounds):
    """Return the lowest feasible cost that a random walk from the point finds."""
    rng = np.random.default_rng(0)
    least = np.inf
    for _ in range(rounds):
        shares = 10 ** rng.uniform(-2, 0, (80, 1)) * (rng.random((80, len(point))) < 0.4)
        shares[0] = 0
        fitness = evaluator.evaluate(point + shares * (uniform(evaluator, 80, rng) - point))
        costs = np.where(fitness.feasible, fitness.cost[0], np.inf)
        if costs.min() < least:
            least = costs.min()
            point = fitness.points[costs.argmin()]
    assert np.isfinite(least)
    return least


@pytest.mark.parametrize("seed", range(21))
def test_no_feasible_point_is_below_the_bound(seed):
    evaluator, point = random_problem(seed, room=1)
    least = least_feasible_cost(evaluator, point, rounds=10)
    assert lower_bound(evaluator.formulation, max_solves=10).value <= least
    stopped = lower_bound(evaluator.formulation, max_solves=4, max_iterations=1 + seed % 10)
    assert -np.inf < stopped.value <= least


@pytest.mark.parametrize("seed", range(100, 121))
def test_limits_that_leave_one_point_give_its_cost(seed):
    evaluator, point = random_problem(seed, room=1e-4)
    cost = least_feasible_cost(evaluator, point, rounds=1)
    bound = lower_bound(evaluator.formulation, max_solves=10).value
    assert cost - 2e-3 * abs(cost) - 0.5 < bound <= cost


@pytest.mark.parametrize("iterations", range(1, 20, 2))
def test_a_solver_that_is_stopped_early_proves_less(iterations):
    """Scenario 14 has a feasible cost of 314.3658."""
    found = lower_bound(formulation("castanon2024", "f1", 14), max_iterations=iterations)
    assert -np.inf < found.value < 314.3658
    if found.value < 314:
        assert found.remarks == ["the solver's answer was inaccurate"]


def test_branching_raises_the_bound_and_says_when_it_was_cut_short():
    problem = formulation("castanon2024", "f2", 17)
    first, later, last = (lower_bound(problem, solves) for solves in (1, 4, None))
    assert first.value < later.value < last.value < 364.4955
    assert (later.remarks, last.remarks) == (["branching stopped after 4 solves"], [])


def test_a_network_too_meshed_for_its_cliques_gets_a_looser_bound():
    network = case("case14").copy()
    network.gen[:, [c.QMIN, c.QMAX]] = -100, 100
    lines = np.tile(network.branch[0], (91, 1))
    lines[:, [c.F_BUS, c.T_BUS]] = list(combinations(range(1, 15), 2))
    lines[:, c.BR_R : c.BR_B + 1] = 0.2, 0.6, 0
    write_case("meshed.m", replace(network, branch=lines))
    evaluator = OpfEvaluator(formulation({"case": "meshed.m"}, "fuel"), ENGINE)
    least = least_feasible_cost(evaluator, np.array([40, 30, 10, 10, *[1.03] * 5]), rounds=10)
    found = lower_bound(evaluator.formulation)
    assert 0.98 * least < found.value <= least
    assert found.remarks == ["the most meshed part of the network is relaxed pair by pair"]


DEVICES = {
    "dg": {"count": 2, "p": [0, 30], "power_factor": 0.9},
    "cap": {"bounds": [5, 20], "step": 5},
    "svc": {"count": 2, "bounds": [-20, 20]},
    "tcsc": {"count": 2, "bounds": [-0.2, 0.6]},
    "tcps": {"bounds": [-5, 5]},
    "open": {},
}


@pytest.mark.parametrize("kind", DEVICES)
def test_placed_devices_get_a_loose_bound_that_says_so(kind):
    controls = [{"kind": "pg"}, {"kind": "vg"}, {"kind": kind, **DEVICES[kind]}]
    evaluator = OpfEvaluator(formulation({"case": "case9", "controls": controls}, "loss"), ENGINE)
    fitness = evaluator.evaluate(uniform(evaluator, 300, np.random.default_rng(0)))
    start = fitness.points[np.where(fitness.feasible, fitness.cost[0], np.inf).argmin()]
    least = least_feasible_cost(evaluator, start, rounds=25)
    found = lower_bound(evaluator.formulation)
    assert 0.6 * least < found.value <= least
    assert found.remarks
