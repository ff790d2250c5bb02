"""A conic program, and the affine functions from which it is built."""

from collections.abc import Iterable

from matbridge.optimization import Interval


class NoRelaxationError(Exception):
    """A part of the problem has no valid relaxation. The message names the part and the remedy."""


class Affine:
    """The function constant + Σ_k coefficients[k] x[k] of a program's real variables x.

    The constant and the coefficients may be complex.
    """

    __array_ufunc__ = None  # This makes NumPy's numbers use the operators below.

    def __init__(self, constant: complex = 0, coefficients: dict[int, complex] | None = None):
        self.constant = constant
        self.coefficients = {k: a for k, a in (coefficients or {}).items() if a}
        self.is_constant = not self.coefficients

    def __add__(self, other: "Affine | complex") -> "Affine":
        return affine_sum([self, other if isinstance(other, Affine) else Affine(other)])

    def __mul__(self, number: complex) -> "Affine":
        return Affine(self.constant * number, {k: a * number for k, a in self.coefficients.items()})

    def __sub__(self, other: "Affine | complex") -> "Affine":
        return self + other * -1

    def __rsub__(self, other: complex) -> "Affine":
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def real(self) -> "Affine":
        return Affine(self.constant.real, {k: a.real for k, a in self.coefficients.items()})

    @property
    def imag(self) -> "Affine":
        return Affine(self.constant.imag, {k: a.imag for k, a in self.coefficients.items()})

    def conjugate(self) -> "Affine":
        return self.real - 1j * self.imag


def affine_sum(functions: Iterable[Affine]) -> Affine:
    constant: complex = 0
    coefficients: dict[int, complex] = {}
    for function in functions:
        constant += function.constant
        for k, coefficient in function.coefficients.items():
            coefficients[k] = coefficients.get(k, 0) + coefficient
    return Affine(constant, coefficients)


class ConicProgram:
    """A conic program under construction. It minimises Σ costs + Σ_k quadratic_costs[k] x[k]².

    To add a constraint, append real functions to one of the lists. Every constraint must hold at
    every feasible point of the original problem. So must the finite bounds of each variable,
    because the certificate relies on them.
    """

    def __init__(self) -> None:
        self.bounds: list[Interval] = []
        """The lower and upper bound of each variable."""
        self.equalities: list[Affine] = []
        """Functions in per unit that are 0, to within the tolerance of the power flow."""
        self.inequalities: list[Affine] = []
        """Functions that are at least 0."""
        self.cones: list[list[Affine]] = []
        """Second-order cones. Each has four functions [t, a, b, c], with ‖(a, b, c)‖ ≤ t."""
        self.psd_matrices: list[list[list[Affine]]] = []
        """Symmetric matrices that are positive semidefinite."""
        self.costs: list[Affine] = []
        self.quadratic_costs: dict[int, float] = {}
        """By variable, the coefficient of its square, which must not be negative."""
        self.remarks: dict[str, None] = {}
        """The remarks for the user, as an ordered set."""

    def add_remark(self, remark: str) -> None:
        """Tell the user about a part of the problem that is relaxed loosely or left out."""
        self.remarks[remark] = None

    def new_variable(self, lower: float, upper: float) -> Affine:
        """Return a new variable. Only the certificate uses its bounds, and the solver does not."""
        self.bounds.append((lower, upper))
        return Affine(0, {len(self.bounds) - 1: 1})

    def auxiliary(self, lower: float, upper: float) -> Affine:
        """Return a variable whose bounds the solver need not enforce, or a constant if fixed."""
        return Affine(lower) if lower == upper else self.new_variable(lower, upper)

    def bounded(self, lower: float, upper: float) -> Affine:
        """Return a variable whose bounds the solver enforces, or a constant if fixed.

        If lower > upper, the program becomes infeasible.
        """
        variable = self.auxiliary(lower, max(lower, upper))
        if lower != upper:
            self.inequalities += [variable - lower, upper - variable]
        return variable

    def as_variable(self, function: Affine) -> int:
        """Return the index of a variable that equals the function, which must not be constant."""
        if not function.constant and list(function.coefficients.values()) == [1]:
            return next(iter(function.coefficients))
        self.equalities.append(self.auxiliary(*self.range_of(function)) - function)
        return len(self.bounds) - 1

    def range_of(self, function: Affine) -> Interval:
        """Return the minimum and maximum of a real function within the variables' bounds."""
        lowest = function.constant.real
        highest = function.constant.real
        for k, coefficient in function.coefficients.items():
            ends = [coefficient.real * end for end in self.bounds[k]]
            lowest += min(ends)
            highest += max(ends)
        return lowest, highest

    def constrain(self, function: Affine, lower: float, upper: float) -> None:
        """Require lower ≤ function ≤ upper. Skip a side that the variables' bounds imply."""
        lowest, highest = self.range_of(function)
        if lowest < lower:
            self.inequalities.append(function - lower)
        if highest > upper:
            self.inequalities.append(upper - function)

    def product(self, x: Affine, y: Affine) -> Affine:
        """Return x y if one of them is constant, or else a variable in their McCormick envelope."""
        if y.is_constant:
            return x * y.constant
        if x.is_constant:
            return y * x.constant
        corners = [a * b for a in self.range_of(x) for b in self.range_of(y)]
        z = self.auxiliary(min(corners), max(corners))
        self.add_mccormick_envelope(z, x, y)
        return z

    def add_mccormick_envelope(self, z: Affine, x: Affine, y: Affine) -> None:
        """Relax z = x y to four linear inequalities (McCormick, 1976).

        Let a be a bound of x, and b a bound of y. Then (x − a)(y − b) = z − b x − a y + a b is at
        least 0 if both are lower bounds or both are upper bounds, and at most 0 otherwise.
        """
        for a, sign_a in zip(self.range_of(x), (1, -1), strict=True):
            for b, sign_b in zip(self.range_of(y), (1, -1), strict=True):
                self.inequalities.append((z - x * b - y * a + a * b) * sign_a * sign_b)
