"""How the algorithms' Pareto fronts compare."""

from functools import cached_property

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.caveats import caveats
from matbridge.analysis.statistics.contest import Contest
from matbridge.analysis.statistics.indicators import REFERENCE_POINT, best_compromise
from matbridge.analysis.trade_offs import FRONT_KEY, TradeOff
from matbridge.arrays import Floats

# The sign that makes the lowest value the best.
_SIGNS = {"hypervolume": -1, "igd": 1, "spacing": 1}
INDICATOR_NAMES = {"hypervolume": "hypervolume", "igd": "IGD", "spacing": "spacing"}


class FrontStandings:
    def __init__(self, study: ResultsFolder, trade_off: TradeOff) -> None:
        self.study = study
        self.objectives = trade_off.objectives
        self.trials = trade_off.indicators
        self._trade_off = trade_off
        self.title = " against ".join(self.objectives)
        self.algorithms = [a for a in study.algorithms if a in set(self.trials["algorithm"])]
        self.cells = [
            cell
            for cell in study.planned
            if cell[1] == self.objectives[0] and set(study.traded[cell[0]]) == set(self.objectives)
        ]
        scenarios = study.definition.scenarios
        self.featured = max(trade_off.references, key=lambda k: scenarios[k]["probability"])
        self.in_featured = f" in scenario {self.featured}" * (len(scenarios) > 1)
        self.reference = trade_off.references[self.featured]
        self.fronts = [front for front in trade_off.fronts if front.scenario == self.featured]

    @cached_property
    def contests(self) -> dict[str, Contest]:
        repeating = self.study.repeating(self.cells)
        return {
            name: Contest(self.trials, sign * self.trials[name], self.algorithms, repeating)
            for name, sign in _SIGNS.items()
        }

    @cached_property
    def caveats(self) -> list[str]:
        found = caveats(self.study, self.cells, len(self.contests["hypervolume"].blocks))
        references = self._trade_off.references.values()
        if any(reference.widened for reference in references):
            found.append(
                "The best points of all the fronts have almost no range in an objective, so the "
                "objectives may not conflict. To tell the fronts apart, the scale runs to the "
                "worst value on any front."
            )
        if any(reference.has_constant_objective for reference in references):
            found.append(
                "An objective is the same on all the fronts to seven digits, so the indicators "
                "ignore it."
            )
        outside = self.trials[(self.trials["points"] > 0) & (self.trials["hypervolume"] == 0)]
        if outside.duplicated(["scenario", "trial"]).any():
            found.append(
                f"{len(outside):,} fronts lie wholly beyond the reference point, so they tie with "
                "a hypervolume of 0. IGD still tells them apart."
            )
        if self._trade_off.approximates:
            found.append(self._trade_off.approximation())
        return found

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A row per scenario, indicator and algorithm, over the trials that have a value."""
        rows = []
        for scenario, trials in self.trials.groupby("scenario"):
            for name, sign in _SIGNS.items():
                for algorithm in self.algorithms:
                    own = trials[name][trials["algorithm"] == algorithm]
                    best, worst = (own.min(), own.max())[::sign]
                    values = own.count(), best, own.mean(), worst, own.std()
                    rows.append((scenario, INDICATOR_NAMES[name], algorithm, *values))
        columns = ["scenario", "indicator", "algorithm", "trials", "best", "mean", "worst", "std"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def compromises(self) -> dict[str, tuple[int, Floats, Floats]]:
        """The trial, costs and controls of each algorithm's, on its front of most hypervolume."""
        found = {}
        volumes = self.trials.set_index(FRONT_KEY)["hypervolume"].to_dict()
        for algorithm in self.algorithms:
            own = [f for f in self.fronts if f.algorithm == algorithm and len(f.costs)]
            own = [front for front in own if np.isfinite(front.costs).all(axis=1).any()]
            if own:
                front = max(own, key=lambda f: volumes[f.algorithm, f.scenario, f.trial])
                row = best_compromise(front.costs)[0]
                found[algorithm] = front.trial, front.costs[row], front.points[row]
        return found

    @cached_property
    def largest(self) -> pd.Series:
        """The featured scenario's trial of most hypervolume, among those with a front."""
        rows = self.trials[(self.trials["scenario"] == self.featured) & (self.trials["points"] > 0)]
        return rows.iloc[int(rows["hypervolume"].argmax())]

    def scale(self) -> str:
        """Without which no indicator can be read."""
        ideal, nadir = (
            ", ".join(f"{value:.7g}" for value in point)
            for point in (self.reference.ideal, self.reference.nadir)
        )
        end = "worst values" if self.reference.widened else "nadir"
        return (
            f"Objectives are scaled from the ideal ({ideal}) to the {end} ({nadir}) of all the "
            f"fronts together{self.in_featured}, and the reference point is {REFERENCE_POINT}."
        )

    def answer(self) -> list[str]:
        if not self.compromises:
            return [f"No trial found a feasible point{self.in_featured}, so there is no front."]
        sentences = [
            f"By {INDICATOR_NAMES[name]}, {sentence}"
            for name in ("hypervolume", "igd")
            for sentence in self.contests[name].leader()
        ]
        best = self.largest
        costs = ", ".join(f"{name} {best[f'compromise_{name}']:.7g}" for name in self.objectives)
        return [
            *sentences,
            f"The largest hypervolume{self.in_featured} is {best['hypervolume']:.6g}, by "
            f"{best['algorithm']}, and the best compromise on that front is {costs}.",
        ]
