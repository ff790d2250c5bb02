"""The comparison of algorithms, by their costs on one objective or by their Pareto fronts.

Figures and solutions are shown for a single scenario. This main scenario is the most probable one.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from matbridge.analysis.pareto import FRONT_KEY, REFERENCE_POINT, FrontSet, best_compromise
from matbridge.analysis.results_folder import ResultsFolder, best_trial
from matbridge.analysis.statistics import ranks
from matbridge.analysis.statistics.caveats import find_caveats
from matbridge.analysis.statistics.significance import SignificanceTests
from matbridge.arrays import Floats
from matbridge.errors import listed
from matbridge.problem.references import STATISTICS

INDICATOR_NAMES = {"hypervolume": "hypervolume", "igd": "IGD", "spacing": "spacing"}
# After multiplication by its sign, the lowest value of each indicator is the best.
_SIGNS = {"hypervolume": -1, "igd": 1, "spacing": 1}


class AlgorithmComparison:
    """The costs, ranks and significance tests of all the algorithms on one objective."""

    def __init__(self, results: ResultsFolder, objective: str) -> None:
        self.results = results
        self.objective = objective
        self.title = objective
        self.wanted_focus: str | None = None
        self.unit = results.definition.objective(objective)[1].unit
        self.summary = results.summary[results.summary["objective"] == objective]
        self.trials = results.trials[results.trials["objective"] == objective]
        self.algorithms = results.algorithms_in(self.summary)
        self.keys = [key for key in results.planned if key[1] == objective]
        scenarios = results.definition.scenarios
        self.probability = pd.Series(results.probability)
        counts = self.by_scenario("trials")
        self.common_scenarios = counts.dropna().index
        """The scenarios in which every algorithm has run. Only these are ranked."""
        eligible = self.common_scenarios if len(self.common_scenarios) else counts.index
        self.main_scenario = int(eligible[int(self.probability[eligible].argmax())])
        self.in_scenario = f" in scenario {self.main_scenario}" if len(scenarios) > 1 else ""
        """The words that name the main scenario in a sentence."""
        self.main_trials = self.trials[self.trials["scenario"] == self.main_scenario]

    def by_scenario(self, column: str) -> pd.DataFrame:
        """Return a column of the summary as a table of scenarios by algorithms."""
        table = self.summary.pivot(index="scenario", columns="algorithm", values=column)
        return table[self.algorithms].rename_axis(columns=None)

    def by_common_scenario(self, column: str) -> pd.DataFrame:
        return self.by_scenario(column).loc[self.common_scenarios]

    @cached_property
    def scores(self) -> pd.DataFrame:
        statistics = {name: self.by_common_scenario(name) for name in STATISTICS}
        scores = ranks.scores(statistics, self.by_common_scenario("success_rate"), self.probability)
        return scores.rename_axis("algorithm")

    @cached_property
    def _solved_scenarios(self) -> pd.Index:
        """Return the scenarios in which all succeeded, apart from any that never succeeded."""
        return self.by_common_scenario("mean").dropna(axis=1, how="all").dropna().index

    def _expected(self, statistic: str) -> pd.Series:
        """Return a column of the summary, weighted by the solved scenarios' probabilities."""
        table = self.by_scenario(statistic)
        if len(table) == 1:
            return table.iloc[0]
        return ranks.weighted_mean(table.loc[self._solved_scenarios], self.probability)

    @cached_property
    def expected_costs(self) -> pd.DataFrame:
        """Return each algorithm's mean cost, weighted by the scenarios' probabilities."""
        table = {
            "expected cost": self._expected("mean"),
            "probability covered": self.probability[self._solved_scenarios].sum(),
            "evaluations per trial": self.trials.groupby("algorithm")["evaluations"].mean(),
        }
        return pd.DataFrame(table).loc[self.algorithms].rename_axis("algorithm")

    @cached_property
    def tests(self) -> SignificanceTests:
        costs = self.trials["cost"].where(self.trials["success"])
        duplicates = self.results.duplicates_by_algorithm(self.keys)
        probability = self.results.probability
        return SignificanceTests(self.trials, costs, self.algorithms, probability, duplicates)

    @property
    def focus(self) -> str:
        return _focus(self.wanted_focus, self.tests)

    @cached_property
    def against_focus(self) -> pd.DataFrame:
        return self.tests.against(self.focus)

    @cached_property
    def caveats(self) -> list[str]:
        return find_caveats(self.results, self.keys, self.tests, self.focus)

    @cached_property
    def _expected_order(self) -> pd.Series:
        """Return the rounded expected costs in rising order. With one scenario, there are none."""
        costs = self.expected_costs["expected cost"].dropna()
        costs = pd.Series(ranks.rounded(costs.to_numpy()), costs.index).sort_values(kind="stable")
        return costs if len(self.common_scenarios) > 1 else costs[:0]

    @property
    def cheapest_expected(self) -> list[str]:
        """Return the algorithms of lowest expected cost, if there are several scenarios."""
        return list(self._expected_order.index[self._expected_order == self._expected_order.min()])

    def unweighted_note(self) -> str:
        """Return the words that must follow a result for which each scenario counts alike."""
        if len(self._expected_order) < 2:
            return ""
        order = listed(self._expected_order.index)
        return f" Each scenario counts alike here. By expected cost, the order is {order}."

    def overview(self) -> pd.DataFrame:
        """Return a row for each algorithm. Over several scenarios, the costs are expected costs."""
        names = {"best": "min", "mean": "mean", "worst": "max", "std": "std"}
        columns = {name: self._expected(statistic) for name, statistic in names.items()}
        by_algorithm = self.trials.groupby("algorithm")
        times = self.results.times
        ranked = self.tests.ranks if self.trials["success"].any() else self.tests.ranks[:0]
        columns |= {
            "successes": by_algorithm["success"].sum(),
            "trials": by_algorithm.size(),
            "evaluations": by_algorithm["evaluations"].mean(),
            "seconds": times[times["objective"] == self.objective]
            .groupby("algorithm")["seconds"]
            .mean(),
            "rank": ranked.astype("Int64"),
        }
        return pd.DataFrame(columns).loc[self.algorithms].rename_axis("algorithm").reset_index()

    def literature(self) -> pd.DataFrame:
        """Return the published costs and ours, in each scenario that has published costs."""
        is_ours = set(self.summary["scenario"])
        published = dict[tuple[int, str], dict[str, float]]()
        for objective, scenario, statistic, algorithm, cost in self.results.definition.references:
            if (
                statistic in STATISTICS
                and objective == self.objective.lower()
                and scenario in is_ours
            ):
                values = published.setdefault((scenario, algorithm), {})
                values[statistic] = np.nan if cost is None else cost
        if not published:
            return pd.DataFrame()
        rows = [
            {"scenario": s, "algorithm": name, **costs} for (s, name), costs in published.items()
        ]
        theirs = pd.DataFrame(rows).assign(source="published")
        ours = self.summary[self.summary["scenario"].isin(theirs["scenario"])].assign(source="ours")
        columns = ["scenario", "algorithm", "source", "min", "mean", "max"]
        table = pd.concat([part.reindex(columns=columns) for part in (ours, theirs)])
        table = table.sort_values(["scenario", "min", "mean"], kind="stable", ignore_index=True)
        bounds = (
            self.summary.reindex(columns=["scenario", "lower_bound"]).groupby("scenario").first()
        )
        bound = table["scenario"].map(bounds["lower_bound"])
        below = table[list(STATISTICS)].min(axis=1) < bound
        return table.assign(lower_bound=bound, below_bound=below)

    @cached_property
    def best_trials(self) -> dict[str, pd.Series]:
        """Return each algorithm's best trial in the main scenario."""
        groups = dict(list(self.main_trials.groupby("algorithm")))
        return {name: best_trial(groups[name]) for name in self.algorithms if name in groups}

    @cached_property
    def optimality_gaps(self) -> pd.DataFrame:
        """Return 100 (cost − bound) / |bound| for the rows that have a lower bound."""
        columns = ["scenario", "algorithm", "lower_bound", "min", "mean"]
        summary = self.summary.reindex(columns=columns).dropna(subset="lower_bound")
        bound = summary["lower_bound"]
        size = bound.abs().where(bound != 0)
        gaps = {f"{name} gap (%)": 100 * (summary[name] - bound) / size for name in ("min", "mean")}
        return summary.assign(**gaps).rename(columns={"lower_bound": "lower bound"})

    def conclusion(self) -> list[str]:
        """State the outcome in a few sentences. The `caveats` must be shown beside them."""
        successes = int(self.trials["success"].sum())
        count = len(self.trials)
        if not successes:
            return [f"None of the {count:,} trials ended feasible, so no algorithm is ahead."]
        feasible = f"{successes:,} of {count:,} trials ended feasible."
        tested = self.tests.conclusion(self.focus, self.against_focus)
        return [*tested, *self._describe_expected_costs(), feasible, *self._describe_lowest_cost()]

    def _describe_expected_costs(self) -> Iterator[str]:
        """Give the lowest expected cost, and say where it contradicts the ranks or the tests."""
        costs = self._expected_order
        if len(costs) < 2:
            return
        cost = f"{costs.iloc[0]:.7g} {self.unit}".rstrip()
        lowest = f"lowest expected cost is {cost}, by {listed(self.cheapest_expected)}"
        if set(self.tests.leaders) <= set(self.cheapest_expected):
            yield f"The {lowest}."
        else:
            yield f"But the {lowest}. Unlike the ranks, that cost leaves out the failed trials."
        tests = self.against_focus
        lead = tests["sign"].map({"+": 1, "=": 0, "-": -1}).groupby(tests["algorithm"]).sum()
        excess = (costs.get(self.focus, np.nan) - costs).reindex(lead.index)
        for sign, wins, expected in ((1, "wins", "higher"), (-1, "loses", "lower")):
            if len(names := lead.index[(sign * lead > 0) & (sign * excess > 0)]):
                yield (
                    f"{self.focus} {wins} more scenarios against {listed(names)}, but its expected "
                    f"cost, which weights the scenarios by probability, is {expected}."
                )

    def _describe_lowest_cost(self) -> Iterator[str]:
        best = best_trial(self.main_trials)
        if not best["success"]:
            return
        rows = self.summary[self.summary["scenario"] == self.main_scenario]
        winners = rows["algorithm"][ranks.ranks(rows[["min"]].T).iloc[0] == 1]
        known, bound = rows.reindex(columns=["best_known", "lower_bound"]).iloc[0]
        cost = f"{best['cost']:.7g} {self.unit}".rstrip()
        ending = f"; the best known is {known:.7g}." if pd.notna(known) else "."
        yield f"The lowest cost{self.in_scenario} is {cost}, by {listed(winners)}{ending}"
        if best["cost"] < bound:
            yield f"That is BELOW the lower bound, {bound:.7g}, so the solution breaks a limit."
        elif pd.notna(bound):
            gaps = self.optimality_gaps
            gap = gaps["min gap (%)"][gaps["scenario"] == self.main_scenario].min()
            within = f", so the gap is at most {gap:.3g} %" if bound else ""
            yield f"No feasible solution costs less than {bound:.7g}{within}."


def _focus(wanted: str | None, tests: SignificanceTests) -> str:
    """Return the wanted algorithm. If it has not run here, return the one that ranks best."""
    return wanted if wanted in tests.algorithms else [*tests.leaders, *tests.algorithms][0]


def compare_algorithms(results: ResultsFolder) -> list[AlgorithmComparison]:
    """Return a comparison for each objective that has a finished trial."""
    finished = set(results.trials["objective"])
    return [AlgorithmComparison(results, name) for name in results.objectives if name in finished]


class FrontComparison:
    """The indicators and significance tests of the Pareto fronts for one set of objectives."""

    def __init__(self, results: ResultsFolder, front_set: FrontSet) -> None:
        self.results = results
        self.wanted_focus: str | None = None
        self._front_set = front_set
        self.objectives = front_set.objectives
        self.trials = front_set.indicators
        self.title = " against ".join(self.objectives)
        self.algorithms = results.algorithms_in(self.trials)
        self.keys = [
            (algorithm, objective, scenario)
            for algorithm, objective, scenario in results.planned
            if objective == self.objectives[0]
            and set(results.pareto_objectives[algorithm]) == set(self.objectives)
        ]
        scenarios = results.definition.scenarios
        self.main_scenario = max(front_set.references, key=lambda k: scenarios[k]["probability"])
        self.in_scenario = f" in scenario {self.main_scenario}" if len(scenarios) > 1 else ""
        self.main_trials = self.trials[self.trials["scenario"] == self.main_scenario]
        self.main_fronts = [f for f in front_set.fronts if f.scenario == self.main_scenario]

    @cached_property
    def tests(self) -> dict[str, SignificanceTests]:
        """Return the tests on each indicator."""
        trials = self.trials
        duplicates = self.results.duplicates_by_algorithm(self.keys)
        shared = (self.algorithms, self.results.probability, duplicates)
        return {
            name: SignificanceTests(trials, sign * trials[name], *shared)
            for name, sign in _SIGNS.items()
        }

    @property
    def focus(self) -> str:
        return _focus(self.wanted_focus, self.tests["hypervolume"])

    @cached_property
    def against_focus(self) -> dict[str, pd.DataFrame]:
        return {name: tests.against(self.focus) for name, tests in self.tests.items()}

    @cached_property
    def caveats(self) -> list[str]:
        caveats = find_caveats(self.results, self.keys, self.tests["hypervolume"], self.focus)
        references = self._front_set.references.values()
        if any(reference.widened for reference in references):
            caveats.append(
                "The best points of all the fronts have almost no range in an objective, so the "
                "objectives may not conflict. To tell the fronts apart, the scale runs to the "
                "worst value on any front."
            )
        if any(reference.has_constant_objective for reference in references):
            caveats.append(
                "An objective is the same on all the fronts to seven digits, so the indicators "
                "ignore it."
            )
        outside = self.trials[(self.trials["points"] > 0) & (self.trials["hypervolume"] == 0)]
        if (outside.groupby("scenario")["algorithm"].nunique() > 1).any():
            caveats.append(
                f"{len(outside):,} fronts lie wholly beyond the reference point, so they tie with "
                "a hypervolume of 0. IGD still tells them apart."
            )
        if self._front_set.approximates:
            caveats.append(self._front_set.approximation_notice())
        return caveats

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Return a row for each scenario, indicator and algorithm. NaN values are left out."""
        rows = []
        for scenario, trials in self.trials.groupby("scenario"):
            for name, sign in _SIGNS.items():
                for algorithm in self.algorithms:
                    values = trials[name][trials["algorithm"] == algorithm]
                    best = values.min() if sign > 0 else values.max()
                    worst = values.max() if sign > 0 else values.min()
                    numbers = (values.count(), best, values.mean(), worst, values.std())
                    rows.append((scenario, INDICATOR_NAMES[name], algorithm, *numbers))
        columns = ["scenario", "indicator", "algorithm", "trials", "best", "mean", "worst", "std"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def compromises(self) -> dict[str, tuple[int, Floats, Floats]]:
        """Return the trial, the costs and the control vector of each algorithm's best compromise.

        It is taken from the algorithm's front of largest hypervolume in the main scenario.
        """
        compromises = {}
        volumes = self.trials.set_index(FRONT_KEY)["hypervolume"].to_dict()
        usable = [f for f in self.main_fronts if np.isfinite(f.costs).all(axis=1).any()]
        for algorithm in self.algorithms:
            if fronts := [front for front in usable if front.algorithm == algorithm]:
                front = max(fronts, key=lambda f: volumes[f.algorithm, f.scenario, f.trial])
                row, _ = best_compromise(front.costs)
                compromises[algorithm] = front.trial, front.costs[row], front.points[row]
        return compromises

    @cached_property
    def best_front(self) -> pd.Series:
        """Return the row of the main scenario's non-empty front of largest hypervolume."""
        rows = self.main_trials[self.main_trials["points"] > 0]
        return rows.iloc[int(rows["hypervolume"].argmax())]

    def scale_note(self) -> str:
        """Say how the objectives are normalised. An indicator has no meaning without this."""
        reference = self._front_set.references[self.main_scenario]
        ideal = ", ".join(f"{value:.7g}" for value in reference.ideal)
        nadir = ", ".join(f"{value:.7g}" for value in reference.nadir)
        end = "worst values" if reference.widened else "nadir"
        return (
            f"Objectives are scaled from the ideal ({ideal}) to the {end} ({nadir}) of all the "
            f"fronts together{self.in_scenario}, and the reference point is {REFERENCE_POINT}."
        )

    def conclusion(self) -> list[str]:
        """State the outcome in a few sentences. The `caveats` must be shown beside them."""
        if not self.compromises:
            return [f"No trial found a feasible point{self.in_scenario}, so there is no front."]
        sentences = [
            f"By {INDICATOR_NAMES[name]}, {' '.join(tested)}"
            for name in ("hypervolume", "igd")
            if (tested := self.tests[name].conclusion(self.focus, self.against_focus[name]))
        ]
        best = self.best_front
        costs = ", ".join(f"{name} {best[f'compromise_{name}']:.7g}" for name in self.objectives)
        return [
            *sentences,
            f"The largest hypervolume{self.in_scenario} is {best['hypervolume']:.6g}, by "
            f"{best['algorithm']}, and the best compromise on that front is {costs}.",
        ]
