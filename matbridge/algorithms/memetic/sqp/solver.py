"""Sequential quadratic programming (SQP) with a line search.

The method follows Nocedal and Wright (2006), chapter 18, algorithm 18.3. It solves the problem
that `subproblem.py` describes:

    minimise f(x) = s(x) + Σ_j max_k p_jk(x)  subject to  c(x) ≥ 0,  lower ≤ x ≤ upper

Here s is the smooth part of the cost, and the p_jk are the pieces of its maxima. An iterate's
`values` are s, all p and all c, in one vector. Steps and derivatives are in scaled variables, which
are x divided by `span` = upper − lower.

An iteration has four parts.

1. Solve the QP of `qp.py` with the Hessian B + δI. It gives the step d, the multipliers λ, and the
   number ξ by which the linearised constraints are relaxed. It is 0 if they can be satisfied.

2. Update the penalties μ of the ℓ1 merit function φ. The rule is Powell's (1978), with an added
   factor of 1.2:

       φ(x) = f(x) + Σ_i μ_i max(0, −c_i(x) − ξ)
       μ_i ← max(1.2 λ_i, (μ_i + λ_i) / 2)

   Let m be φ with s, p and c linearised at x. The predicted reduction is Δ = φ(x) − m(x + d). The
   solver has converged if Δ is negligible.

3. Search the line. Take the first step length α of 1, 0.3, ..., 0.3⁵ that meets Armijo's condition

       φ(x + α d + d_c) < φ(x) − 0.1 α Δ.

   The second-order correction d_c is 0 at first. Before α is reduced, up to two corrections are
   tried, so that the step can follow curved constraints (the Maratos effect, section 15.5).

4. Linearise at the new point, and update B with the damped BFGS formula of `BfgsHessian`. B
   approximates the Hessian of the Lagrangian, L = s + Σ_jk λ_jk p_jk − Σ_i λ_i c_i.

Our own heuristics are the regularisation δ, which grows when the line search shortens a step, the
test for a stalled solve, and the final restoration of feasibility. Their constants were chosen by
experiment. Most are multiples of `cost_scale`, which is about the range of the cost.
"""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.memetic.sqp.qp import QpFailure, QpSolution, QpSubproblem
from matbridge.algorithms.memetic.sqp.subproblem import Iterate, Linearisation, Subproblem
from matbridge.algorithms.search import BudgetSpent
from matbridge.arrays import Bools, Floats, Ints

# The solver has converged when the predicted reduction is below this fraction of the cost.
_TOLERANCE = 1e-10
# The first Hessian has at least this curvature in every direction, in units of the cost's scale.
_MIN_CURVATURE = 1e-3
_STEP_LENGTHS = [0.3**k for k in range(6)]
_TRIES_PER_STEP_LENGTH = 3
# After a step, the largest violation must be below max(this many p.u., twice the one before).
_VIOLATION_LIMIT = 0.3
# The test for a stalled solve looks at this many iterates.
_STALL_WINDOW = 4
_RESTORATION_STEPS = 8


@dataclass(frozen=True)
class BfgsHessian:
    """A positive definite approximation B of the Lagrangian's Hessian, for some variables."""

    variables: Ints
    matrix: Floats

    @classmethod
    def gauss_newton(cls, variables: Ints, linearisation: Linearisation) -> "BfgsHessian":
        """Return JᵀJ plus a small multiple of I. See `ProblemStructure.gauss_newton_residuals`."""
        jacobian = linearisation.residual_jacobian
        diagonal = _MIN_CURVATURE * linearisation.cost_scale * np.eye(len(variables))
        return cls(variables, jacobian.T @ jacobian + diagonal)

    def restricted_to(self, variables: Ints) -> "BfgsHessian | None":
        """Return the submatrix for some variables, or None if it lacks one of them."""
        kept = np.isin(self.variables, variables)
        if kept.sum() < len(variables):
            return None
        return BfgsHessian(variables, self.matrix[kept][:, kept])

    def updated(self, s: Floats, y: Floats) -> "BfgsHessian":
        """Return B after a step s that changed the Lagrangian's gradient by y.

        This is BFGS with Powell's damping (Nocedal and Wright, 2006, procedure 18.2), which keeps B
        positive definite:

            θ = 1 if sᵀy ≥ 0.2 sᵀBs, and otherwise θ = 0.8 sᵀBs / (sᵀBs − sᵀy)
            r = θ y + (1 − θ) Bs
            B ← B + r rᵀ / sᵀr − (Bs)(Bs)ᵀ / sᵀBs
        """
        bs = self.matrix @ s
        sbs = s @ bs
        sy = s @ y
        if not sbs > 0:
            return self
        r = y
        if sy < 0.2 * sbs:
            theta = 0.8 * sbs / (sbs - sy)
            r = theta * y + (1 - theta) * bs
        update = np.outer(r, r / (s @ r)) - np.outer(bs, bs / sbs)
        return BfgsHessian(self.variables, self.matrix + update)


class SqpResult(NamedTuple):
    iterate: Iterate
    """The iterate with the smallest violation, and among those the lowest cost."""
    linearisation: Linearisation
    """The last linearisation, which is at that iterate or near it."""
    hessian: BfgsHessian


class SqpSolver:
    """One solve of a subproblem, which starts at the iterate of a linearisation."""

    def __init__(self, subproblem: Subproblem, start: Linearisation, hessian: BfgsHessian) -> None:
        self.subproblem = subproblem
        self.linearisation = start
        self.hessian = hessian
        self.current = start.iterate
        self.best = start.iterate
        self._cost_scale = start.cost_scale
        self._merit_penalties = np.zeros(len(self.current.constraint_values))
        self._working_set: Bools | None = None
        self._regularisation = 0.0
        self._accepted: list[Iterate] = []

    def minimise(self, max_iterations: int, cutoff: float, reserve: int) -> SqpResult:
        """Iterate until the solver converges, stalls, or runs out of iterations or budget.

        Args:
            max_iterations: The largest number of iterations.
            cutoff: The cost to beat. The solver gives up if that is out of reach.
            reserve: The number of evaluations that must be left in the budget afterwards.
        """
        with contextlib.suppress(QpFailure, BudgetSpent):
            for _ in range(max_iterations):
                if not self._iterate(reserve + _RESTORATION_STEPS) or self._stalled(cutoff):
                    break
        best_feasible_cost = np.inf if self.best.max_violation else self.best.cost
        if self.current.cost < min(cutoff, best_feasible_cost):
            with contextlib.suppress(QpFailure, BudgetSpent):
                self._restore_feasibility()
        return SqpResult(self.best, self.linearisation, self.hessian)

    def _build_qp(self) -> QpSubproblem:
        delta = self._regularisation + 1e-7 * self._cost_scale
        hessian = self.hessian.matrix + delta * np.eye(len(self.subproblem.free))
        return QpSubproblem(self.linearisation, hessian, self._cost_scale)

    def _iterate(self, reserve: int) -> bool:
        """Make one iteration, and return whether another may be useful."""
        old = self.linearisation
        current = self.current
        scale = self._cost_scale
        qp = self._build_qp()
        solution = qp.solve(current, self.subproblem.step_bounds(current.point), self._working_set)
        self._working_set = solution.working_set

        # The multipliers of the pieces come first, and then those of the constraints.
        lam = solution.multipliers[len(current.piece_groups) :]
        self._merit_penalties = np.maximum(1.2 * lam, (self._merit_penalties + lam) / 2)
        predicted = current._replace(values=current.values + old.jacobian @ solution.step)
        predicted_reduction = self._merit(current, solution) - self._merit(predicted, solution)
        negligible = _TOLERANCE * max(abs(current.cost), 1e-3 * scale)
        if predicted_reduction < negligible:
            return False

        alpha = self._line_search(qp, solution, predicted_reduction, reserve)
        if not alpha:
            self._regularisation = max(100 * self._regularisation, 1e-2 * scale)
            return predicted_reduction > 100 * negligible and self._regularisation < 1e3 * scale
        if alpha == 1:
            self._regularisation /= 4
        else:
            direction = solution.step / np.linalg.norm(solution.step)
            curvature = float(direction @ self.hessian.matrix @ direction)
            self._regularisation = 2 * self._regularisation + curvature

        (new,) = self.subproblem.linearise(self.current.point[None], reserve)
        if not new.is_finite:
            return False
        self.linearisation = new
        # While the constraints are relaxed, the multipliers say nothing about the optimum.
        if solution.relaxation < 1e-6:
            change = self.current.point - old.iterate.point
            s = change[self.subproblem.free] / self.subproblem.span
            lagrangian_weights = np.append(1, -qp.signs * solution.multipliers)
            y = lagrangian_weights @ new.jacobian - lagrangian_weights @ old.jacobian
            self.hessian = self.hessian.updated(s, y)
        return True

    def _merit(self, iterate: Iterate, solution: QpSolution) -> float:
        violations = np.maximum(-iterate.constraint_values - solution.relaxation, 0)
        return iterate.cost + float(self._merit_penalties @ violations)

    def _line_search(
        self, qp: QpSubproblem, solution: QpSolution, predicted_reduction: float, reserve: int
    ) -> float:
        """Move to the first acceptable point, and return its step length α, or 0 if none is."""
        start = self.current
        start_merit = self._merit(start, solution)
        violation_limit = max(_VIOLATION_LIMIT, 2 * start.max_violation)
        for alpha in _STEP_LENGTHS:
            required_merit = start_merit - 0.1 * alpha * predicted_reduction
            step = alpha * solution.step
            last_merit = np.inf
            for _ in range(_TRIES_PER_STEP_LENGTH):
                point = self.subproblem.after_step(start.point, step)
                new = self.subproblem.evaluate(point, reserve)
                if not new.is_finite or (merit := self._merit(new, solution)) >= last_merit:
                    break
                if new.max_violation < violation_limit and merit < required_merit:
                    self._accept(new)
                    return alpha
                errors = new.values - start.values - self.linearisation.jacobian @ step
                correction = qp.second_order_correction(solution.active_rows, errors)
                step = alpha * solution.step + correction
                last_merit = merit
        return 0

    def _accept(self, iterate: Iterate) -> None:
        self.current = iterate
        self._accepted.append(iterate)
        self.best = min(self.best, iterate, key=lambda each: (each.max_violation, each.cost))

    def _stalled(self, cutoff: float) -> bool:
        """Return whether the last iterates make too little progress to go on."""
        if len(self._accepted) < 2 * _STALL_WINDOW:
            return False
        recent = self._accepted[-_STALL_WINDOW:]
        costs, violations = np.array([(each.cost, each.max_violation) for each in recent]).T
        progress = np.ptp(costs)
        misses_cutoff = costs.min() - cutoff > 20 * progress and violations.min() < 1e-2
        # A user's cost may have a kink that is not among the maxima. The steps shrink there.
        has_short_steps = self._regularisation > 1e-2 * self._cost_scale
        is_at_kink = has_short_steps and progress < 1e-6 * abs(costs[-1])
        stays_infeasible = violations.min() > max(1e-3, 1000 * np.ptp(violations))
        return misses_cutoff or is_at_kink or stays_infeasible

    def _restore_feasibility(self) -> None:
        """Remove a small violation by the shortest steps, without computing a new Jacobian."""
        qp = self._build_qp()
        for _ in range(_RESTORATION_STEPS):
            if not (violation := self.current.max_violation):
                return
            point = self.current.point
            solution = qp.solve(self.current, self.subproblem.step_bounds(point), ignore_cost=True)
            new = self.subproblem.evaluate(self.subproblem.after_step(point, solution.step))
            if not new.is_finite or new.max_violation > 2 * violation or solution.relaxation > 1e-6:
                return
            self._accept(new)
