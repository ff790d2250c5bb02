import numpy as np
import pytest
from scipy.optimize import minimize

from matbridge.algorithms.memetic.sqp.qp import QpSubproblem
from matbridge.algorithms.memetic.sqp.subproblem import Iterate, Linearisation

STEP_BOUNDS = np.array([[-0.3] * 4, [0.4] * 4])


def build_qp(values, jacobian, hessian):
    iterate = Iterate(np.zeros(4), values, np.empty(0, dtype=int), np.empty(0))
    return QpSubproblem(Linearisation(iterate, jacobian, jacobian[:0]), hessian, 2.0), iterate


@pytest.mark.parametrize("seed", range(10))
def test_the_step_is_the_minimum_that_slsqp_finds(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(6, 4))
    jacobian = rng.normal(size=(31, 4))
    values = rng.random(31) / 2
    hessian = root.T @ root / 10
    qp, iterate = build_qp(values, jacobian, hessian)
    solution = qp.solve(iterate, STEP_BOUNDS)
    expected = minimize(
        lambda d: values[0] + jacobian[0] @ d + d @ hessian @ d / 2,
        np.zeros(4),
        method="SLSQP",
        bounds=STEP_BOUNDS.T,
        constraints={"type": "ineq", "fun": lambda d: values[1:] + jacobian[1:] @ d},
        tol=1e-13,
    )
    np.testing.assert_allclose(solution.step, expected.x, atol=1e-6)
    np.testing.assert_allclose(solution.multipliers, expected.multipliers, atol=1e-5)
    assert qp.model_value(iterate, solution.step) == pytest.approx(expected.fun, abs=1e-7)


def test_constraints_that_contradict_each_other_are_violated_equally():
    jacobian = np.array([[0.0, 0, 0, 0], [1, 0, 0, 0], [-1, 0, 0, 0]])
    qp, iterate = build_qp(np.array([1, -0.3, 0.1]), jacobian, np.eye(4))
    solution = qp.solve(iterate, STEP_BOUNDS)
    assert (solution.step[0], solution.relaxation) == pytest.approx((0.2, 0.1))
