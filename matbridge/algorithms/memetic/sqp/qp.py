"""The quadratic programme (QP) that gives the SQP solver its step d.

It is the QP subproblem of Nocedal and Wright (2006), section 18.1, with added variables t and ξ.
The functions s, p and c are those of `subproblem.py`, and σ is the scale of the cost.

    minimise    (∇sᵀd + ½ dᵀB d) / σ  +  Σ_j (t_j + ½ κ t_j²)  +  ρ (ξ + ½ ξ²)

    subject to  p_ji + ∇p_jiᵀd ≤ max_i p_ji + σ t_j     for each piece
                c_i + ∇c_iᵀd + ξ ≥ 0                    for each constraint
                d_lower ≤ d,  d ≤ d_upper,  ξ ≥ 0

The rows of the QP are numbered in this order. The variable t_j is the change of maximum j, which
makes the cost smooth (the epigraph form). The elastic variable ξ relaxes all constraints at a high
penalty ρ, so that the QP always has a solution.

With the Cholesky factor L of B / σ and the transformed variables z = (Lᵀd, √κ t, √ρ ξ), the QP is

    minimise ½ ‖z + q‖²  subject to  slack + Nᵀz ≥ 0,

where q is the gradient at z = 0, and N has the normal of each row as a column. This is a least
distance problem (Lawson and Hanson, 1974, chapter 23). It is solved for a working set of rows,
which grows until the solution satisfies all rows.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It imports the slow scipy.optimize only when that is used.
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from matbridge.algorithms.memetic.sqp.subproblem import Iterate, Linearisation
from matbridge.arrays import Bools, Floats, Ints

# This is ρ, the penalty for relaxing the constraints by 1 p.u., in units of σ.
_ELASTIC_PENALTY = 300.0
# This is κ. The method needs a curvature in every variable. The term vanishes at an optimum,
# because t is a change, and is 0 there.
_EPIGRAPH_CURVATURE = 0.3


class QpFailure(Exception):
    """The QP could not be solved, because of rounding errors."""


class QpSolution(NamedTuple):
    step: Floats
    multipliers: Floats
    """The Lagrange multipliers λ ≥ 0 of the pieces, and then of the constraints."""
    relaxation: float
    """The violation ξ of the linearised constraints that remains after the step."""
    working_set: Bools
    """The rows that are active or nearly so. The next QP can start from them."""
    active_rows: Ints
    """The rows with a positive multiplier."""


class QpSubproblem:
    """The QP for one Jacobian and one Hessian B. It can be solved for several values and bounds."""

    def __init__(self, linearisation: Linearisation, hessian: Floats, cost_scale: float) -> None:
        self._cholesky, failed = dpotrf(hessian / cost_scale, lower=True)
        if failed:
            raise QpFailure
        groups = linearisation.iterate.piece_groups
        maxima = groups.max(initial=-1) + 1
        self._jacobian = linearisation.jacobian[1:]
        self._cost_scale = cost_scale
        self._size = len(hessian)
        # Each piece and each constraint contains one added variable. This is its index in (t, ξ).
        self._added = np.append(groups, np.full(len(self._jacobian) - len(groups), maxima))
        is_piece = self._added < maxima
        self.signs = np.where(is_piece, -1.0, 1.0)
        """A piece has the sign −1, because it has an upper bound. A constraint has the sign 1."""
        self._row_scales = np.where(is_piece, -1 / cost_scale, 1.0)
        # No step can change a constraint whose gradient is 0, so the QP treats it as satisfied.
        squared_norms = np.einsum("ij,ij->i", self._jacobian, self._jacobian)
        self._is_constant = ~is_piece & (squared_norms < 1e-14)
        curvatures = np.append(np.full(maxima, _EPIGRAPH_CURVATURE), _ELASTIC_PENALTY)
        self._added_scales = np.sqrt(curvatures)
        step_gradient = self._transform(linearisation.jacobian[:1] / cost_scale)
        added_gradient = np.append(np.ones(maxima), _ELASTIC_PENALTY) / self._added_scales
        self._gradient = np.append(step_gradient, added_gradient)

    def solve(
        self,
        iterate: Iterate,
        step_bounds: Floats,
        working_set: Bools | None = None,
        ignore_cost: bool = False,
    ) -> QpSolution:
        """Solve the QP with the iterate's values of p and c.

        Args:
            iterate: The point from which the step starts.
            step_bounds: The rows d_lower and d_upper.
            working_set: The rows to start with. The default is the rows without slack.
            ignore_cost: If True, find the shortest step in the norm of B that satisfies the
                constraints.
        """
        gradient = self._gradient.copy()
        offsets = np.append(-iterate.maxima / self._cost_scale, 0)
        if ignore_cost:
            gradient[:-1] = 0
            offsets[:-1] = -np.inf  # Every piece gets an infinite slack.
        scaled = np.where(self._is_constant, 1, self._row_scales * iterate.values[1:])
        d_lower, d_upper = step_bounds
        slack = np.concatenate([scaled - offsets[self._added], -d_lower, d_upper, [0]])
        working_set = slack <= 1e-6 if working_set is None else working_set | (slack <= 0)
        while True:
            rows = np.flatnonzero(working_set)
            normals = self._normals(rows)
            weights = _least_distance(normals, gradient @ normals - slack[rows])
            z = normals @ weights - gradient
            step = self._step_from(z)
            added = z[self._size :] / self._added_scales
            changes = self._row_scales * (self._jacobian @ step) + added[self._added]
            new_slack = slack + np.concatenate([changes, step, -step, added[-1:]])
            violated = np.flatnonzero((new_slack < -1e-9) & ~working_set)
            if not len(violated):
                break
            worst_first = violated[new_slack[violated].argsort()]
            working_set[worst_first[: 2 * self._size + 20]] = True
        all_weights = np.zeros(len(slack))
        all_weights[rows] = weights
        multipliers = all_weights[: len(scaled)] * np.abs(self._row_scales) * self._cost_scale
        step = step.clip(d_lower, d_upper)
        return QpSolution(step, multipliers, max(added[-1], 0), new_slack < 1e-3, rows[weights > 0])

    def model_value(self, iterate: Iterate, step: Floats) -> float:
        """Return the cost that the model predicts after a step d, with a penalty for violations.

        It is s + ∇sᵀd + ½ dᵀB d + Σ_j max_i (p_ji + ∇p_jiᵀd) + σ ρ max(0, −min_i (c_i + ∇c_iᵀd)).
        """
        values = iterate.values + np.append(0, self._jacobian @ step)
        z = self._cholesky.T @ step
        smooth_change = z @ (self._gradient[: self._size] + z / 2)
        violation = -values[1:][self.signs > 0].min(initial=0)
        cost = iterate._replace(values=values).cost
        return cost + self._cost_scale * (smooth_change + _ELASTIC_PENALTY * violation)

    def second_order_correction(self, active_rows: Ints, errors: Floats) -> Floats:
        """Return the shortest step that cancels the errors of the linearisation in the active rows.

        This is z = −N (NᵀN)⁻¹ e, as in Nocedal and Wright (2006), section 15.6. The errors are
        e = F(x + d) − F(x) − J d, where F is `Iterate.values` and J is its Jacobian.
        """
        normals = self._normals(active_rows)
        row_errors = np.append(self._row_scales * errors[1:], np.zeros(2 * self._size + 1))
        gram = normals.T @ normals
        np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-12))  # The rows may be dependent.
        return self._step_from(normals @ np.linalg.solve(gram, -row_errors[active_rows]))

    def _normals(self, rows: Ints) -> Floats:
        """Return the columns of N for some rows of the QP, which must be in rising order."""
        size = self._size
        first_bound = len(self._jacobian)
        start, end = np.searchsorted(rows, [first_bound, first_bound + 2 * size])
        functions = rows[:start]
        bounds = rows[start:end] - first_bound
        step_part = np.zeros((len(rows), size))
        step_part[:start] = self._row_scales[functions, None] * self._jacobian[functions]
        step_part[np.arange(start, end), bounds % size] = np.where(bounds < size, 1, -1)
        added_part = np.zeros((len(self._added_scales), len(rows)))
        added_part[self._added[functions], np.arange(start)] = 1
        added_part[-1, end:] = 1  # This is the row ξ ≥ 0, if it is among the rows.
        return np.vstack([self._transform(step_part), added_part / self._added_scales[:, None]])

    def _transform(self, gradients: Floats) -> Floats:
        """Convert rows g of gradients with respect to d to columns L⁻¹g, with respect to z."""
        return dtrsm(1.0, self._cholesky, gradients.T, lower=True)

    def _step_from(self, z: Floats) -> Floats:
        """Return d, which is L⁻ᵀ times the first part of z."""
        return dtrsm(1.0, self._cholesky, z[: self._size, None], lower=True, trans_a=True)[:, 0]


def _least_distance(normals: Floats, rhs: Floats) -> Floats:
    """Minimise ‖y‖ subject to Nᵀy ≥ rhs. Return the multipliers w ≥ 0, for which y = N w.

    This is algorithm LDP of Lawson and Hanson (1974), which solves the dual by non-negative least
    squares. The normals and the right-hand side are first scaled to a size of 1.
    """
    norms = np.linalg.norm(normals, axis=0)
    rhs_scale = (rhs / norms).max()
    matrix = np.vstack([normals, rhs / rhs_scale]) / norms
    target = np.zeros(len(normals) + 1)
    target[-1] = 1
    try:
        dual = scipy.optimize.nnls(matrix, target, maxiter=10 * len(rhs) + 30)[0]
    except (RuntimeError, ValueError):
        raise QpFailure from None
    residual = 1 - matrix[-1] @ dual
    if residual < 1e-12:
        raise QpFailure
    return dual / norms * (rhs_scale / residual)
