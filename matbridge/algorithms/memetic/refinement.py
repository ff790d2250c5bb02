"""From a starting point to a local optimum that avoids the gaps and lies on the steps."""

from collections.abc import Iterator

import numpy as np

from matbridge.algorithms.memetic.local_solve import Iterate, LocalSolve, Region
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats


class Refinement:
    """Results reach the search's record through ordinary evaluations."""

    def __init__(self, search: Search, iterations: int) -> None:
        self.search, self.iterations, self.gapped = search, iterations, search.landscape.gapped
        unbounded = np.full(len(self.gapped), np.inf)
        self.everywhere = Region(search.lower[0], search.upper[0], -unbounded, unbounded)

    @property
    def best_cost(self) -> float:
        return float(self.search.best.cost[0]) if self.search.best.feasible[0] else np.inf

    def descend(self, start: Floats, region: Region) -> None:
        """Ignore the gaps; where the optimum falls into one, try each side of it."""
        found = self._solve(start, region)
        if found is None or found.cost >= self.best_cost:
            return
        for row, quantity in enumerate(self.gapped):
            for low, high in quantity.gaps:
                if low < found.gapped[row] < high:
                    sides = [(-np.inf, low), (high, np.inf)]
                    for side in sides[:: 1 if found.gapped[row] < (low + high) / 2 else -1]:
                        for narrower in self._narrowed(region, row, *side):
                            self.descend(found.point, narrower)
                    return
        if not self._round(found.point, region):
            self._submit(found.point)

    def other_intervals(self) -> Iterator[Region]:
        """Regions that each hold one gapped quantity in an interval where the best is not."""
        for row, quantity in enumerate(self.gapped):
            edges = [-np.inf, *np.ravel(quantity.gaps), np.inf]
            for low, high in zip(edges[::2], edges[1::2], strict=True):
                if not low <= self.search.expand(self.search.best.point).gapped[row, 0] <= high:
                    yield from self._narrowed(self.everywhere, row, low, high)

    def _narrowed(self, region: Region, row: int, low: float, high: float) -> Iterator[Region]:
        """The part of the region in which a gapped quantity is within limits, if there is one."""
        narrower, control = Region(*map(np.copy, region)), self.gapped[row].control
        lower, upper = narrower[2:] if control is None else narrower[:2]
        index = row if control is None else control
        lower[index], upper[index] = max(lower[index], low), min(upper[index], high)
        if lower[index] <= upper[index]:
            yield narrower

    def _round(self, point: Floats, region: Region) -> bool:
        """Fix the half of the loose discrete controls that is nearest to a step, and go on."""
        steps = self.search.landscape.steps
        loose = np.flatnonzero((steps > 0) & (region.upper > region.lower))
        if not len(loose):
            return False
        origin, step = self.search.lower[0, loose], steps[loose]
        counts = (point[loose] - origin) / step
        nearest = np.minimum(np.round(counts), np.floor(self.search.span[0, loose] / step + 1e-9))
        chosen = np.argsort(np.abs(counts - nearest))[: (len(loose) + 1) // 2]
        fixed = Region(*map(np.copy, region))
        fixed.lower[loose[chosen]] = fixed.upper[loose[chosen]] = (origin + nearest * step)[chosen]
        self.descend(point, fixed)
        return True

    def _solve(self, start: Floats, region: Region) -> Iterate | None:
        """A safe iterate, or None."""
        solve = LocalSolve(self.search, start, region)
        solve.minimise(self.iterations, self.best_cost)
        self.search.note_if_due()
        last, best = solve.last, solve.best
        promising = min(self.best_cost, best.cost if best else np.inf)
        if last and last.shortfall and last.cost < promising:
            restored = LocalSolve(self.search, last.point, region).restore()
            if restored and restored.cost < promising:
                return restored
        return best

    def _submit(self, point: Floats) -> None:
        self.search.evaluate(point[None].copy())
        self.search.note()
