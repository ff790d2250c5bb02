"""The lines of an envelope lie below the cost, and branching loses no allowed value."""

import numpy as np
import pytest

from matbridge.relaxation.envelopes import CostComponent, UnivariateCost, supporting_lines


def awkward_cost(rng):
    """Return a quartic with a ripple, a jump and a prohibited zone, and where it jumps."""
    jump = rng.uniform(-20, 90)
    height = rng.normal(0, 50)
    low = rng.uniform(-20, 90)
    polynomial = rng.normal(size=5) * [100, 1, 0.1, 1e-3, 1e-5]
    valve_points = 7 * np.pi * np.arange(-3, 9)
    ripple = CostComponent(rng.uniform(0, 30), lambda p: np.abs(np.sin(p / 7)), valve_points)
    step = CostComponent(1, lambda p: height * (p > jump), [jump])
    return UnivariateCost("", polynomial, [ripple, step], [(low, low + 9)]), jump


def allowed(cost, z):
    ((low, high),) = cost.prohibited_zones
    return z[(z <= low) | (z >= high)]


@pytest.mark.parametrize("seed", range(20))
def test_lines_lie_below_the_cost_and_touch_it(seed):
    rng = np.random.default_rng(seed)
    cost, jump = awkward_cost(rng)
    z = allowed(cost, np.append(rng.uniform(-30, 100, 20_000), [jump, jump + 1e-12, -30, 100]))
    slopes, intercepts = supporting_lines(*cost.underestimator(-30, 100), rng.uniform(-30, 100))
    gap = cost.summands(z).sum(axis=0) - (slopes[:, None] * z + intercepts[:, None])
    assert gap.min() >= 0
    assert gap.min(axis=1).max() < 0.5


@pytest.mark.parametrize("height", [-50, 50])
def test_the_underestimator_meets_the_cost_on_both_sides_of_a_jump(height):
    step = CostComponent(1, lambda p: 100 + height * (p > 33.3), [33.3])
    cost = UnivariateCost("", components=[step])
    z, values = cost.underestimator(0, 100)
    sides = np.array([33.3, 33.3 + 1e-9])
    assert np.interp(sides, z, values) == pytest.approx([100, 100 + height])


@pytest.mark.parametrize("seed", range(20))
def test_a_split_loses_no_allowed_value(seed):
    rng = np.random.default_rng(seed)
    cost, jump = awkward_cost(rng)
    z = allowed(cost, np.append(rng.uniform(-30, 100, 500), [jump, *cost.prohibited_zones[0]]))
    for branch_at in (jump, np.mean(cost.prohibited_zones), rng.uniform(-30, 100)):
        (a, b), (c, d) = cost.split(-30, 100, branch_at)
        assert (((a <= z) & (z <= b)) | ((c <= z) & (z <= d))).all()
        assert b < c
