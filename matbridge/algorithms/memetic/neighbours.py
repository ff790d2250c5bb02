"""Local search on the discrete controls: another choice, or the next step, for one at a time.

A neighbour is worth what it costs once the continuous controls have adapted to it. One quadratic
model predicts that for each, and only the promising ones are solved.
"""

import contextlib
import itertools

import numpy as np

from matbridge.algorithms.memetic.curvature import Curvature
from matbridge.algorithms.memetic.quadratic import NoStep, QuadraticModel
from matbridge.algorithms.memetic.refinement import Refinement, Solution
from matbridge.algorithms.memetic.region import Region
from matbridge.arrays import Floats

# A relative gain below this is the same optimum found again.
SAME_OPTIMUM = 1e-7
_SOLVED_PER_CONTROL = 2
# Of the budget that is left, for the models of one control's neighbours.
_MODELS_SHARE = 0.1
_FLOWS_PER_BATCH = 1024


def beats(one: float, other: float) -> bool:
    return one + SAME_OPTIMUM * abs(one) < other


class Neighbours:
    def __init__(self, refinement: Refinement) -> None:
        self.refinement = refinement
        self.search = refinement.search
        self.landscape = self.search.landscape
        self.stepped = np.flatnonzero((self.landscape.steps > 0) & (self.search.span[0] > 0))
        self.discrete = np.array([*refinement.choosing, *self.stepped], dtype=np.intp)
        self._allowed: dict[int, Floats] = {}
        self._settled: set[bytes] = set()

    def improve(self, here: Solution) -> Solution:
        """Until no control has a better neighbour."""
        turns = itertools.cycle(self.search.streams[0].permutation(self.discrete))
        idle = 0
        while (
            idle < len(self.discrete) and here.point[self.discrete].tobytes() not in self._settled
        ):
            better = self._better(here, next(turns))
            here, idle = (better, 1) if better else (here, idle + 1)
        self._settled.add(here.point[self.discrete].tobytes())
        return here

    def _better(self, here: Solution, control: int) -> Solution | None:
        points = self._alternatives(here.point, control)
        if not len(points):
            return None
        # Another choice may call for other steps, so they are rounded anew.
        held = self.stepped[:0] if control in self.landscape.choices else self.stepped
        region = self.refinement.around(here.point).holding(held, here.point[held])
        for point in self._promising(points, region, here)[:_SOLVED_PER_CONTROL]:
            moved = region.holding(np.array([control]), point[control])
            known = here.curvature if len(held) else None
            found = self.refinement.descend(point, moved, here.cost, known)
            if found and beats(found.fitness, here.fitness):
                return found
        return None

    def _alternatives(self, point: Floats, control: int) -> Floats:
        """The allowed points that differ in this control alone."""
        step = self.landscape.steps[control]
        value = point[control]
        if control not in self.landscape.choices:
            points = self._varied(point, control, np.array([value - step, value + step]))
        else:
            # Trying every value is slow. They are taken to be the same until one is refused.
            known = self._allowed.get(control, np.empty(0))
            points = self._varied(point, control, known) if value in known else np.empty(0)
            if not 0 < len(points) == len(known):
                points = self._varied(point, control, self.landscape.choices[control])
                self._allowed[control] = points[:, control]
        return points[points[:, control] != value]

    def _varied(self, point: Floats, control: int, values: Floats) -> Floats:
        """With each of the values that needs no repair of a discrete control."""
        points = np.tile(point, (len(values), 1))
        points[:, control] = values
        repaired = self.landscape.repaired(points)
        return repaired[np.abs(repaired - points)[:, self.discrete].max(axis=1) < 1e-9]

    def _promising(self, points: Floats, region: Region, here: Solution) -> Floats:
        """Those that are expected to be better, the best first."""
        self.search.require(1)
        fitness = self.search.evaluate(points[:, None].copy())[:, 0]
        if not len(region.free):
            return points[fitness.argsort()[: (fitness < here.fitness).sum()]]
        affordable = _MODELS_SHARE * self.search.affordable()[0] / region.candidates_per_tangent
        points = points[fitness.argsort()[: max(2, int(affordable))]]
        flows = (len(region.free) + 1) * self.landscape.flows_per_candidate
        batches = np.array_split(
            points, min(len(points), -(-len(points) * flows // _FLOWS_PER_BATCH))
        )
        promises = np.concatenate([_promises(batch, region, here) for batch in batches])
        return points[[k for k in promises.argsort() if beats(promises[k], here.cost)]]


def _promises(points: Floats, region: Region, here: Solution) -> Floats:
    promises = np.full(len(points), np.inf)
    working = None
    for k, tangent in enumerate(region.tangents(points, curved=True)):
        if not tangent.solved:
            continue
        sample = tangent.sample
        slopes = tangent.slopes[0]
        hessian = Curvature.estimated(region.free, tangent).matrix
        unconstrained = sample.cost - slopes @ np.linalg.solve(hessian, slopes) / 2
        if unconstrained < here.cost or len(sample.kinks):
            with contextlib.suppress(NoStep):
                model = QuadraticModel(tangent, hessian, tangent.scale)
                step = model.step(sample, region.box(points[k]), working)
                promises[k] = model.promise(sample, step)
                working = step.working
    return promises
