"""Pareto fronts: their quality indicators and their best compromise.

The `costs` of a front have the shape (points, objectives), and all objectives are minimised. The
indicators are computed after each objective is normalised to (cost − ideal) / (nadir − ideal).
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import moocore
import numpy as np
import pandas as pd
import scipy

from matbridge.activity import step
from matbridge.arrays import Bools, Floats, Ints
from matbridge.errors import InputError
from matbridge.experiment.planning.plan import MAX_PARETO_OBJECTIVES

FRONT_KEY = ["algorithm", "scenario", "trial"]
REFERENCE_POINT = 1.1
"""The hypervolume's bound in each normalised objective. It exceeds 1, so a front's ends count."""

# Costs that agree to seven digits are equal, as they are in the ranks.
_RESOLUTION = 1e-7
# A reference front is narrow in an objective if it spans less than this share of all the fronts.
_NARROW = 0.1
# moocore needs about a fifth of a second for this many steps, as `_exact_steps` counts them.
_MAX_EXACT_STEPS = 5e7
_BATCHES = 32
_SAMPLES_PER_BATCH = 2**13


class Indicators(NamedTuple):
    """The quality of a normalised front A. A high hypervolume is good, and a low IGD or spacing."""

    hypervolume: float
    """The volume that A dominates, up to the reference point (Zitzler and Thiele, 1999)."""
    igd: float
    """The inverted generational distance (Coello Coello and Reyes Sierra, 2004).

    IGD = (1 / |R|) Σ_{r in R} min_{a in A} ‖r − a‖₂, where R is the reference front.
    """
    spacing: float
    """Schott's spacing, which measures how evenly the points are spread. See `_spacing`."""


def non_dominated(costs: Floats) -> Ints:
    """Return the indices of the rows that are finite, distinct and not dominated."""
    finite = np.flatnonzero(np.isfinite(costs).all(axis=1))
    return finite[moocore.is_nondominated(costs[finite])] if len(finite) else finite


def _has_range(low: Floats, high: Floats) -> Bools:
    return high - low > _RESOLUTION * np.maximum(np.abs(low), np.abs(high))


def _normalised(costs: Floats, low: Floats, high: Floats) -> Floats:
    """Return (costs − low) / (high − low), or 0 in an objective that has no range."""
    return np.divide(
        costs - low, high - low, out=np.zeros(costs.shape), where=_has_range(low, high)
    )


class ReferenceFront:
    """The non-dominated union of the fronts that are compared, and the scale that they share.

    Each objective is scaled from `ideal` to `nadir`, which are this front's least and greatest
    values. Where that range is too small to tell the fronts apart, as when the objectives do not
    conflict, `nadir` is the greatest value on any of the fronts.
    """

    def __init__(self, *fronts: Floats) -> None:
        filtered = [front[non_dominated(front)] for front in fronts]
        union = np.vstack(filtered)
        self.costs = union[non_dominated(union)]
        self.ideal = self.costs.min(axis=0, initial=np.inf)
        self.nadir = self.costs.max(axis=0, initial=-np.inf)
        self.widened = False
        self.has_constant_objective = False
        if len(union):
            self._widen([front for front in filtered if len(front)], union.max(axis=0))
        steps = _exact_steps(max(map(len, filtered)), union.shape[1])
        self.approximates = steps > _MAX_EXACT_STEPS
        """True if the hypervolume is estimated. The same method is used for all the fronts."""

    def _widen(self, fronts: list[Floats], worst: Floats) -> None:
        """Move `nadir` to the worst values where the scale is too small. This is our heuristic.

        An objective is widened if only the reference front has no range in it. All objectives are
        widened if one is narrow and more than half of the fronts would have no hypervolume.
        """
        varies = _has_range(self.ideal, worst)
        nadir = np.where(varies & ~_has_range(self.ideal, self.nadir), worst, self.nadir)
        narrow = varies & (nadir - self.ideal < _NARROW * (worst - self.ideal))
        without_volume = sum(not len(_inside(_normalised(f, self.ideal, nadir))) for f in fronts)
        if narrow.any() and without_volume > len(fronts) / 2:
            nadir = worst
        self.widened = bool((nadir != self.nadir).any())
        self.has_constant_objective = not varies.all()
        self.nadir = nadir

    def measure(self, costs: Floats) -> tuple[Indicators, float]:
        """Return a front's indicators, and the standard error of its hypervolume."""
        costs = costs[non_dominated(costs)]
        if not len(costs):
            return Indicators(0.0, np.nan, np.nan), 0.0
        front = _normalised(costs, self.ideal, self.nadir)
        igd = float(moocore.igd(front, ref=_normalised(self.costs, self.ideal, self.nadir)))
        volume, error = _hypervolume(_inside(front), self.approximates)
        return Indicators(volume, igd, _spacing(front)), error


def _inside(front: Floats) -> Floats:
    """Return the normalised points that dominate the reference point. No others add volume."""
    return front[(front < REFERENCE_POINT).all(axis=1)]


def _exact_steps(points: int, objectives: int) -> int:
    """Estimate the work of an exact hypervolume, which recurses until four objectives are left."""
    depth = max(0, objectives - 4)
    return points * math.comb(max(0, points + depth - 1), depth)


def _hypervolume(front: Floats, approximate: bool) -> tuple[float, float]:
    """Return the hypervolume of a normalised front, and its standard error.

    The estimate is moocore's Monte Carlo integral over directions from the reference point (Deng
    and Zhang, 2019). The seeds are fixed, so the estimate is repeatable, and a front never scores
    below a front that it dominates. Ctrl-C takes effect between the batches.
    """
    if not len(front):
        return 0.0, 0.0
    corner = np.full(front.shape[1], REFERENCE_POINT)
    if not approximate:
        return float(moocore.hypervolume(front, ref=corner)), 0.0
    estimates = [
        moocore.hv_approx(front, corner, nsamples=_SAMPLES_PER_BATCH, seed=seed, method="DZ2019-MC")
        for seed in range(1, _BATCHES + 1)
    ]
    return float(np.mean(estimates)), float(np.std(estimates, ddof=1) / math.sqrt(_BATCHES))


def _spacing(front: Floats) -> float:
    """Return the spacing √(Σ_i (d_i − mean d)² / (n − 1)) of n points (Schott, 1995).

    d_i is the city-block distance from point i to its nearest neighbour.
    """
    if len(front) < 2:
        return np.nan
    distances, _ = scipy.spatial.KDTree(front).query(front, k=2, p=1)
    return float(distances[:, 1].std(ddof=1))  # Column 0 is each point's distance to itself.


def best_compromise(costs: Floats) -> tuple[int, float]:
    """Return the row of the fuzzy best compromise, and its normalised membership (Abido, 2003).

    Point k has the membership μ_ki = (max_i − cost_ki) / (max_i − min_i) in objective i, where the
    maximum and minimum are over the non-dominated points. The best compromise has the largest
    normalised membership, Σ_i μ_ki / Σ_k Σ_i μ_ki. A tie goes to the lowest first objective.
    """
    rows = non_dominated(costs)
    front = costs[rows]
    sums = (1 - _normalised(front, front.min(axis=0), front.max(axis=0))).sum(axis=1)
    tied = np.flatnonzero(np.isclose(sums, sums.max(), rtol=1e-12, atol=0))
    best = tied[front[tied, 0].argmin()]
    return int(rows[best]), float(sums[best] / sums.sum())


class Front(NamedTuple):
    """The stored Pareto front of one trial. Its first fields are those of `FRONT_KEY`."""

    algorithm: str
    scenario: int
    trial: int
    costs: Floats
    points: Floats
    """The control vectors, with shape (points, variables)."""

    def key_columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in FRONT_KEY}


class FrontSet:
    """All the fronts for one set of objectives. The fronts of a scenario share a reference."""

    def __init__(self, objectives: list[str], control_names: list[str]) -> None:
        self.objectives = objectives
        self.control_names = control_names
        self.fronts: list[Front] = []

    @cached_property
    def references(self) -> dict[int, ReferenceFront]:
        """Return the reference front of each scenario."""
        return {
            number: ReferenceFront(*(f.costs for f in self.fronts if f.scenario == number))
            for number in sorted({front.scenario for front in self.fronts})
        }

    @property
    def approximates(self) -> bool:
        return any(reference.approximates for reference in self.references.values())

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """Return the rows of indicators.csv. A trial has a row even if its front is empty."""
        if len(self.objectives) > MAX_PARETO_OBJECTIVES:
            raise InputError(
                f"The hypervolume takes at most {MAX_PARETO_OBJECTIVES} objectives, and these "
                f"fronts have {len(self.objectives)}. Run with fewer, and another --out."
            )
        rows = []
        for number, front in enumerate(self.fronts, 1):
            with step(f"measuring Pareto front {number:,} of {len(self.fronts):,}"):
                rows.append(self._indicator_row(front))
        table = pd.DataFrame(rows)
        errors = table.pop("hypervolume_error")
        if self.approximates:
            table.insert(len(FRONT_KEY) + 2, "hypervolume_error", errors)
        return table

    def approximation_notice(self) -> str:
        """Say that the hypervolumes are estimates, and how good they are."""
        return (
            f"With {len(self.objectives)} objectives and this many points, the exact hypervolume "
            "would take too long. It is approximated by Monte Carlo sampling with fixed seeds. "
            f"The standard error is at most {self.indicators['hypervolume_error'].max():.2g}: "
            "see hypervolume_error in indicators.csv."
        )

    def _indicator_row(self, front: Front) -> dict[str, Any]:
        reference = self.references[front.scenario]
        count = len(non_dominated(front.costs))
        row = front.key_columns() | {"points": count}
        indicators, error = reference.measure(front.costs)
        row |= indicators._asdict() | {"hypervolume_error": error}
        membership = np.nan
        costs = [np.nan] * len(self.objectives)
        point = [np.nan] * len(self.control_names)
        if count:
            best, membership = best_compromise(front.costs)
            costs = list(front.costs[best])
            point = list(front.points[best])
        vectors = {
            "ideal": reference.ideal,
            "nadir": reference.nadir,
            "compromise": np.array(costs),
        }
        for prefix, values in vectors.items():
            for name, value in zip(self.objectives, values, strict=True):
                row[f"{prefix}_{name}"] = value if np.isfinite(value) else np.nan
        return row | {"membership": membership} | dict(zip(self.control_names, point, strict=True))


def group_fronts(
    fronts: Iterable[tuple[list[str], Front]], control_names: list[str]
) -> list[FrontSet]:
    """Group the fronts by their objectives, and give each group one order of the objectives.

    An extended run can hold several sets of objectives, or one set in several orders.
    """
    groups: dict[frozenset[str], FrontSet] = {}
    for objectives, front in fronts:
        group = groups.setdefault(frozenset(objectives), FrontSet(objectives, control_names))
        order = [objectives.index(name) for name in group.objectives]
        group.fronts.append(front._replace(costs=front.costs[:, order]))
    return list(groups.values())
