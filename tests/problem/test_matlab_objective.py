"""MATPOWER's verdicts are the same whether the vectors share a runpf or each has its own."""

import numpy as np
import pytest
from helpers import formulation, uniform

from matbridge.problem.matlab_objective import verify_with_matpower

OVERLOADED = {"case": "case9", "controls": [{"kind": "pg", "buses": [2], "bounds": [0, 1500]}]}


def both_ways(formulated, points, engine):
    alone = verify_with_matpower(formulated, points, engine)
    together = verify_with_matpower(formulated, points, engine, as_islands=True)
    np.testing.assert_allclose(together, alone, rtol=1e-6, atol=1e-8)
    return np.isfinite(alone.cost).tolist()


@pytest.mark.parametrize(
    ("problem", "objective", "count"),
    [
        ("castanon2024-as-run", "f2", 3),
        ("ieee30", "l_index", 1),
        ("ieee30-facts", "loss", 3),
        ("ieee30-secure", "fuel", 2),
        ("ieee30-day", "fuel", 1),
    ],
)
def test_each_kind_of_state_and_control(matpower, problem, objective, count):
    formulated = formulation(problem, objective)
    points = formulated.controls.rounded(
        uniform(formulated.controls, count, np.random.default_rng(1))
    )
    assert all(both_ways(formulated, points, matpower))


def test_a_vector_that_diverges_spoils_no_other(matpower):
    points = np.array([[100.0], [1500], [163]])
    assert both_ways(formulation(OVERLOADED, "fuel"), points, matpower) == [True, False, True]


def test_a_network_that_is_not_radial_is_not_solved(matpower, feeders):
    problem = {"case": "case33bw.m", "controls": [{"kind": "open"}], "objectives": {"loss": "loss"}}
    formulated = formulation(problem, "loss")
    points = np.array([[7.0, 9, 14, 32, 37], [1, 2, 3, 4, 5], [33, 34, 35, 36, 37]])
    assert both_ways(formulated, points, matpower) == [True, False, True]
    assert both_ways(formulated, points[[1]], matpower) == [False]
