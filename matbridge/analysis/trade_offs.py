"""The stored Pareto fronts, each measured against the best that any of its rivals found."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.activity import step
from matbridge.analysis.statistics.indicators import ReferenceFront, best_compromise, efficient
from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.experiment.planning.plan import MAX_TRADED_OBJECTIVES

FRONT_KEY = ["algorithm", "scenario", "trial"]


class Front(NamedTuple):
    algorithm: str
    scenario: int
    trial: int
    costs: Floats
    points: Floats


class TradeOff:
    """All the fronts between one set of objectives."""

    def __init__(self, objectives: list[str], fronts: list[Front], controls: list[str]) -> None:
        self.objectives = objectives
        self.fronts = fronts
        self.controls = controls

    @cached_property
    def references(self) -> dict[int, ReferenceFront]:
        """By scenario."""
        return {
            number: ReferenceFront(*(f.costs for f in self.fronts if f.scenario == number))
            for number in sorted({front.scenario for front in self.fronts})
        }

    @property
    def approximates(self) -> bool:
        return any(reference.approximates for reference in self.references.values())

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """A row per trial, also where its front is empty."""
        if len(self.objectives) > MAX_TRADED_OBJECTIVES:
            raise InputError(
                f"The hypervolume takes at most {MAX_TRADED_OBJECTIVES} objectives, and these "
                f"fronts have {len(self.objectives)}. Run with fewer, and another --out."
            )
        rows = []
        for number, front in enumerate(self.fronts, 1):
            with step(f"measuring Pareto front {number:,} of {len(self.fronts):,}"):
                rows.append(self._row(front))
        table = pd.DataFrame(rows)
        errors = table.pop("hypervolume_error")
        if self.approximates:
            table.insert(len(FRONT_KEY) + 2, "hypervolume_error", errors)
        return table

    def approximation(self) -> str:
        """Say that the hypervolumes are estimates, and how good they are."""
        return (
            f"With {len(self.objectives)} objectives and this many points, the exact hypervolume "
            "would take too long. It is approximated by Monte Carlo sampling with fixed seeds. "
            f"The standard error is at most {self.indicators['hypervolume_error'].max():.2g}: "
            "see hypervolume_error in indicators.csv."
        )

    def _row(self, front: Front) -> dict[str, Any]:
        reference = self.references[front.scenario]
        count = len(efficient(front.costs))
        row = dict(zip(FRONT_KEY, front, strict=False)) | {"points": count}
        indicators, error = reference.measure_with_error(front.costs)
        row |= indicators._asdict() | {"hypervolume_error": error}
        score = np.nan
        costs = [np.nan] * len(self.objectives)
        point = [np.nan] * len(self.controls)
        if count:
            best, score = best_compromise(front.costs)
            costs = list(front.costs[best])
            point = list(front.points[best])
        for prefix, values in (
            ("ideal", reference.ideal),
            ("nadir", reference.nadir),
            ("compromise", costs),
        ):
            for name, value in zip(self.objectives, values, strict=True):
                row[f"{prefix}_{name}"] = value if np.isfinite(value) else np.nan
        return row | {"membership": score} | dict(zip(self.controls, point, strict=True))


def trade_offs(
    fronts: Iterable[tuple[list[str], Front]], controls: list[str]
) -> Iterator[TradeOff]:
    """An extended run can hold several sets of objectives, or one set in several orders."""
    groups: dict[frozenset[str], TradeOff] = {}
    for objectives, front in fronts:
        group = groups.setdefault(frozenset(objectives), TradeOff(objectives, [], controls))
        order = [objectives.index(name) for name in group.objectives]
        group.fronts.append(front._replace(costs=front.costs[:, order]))
    yield from groups.values()
