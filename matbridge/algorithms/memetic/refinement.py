"""From a starting point to a local optimum that avoids the gaps and lies on the steps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.memetic.curvature import Curvature
from matbridge.algorithms.memetic.local_solve import LocalSolve, Optimum
from matbridge.algorithms.memetic.region import Region
from matbridge.algorithms.memetic.rounding import rounded
from matbridge.algorithms.memetic.sample import Sample
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats, Ints
from matbridge.optimization import Interval

# Kept from a solve whose result may need rounding, for the solve that follows.
_RESERVED_TANGENTS = 8


class Solution(NamedTuple):
    """A point that the search has scored."""

    point: Floats
    fitness: float
    cost: float
    """Infinite unless it is feasible."""
    curvature: Curvature | None = None


class Refinement:
    """Results reach the search's record through ordinary evaluations."""

    def __init__(self, search: Search, groups: Ints, iterations: int) -> None:
        self.search = search
        self.iterations = iterations
        self.zoned_outputs = search.landscape.zoned_outputs
        self.everywhere = Region.everywhere(search, groups)
        self.choosing = np.array(list(search.landscape.choices), dtype=np.intp)
        self.discontinuities = {
            row: each.discontinuities
            for row, each in enumerate(self.zoned_outputs)
            if each.discontinuities
        }

    def around(self, point: Floats, crossing: int | None = None) -> Region:
        """With the point's choices, and on its side of each jump but one quantity's."""
        region = self.everywhere.holding(self.choosing, point[self.choosing])
        values = region.sample(point).zoned_outputs if self.discontinuities else np.empty(0)
        for row in self.discontinuities.keys() - {crossing}:
            pieces = _between(self.discontinuities[row])
            piece = pieces[sum(high < values[row] for _, high in pieces)]
            region = region.narrowed(row, *piece) or region
        return region

    def other_intervals(self, point: Floats) -> Iterator[Region]:
        """Regions that each hold one gapped quantity in an interval where the point is not."""
        values = self.everywhere.sample(point).zoned_outputs if self.zoned_outputs else np.empty(0)
        for row, quantity in enumerate(self.zoned_outputs):
            region = self.around(point, row)
            for low, high in _between(quantity.prohibited_zones):
                if not low <= values[row] <= high and (other := region.narrowed(row, low, high)):
                    yield other

    def descend(
        self, start: Floats, region: Region, to_beat: float, known: Curvature | None = None
    ) -> Solution | None:
        """Ignore gaps and steps; then try each side of a gap that it falls into, and round."""
        start = start.clip(*region.limits)
        if not len(region.free):
            return self.submit(start)
        loose = region.free[self.search.landscape.steps[region.free] > 0]
        reserve = 0
        if len(loose) or self.zoned_outputs:
            wanted = _RESERVED_TANGENTS * region.candidates_per_tangent
            reserve = min(wanted, self.search.affordable()[0] // 2)
        found = self._solve(start, region, to_beat, known, reserve)
        if found is None:
            return None
        sample, _, curvature = found
        if to_beat < np.inf and (sample.cost >= to_beat or sample.shortfall > 1e-6):
            return None
        parts = self._sides(sample, region)
        if not parts and len(loose):
            # The model can mislead where steps are coarse, so the nearest ones are tried too.
            nearest = self.search.landscape.repaired(sample.point[None])[0]
            settings = dict.fromkeys(tuple(p[loose]) for p in (rounded(found, region), nearest))
            parts = [region.holding(loose, np.array(setting)) for setting in settings]
        if not parts:
            return self.submit(sample.point)._replace(curvature=curvature)
        best = None
        try:
            for part in parts:
                other = self.descend(sample.point, part, to_beat, curvature)
                if other and (best is None or other.fitness < best.fitness):
                    best = other
                    to_beat = min(to_beat, other.cost)
        except BudgetSpent:
            self.submit(sample.point)
            raise
        return best

    def submit(self, point: Floats) -> Solution:
        self.search.require(1)
        scores = self.search.evaluate_objectives(point[None].copy())
        self.search.note()
        cost = scores.cost[0, 0] if scores.feasible[0] else np.inf
        return Solution(scores.points[0], scores.fitness[0, 0], cost)

    def _solve(
        self, start: Floats, region: Region, to_beat: float, known: Curvature | None, reserve: int
    ) -> Optimum | None:
        (tangent,) = region.tangents(start[None], curved=True)
        if not tangent.solved:
            return None
        curvature = (known and known.on(region.free)) or Curvature.estimated(region.free, tangent)
        found = LocalSolve(region, tangent, curvature).minimise(self.iterations, to_beat, reserve)
        self.search.note_if_due()
        return found

    def _sides(self, sample: Sample, region: Region) -> list[Region]:
        """Of the first gap that the sample lies in, the nearer one first."""
        for row, (quantity, value) in enumerate(
            zip(self.zoned_outputs, sample.zoned_outputs, strict=True)
        ):
            for low, high in quantity.prohibited_zones:
                if low < value < high and not sample.shortfall:
                    sides = _between([(low, high)])[:: 1 if value < (low + high) / 2 else -1]
                    return [part for side in sides if (part := region.narrowed(row, *side))]
        return []


def _between(gaps: list[Interval]) -> list[Interval]:
    edges = [-np.inf, *np.ravel(gaps), np.inf]
    return list(zip(edges[::2], edges[1::2], strict=True))
