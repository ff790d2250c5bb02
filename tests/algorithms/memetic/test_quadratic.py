import numpy as np
import pytest
from scipy.optimize import minimize

from matbridge.algorithms.memetic.quadratic import QuadraticModel
from matbridge.algorithms.memetic.sample import Sample, Tangent

BOX = np.array([[-0.3] * 4, [0.4] * 4])


def model(values, slopes, hessian):
    sample = Sample(np.zeros(4), values, np.empty(0, dtype=int), np.empty(0))
    return QuadraticModel(Tangent(sample, slopes, slopes[:0]), hessian, 2.0), sample


@pytest.mark.parametrize("seed", range(10))
def test_the_step_is_the_minimum_that_slsqp_finds(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 4))
    slopes = rng.normal(size=(31, 4))
    values = rng.random(31) / 2
    hessian = root.T @ root / 10
    quadratic, sample = model(values, slopes, hessian)
    step = quadratic.step(sample, BOX)
    expected = minimize(
        lambda d: values[0] + slopes[0] @ d + d @ hessian @ d / 2,
        np.zeros(4),
        method="SLSQP",
        bounds=BOX.T,
        constraints={"type": "ineq", "fun": lambda d: values[1:] + slopes[1:] @ d},
        tol=1e-13,
    )
    np.testing.assert_allclose(step.move, expected.x, atol=1e-6)
    np.testing.assert_allclose(step.multipliers, expected.multipliers, atol=1e-5)
    assert quadratic.promise(sample, step) == pytest.approx(expected.fun, abs=1e-7)


def test_margins_that_contradict_each_other_are_broken_equally():
    slopes = np.array([[0.0, 0, 0, 0], [1, 0, 0, 0], [-1, 0, 0, 0]])
    quadratic, sample = model(np.array([1, -0.3, 0.1]), slopes, np.eye(4))
    step = quadratic.step(sample, BOX)
    assert (step.move[0], step.relaxation) == pytest.approx((0.2, 0.1))
