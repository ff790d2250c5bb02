"""The solution of a conic program by Clarabel, and the certificate of its bound by weak duality.

The program has the standard form

    minimise    f(x) = constant + Σ_k (linear_k x_k + quadratic_k x_k²)
    subject to  A x + b ∈ K,  lower ≤ x ≤ upper,

where K is a product of cones. Take any multipliers y in the dual cone K*. Then yᵀ(A x + b) ≥ 0 at
every feasible x, so the dual function

    g(y) = the minimum of  f(x) − yᵀ(A x + b)  over  lower ≤ x ≤ upper

is a lower bound on f (weak duality; Boyd and Vandenberghe, 2004, section 5.9).

The solver's objective is not a bound, because the solver may stop on either side of the optimum.
So the certificate takes only y from the solver, moves it into K*, and computes g(y) in closed form.
It trusts neither cvxpy nor the solver: a poor y gives a lower number, which is still a bound.
Neumaier and Shcherbina (2004) use the variables' bounds in the same way for linear programs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError
from matbridge.relaxation.program import Affine, ConicProgram, affine_sum

# The number of rows of a second-order cone.
_CONE_SIZE = 4
# The allowance for rounding, as a fraction of the summed magnitudes in g(y). It is some hundred
# times the precision of a float.
_ROUNDING = 1e-13
# For the solver, the cost is scaled so that this is its largest linear coefficient.
_LARGEST_COEFFICIENT = 10
# Clarabel's regularisation constants. They are tried in turn, until the certified bound is within
# the fraction _AGREEMENT of the solver's objective.
_REGULARISATIONS = (1e-6, 1e-7, 1e-8)
_AGREEMENT = 1e-5


class AffineMap(NamedTuple):
    """Several real affine functions, as the rows of matrix @ x + offset."""

    matrix: csr_array
    offset: Floats

    def rows(self, start: int, stop: int | None) -> "AffineMap":
        return AffineMap(self.matrix[start:stop], self.offset[start:stop])

    def with_rows_replaced(self, start: int, new: "AffineMap") -> "AffineMap":
        parts = [self.rows(0, start), new, self.rows(start + len(new.offset), None)]
        matrices, offsets = zip(*parts, strict=True)
        return AffineMap(vstack(matrices, format="csr"), np.concatenate(offsets))


def _affine_map(functions: Sequence[Affine], variables: int) -> AffineMap:
    values = np.array([a.real for row in functions for a in row.coefficients.values()], dtype=float)
    columns = np.array([k for row in functions for k in row.coefficients], dtype=np.int32)
    starts = np.cumsum([0, *(len(row.coefficients) for row in functions)], dtype=np.int32)
    matrix = csr_array((values, columns, starts), shape=(len(functions), variables))
    return AffineMap(matrix, np.array([row.constant.real for row in functions], dtype=float))


class StandardForm(NamedTuple):
    """The program as arrays, in the notation of the module's docstring."""

    constant: float
    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    constraints: AffineMap
    """A x + b. Its rows are in the order of the next four fields."""
    equality_count: int
    inequality_count: int
    cone_count: int
    psd_orders: list[int]
    """The order n of each positive semidefinite matrix, which has n² rows."""
    equality_tolerance: float
    """How far from 0 an equality may be at a feasible point."""


def certified_bound(form: StandardForm, multipliers: Floats) -> float:
    """Return g(y) for any multipliers, or infinity if they prove that no point is feasible.

    They prove that if g(y) > 0 for the cost f = 0.
    """
    if not np.isfinite(multipliers).all():
        multipliers = np.zeros(len(multipliers))
    with np.errstate(all="ignore"):
        y = _into_dual_cone(form, multipliers)
        zeros = np.zeros(len(form.linear))
        if _dual_function(form._replace(constant=0.0, linear=zeros, quadratic=zeros), y) > 0:
            return np.inf
        return _dual_function(form, y)


def _into_dual_cone(form: StandardForm, multipliers: Floats) -> Floats:
    """Return multipliers in K* that are close to the given ones.

    The multiplier of an equality may have any value. The other cones are their own duals. So
    negative multipliers of inequalities and negative eigenvalues of matrices become 0, and the
    first entry of a second-order cone rises to the norm of its other entries.
    """
    y = multipliers.copy()
    sizes = [form.equality_count, form.inequality_count, form.cone_count * _CONE_SIZE]
    sizes += [order**2 for order in form.psd_orders]
    _, inequalities, cones, *matrices = np.split(y, np.cumsum(sizes)[:-1])  # These are views of y.
    np.maximum(inequalities, 0, out=inequalities)
    cones = cones.reshape(-1, _CONE_SIZE)
    cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1))
    for entries, order in zip(matrices, form.psd_orders, strict=True):
        eigenvalues, vectors = np.linalg.eigh(entries.reshape(order, order))
        entries[:] = ((vectors * np.maximum(eigenvalues, 0)) @ vectors.T).ravel()
    return y


def _dual_function(form: StandardForm, y: Floats) -> float:
    """Return g(y), less allowances for rounding and for the tolerance of the equalities.

    With s = linear − Aᵀy, the Lagrangian is constant − bᵀy + Σ_k (s_k x_k + quadratic_k x_k²).
    Each summand has its minimum at a bound of x_k, or at x_k = −s_k / (2 quadratic_k).
    """
    matrix, offset = form.constraints
    slopes = form.linear - matrix.T @ y
    x = np.where(slopes > 0, form.lower, form.upper)
    x = np.where(form.quadratic > 0, -slopes / (2 * form.quadratic), x).clip(form.lower, form.upper)
    value = form.constant - offset @ y + (slopes + form.quadratic * x) @ x

    largest_x = np.maximum(np.abs(form.lower), np.abs(form.upper))
    magnitude = abs(form.constant) + np.abs(form.linear) @ largest_x + form.quadratic @ x**2
    magnitude += np.abs(y) @ (abs(matrix) @ largest_x + np.abs(offset))
    mismatch_allowance = form.equality_tolerance * np.abs(y[: form.equality_count]).sum()
    value -= _ROUNDING * magnitude + mismatch_allowance
    return float(value) if np.isfinite(value) else -np.inf


class ConicSolution(NamedTuple):
    bound: float
    """The certified lower bound."""
    objective: float
    """The solver's own objective, which is not a bound."""
    x: Floats


class ConicSolver:
    """A program that cvxpy compiles once, and that Clarabel then solves under changing cuts.

    A cut is an inequality a x[i] + b x[j] + c ≥ 0. `cut_variables` has a row [i, j] for each cut.
    """

    def __init__(
        self, program: ConicProgram, cut_variables: Ints, pf_tolerance: float, max_iterations: int
    ) -> None:
        self.cut_variables = cut_variables
        self.max_iterations = max_iterations
        size = len(program.bounds)
        cost = _affine_map([affine_sum(program.costs)], size)
        quadratic = np.zeros(size)
        quadratic[list(program.quadratic_costs)] = list(program.quadratic_costs.values())
        lower, upper = np.array(program.bounds, dtype=float).T
        rows = program.equalities + program.inequalities
        self.first_cut = len(rows)
        # `solve` replaces these rows by the cuts. As parameters of cvxpy they would take gigabytes.
        rows += [Affine(0, {i: 1}) for i in cut_variables[:, 0].tolist()]
        rows += [entry for cone in program.cones for entry in cone]
        rows += [entry for matrix in program.psd_matrices for row in matrix for entry in row]
        self.form = StandardForm(
            constant=float(cost.offset[0]),
            linear=cost.matrix.toarray()[0],
            quadratic=quadratic,
            lower=lower,
            upper=upper,
            constraints=_affine_map(rows, size),
            equality_count=len(program.equalities),
            inequality_count=len(program.inequalities) + len(cut_variables),
            cone_count=len(program.cones),
            psd_orders=list(map(len, program.psd_matrices)),
            equality_tolerance=pf_tolerance,
        )
        self.scale = (np.abs(self.form.linear).max() or quadratic.max() or 1) / _LARGEST_COEFFICIENT
        self.model = _cvxpy_model(self.form, self.scale)
        # Unlike cvxpy's `solve`, this route gives multipliers even if the solver finds no point.
        self.data, self.chain, _ = self.model.get_problem_data("CLARABEL", solver_opts={})

    def solve(self, cuts: Floats, lower: Floats, upper: Floats) -> ConicSolution:
        """Solve the program, and certify its bound.

        Args:
            cuts: A row [a, b, c] for each cut.
            lower, upper: Bounds on the variables that hold under these cuts.
        """
        positions = np.arange(len(cuts)).repeat(2), self.cut_variables.ravel()
        matrix = csr_array((cuts[:, :2].ravel(), positions), shape=(len(cuts), len(lower)))
        matrix.eliminate_zeros()
        cut_rows = AffineMap(matrix, cuts[:, 2])
        constraints = self.form.constraints.with_rows_replaced(self.first_cut, cut_rows)
        form = self.form._replace(constraints=constraints, lower=lower, upper=upper)
        # Clarabel's form is b − A x ∈ K, so its matrix has the opposite sign.
        compiled = AffineMap(-csr_array(self.data["A"]), self.data["b"])
        compiled = compiled.with_rows_replaced(self.first_cut, cut_rows)
        data = self.data | {"A": -compiled.matrix.tocsc(), "b": compiled.offset}
        attempts = []
        for regularisation in _REGULARISATIONS:
            options = {
                "max_iter": self.max_iterations,
                "chordal_decomposition_enable": False,
                "static_regularization_constant": regularisation,
                "max_threads": 1,
            }
            result = self.chain.solve_via_data(self.model, data, False, False, options)
            multipliers = _with_full_matrices(np.array(result.z), form.psd_orders) * self.scale
            bound = certified_bound(form, multipliers)
            objective = result.obj_val * self.scale + form.constant
            attempts.append(ConicSolution(bound, objective, np.array(result.x)))
            if bound == np.inf or abs(objective - bound) <= _AGREEMENT * abs(objective):
                break
        return max(attempts, key=lambda attempt: attempt.bound)


def _cvxpy_model(form: StandardForm, scale: float) -> Any:
    """Return the program as a cvxpy.Problem, with the cost (f − constant) / scale."""
    try:
        import cvxpy as cp
    except ImportError:
        raise InputError(
            'A lower bound needs cvxpy. Install the extra "bound" '
            '(pip install ".[bound]" in a clone, or pip install cvxpy).'
        ) from None
    x = cp.Variable(len(form.lower))

    def rows(start: int, count: int) -> Any:
        matrix, offset = form.constraints.rows(start, start + count)
        return matrix @ x + offset

    # The solver's multipliers will be in the order of these constraints.
    constraints: list[Any] = [cp.Zero(-rows(0, form.equality_count))]
    constraints.append(rows(form.equality_count, form.inequality_count) >= 0)
    start = form.equality_count + form.inequality_count
    if form.cone_count:
        entries = rows(start, form.cone_count * _CONE_SIZE)
        cones = cp.reshape(entries, (_CONE_SIZE, form.cone_count), order="F")
        constraints.append(cp.SOC(cones[0], cones[1:]))
        start += form.cone_count * _CONE_SIZE
    for order in form.psd_orders:
        constraints.append(cp.PSD(cp.reshape(rows(start, order**2), (order, order), order="F")))
        start += order**2
    cost = form.linear / scale @ x
    if form.quadratic.any():
        cost += cp.quad_form(x, diags_array(form.quadratic / scale).tocsc(), assume_PSD=True)
    return cp.Problem(cp.Minimize(cost), constraints)


def _with_full_matrices(multipliers: Floats, orders: Sequence[int]) -> Floats:
    """Return Clarabel's multipliers with all n² entries of each semidefinite matrix.

    Clarabel stores one triangle of a matrix, with the entries off the diagonal multiplied by √2.
    """
    sizes = [order * (order + 1) // 2 for order in orders]
    starts = len(multipliers) - sum(sizes) + np.cumsum([0, *sizes])
    parts = [multipliers[: starts[0]]]
    for order, start, stop in zip(orders, starts, starts[1:], strict=False):
        triangle = np.zeros((order, order))
        triangle[np.tri(order, dtype=bool)] = multipliers[start:stop]
        matrix = (triangle + triangle.T) / np.sqrt(2)
        np.fill_diagonal(matrix, triangle.diagonal())
        parts.append(matrix.ravel())
    return np.concatenate(parts)
