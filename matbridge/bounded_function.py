"""A problem in the form that other optimisers expect: bounds, names and a function to minimise."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed
from matbridge.optimization import Fitness, OptimizationProblem

# This stands for a value that is missing. It is finite, because many algorithms break on infinity.
_FAILED = 1e15


def costs_and_constraints(batch: Fitness) -> tuple[Floats, Floats]:
    """Return them with a column for each candidate, and with large numbers for missing values."""
    if batch.constraints is None:  # There is no candidate.
        return batch.cost, batch.cost[:0]
    has_cost = np.isfinite(batch.cost).all(axis=0)
    costs = np.where(has_cost, batch.cost, np.maximum(batch.fitness, _FAILED))
    constraints = np.fmax(np.fmin(batch.constraints, _FAILED), -_FAILED)
    constraints[:, ~has_cost] = _FAILED
    return costs, constraints


def _shaped(values: Floats, dimensions: int) -> Any:
    """Drop from (objectives, candidates) the axis of a single objective or of a single vector."""
    rows = values[0] if len(values) == 1 else values.T
    if dimensions > 1:
        return rows
    return float(rows[0]) if len(values) == 1 else rows[0]


class BoundedFunction:
    """The base class of the API's problem, and of the problem that a plug-in gets."""

    def __init__(self, problem: OptimizationProblem) -> None:
        self._problem = problem

    @property
    def names(self) -> list[str]:
        """The names of the controls, in their order in a vector."""
        return list(self._problem.names)

    @property
    def lower(self) -> Floats:
        """The lower bound of each control."""
        return self._problem.lower.copy()

    @property
    def upper(self) -> Floats:
        """The upper bound of each control."""
        return self._problem.upper.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """A (lower, upper) pair for each control, as SciPy's optimisers take them."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    def __call__(self, x: ArrayLike) -> Any:
        """Return the fitness to minimise.

        Args:
            x: One vector, or an array with a row for each candidate. pandas values are matched by
                their labels. A copy of `x` is evaluated: it is clipped to the bounds, moved out of
                prohibited zones, and rounded where a variable is discrete or categorical.

        Returns:
            A float for one vector, or an array with a value for each row.

        Example:
            >>> problem = matbridge.load_problem({"case": "case9"}, engine="scipy")
            >>> problem([problem.lower, problem.upper]).shape
            (2,)
        """
        points = self._clipped(x)
        if not len(points):
            return _shaped(np.empty((len(self._problem.objectives), 0)), 2)
        return _shaped(self._evaluate(points, False).fitness, np.ndim(x))

    def values(self, x: ArrayLike) -> tuple[Any, Floats]:
        """Return the costs F without any penalty, and the constraints G, which are met at G ≤ 0.

        Args:
            x: One vector, or an array with a row for each candidate. It is repaired as in a call.

        Returns:
            F, shaped as the result of a call, and G, with a column for each constraint. A network's
            constraints are in per unit. If a power flow diverges, G is 1e15, and so is a missing F.

        Example:
            >>> problem = matbridge.load_problem({"case": "case9"}, engine="scipy")
            >>> F, G = problem.values([134, 94, 1.05, 1.05, 1.05])
            >>> round(F, 2), bool((G <= 0).all())
            (5305.01, True)
        """
        points = self._clipped(x)
        if not len(points):
            raise InputError("there is no candidate. Pass at least one.")
        costs, constraints = costs_and_constraints(self._evaluate(points, True))
        return _shaped(costs, np.ndim(x)), constraints[:, 0] if np.ndim(x) == 1 else constraints.T

    def _evaluate(self, points: Floats, with_constraints: bool) -> Fitness:
        """Evaluate points that lie within the bounds."""
        return self._problem.evaluate(points, with_constraints)

    def _clipped(self, x: ArrayLike) -> Floats:
        """Return `x` as an array of shape (candidates, variables), clipped to the bounds."""
        return np.clip(self._as_points(x), self._problem.lower, self._problem.upper)

    def _as_points(self, x: ArrayLike) -> Floats:
        """Check `x`, and return it as an array of shape (candidates, variables)."""
        size = len(self._problem.names)
        try:
            points = np.array(self._by_name(x), dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"expected {size} numbers, or rows of them. Pass an array.") from None
        if points.ndim not in (1, 2) or points.shape[-1] != size:
            raise InputError(
                f"the problem has {size} controls, and was given an array of shape {points.shape}. "
                f"Pass one vector of {size}, or a row for each candidate."
            )
        if np.isnan(points).any():
            raise InputError("a control is NaN. Pass numbers within the problem's bounds.")
        return points.reshape(-1, size)

    def _by_name(self, x: Any) -> Any:
        """Put labelled pandas values into the order of the controls. Leave other values alone."""
        if not isinstance(x, pd.DataFrame | pd.Series) or x.keys().inferred_type != "string":
            return x
        if missing := [name for name in self.names if name not in x]:
            raise InputError(f"no value is labelled {listed(missing)}. Add it.")
        return x[self.names]
