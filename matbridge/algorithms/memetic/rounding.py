"""The best steps for the stepped controls, by branch and bound on a quadratic model.

It takes no power flow. Rounding each control to its nearest step would miss that their errors can
cancel, as those of parallel transformers do.
"""

import contextlib

import numpy as np

from matbridge.algorithms.memetic.local_solve import Optimum
from matbridge.algorithms.memetic.quadratic import NoStep, QuadraticModel
from matbridge.algorithms.memetic.region import Region
from matbridge.arrays import Bools, Floats

_BRANCHES = 300
_ON_STEP = 1e-4


def rounded(optimum: Optimum, region: Region) -> Floats:
    """The optimum with its free stepped controls on steps, and the others adapted to them."""
    landscape = region.search.landscape
    here = optimum.tangent.sample
    steps = landscape.steps[region.free] / region.span
    loose = np.flatnonzero(steps)
    steps = steps[loose]
    origins = ((landscape.lower - here.point)[region.free] / region.span)[loose]
    best = np.zeros(len(region.free))
    least = np.inf
    # A branch is its parent's promise, its box, and its parent's working set.
    waiting: list[tuple[float, Floats, Bools | None]] = [(-np.inf, region.box(here.point), None)]
    with contextlib.suppress(NoStep):
        model = QuadraticModel(optimum.tangent, optimum.curvature.matrix, optimum.tangent.scale)
        for _ in range(_BRANCHES):
            waiting = [branch for branch in waiting if branch[0] < least]
            if not waiting:
                break
            _, box, working = waiting.pop()
            step = model.step(here, box, working)
            promise = model.promise(here, step)
            counts = (step.move[loose] - origins) / steps
            off = counts - counts.round()
            if promise >= least:
                continue
            if np.abs(off).max() < _ON_STEP:
                best = step.move
                least = promise
                continue
            k = np.abs(off).argmax()
            below = box.copy()
            above = box.copy()
            below[1, loose[k]] = origins[k] + np.floor(counts[k]) * steps[k] + 1e-8
            above[0, loose[k]] = origins[k] + np.ceil(counts[k]) * steps[k] - 1e-8
            for part in (above, below) if off[k] > 0 else (below, above):
                if (part[0] <= part[1]).all():
                    waiting.append((promise, part, step.working))
    return landscape.repaired(region.moved(here.point, best)[None])[0]
