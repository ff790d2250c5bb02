import numpy as np
import pytest

from matbridge.relaxation.envelopes import Curve, Shape, lines_below


def awkward_curve(rng):
    """A quartic, a ripple, a jump and a gap."""
    jump = rng.uniform(-20, 90)
    height = rng.normal(0, 50)
    low = rng.uniform(-20, 90)
    ripple = Shape(lambda p: np.abs(np.sin(p / 7)), 7 * np.pi * np.arange(-3, 9))
    step = Shape(lambda p: height * (p > jump), [jump])
    polynomial = rng.normal(size=5) * [100, 1, 0.1, 1e-3, 1e-5]
    return Curve("", polynomial, [(rng.uniform(0, 30), ripple), (1, step)], [(low, low + 9)]), jump


def allowed(curve, at):
    ((low, high),) = curve.gaps
    return at[(at <= low) | (at >= high)]


@pytest.mark.parametrize("seed", range(20))
def test_lines_lie_below_the_curve_and_touch_it(seed):
    rng = np.random.default_rng(seed)
    curve, jump = awkward_curve(rng)
    at = allowed(curve, np.append(rng.uniform(-30, 100, 20_000), [jump, jump + 1e-12, -30, 100]))
    slopes, intercepts = lines_below(*curve.corners(-30, 100), rng.uniform(-30, 100))
    room = curve.summands(at).sum(axis=0) - (slopes[:, None] * at + intercepts[:, None])
    assert room.min() >= 0
    assert room.min(axis=1).max() < 0.5


@pytest.mark.parametrize("height", [-50, 50])
def test_the_corners_meet_the_curve_on_both_sides_of_a_jump(height):
    curve = Curve("", shapes=[(1, Shape(lambda p: 100 + height * (p > 33.3), [33.3]))])
    at, values = curve.corners(0, 100)
    sides = np.array([33.3, 33.3 + 1e-9])
    assert np.interp(sides, at, values) == pytest.approx([100, 100 + height])


@pytest.mark.parametrize("seed", range(20))
def test_halves_lose_no_allowed_number(seed):
    rng = np.random.default_rng(seed)
    curve, jump = awkward_curve(rng)
    at = allowed(curve, np.append(rng.uniform(-30, 100, 500), [jump, *curve.gaps[0]]))
    for split in (jump, np.mean(curve.gaps), rng.uniform(-30, 100)):
        (a, b), (c, d) = curve.halves(-30, 100, split)
        assert (((a <= at) & (at <= b)) | ((c <= at) & (at <= d))).all()
        assert b < c
