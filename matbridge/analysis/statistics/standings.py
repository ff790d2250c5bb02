"""How the algorithms compare on one objective."""

from functools import cached_property

import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.significance import LEVEL, Friedman, friedman, pairwise
from matbridge.problem.references import STATISTICS

# Budgets that differ by less than this factor count as equal.
_EQUAL_BUDGETS = 1.05


class Standings:
    def __init__(self, study: ResultsFolder, objective: str) -> None:
        self.study, self.objective = study, objective
        self.unit = study.definition.objective(objective)[1].unit
        self.summary = study.summary[study.summary["objective"] == objective]
        self.trials = study.trials[study.trials["objective"] == objective]
        self.algorithms = [a for a in study.algorithms if a in set(self.summary["algorithm"])]
        scenarios = study.definition.scenarios
        self.probability = pd.Series({k: row["probability"] for k, row in scenarios.items()})
        complete = self.by_scenario("trials").dropna()
        self.ranked_scenarios = complete.index
        """Those in which every algorithm has run."""
        shown = self.ranked_scenarios if len(complete) else self.by_scenario("trials").index
        self.featured = int(shown[int(self.probability[shown].argmax())])
        """The most probable scenario, which the figures show."""
        self.in_featured = f" in scenario {self.featured}" * (len(scenarios) > 1)
        self.featured_trials = self.trials[self.trials["scenario"] == self.featured]

    def by_scenario(self, column: str) -> pd.DataFrame:
        table = self.summary.pivot(index="scenario", columns="algorithm", values=column)
        return table[self.algorithms].rename_axis(columns=None)

    def ranked(self, column: str) -> pd.DataFrame:
        return self.by_scenario(column).loc[self.ranked_scenarios]

    @cached_property
    def scores(self) -> pd.DataFrame:
        statistics = {name: self.ranked(name) for name in STATISTICS}
        scores = ranks.scores(statistics, self.ranked("success_rate"), self.probability)
        return scores.rename_axis("algorithm")

    @cached_property
    def expected(self) -> pd.DataFrame:
        """Over the scenarios in which all succeed, leaving aside an algorithm that never does."""
        means = self.ranked("mean")
        common = means.loc[means.dropna(axis=1, how="all").dropna().index]
        table = {
            "expected cost": ranks.weighted(common, self.probability),
            "probability covered": self.probability[common.index].sum(),
            "evaluations per trial": self.trials.groupby("algorithm")["evaluations"].mean(),
        }
        return pd.DataFrame(table).loc[self.algorithms].rename_axis("algorithm")

    @cached_property
    def _blocks(self) -> pd.DataFrame:
        costs = self.trials["cost"].where(self.trials["success"], float("inf"))
        table = self.trials.assign(cost=costs).pivot(
            index=["scenario", "trial"], columns="algorithm", values="cost"
        )
        return ranks.comparable(table[self.algorithms].dropna())

    @cached_property
    def friedman(self) -> Friedman | None:
        """None where there is nothing to compare."""
        return friedman(self._blocks) if len(self._blocks) and len(self.algorithms) > 1 else None

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        return pairwise(self._blocks)

    def answer(self) -> list[str]:
        """The outcome in a few sentences."""
        successes, count = int(self.trials["success"].sum()), len(self.trials)
        if not successes:
            return [f"None of the {count:,} trials ended feasible, so no algorithm is ahead."]
        sentences = [*self._leader(), f"{successes:,} of {count:,} trials ended feasible."]
        best = self.study.best(self.featured_trials)
        if best["success"]:
            known = self.summary.get("best_known", pd.Series(dtype=float))
            known = known[self.summary["scenario"] == self.featured].dropna()
            sentences.append(
                f"The lowest cost{self.in_featured} is {best['cost']:.7g} {self.unit}".rstrip()
                + f", by {best['algorithm']}"
                + (f"; the best known is {known.iloc[0]:.7g}." if len(known) else ".")
            )
        spent = self.expected["evaluations per trial"]
        if spent.max() > _EQUAL_BUDGETS * spent.min():
            sentences.append(
                f"The effort differs: {spent.idxmax()} spent {spent.max():,.0f} evaluations per "
                f"trial, and {spent.idxmin()} {spent.min():,.0f}."
            )
        return sentences

    def _leader(self) -> list[str]:
        if self.friedman is None:
            return []
        order = self.friedman.mean_ranks.sort_values(kind="stable")
        first, pairs = order.index[0], self.pairwise
        beaten = set(pairs["behind"][(pairs["ahead"] == first) & pairs["significant"]])
        close = [name for name in order.index[1:] if name not in beaten]
        if len(tied := order.index[order == order.iloc[0]]) > 1:
            return [f"{', '.join(tied)} tie for the best mean rank, {order.iloc[0]:.2f}."]
        text = f"{first} ranks best, with a mean rank of {order.iloc[0]:.2f} among {len(order)}"
        if close:
            return [f"{text}, but is not significantly ahead of {', '.join(close)}."]
        return [f"{text}, and is significantly ahead of every other (p < {LEVEL})."]
