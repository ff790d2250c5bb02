"""What an algorithm may know of a problem. `problem` provides it, and `algorithms` uses it.

The problem is to minimise cost(x) for lower ≤ x ≤ upper, subject to constraints. A candidate is
one vector x, and `points` is always an array of shape (candidates, variables).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from matbridge.arrays import Bools, Floats, Ints

Interval = tuple[float, float]


@dataclass(slots=True)
class Fitness:
    """The values of a batch of candidates, for one or more objectives."""

    points: Floats
    """The candidates as they were solved, after any repair."""
    cost: Floats
    """The costs, with shape (objectives, candidates), and NaN where there is no solution."""
    fitness: Floats
    """The values to minimise, with the same shape. They are always finite."""
    penalty: Floats
    feasible: Bools
    solved_twice: Bools | None = None
    """This marks the candidates whose repair took a second evaluation."""
    constraints: Floats | None = None
    """On request, a row for each constraint, which is met at 0 or below."""

    @classmethod
    def join(cls, parts: list["Fitness"]) -> "Fitness":
        twice = [part.solved_twice for part in parts if part.solved_twice is not None]
        constraints = [part.constraints for part in parts if part.constraints is not None]
        return cls(
            np.concatenate([part.points for part in parts]),
            np.hstack([part.cost for part in parts]),
            np.hstack([part.fitness for part in parts]),
            np.hstack([part.penalty for part in parts]),
            np.hstack([part.feasible for part in parts]),
            np.hstack(twice) if twice else None,
            np.hstack(constraints) if constraints else None,
        )


@dataclass(slots=True)
class SmoothFunctions:
    """The values of a batch as smooth functions of x, for gradient methods.

    cost = smooth + Σ_j max_i maxima[j][i]. Each array has a column for each candidate.
    """

    smooth: Floats
    maxima: list[Floats]
    constraint_values: Floats
    """A row g for each constraint, in per unit. A feasible candidate has g ≥ 0."""
    zoned_outputs: Floats
    """A row for each of `OptimizationProblem.zoned_outputs`."""
    structure: "ProblemStructure"
    extrapolated: Callable[[Floats], "SmoothFunctions"] | None = None
    """If the cost has jumps, this returns the same functions without them, and solves nothing.

    It takes a lower and an upper row for the zoned outputs, beyond which the cost is linear.
    """


class ProblemStructure(Protocol):
    """What a solved batch can tell about the problem without any further power flow."""

    @property
    def column_colours(self) -> Ints:
        """Return a colour for each variable. Variables of one colour share no power flow.

        So one evaluation gives all their finite differences (Curtis, Powell and Reid, 1974).
        """
        ...

    def recombined(self, points: Floats) -> SmoothFunctions:
        """Evaluate new points from this batch's power flows, without solving any.

        In each period, a new point must have the same values as some candidate of the batch.
        """
        ...

    def gauss_newton_residuals(self) -> Floats:
        """Return residuals whose Jacobian J makes JᵀJ an approximation of the cost's Hessian."""
        ...

    def warm_starts(self) -> Floats:
        """Return points whose power flow is more likely to converge than a random point's."""
        ...


class ZonedOutput(NamedTuple):
    """An output that must stay out of some open intervals, such as a generator's MW."""

    prohibited_zones: list[Interval]
    variable: int | None
    """Its index in x if it is a variable, or None if it is a result, as the slack's output is."""
    base: float
    """The size of 1 p.u. in its unit."""

    @property
    def discontinuities(self) -> list[Interval]:
        """Return the intervals that are too narrow to be zones. They mark jumps of the cost."""
        return [(a, b) for a, b in self.prohibited_zones if b - a < 1e-5 * self.base]


class OptimizationProblem(Protocol):
    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    steps: Floats
    """The distance between a discrete variable's values, which count from `lower`, or else 0."""
    has_continuous_relaxation: bool
    """True if `evaluate_smooth` may be given a discrete variable between its values."""
    choices: Mapping[int, Floats]
    """The allowed values of each categorical variable, such as bus numbers, by index and rising."""
    listed_sizes: Sequence[int] = ()
    """Those of the categorical variables that are a device's size, and not its place."""
    zoned_outputs: list[ZonedOutput]
    jumps_at_zero: Sequence[int] = ()
    """The variables at whose value 0 the cost jumps, as when a device has a fixed price."""
    objectives: tuple[str, ...]
    flows_per_candidate: int
    """The power flows of one candidate, which is one for each operating point."""
    evaluations_per_candidate: int
    """The most power flows that one candidate can take, with those of its repair."""

    def repaired(self, points: Floats) -> Floats:
        """Return the points that `evaluate` would solve. This takes no power flow.

        They are out of the prohibited zones, and rounded to their steps and choices.
        """
        ...

    def evaluate(self, points: Floats, with_constraints: bool = False) -> Fitness:
        """Repair and solve the candidates. Those in a prohibited zone may be moved in place."""
        ...

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        """Solve the candidates as they are, and return the first objective and the constraints."""
        ...
