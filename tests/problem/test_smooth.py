import numpy as np
import pytest
from helpers import SETTINGS, formulation

from matbridge.powerflow.select import open_engine
from matbridge.problem.evaluator import ConstraintHandling, OpfEvaluator


def evaluator_of(problem, objective, **rules):
    return OpfEvaluator(
        formulation(problem, objective), open_engine("numba", SETTINGS), ConstraintHandling(**rules)
    )


def start(evaluator):
    return evaluator.evaluate_smooth(
        evaluator.repaired(evaluator.upper[None])
    ).structure.warm_starts()[-1]


def test_recombined_hours_equal_solved_ones():
    day = evaluator_of({"extends": "ieee30-day", "outages": {"branches": [7]}}, "fuel")
    solved = np.array([start(day), 0.98 * start(day) + 0.02 * day.upper])
    of_odd_hours = [int(name.split("_h")[1]) % 2 for name in day.names]
    mixed = np.where(of_odd_hours, *solved)[None]
    reused = day.evaluate_smooth(solved).structure.recombined(mixed)
    direct = day.evaluate_smooth(mixed)
    assert np.isfinite(direct.constraint_values).all()
    np.testing.assert_allclose(reused.smooth, direct.smooth, rtol=1e-12)
    np.testing.assert_allclose(reused.constraint_values, direct.constraint_values, atol=1e-12)


@pytest.mark.parametrize(
    ("problem", "objective", "control", "step"),
    [
        pytest.param("siting33", "loss", "dg1_p", 0.1, marks=pytest.mark.octave),
        ("ieee30", "fuel", "pg_5", 1),
    ],
)
def test_the_squares_curve_about_as_the_cost(problem, objective, control, step):
    evaluator = evaluator_of(problem, objective)
    points = np.tile(start(evaluator), (3, 1))
    points[:, evaluator.names.index(control)] += [0, step, 2 * step]
    functions = evaluator.evaluate_smooth(points)
    change = functions.structure.gauss_newton_residuals() @ [-0.5, 0, 0.5]
    assert change @ change == pytest.approx(functions.smooth @ [1, -2, 1], rel=0.25)


def test_a_continued_cost_has_no_jump():
    evaluator = evaluator_of("ieee30-multi-fuel", "fuel")
    points = np.tile(start(evaluator), (2, 1))
    points[:, evaluator.names.index("pg_2")] = 54.99, 55.01
    functions = evaluator.evaluate_smooth(points)
    continued = functions.extrapolated(np.array([[-np.inf, -np.inf], [np.inf, 55]]))
    assert functions.smooth[1] - continued.smooth[1] == pytest.approx(86.75, abs=0.02)
    assert continued.smooth[0] == pytest.approx(functions.smooth[0])


def test_the_tolerance_narrows_only_the_zones_that_are_not_repaired():
    problem = {"case": "case9", "objectives": {"zoned": {"sum": "fuel", "zones": True}}}
    problem["generators"] = {1: {"zones": [80, 100]}, 2: {"zones": [120, 140]}}
    zoned_outputs = evaluator_of(problem, "zoned", tolerance=0.01).zoned_outputs
    assert [quantity.prohibited_zones for quantity in zoned_outputs] == [[(81, 99)], [(120, 140)]]
