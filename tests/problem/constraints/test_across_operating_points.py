"""Limits that differ between hours and outages, or that join them."""

import pytest
from helpers import NINE, case, loaded, write_case

import matbridge
from matbridge.grid import columns as c


def test_a_broken_ramp_is_charged_with_the_slacks_factor():
    keys = {
        "controls": {"kind": "pg", "buses": 2},
        "profile": {"hours": 2, "load_percent": [100, 100]},
        "generators": {2: {"ramp": 30}},
        "penalty": {"slack": 7},
    }
    assert loaded(NINE | keys).evaluate([100, 132])["penalty"].item() == pytest.approx(7 * 2**2)


def test_a_branch_that_is_out_has_no_angle_limit():
    network = case("case9")
    network.branch[4, [c.ANGMIN, c.ANGMAX]] = -4, 4
    problem = loaded({"case": str(write_case("a.m", network)), "outages": [5, 6]})
    violations = problem.evaluate([163, 85, 1.04, 1.025, 1.025])["violations"].item()
    assert "without branch 6" in violations and "without branch 5" not in violations


def test_a_bound_gives_each_outage_its_own_ratings():
    """After the outage, branch 5 carries bus 7's 106 MVA alone."""
    network = case("case9")
    network.branch[4, [c.RATE_A, c.RATE_B]] = 60, 150
    problem = {"case": str(write_case("a.m", network))}
    bounds = [
        matbridge.bound(problem | {"outages": {"branches": 6, "rating": rating}})["lower_bound"][0]
        for rating in ("rateA", "rateB")
    ]
    assert bounds == [float("inf"), pytest.approx(5297, abs=20)]
