"""A conic program under construction.

Whatever is added must hold at every feasible point of the problem. That includes each variable's
finite box, on which the certificate relies.
"""

from matbridge.optimization import Interval
from matbridge.relaxation.affine import Affine


class NoRelaxationError(Exception):
    """The message names the part that has no valid relaxation, and the remedy."""


class Program:
    def __init__(self) -> None:
        self.boxes: list[Interval] = []
        self.zeros: list[Affine] = []
        """In per unit. Each may miss by the power flow's tolerance."""
        self.nonnegatives: list[Affine] = []
        self.cones: list[list[Affine]] = []
        """Of four entries: the first is at least the norm of the others."""
        self.semidefinites: list[list[list[Affine]]] = []
        self.costs: list[Affine] = []
        self.squares: dict[int, float] = {}
        """Positive factors on squared variables, which add to the costs."""
        self.loosened: dict[str, None] = {}
        """What the user should know to be relaxed loosely."""

    def implied(self, lower: float, upper: float) -> Affine:
        """A new variable, whose box the solver need not enforce."""
        if lower == upper:
            return Affine(lower)
        self.boxes.append((lower, upper))
        return Affine(0, {len(self.boxes) - 1: 1})

    def spare(self) -> Affine:
        """A variable that is free for the solver, and 0 at every feasible point."""
        self.boxes.append((0, 0))
        return Affine(0, {len(self.boxes) - 1: 1})

    def variable(self, lower: float, upper: float) -> Affine:
        new = self.implied(lower, max(lower, upper))
        if lower != upper:
            self.nonnegatives += [new - lower, upper - new]
        return new

    def equal_to(self, function: Affine) -> int:
        """The variable that has the value of a function that is not constant."""
        if not function.constant and list(function.factors.values()) == [1]:
            return next(iter(function.factors))
        lowest, highest = self.range_of(function)
        self.zeros.append(self.implied(lowest, highest) - function)
        return len(self.boxes) - 1

    def range_of(self, function: Affine) -> Interval:
        lowest = highest = function.constant.real
        for k, factor in function.factors.items():
            ends = [factor.real * end for end in self.boxes[k]]
            lowest = lowest + min(ends)
            highest = highest + max(ends)
        return lowest, highest

    def keep_within(self, function: Affine, lower: float, upper: float) -> None:
        lowest, highest = self.range_of(function)
        if lowest < lower:
            self.nonnegatives.append(function - lower)
        if highest > upper:
            self.nonnegatives.append(upper - function)

    def product(self, left: Affine, right: Affine) -> Affine:
        if not left.factors or not right.factors:
            return right * left.constant if right.factors else left * right.constant
        corners = [a * b for a in self.range_of(left) for b in self.range_of(right)]
        result = self.implied(min(corners), max(corners))
        self.keep_near_product(result, left, right)
        return result

    def keep_near_product(self, result: Affine, left: Affine, right: Affine) -> None:
        """McCormick's four planes."""
        for a, sign_a in zip(self.range_of(left), (1, -1), strict=True):
            for b, sign_b in zip(self.range_of(right), (1, -1), strict=True):
                self.nonnegatives.append((result - left * b - right * a + a * b) * sign_a * sign_b)

    def loosen(self, remark: str) -> None:
        self.loosened[remark] = None
