"""The compiled kernels against the NumPy versions, to the last digits, on the same power flows."""

import numpy as np
import pytest
from helpers import needing_octave

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.experiment.storage.store import Store
from matbridge.powerflow.select import open_engine
from matbridge.problem.evaluator import DIVERGED_PENALTY, ConstraintHandling, OpfEvaluator
from matbridge.problem.reader import problem_document, read_problem

ZONED = {
    "generators": {1: {"zones": [[100, 160]]}, 2: {"zones": [[30, 50]]}},
    "objectives": {"mixed": {"sum": "2*valve_point + 3*loss", "zones": True, "overload": 7}},
}
STEPPED = [
    {"kind": "pg"},
    {"kind": "tap", "branches": [11, 12], "bounds": [0.9, 1.1], "step": 0.03},
    {"kind": "cap", "count": 3, "bounds": [0, 5], "step": 0.15, "buses": [3, 10, 12, 29]},
]
PROBLEMS = {
    "f1": ("castanon2024", "f1"),
    "f2": ("castanon2024", "f2"),
    "barrier": ("castanon2024-as-run", "f2"),
    "outages": ({"extends": "ieee30-secure", **ZONED}, "mixed"),
    "hours": ({"extends": "ieee30-day", **ZONED}, "mixed"),
    "devices": ("ieee30-facts", "fuel"),
    "steps": ({"extends": "ieee30", "controls": STEPPED}, "loss"),
    "siting": ("siting33", "loss"),
    "switches": ("reconfiguration33", "loss"),
}


def evaluators(problem, objective, **rules):
    """Return an evaluator with compiled kernels, and one without."""
    settings = MatpowerSettings()
    formulation = read_problem(problem_document(problem), settings).formulate([objective], 1)
    engines = [open_engine("numba", settings) for _ in range(2)]
    engines[1].compiles = False
    return [OpfEvaluator(formulation, engine, ConstraintHandling(**rules)) for engine in engines]


def points_of(evaluator, count):
    """Half are multiples of a half, as ties between two choices are. Two lie on the bounds."""
    points = np.random.default_rng(1).uniform(
        evaluator.lower, evaluator.upper, (count, len(evaluator.lower))
    )
    points[::2, list(evaluator.choices)] = np.round(points[::2, list(evaluator.choices)] * 2) / 2
    points[:2] = evaluator.lower, evaluator.upper
    return points


@pytest.mark.parametrize("name", needing_octave(PROBLEMS, "siting", "switches"))
def test_scores_are_the_same(name):
    fast, plain = evaluators(*PROBLEMS[name])
    points = points_of(fast, 40)
    ours = fast.evaluate(points.copy())
    theirs = plain.evaluate(points.copy())
    assert np.array_equal(fast.solve(ours.points).inputs, plain.solve(theirs.points).inputs)
    assert np.array_equal(ours.feasible, theirs.feasible)
    for part in ("cost", "penalty", "fitness"):
        np.testing.assert_allclose(getattr(ours, part), getattr(theirs, part), rtol=1e-13)
    assert fast.evaluate(points[[7]]).fitness[0, 0] == ours.fitness[0, 7]


@pytest.mark.parametrize(
    ("problem", "objective", "brief"),
    [
        ("castanon2024-as-run", "f2", True),
        ("ieee30-day", "fuel", True),
        ("biswas2017", "taxed", True),
        ("ieee30", "fuel_voltage_deviation", True),
        ("ieee30", "fuel_loss", False),
        ("ieee30", "l_index", False),
    ],
)
def test_the_fast_evaluator_gets_the_flows_that_it_reads_and_no_more(problem, objective, brief):
    evaluator = evaluators(problem, objective)[0]
    fast = evaluator.fast_evaluator()
    points = points_of(evaluator, 20)
    ours = fast.evaluate(points.copy())
    theirs = evaluator.evaluate(points.copy())
    np.testing.assert_allclose(ours.fitness, theirs.fitness, rtol=1e-5)
    assert hasattr(fast.solve(points).flows.layout, "pf") is not brief


@pytest.mark.parametrize(
    "name",
    needing_octave(["barrier", "devices", "steps", "siting", "switches"], "siting", "switches"),
)
def test_repairs_are_the_same(name):
    fast, plain = evaluators(*PROBLEMS[name])
    points = points_of(fast, 5000)
    assert np.array_equal(fast.repaired(points), plain.repaired(points))


@pytest.mark.parametrize("rules", [{}, {"tolerance": 0.5}, {"constraints": "feasibility"}])
def test_a_flow_that_diverges_is_never_feasible(rules):
    problem = {"case": "case9", "controls": [{"kind": "pg", "buses": [2], "bounds": [0, 9000]}]}
    for evaluator in evaluators(problem, "fuel", **rules):
        scores = evaluator.evaluate(np.array([[163.0], [9000.0]]))
        assert scores.feasible.tolist() == [True, False]
        assert scores.penalty.tolist() == [0, DIVERGED_PENALTY]
        assert scores.fitness[0, 1] >= DIVERGED_PENALTY


def test_a_stored_trial_is_what_evaluate_finds_to_the_last_digit(tmp_path):
    keys = {"problem": "castanon2024-as-run", "objectives": "f2", "scenarios": 20, "trials": 4}
    budget = {"population": 10, "generations": 20, "engine": "numba", "verify": False}
    results = matbridge.run(keys | budget | {"algorithms": "deab"}, tmp_path, workers=1)
    stored = Store(tmp_path).controls(("deab", "f2", 20))
    problem = matbridge.load_problem("castanon2024-as-run", "f2", 20, engine="numba")
    found = problem.evaluate([stored[trial] for trial in results.trials["trial"]])
    assert found["cost"].tolist() == results.trials["cost"].tolist()
    assert found["success"].tolist() == results.trials["success"].tolist()
