"""A problem as other people's optimisers expect it: bounds, names and a function."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed
from matbridge.optimization import OptimizationProblem


class BoundedFunction:
    def __init__(self, landscape: OptimizationProblem) -> None:
        self._landscape = landscape

    @property
    def names(self) -> list[str]:
        """Of the controls, in the order of a vector."""
        return list(self._landscape.names)

    @property
    def lower(self) -> Floats:
        """Each control's least value."""
        return self._landscape.lower.copy()

    @property
    def upper(self) -> Floats:
        """Each control's greatest value."""
        return self._landscape.upper.copy()

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """Both as pairs, as SciPy takes them."""
        return list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))

    def __call__(self, x: ArrayLike) -> Any:
        """The fitness to minimise.

        Args:
            x: One vector, or a row for each. pandas values go by their labels. What is solved is
                a copy, clipped to the bounds, moved out of zones, and put on steps and choices.

        Returns:
            A float for one vector, an array for rows.

        Example:
            >>> problem = matbridge.load_problem({"case": "case9"}, engine="scipy")
            >>> problem([problem.lower, problem.upper]).shape
            (2,)
        """
        points = self._inside(x)
        fitness = self._fitness(points) if len(points) else np.empty(0)
        return float(fitness[0]) if np.ndim(x) == 1 else fitness

    def _fitness(self, points: Floats) -> Floats:
        return self._landscape.evaluate(points).fitness[0]

    def _inside(self, x: ArrayLike) -> Floats:
        return np.clip(self._rows(x), self._landscape.lower, self._landscape.upper)

    def _rows(self, x: ArrayLike) -> Floats:
        size = len(self._landscape.names)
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
        """Labelled values are taken by their labels, in whatever order they come."""
        if not isinstance(x, pd.DataFrame | pd.Series) or x.keys().inferred_type != "string":
            return x
        if missing := [name for name in self.names if name not in x]:
            raise InputError(f"no value is labelled {listed(missing)}. Add it.")
        return x[self.names]
