"""A lower bound from any multipliers, however poor. It trusts neither cvxpy nor the solver.

Multipliers in the dual cone make the Lagrangian no larger than the cost at any feasible point. Its
minimum over the variables' boxes has a closed form, which pays for every residual.
"""

from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats
from matbridge.relaxation.affine import Rows

CONE_SIZE = 4
# A share of the summed magnitudes: some hundred times the precision of a float.
_ROUNDING = 1e-13


class ConicProblem(NamedTuple):
    """Minimise `constant + linear @ x + squares @ x²`, with the rows in their cones."""

    constant: float
    linear: Floats
    squares: Floats
    lower: Floats
    upper: Floats
    rows: Rows
    zeros: int
    nonnegatives: int
    cones: int
    orders: list[int]
    """Of the semidefinite matrices, which come last and have a row for every entry."""
    mismatch: float
    """How far from 0 the first rows may be."""


def certified_bound(problem: ConicProblem, multipliers: Floats) -> float:
    """Infinite where the multipliers prove that no point is feasible."""
    if not np.isfinite(multipliers).all():
        multipliers = np.zeros(len(multipliers))
    with np.errstate(all="ignore"):
        inside = _in_dual_cone(problem, multipliers)
        nothing = np.zeros(len(problem.linear))
        free = problem._replace(constant=0.0, linear=nothing, squares=nothing)
        if _least_lagrangian(free, inside) > 0:
            return np.inf
        return _least_lagrangian(problem, inside)


def _in_dual_cone(problem: ConicProblem, multipliers: Floats) -> Floats:
    moved = multipliers.copy()
    sizes = [problem.zeros, problem.nonnegatives, problem.cones * CONE_SIZE]
    sizes += [order**2 for order in problem.orders]
    _, signs, cones, *matrices = np.split(moved, np.cumsum(sizes)[:-1])
    np.maximum(signs, 0, out=signs)
    cones = cones.reshape(-1, CONE_SIZE)
    cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1))
    for entries, order in zip(matrices, problem.orders, strict=True):
        values, vectors = np.linalg.eigh(entries.reshape(order, order))
        entries[:] = ((vectors * np.maximum(values, 0)) @ vectors.T).ravel()
    return moved


def _least_lagrangian(problem: ConicProblem, multipliers: Floats) -> float:
    matrix, offset = problem.rows
    squares = problem.squares
    slopes = problem.linear - matrix.T @ multipliers
    downhill = np.where(slopes > 0, problem.lower, problem.upper)
    best = np.where(squares > 0, -slopes / (2 * squares), downhill)
    best = best.clip(problem.lower, problem.upper)
    least = problem.constant - offset @ multipliers + (slopes + squares * best) @ best

    far = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    sizes = np.abs(multipliers)
    magnitude = abs(problem.constant) + np.abs(problem.linear) @ far + squares @ best**2
    magnitude += sizes @ (abs(matrix) @ far + np.abs(offset))
    least -= _ROUNDING * magnitude + problem.mismatch * sizes[: problem.zeros].sum()
    return float(least) if np.isfinite(least) else -np.inf
