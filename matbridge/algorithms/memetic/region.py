"""A part of the landscape in which the cost and the margins are smooth functions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from matbridge.algorithms.memetic.sample import SPARE, Sample, Tangent
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats, Ints
from matbridge.optimization import SmoothFunctions

# Of a difference, as a share of the control's range.
_STEP = 1e-6


@dataclass(frozen=True)
class Region:
    """Where `reserve` is asked for, that many candidates of the budget are left unspent."""

    search: Search
    groups: Ints
    bounds: Floats
    """Lower and upper: of the controls, then of the gapped quantities that are no controls."""

    @classmethod
    def everywhere(cls, search: Search, groups: Ints) -> "Region":
        unbounded = np.full(len(search.landscape.zoned_outputs), np.inf)
        lower = np.append(search.lower, -unbounded)
        upper = np.append(search.upper, unbounded)
        return cls(search, groups, np.array([lower, upper]))

    @cached_property
    def limits(self) -> Floats:
        return self.bounds[:, : self.search.dimension]

    @cached_property
    def free(self) -> Ints:
        return np.flatnonzero(self.limits[1] > self.limits[0])

    @cached_property
    def span(self) -> Floats:
        return self.search.span[0, self.free]

    @cached_property
    def _turns(self) -> Ints:
        """Which of a tangent's candidates moves each free control. The first moves none."""
        return 1 + np.unique(self.groups[self.free], return_inverse=True)[1]

    @property
    def candidates_per_tangent(self) -> int:
        return 1 + int(self._turns.max(initial=0))

    def holding(self, controls: Ints, values: Floats) -> "Region":
        bounds = self.bounds.copy()
        bounds[:, controls] = values
        return replace(self, bounds=bounds)

    def narrowed(self, row: int, low: float, high: float) -> "Region | None":
        """The part in which a gapped quantity is within limits, if there is one."""
        bounds = self.bounds.copy()
        control = self.search.landscape.zoned_outputs[row].variable
        k = self.search.dimension + row if control is None else control
        bounds[:, k] = max(bounds[0, k], low), min(bounds[1, k], high)
        return replace(self, bounds=bounds) if bounds[0, k] <= bounds[1, k] else None

    def box(self, point: Floats) -> Floats:
        """The least and the greatest move of each free control."""
        return (self.limits - point)[:, self.free] / self.span

    def moved(self, point: Floats, move: Floats) -> Floats:
        point = point.copy()
        point[self.free] += move * self.span
        return point.clip(*self.limits)

    def sample(self, point: Floats, reserve: int = 0) -> Sample:
        functions = self._expand(point[None], reserve)
        values, kinks = self._values(functions)
        return Sample(point, values[:, 0], kinks, functions.zoned_outputs[:, 0])

    def tangents(self, points: Floats, reserve: int = 0, curved: bool = False) -> list[Tangent]:
        """By differences in one batch, which step away from the nearer bound."""
        size = len(self.free)
        middle = self.limits[:, self.free].mean(axis=0)
        steps = np.where(points[:, self.free] > middle, -_STEP, _STEP)
        functions = self._expand(self._stars(points, steps, self._turns), reserve)
        if not np.array_equal(self._turns, alone := 1 + np.arange(size)):
            functions = functions.structure.recombined(self._stars(points, steps, alone))
        values, kinks = self._values(functions)
        squares = functions.structure.gauss_newton_residuals() if curved else values[:0]
        found = []
        for k, point in enumerate(points):
            at = k * (size + 1)
            sample = Sample(
                point, values[:, at].copy(), kinks, functions.zoned_outputs[:, at].copy()
            )
            changes = [f[:, at + 1 : at + 1 + size] - f[:, at, None] for f in (values, squares)]
            found.append(Tangent(sample, changes[0] / steps[k], changes[1] / steps[k]))
        return found

    def _stars(self, points: Floats, steps: Floats, turns: Ints) -> Floats:
        stars = np.repeat(points[:, None], turns.max(initial=0) + 1, axis=1)
        stars[:, turns, self.free] += steps * self.span
        return stars.reshape(-1, points.shape[1])

    def _expand(self, points: Floats, reserve: int) -> SmoothFunctions:
        self.search.require(len(points) + reserve + 1)  # one more, to submit a result
        return self.search.evaluate_smooth(points)

    def _values(self, functions: SmoothFunctions) -> tuple[Floats, Ints]:
        edges = self.bounds[:, self.search.dimension :]
        zoned_outputs = self.search.landscape.zoned_outputs
        if functions.extrapolated:
            functions = functions.extrapolated(edges)
        inside = [
            (1 - 2 * side)
            * (functions.zoned_outputs[row] - edges[side, row])
            / zoned_outputs[row].base
            for side, row in np.argwhere(np.isfinite(edges))
        ]
        values = np.vstack(
            [functions.smooth, *functions.maxima, functions.constraint_values, *inside]
        )
        counts = [len(pieces) for pieces in functions.maxima]
        values[1 + sum(counts) :] -= SPARE
        return values, np.repeat(np.arange(len(counts)), counts)
