"""Piecewise linear costs have the values that MATPOWER's totcost gives them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import case, formulation, loaded, plain_octave, write_case

import matbridge
from matbridge.problem.matlab_objective import verify_with_matpower

CURVES = {
    "padded": [1, 0, 0, 4, 0, 0, 60, 600, 120, 1900, 120, 1900],
    "repeated_first": [1, 0, 0, 4, 0, 0, 0, 0, 60, 600, 120, 1900],
    "repeated_inside": [1, 0, 0, 4, 0, 0, 60, 600, 60, 600, 120, 1900],
    "jump": [1, 0, 0, 4, 0, 0, 60, 600, 60, 900, 120, 1900],
    "start_up": [1, 0, 0, 4, 0, 0, 0, 200, 60, 600, 120, 1900],
    "no_points": [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
}
OUTPUTS = np.array([[10.0], [59.9], [60], [119]])


def priced(curve):
    """Only generator 3 has a cost."""
    free = [2, 0, 0, 1, *[0] * 8]
    network = replace(case("case9"), gencost=np.array([free, free, curve], dtype=float))
    return {"case": str(write_case("priced.m", network)), "controls": {"kind": "pg", "buses": 3}}


@pytest.mark.octave
def test_repeated_outputs_cost_what_totcost_says():
    calls = [f"printf('%.9f ', totcost({row}, {OUTPUTS.T.tolist()}));" for row in CURVES.values()]
    expected = np.array(plain_octave("".join(calls)).split(), dtype=float).reshape(len(CURVES), -1)
    for (name, curve), costs in zip(CURVES.items(), expected, strict=True):
        assert loaded(priced(curve)).evaluate(OUTPUTS)["cost"].tolist() == pytest.approx(costs), (
            name
        )


@pytest.mark.parametrize(("name", "output", "cost"), [("padded", 120, 1900), ("jump", 60, 900)])
def test_the_matlab_objective_has_a_cost_at_the_repeated_output(name, output, cost, matpower):
    formulated = formulation(priced(CURVES[name]), "fuel")
    assert verify_with_matpower(formulated, np.array([[output]], float), matpower).cost == cost


def test_a_search_and_a_bound_meet_just_below_a_jump():
    problem = priced([1, 0, 0, 4, 0, 600, 60, 0, 60, 900, 270, 1900])
    keys = {"problem": problem, "algorithms": "memetic", "population": 10, "generations": 50}
    keys |= {"trials": 1, "engine": "scipy", "verify": False}
    cost = matbridge.run(keys, "out", workers=1, progress=False).trials["cost"].item()
    assert -0.01 < matbridge.bound(problem)["lower_bound"].item() <= cost < 0.01


@pytest.mark.parametrize(
    ("curve", "fault"),
    [
        ([1, 0, 0, 4, 0, 0, 60, 600, 120, 1900, 0, 0], "the outputs of its points do not rise"),
        ([1, 0, 0, 4, 0, 0, 60, 600, 120, 1900, 120, 2000], "its last output, 120, has two costs"),
        ([1, 0, 0, 5, 0, 0, 60, 600, 120, 1900, 130, 2000], "n is 5"),
    ],
)
def test_an_unusable_row_is_refused_with_its_fault(curve, fault):
    with pytest.raises(matbridge.InputError, match=rf"generator 3 .* gencost \({fault}"):
        loaded(priced(curve))
