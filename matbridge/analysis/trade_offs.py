"""The stored Pareto fronts, each measured against the best that any of its rivals found."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.statistics.indicators import ReferenceFront, best_compromise, efficient
from matbridge.arrays import Floats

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
        self.objectives, self.fronts, self.controls = objectives, fronts, controls

    @cached_property
    def references(self) -> dict[int, ReferenceFront]:
        """By scenario."""
        return {
            number: ReferenceFront(
                np.vstack([f.costs for f in self.fronts if f.scenario == number])
            )
            for number in sorted({front.scenario for front in self.fronts})
        }

    @cached_property
    def indicators(self) -> pd.DataFrame:
        """A row per trial, also where its front is empty."""
        return pd.DataFrame(map(self._row, self.fronts))

    def _row(self, front: Front) -> dict[str, Any]:
        reference, count = self.references[front.scenario], len(efficient(front.costs))
        row = dict(zip(FRONT_KEY, front, strict=False)) | {"points": count}
        row |= reference.measure(front.costs)._asdict()
        score, costs, point = np.nan, [np.nan] * len(self.objectives), [np.nan] * len(self.controls)
        if count:
            best, score = best_compromise(front.costs)
            costs, point = list(front.costs[best]), list(front.points[best])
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
