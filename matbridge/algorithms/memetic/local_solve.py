"""One constrained local solve, by sequential quadratic programming."""

import contextlib
from typing import NamedTuple

import numpy as np

from matbridge.algorithms.memetic.curvature import Curvature
from matbridge.algorithms.memetic.quadratic import NoStep, QuadraticModel, Step
from matbridge.algorithms.memetic.region import Region
from matbridge.algorithms.memetic.sample import Sample, Tangent
from matbridge.algorithms.search import BudgetSpent
from matbridge.arrays import Bools

# It has converged when a step promises less than this share of the cost.
_PRECISION = 1e-10
_TREND = 4
_CORRECTIONS = 3
_RESTORING_STEPS = 8
# No step may break a margin by more than this, or by twice as much as before.
_WORST_SHORTFALL = 0.3


class Optimum(NamedTuple):
    sample: Sample
    tangent: Tangent
    """The last one, which is at the sample or near it."""
    curvature: Curvature


class LocalSolve:
    def __init__(self, region: Region, tangent: Tangent, curvature: Curvature) -> None:
        self.region = region
        self.tangent = tangent
        self.curvature = curvature
        self.here = self.best = tangent.sample
        self._scale = tangent.scale
        self._prices = np.zeros(len(self.here.constraint_values))
        self._working: Bools | None = None
        self._damping = 0.0
        self._trail: list[Sample] = []

    def minimise(self, iterations: int, to_beat: float, reserve: int) -> Optimum:
        """It gives up if it cannot catch up with `to_beat`, and leaves `reserve` candidates."""
        self._reserve = reserve + _RESTORING_STEPS
        with contextlib.suppress(NoStep, BudgetSpent):
            for _ in range(iterations):
                if not self._advance() or self._hopeless(to_beat):
                    break
        safe_cost = np.inf if self.best.shortfall else self.best.cost
        if self.here.cost < min(to_beat, safe_cost):
            with contextlib.suppress(NoStep, BudgetSpent):
                self._restore()
        return Optimum(self.best, self.tangent, self.curvature)

    def _model(self) -> QuadraticModel:
        damping = (self._damping + 1e-7 * self._scale) * np.eye(len(self.region.free))
        return QuadraticModel(self.tangent, self.curvature.matrix + damping, self._scale)

    def _advance(self) -> bool:
        """One iteration. False if there is no more to gain."""
        model = self._model()
        before = self.tangent
        step = model.step(self.here, self.region.box(self.here.point), self._working)
        self._working = step.working
        # Powell's rule: a margin's price stays above its multiplier, and falls slowly.
        multipliers = step.multipliers[len(self.here.kinks) :]
        self._prices = np.maximum(1.2 * multipliers, (self._prices + multipliers) / 2)
        expected = self.here._replace(values=self.here.values + before.slopes @ step.move)
        gain = self._merit(self.here, step) - self._merit(expected, step)
        least_gain = _PRECISION * max(abs(self.here.cost), 1e-3 * self._scale)
        if gain < least_gain:
            return False
        share = self._line_search(model, step, gain)
        if not share:
            self._damping = max(100 * self._damping, 1e-2 * self._scale)
            return gain > 100 * least_gain and self._damping < 1e3 * self._scale
        if share == 1:
            self._damping /= 4
        else:
            direction = step.move / np.linalg.norm(step.move)
            self._damping = 2 * self._damping + float(direction @ self.curvature.matrix @ direction)
        (tangent,) = self.region.tangents(self.here.point[None], reserve=self._reserve)
        if not tangent.solved:
            return False
        self.tangent = tangent
        # Until the margins can be met, the multipliers say nothing about the optimum.
        if step.relaxation < 1e-6:
            moved = (self.here.point - before.sample.point)[self.region.free] / self.region.span
            weights = np.append(1, -model.signs * step.multipliers)
            change = weights @ tangent.slopes - weights @ before.slopes
            self.curvature = self.curvature.updated(moved, change)
        return True

    def _merit(self, sample: Sample, step: Step) -> float:
        return sample.cost + float(
            self._prices @ np.maximum(-sample.constraint_values - step.relaxation, 0)
        )

    def _line_search(self, model: QuadraticModel, step: Step, gain: float) -> float:
        """Go along the step, bent to follow curved margins. Returns the share taken."""
        here = self.here
        level = self._merit(self.here, step)
        for share in (0.3**k for k in range(6)):
            move = share * step.move
            previous = np.inf
            for _ in range(_CORRECTIONS):
                there = self.region.sample(self.region.moved(here.point, move), self._reserve)
                if not there.solved or (merit := self._merit(there, step)) >= previous:
                    break
                tame = there.shortfall < max(_WORST_SHORTFALL, 2 * here.shortfall)
                if tame and merit < level - 0.1 * share * gain:
                    self._go(there)
                    return share
                errors = there.values - here.values - self.tangent.slopes @ move
                move = share * step.move + model.correction(step, errors)
                previous = merit
        return 0

    def _go(self, there: Sample) -> None:
        self.here = there
        self._trail.append(there)
        self.best = min(self.best, there, key=lambda sample: (sample.shortfall, sample.cost))

    def _hopeless(self, to_beat: float) -> bool:
        if len(self._trail) < 2 * _TREND:
            return False
        costs, shortfalls = np.array([(s.cost, s.shortfall) for s in self._trail[-_TREND:]]).T
        outrun = costs.min() - to_beat > 20 * np.ptp(costs) and shortfalls.min() < 1e-2
        # At a kink that the landscape does not lay open, the steps shrink without end.
        crawling = self._damping > 1e-2 * self._scale and np.ptp(costs) < 1e-6 * abs(costs[-1])
        return outrun or crawling or shortfalls.min() > max(1e-3, 1000 * np.ptp(shortfalls))

    def _restore(self) -> None:
        """From a near miss to a safe point, by shortest steps on the last slopes."""
        model = self._model()
        for _ in range(_RESTORING_STEPS):
            if not (shortfall := self.here.shortfall):
                return
            step = model.step(self.here, self.region.box(self.here.point), downhill=False)
            there = self.region.sample(self.region.moved(self.here.point, step.move))
            if not there.solved or there.shortfall > 2 * shortfall or step.relaxation > 1e-6:
                return
            self._go(there)
