"""The step that minimises a quadratic model of the cost, within linearised margins.

Each kink of the cost becomes a variable that stays above the kink's pieces. One more variable, at
a high price, relaxes all margins, so there is always a step. The programme is solved as a least
distance problem (Lawson and Hanson, 1974), on a working set of rows that grows until all hold.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which imports the slow scipy.optimize only when it is used
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from matbridge.algorithms.memetic.sample import Sample, Tangent
from matbridge.arrays import Bools, Floats, Ints

# Of relaxing the margins by 1, in units of the cost's scale.
_RELAXATION_PRICE = 300.0
# The added variables need a curvature. It acts on their change, so it vanishes at the optimum.
_KINK_CURVATURE = 0.3


class NoStep(Exception):
    """Rounding errors have defeated the programme."""


class Step(NamedTuple):
    move: Floats
    multipliers: Floats
    """Of the pieces, then the margins."""
    relaxation: float
    """By how much the linearised margins stay broken."""
    working: Bools
    """The rows that are likely to matter for the next step."""
    binding: Ints


class QuadraticModel:
    """Its rows are the pieces, the margins, the lower and upper bounds, and relaxation ≥ 0."""

    def __init__(self, tangent: Tangent, hessian: Floats, scale: float) -> None:
        self._factor, failed = dpotrf(hessian / scale, lower=True)
        if failed:
            raise NoStep
        kinks = tangent.sample.kinks
        self._slopes = tangent.slopes[1:]
        self._scale = scale
        self._size = len(hessian)
        count = kinks.max(initial=-1) + 1
        self._owners = np.append(kinks, np.full(len(self._slopes) - len(kinks), count))
        is_piece = self._owners < count
        self.signs = np.where(is_piece, -1.0, 1.0)
        self._units = np.where(is_piece, -1 / scale, 1.0)
        # A margin that no control moves can neither be gained nor lost.
        self._idle = ~is_piece & (np.einsum("ij,ij->i", self._slopes, self._slopes) < 1e-14)
        self._roots = np.sqrt(np.append(np.full(count, _KINK_CURVATURE), _RELAXATION_PRICE))
        prices = np.append(np.ones(count), _RELAXATION_PRICE)
        self._pull = np.append(self._whitened(tangent.slopes[:1] / scale), prices / self._roots)

    def step(
        self, here: Sample, box: Floats, working: Bools | None = None, downhill: bool = True
    ) -> Step:
        """Unless `downhill`, the shortest step that meets the margins."""
        room = np.where(self._idle, 1, self._units * here.values[1:])
        pull = self._pull.copy()
        heights = np.append(-here.heights / self._scale, 0)
        if not downhill:
            pull[:-1] = 0
            heights[:-1] = -np.inf
        room = np.concatenate([room - heights[self._owners], -box[0], box[1], [0]])
        working = room <= 1e-6 if working is None else working | (room <= 0)
        while True:
            rows = np.flatnonzero(working)
            normals = self._normals(rows)
            weights = _least_distance(normals, pull @ normals - room[rows])
            whitened = normals @ weights - pull
            move = self._plain(whitened)
            lifts = whitened[self._size :] / self._roots
            gains = self._units * (self._slopes @ move) + lifts[self._owners]
            left = room + np.concatenate([gains, move, -move, lifts[-1:]])
            broken = np.flatnonzero((left < -1e-9) & ~working)
            if not len(broken):
                break
            working[broken[left[broken].argsort()[: 2 * self._size + 20]]] = True
        multipliers = np.zeros(len(room))
        multipliers[rows] = weights
        multipliers = multipliers[: len(self._units)] * np.abs(self._units) * self._scale
        return Step(move.clip(*box), multipliers, max(lifts[-1], 0), left < 1e-3, rows[weights > 0])

    def promise(self, here: Sample, step: Step) -> float:
        """The model's cost after the step, with the price of the margins that stay broken."""
        values = here.values + np.append(0, self._slopes @ step.move)
        whitened = self._factor.T @ step.move
        smooth = whitened @ (self._pull[: self._size] + whitened / 2)
        broken = -values[1:][self.signs > 0].min(initial=0)
        return here._replace(values=values).cost + self._scale * (
            smooth + _RELAXATION_PRICE * broken
        )

    def correction(self, step: Step, errors: Floats) -> Floats:
        """The least move that undoes, on a step's binding rows, what their slopes missed."""
        normals = self._normals(step.binding)
        missed = np.append(self._units * errors[1:], np.zeros(2 * self._size + 1))[step.binding]
        gram = normals.T @ normals
        np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-12))
        return self._plain(normals @ np.linalg.solve(gram, -missed))

    def _normals(self, rows: Ints) -> Floats:
        """A column for each of the rising rows, in coordinates where the curvature is 1."""
        ends = np.searchsorted(rows, len(self._units) + np.array([0, 2 * self._size]))
        general = rows[: ends[0]]
        bounds = rows[ends[0] : ends[1]] - len(self._units)
        plain = np.zeros((len(rows), self._size))
        added = np.zeros((len(self._roots), len(rows)))
        plain[: ends[0]] = self._units[general, None] * self._slopes[general]
        plain[np.arange(*ends), bounds % self._size] = np.where(bounds < self._size, 1, -1)
        added[self._owners[general], np.arange(ends[0])] = added[-1, ends[1] :] = 1
        return np.vstack([self._whitened(plain), added / self._roots[:, None]])

    def _whitened(self, rows: Floats) -> Floats:
        return dtrsm(1.0, self._factor, rows.T, lower=True)

    def _plain(self, whitened: Floats) -> Floats:
        column = whitened[: self._size, None]
        return dtrsm(1.0, self._factor, column, lower=True, trans_a=True)[:, 0]


def _least_distance(normals: Floats, needed: Floats) -> Floats:
    """The weights w ≥ 0 for which z = normals w is the shortest with normalsᵀ z ≥ needed."""
    lengths = np.linalg.norm(normals, axis=0)
    size = (needed / lengths).max()
    matrix = np.vstack([normals, needed / size]) / lengths
    target = np.zeros(len(normals) + 1)
    target[-1] = 1
    try:
        weights = scipy.optimize.nnls(matrix, target, maxiter=10 * len(needed) + 30)[0]
    except (RuntimeError, ValueError):
        raise NoStep from None
    gap = 1 - matrix[-1] @ weights
    if gap < 1e-12:
        raise NoStep
    return weights / lengths * (size / gap)
