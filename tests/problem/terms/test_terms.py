"""Terms against values that are worked out here."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import NINE, loaded, on_nine, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad

import matbridge

# A lossless line of 0.1 p.u. feeds 100 MW at unity power factor, from 1 p.u.
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 0 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 0 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0];
mpc.branch = [{ends} 0 0.1 0 0 0 0 0 0 1];
"""


def on_two_buses(objective, ends="1 2", **keys):
    write("two.m", TWO_BUSES.format(ends=ends))
    return loaded({"case": "two.m", **keys}, objective).evaluate([1])["cost"].item()


def test_the_l_index_of_one_line():
    # V2 = cos d at the angle −d, where sin 2d = 2 P x = 0.2. So |1 − V1 / V2| = tan d.
    assert on_two_buses("l_index") == pytest.approx(0.1010205144, abs=1e-9)


@pytest.mark.parametrize("ends", ["1 2", "2 1"])
def test_the_vsi_of_one_line(ends):
    assert on_two_buses("inverse_vsi", ends) == pytest.approx(1 / (1 - 4 * 0.1**2))


def test_the_emission_of_one_unit():
    # At p = 1: 0.01 (4 − 5 + 6) + 0.002 e².
    curve = {"alpha": 4, "beta": -5, "gamma": 6, "omega": 0.002, "mu": 2}
    assert on_two_buses("emission", generators={1: {"emission": curve}}) == pytest.approx(
        0.0647781122
    )
    half = {"generators": {1: {"emission": curve}}, "buses": {2: {"pd": 50}}}
    # At p = 0.5: 0.01 (4 − 2.5 + 1.5) + 0.002 e.
    assert on_two_buses("emission", **half) == pytest.approx(0.0354365637)


@pytest.mark.parametrize("constraints", ["penalty", "feasibility"])
@pytest.mark.parametrize("omega", [1, -1])
def test_a_cost_that_is_not_finite_is_no_success(omega, constraints):
    problem = {"generators": {2: {"emission": {"omega": omega, "mu": 10_000}}}}
    results = on_nine(
        problem=problem, objectives="emission", constraints=constraints, tolerance=0.5
    )
    assert not results.trials["success"].any()
    table = matbridge.evaluate(NINE | problem, [134, 94, 1, 1, 1], "emission", engine="scipy")
    assert (table["success"].item(), table["violations"].item()) == (
        False,
        "the cost is not finite",
    )


def expected_cost(schedule, power, resource, kinks):
    def cost(value):
        gap = schedule - power(value)
        return (3 * max(gap, 0) + 1.5 * max(-gap, 0)) * resource.pdf(value)

    edges = [0, *kinks, resource.isf(1e-13)]
    return 2 * schedule + sum(quad(cost, a, b)[0] for a, b in pairwise(edges))


def plant_cost(kind, schedule, **keys):
    plant = {"rated_mw": 60, "direct": 2, "reserve": 3, "penalty": 1.5, **keys}
    problem = loaded(NINE | {"generators": {2: {kind: plant}}}, kind)
    return problem.evaluate([schedule, 94, 1, 1, 1])["cost"].item()


@settings(max_examples=8)
@given(st.floats(-5, 70), st.floats(5, 12), st.floats(1.2, 3))
def test_the_wind_cost_is_its_integral(schedule, scale, shape):
    def power(speed):
        return np.interp(speed, [3, 16], [0, 60]) * (speed <= 25)

    kinks = sorted([3, 16, 25, 3 + 13 * np.clip(schedule / 60, 0, 1)])
    expected = expected_cost(schedule, power, stats.weibull_min(shape, 0, scale), kinks)
    assert plant_cost("wind", schedule, scale=scale, shape=shape) == pytest.approx(
        expected, abs=1e-6
    )


@settings(max_examples=8)
@given(st.floats(0, 70), st.floats(4, 6.5), st.floats(0.3, 0.8))
def test_the_solar_cost_is_its_integral(schedule, mu, sigma):
    def power(irradiance):
        return 60 * irradiance / 800 * min(irradiance / 120, 1)

    kinks = sorted([120, schedule * 800 / 60, np.sqrt(schedule * 800 / 60 * 120), 2000])
    expected = expected_cost(schedule, power, stats.lognorm(sigma, scale=np.exp(mu)), kinks)
    assert plant_cost("solar", schedule, mu=mu, sigma=sigma) == pytest.approx(expected, abs=1e-5)


def test_a_solar_plant_has_its_own_standard_irradiance_and_knee():
    def power(irradiance):
        return 60 * irradiance / 1000 * min(irradiance / 150, 1)

    expected = expected_cost(30, power, stats.lognorm(0.6, scale=np.exp(6)), [150, 500, 2000])
    keys = {"mu": 6, "sigma": 0.6, "standard_irradiance": 1000, "knee": 150}
    assert plant_cost("solar", 30, **keys) == pytest.approx(expected, abs=1e-5)


def test_emission_is_in_per_unit_of_the_cases_own_base():
    write("two.m", TWO_BUSES.format(ends="1 2").replace("baseMVA = 100", "baseMVA = 200"))
    generators = {1: {"emission": {"beta": 100, "omega": 1, "mu": 2}}}
    problem = loaded({"case": "two.m", "generators": generators}, "emission")
    assert problem.evaluate([1])["cost"].item() == pytest.approx(0.5 + np.e)


def test_a_plant_does_not_keep_the_costs_of_the_unit_that_it_replaces():
    farm = {"wind": {"rated_mw": 50, "scale": 9}}
    for key in ("cost", "valve_point", "emission"):
        with pytest.raises(matbridge.InputError, match=f"generators.5.wind.*write '{key}: null'"):
            loaded({"extends": "ieee30", "generators": {5: farm}})
        farm[key] = None
    assert len(loaded({"extends": "ieee30", "generators": {5: farm}}, "wind").names) == 24
