"""One constrained local solve: SLSQP on batched forward differences.

Each kink of the cost becomes a variable that must stay above the kink's pieces, so that SLSQP
sees only smooth functions.
"""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls

from matbridge.algorithms.search import Search
from matbridge.arrays import Floats

# Limits are met with this much to spare, which is more than any two solvers differ by.
SPARE = 1e-7
_STEP = 1e-6
# SLSQP starts with a unit Hessian, which suits a cost of about this size on a unit box.
_COST_SIZE = 300.0
_PRECISION = 1e-8
_TREND = 6
_RESTORING_STEPS = 3


class Region(NamedTuple):
    """Bounds on the controls, and on the gapped quantities that are no controls."""

    lower: Floats
    upper: Floats
    gapped_lower: Floats
    gapped_upper: Floats


class Iterate(NamedTuple):
    point: Floats
    cost: float
    shortfall: float
    """How far the tightest margin is from safe; 0 where all are."""
    gapped: Floats


class _Abandoned(Exception):
    """The solve left the solvable region, cannot catch up, or is running out of budget."""


def _shortest(slopes: Floats, needed: Floats) -> Floats:
    """The shortest x with slopes x ≥ needed: Lawson and Hanson's least distance programming."""
    size = max(needed.max(initial=0), SPARE)
    matrix, target = np.vstack([slopes.T, needed / size]), np.append(np.zeros(slopes.shape[1]), 1)
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except RuntimeError:
        raise _Abandoned from None
    if residual[-1] > -1e-12:
        raise _Abandoned
    return -residual[:-1] / residual[-1] * size


class LocalSolve:
    def __init__(self, search: Search, start: Floats, region: Region) -> None:
        self.search, self.region = search, region
        self.start = np.clip(start, region.lower, region.upper)
        self.free = np.flatnonzero(region.upper > region.lower)
        self.span = search.span[0, self.free]
        self.units = np.array([quantity.unit for quantity in search.landscape.gapped])[:, None]
        self.last: Iterate | None = None
        self.best: Iterate | None = None
        """The safe iterate of least cost."""
        self._trail: list[Iterate] = []
        self._values: tuple[bytes, Floats] = (b"", np.empty(0))
        self._slopes: tuple[bytes, Floats] = (b"", np.empty(0))
        self._piece_counts: list[int] = []

    def minimise(self, iterations: int, to_beat: float) -> None:
        self._to_beat = to_beat
        with contextlib.suppress(_Abandoned):
            self._minimise(iterations)

    def _minimise(self, iterations: int) -> None:
        size, origin = len(self.free), np.zeros(len(self.free))
        values = self._at(origin)
        if not size or self.last is None:
            return
        kinks = np.repeat(np.eye(len(self._piece_counts)), self._piece_counts, axis=0)
        pieces, scale = slice(1, 1 + len(kinks)), _COST_SIZE / max(abs(self.last.cost), 1e-6)
        # A margin that no control moves can neither be gained nor lost.
        margins = pieces.stop + np.flatnonzero(self._gradients(origin)[pieces.stop :].any(axis=1))
        heights = np.where(kinks.T, values[pieces], -np.inf).max(axis=1, initial=-np.inf) * scale

        def cost(z: Floats) -> float:
            return float(self._at(z[:size])[0] * scale + z[size:].sum())

        def cost_slope(z: Floats) -> Floats:
            return np.append(self._gradients(z[:size])[0] * scale, np.ones(len(heights)))

        def room(z: Floats) -> Floats:
            at = self._at(z[:size])
            return np.append(kinks @ z[size:] - at[pieces] * scale, at[margins] - SPARE)

        def room_slope(z: Floats) -> Floats:
            slopes = self._gradients(z[:size])
            unrelated = np.zeros((len(margins), len(heights)))
            return np.block([[-slopes[pieces] * scale, kinks], [slopes[margins], unrelated]])

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            minimize(
                cost,
                np.append(origin, heights),
                jac=cost_slope,
                method="SLSQP",
                bounds=[*self._box().T, *[(None, None)] * len(heights)],
                constraints={"type": "ineq", "fun": room, "jac": room_slope},
                callback=lambda _: self._check_trend(),
                options={"maxiter": iterations, "ftol": _PRECISION},
            )

    def restore(self) -> Iterate | None:
        """From a near miss to a safe point, by shortest steps on the linearised margins."""
        move = np.zeros(len(self.free))
        with contextlib.suppress(_Abandoned):
            for _ in range(_RESTORING_STEPS):
                values = self._at(move)
                if self.best:
                    break
                first = 1 + sum(self._piece_counts)
                slopes = self._gradients(move)[first:]
                movable, identity = slopes.any(axis=1), np.eye(len(move))
                low, high = self._box() - move
                needed = np.concatenate([SPARE - values[first:][movable], low, -high])
                move = move + _shortest(np.vstack([slopes[movable], identity, -identity]), needed)
            self._at(move)
        return self.best

    def _box(self) -> Floats:
        return (np.array(self.region[:2]) - self.start)[:, self.free] / self.span

    def _check_trend(self) -> None:
        assert self.last is not None
        if self.search.affordable()[0] < (_RESTORING_STEPS + 2) * (len(self.free) + 12):
            raise _Abandoned  # while there is still enough to restore feasibility
        self._trail.append(self.last)
        recent = self._trail[-_TREND:]
        if len(self._trail) < 2 * _TREND:
            return
        costs, shortfalls = np.array([(step.cost, step.shortfall) for step in recent]).T
        if costs.min() - self._to_beat > 20 * np.ptp(costs) and shortfalls.min() < 1e-2:
            raise _Abandoned
        if shortfalls.min() > max(1e-3, 100 * np.ptp(shortfalls)):
            raise _Abandoned

    def _points(self, moves: Floats) -> Floats:
        points = np.tile(self.start, (len(moves), 1))
        points[:, self.free] += moves * self.span
        return points

    def _functions(self, points: Floats) -> tuple[Floats, Floats]:
        """Rows of: the smooth cost, the kinks' pieces and the margins. Also the gapped values."""
        expansion = self.search.expand(points)
        self._piece_counts = [len(pieces) for pieces in expansion.maxima]
        above = (expansion.gapped - self.region.gapped_lower[:, None]) / self.units
        below = (self.region.gapped_upper[:, None] - expansion.gapped) / self.units
        bounded = np.isfinite([*self.region.gapped_lower, *self.region.gapped_upper])
        edges = np.vstack([above, below])[bounded]
        rows = np.vstack([expansion.smooth, *expansion.maxima, expansion.margins, edges])
        return rows, expansion.gapped

    def _at(self, move: Floats) -> Floats:
        if self._values[0] != move.tobytes() or self.last is None:
            point = np.clip(self._points(move[None]), self.region.lower, self.region.upper)
            rows, gapped = self._functions(point)
            values = rows[:, 0]
            if np.isfinite(values).all():
                self._keep(point[0], values, gapped[:, 0])
            elif self.last is None:
                raise _Abandoned
            else:  # a wall, from which the line search backs off
                values = np.append(1e3 * abs(self.last.cost) + 1, self._values[1][1:])
            self._values = (move.tobytes(), values)
        return self._values[1]

    def _keep(self, point: Floats, values: Floats, gapped: Floats) -> None:
        *kinks, margins = np.split(values[1:], np.cumsum(self._piece_counts, dtype=int))
        cost = values[0] + sum(pieces.max() for pieces in kinks)
        # A margin of exactly 0 is a fixed quantity that sits on its limit.
        shortfall = max(0.0, SPARE / 2 - margins[margins != 0].min(initial=np.inf))
        self.last = Iterate(point, cost, shortfall, gapped)
        if not shortfall and (self.best is None or cost < self.best.cost):
            self.best = self.last

    def _gradients(self, move: Floats) -> Floats:
        if self._slopes[0] != move.tobytes():
            values = self._at(move)
            rows = self._functions(self._points(move + _STEP * np.eye(len(move))))[0]
            if not np.isfinite(rows).all():
                raise _Abandoned
            self._slopes = (move.tobytes(), (rows - values[:, None]) / _STEP)
        return self._slopes[1]
