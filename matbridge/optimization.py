"""What an algorithm may know of a problem. `problem` provides it and `algorithms` uses it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from matbridge.arrays import Bools, Floats, Ints

Interval = tuple[float, float]


@dataclass(slots=True)
class Fitness:
    """A batch of n candidates, judged on one or more objectives."""

    points: Floats
    """(n, controls): the candidates as they were solved, after repair."""
    cost: Floats
    """(objectives, n), NaN where there is no solution."""
    fitness: Floats
    """(objectives, n): what to minimise. Always finite."""
    penalty: Floats
    feasible: Bools
    solved_twice: Bools | None = None
    """Candidates whose repair took a second evaluation."""

    @classmethod
    def join(cls, parts: list["Fitness"]) -> "Fitness":
        twice = [part.solved_twice for part in parts if part.solved_twice is not None]
        return cls(
            np.concatenate([part.points for part in parts]),
            np.hstack([part.cost for part in parts]),
            np.hstack([part.fitness for part in parts]),
            np.hstack([part.penalty for part in parts]),
            np.hstack([part.feasible for part in parts]),
            np.hstack(twice) if twice else None,
        )


@dataclass(slots=True)
class SmoothFunctions:
    """A batch as smooth functions, with a column per candidate, for methods that use gradients.

    The cost is `smooth`, plus the largest row of each of `maxima`.
    """

    smooth: Floats
    maxima: list[Floats]
    constraint_values: Floats
    """Of a similar scale, and not negative where the candidate is feasible."""
    zoned_outputs: Floats
    """The values of `OptimizationProblem.zoned_outputs`."""
    structure: "ProblemStructure"
    continued: Callable[[Floats], "SmoothFunctions"] | None = None
    """Where the cost has jumps: given a lower and an upper row for the gapped quantities, the
    functions with a cost that goes straight on beyond them. It takes no power flow."""


class ProblemStructure(Protocol):
    """What else a solved batch can tell. None of it takes a power flow."""

    @property
    def column_colours(self) -> Ints:
        """A number for each control. Controls with the same number share no power flow."""
        ...

    def recombined(self, points: Floats) -> SmoothFunctions:
        """At points each of whose power flows some candidate of the batch has had."""
        ...

    def gauss_newton_residuals(self) -> Floats:
        """Rows, half the sum of whose squares curves about as the cost does."""
        ...

    def warm_starts(self) -> Floats:
        """Points that are likely to have a solution, where random ones may have none."""
        ...


class ZonedQuantity(NamedTuple):
    """A quantity that must stay out of some open intervals."""

    prohibited_zones: list[Interval]
    variable: int | None
    """The control that it is, if it is one."""
    base: float
    """How much of it compares with a margin of 1."""

    @property
    def discontinuities(self) -> list[Interval]:
        """The gaps that are too narrow to be zones: the cost is discontinuous across them."""
        return [(low, high) for low, high in self.prohibited_zones if high - low < 1e-5 * self.base]


class OptimizationProblem(Protocol):
    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    steps: Floats
    """The spacing of a discrete control's values, counted from `lower`; 0 if continuous."""
    zoned_outputs: list[ZonedQuantity]
    objectives: tuple[str, ...]
    flows_per_candidate: int
    """The power flows that judge one candidate: one for each of its states."""
    evaluations_per_candidate: int
    """The most power flows that one candidate can take, its repair included."""

    @property
    def choices(self) -> Mapping[int, Floats]:
        """By control: the values, rising, of one that picks from a list, such as a bus."""
        ...

    def repaired(self, points: Floats) -> Floats:
        """What `evaluate` would solve: out of the gaps, on the steps and choices. It is free."""
        ...

    def evaluate(self, points: Floats) -> Fitness:
        """Candidates that lie in a gap are moved out of it, in place."""
        ...

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions: ...
