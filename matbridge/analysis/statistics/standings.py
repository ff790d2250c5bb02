"""How the algorithms compare on one objective."""

from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.caveats import caveats
from matbridge.analysis.statistics.contest import Contest
from matbridge.errors import listed
from matbridge.problem.references import STATISTICS


class Standings:
    def __init__(self, study: ResultsFolder, objective: str) -> None:
        self.study = study
        self.objective = objective
        self.unit = study.definition.objective(objective)[1].unit
        self.summary = study.summary[study.summary["objective"] == objective]
        self.trials = study.trials[study.trials["objective"] == objective]
        self.algorithms = [a for a in study.algorithms if a in set(self.summary["algorithm"])]
        self.cells = [cell for cell in study.planned if cell[1] == objective]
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
    def contest(self) -> Contest:
        costs = self.trials["cost"].where(self.trials["success"])
        return Contest(self.trials, costs, self.algorithms, self.study.repeating(self.cells))

    @cached_property
    def caveats(self) -> list[str]:
        return caveats(self.study, self.cells, len(self.contest.blocks))

    @cached_property
    def best_trials(self) -> dict[str, pd.Series]:
        """Each algorithm's, in the featured scenario."""
        own = dict(list(self.featured_trials.groupby("algorithm")))
        return {name: self.study.best(own[name]) for name in self.algorithms if name in own}

    @cached_property
    def gaps(self) -> pd.DataFrame:
        """How far above the lower bound the costs are, in per cent of it, where there is one."""
        summary = self.summary.reindex(
            columns=["scenario", "algorithm", "lower_bound", "min", "mean"]
        )
        summary = summary.dropna(subset="lower_bound")
        bound = summary["lower_bound"]
        size = bound.abs().where(bound != 0)
        gaps = {f"{name} gap (%)": 100 * (summary[name] - bound) / size for name in ("min", "mean")}
        return summary.assign(**gaps).rename(columns={"lower_bound": "lower bound"})

    def answer(self) -> list[str]:
        """The outcome in a few sentences. `caveats` belong beside them."""
        successes = int(self.trials["success"].sum())
        count = len(self.trials)
        if not successes:
            return [f"None of the {count:,} trials ended feasible, so no algorithm is ahead."]
        feasible = f"{successes:,} of {count:,} trials ended feasible."
        return [*self.contest.leader(), feasible, *self._lowest()]

    def _lowest(self) -> Iterator[str]:
        best = self.study.best(self.featured_trials)
        if not best["success"]:
            return
        rows = self.summary[self.summary["scenario"] == self.featured]
        equals = rows["algorithm"][ranks.ranks(rows[["min"]].T).iloc[0] == 1]
        known, bound = rows.reindex(columns=["best_known", "lower_bound"]).iloc[0]
        yield (
            f"The lowest cost{self.in_featured} is {best['cost']:.7g} {self.unit}".rstrip()
            + f", by {listed(equals)}"
            + (f"; the best known is {known:.7g}." if pd.notna(known) else ".")
        )
        if best["cost"] < bound:
            yield f"That is BELOW the lower bound, {bound:.7g}, so the solution breaks a limit."
        elif pd.notna(bound):
            gap = self.gaps["min gap (%)"][self.gaps["scenario"] == self.featured].min()
            within = f", so the gap is at most {gap:.3g} %" if bound else ""
            yield f"No feasible solution costs less than {bound:.7g}{within}."


def all_standings(study: ResultsFolder) -> list[Standings]:
    """Of the objectives with a finished trial."""
    finished = set(study.trials["objective"])
    return [Standings(study, name) for name in study.objectives if name in finished]
