"""The comparison of algorithms across all the problems, objectives and scenarios of a report."""

from functools import cached_property

import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import (
    AlgorithmComparison,
    FrontComparison,
    compare_algorithms,
)
from matbridge.analysis.statistics.significance import FriedmanResult, friedman_test
from matbridge.errors import listed


class Overview:
    """The comparisons of one or more problems, with the same algorithm in focus."""

    def __init__(self, folders: list[ResultsFolder], focus: str | None = None) -> None:
        self.folders = folders
        self.costs = [each for results in folders for each in compare_algorithms(results)]
        self.fronts = [FrontComparison(f, each) for f in folders for each in f.front_sets]
        names = (name for comparison in self.costs for name in comparison.algorithms)
        self.algorithms = list(dict.fromkeys(names))
        self.focus = focus or self._default_focus()
        comparisons: list[AlgorithmComparison | FrontComparison] = [*self.costs, *self.fronts]
        for comparison in comparisons:
            comparison.wanted_focus = self.focus

    def _default_focus(self) -> str | None:
        """Return the first of the user's own algorithms, or else the one of best mean rank."""
        if not self.costs:
            return None
        for results in self.folders:
            for label, entry in results.description["algorithms"].items():
                if entry["name"] not in ALGORITHMS and label in self.algorithms:
                    return str(label)
        ranks = pd.DataFrame([comparison.tests.ranks for comparison in self.costs])
        return str(ranks.mean()[self.algorithms].fillna(len(self.algorithms)).idxmin())

    def title_of(self, comparison: AlgorithmComparison | FrontComparison) -> str:
        if len(self.folders) == 1:
            return comparison.title
        return f"{comparison.title} on {comparison.results.name}"

    def _joined(self, tables: list[tuple[AlgorithmComparison, pd.DataFrame]]) -> pd.DataFrame:
        """Join a table of each comparison, with the problem and the objective as first columns."""
        parts = {(each.results.name, each.objective): table for each, table in tables if len(table)}
        if not parts:
            return pd.DataFrame()
        joined = pd.concat(parts, names=["problem", "objective"])
        return joined.reset_index(level=["problem", "objective"]).reset_index(drop=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Return a row for each problem, objective and algorithm."""
        return self._joined([(each, each.overview()) for each in self.costs])

    @cached_property
    def wilcoxon(self) -> pd.DataFrame:
        """Return the tests against the focus, on the objectives that the focus has run."""
        return self._joined([(c, c.against_focus) for c in self.costs if c.focus == self.focus])

    @cached_property
    def friedman(self) -> FriedmanResult | None:
        """Return the test of the algorithms that have run every block, if there are two."""
        blocks = [each.tests.blocks for each in self.costs if each.tests.can_compare]
        common = pd.concat(blocks, join="inner", ignore_index=True) if blocks else pd.DataFrame()
        return friedman_test(common) if common.shape[1] > 1 else None

    @property
    def has_several_blocks(self) -> bool:
        return self.friedman is not None and self.friedman.blocks > 1

    def conclusion(self) -> list[str]:
        """State Friedman's outcome, and where the expected cost contradicts it."""
        friedman = self.friedman
        if friedman is None or not self.has_several_blocks:
            return []
        ranks = friedman.mean_ranks
        leaders = list(ranks.index[ranks == ranks.iloc[0]])
        sentences = [
            f"Over the {friedman.blocks:,} combinations of problem, objective and scenario, "
            f"{listed(leaders)} {'has' if len(leaders) == 1 else 'share'} the best mean rank, "
            f"{ranks.iloc[0]:.2f} among {len(ranks)}. {friedman.sentence()}"
        ]
        if left_out := [name for name in self.algorithms if name not in ranks]:
            sentences.append(f"This leaves out {listed(left_out)}, which did not run them all.")
        contradictions = [
            f"by {listed(each.cheapest_expected)} for {self.title_of(each)}"
            for each in self.costs
            if each.cheapest_expected and not set(leaders) <= set(each.cheapest_expected)
        ]
        if contradictions:
            sentences.append(
                "These ranks count each scenario alike, whatever its probability. The lowest "
                f"expected cost is reached {listed(contradictions)}."
            )
        return sentences

    @cached_property
    def caveats(self) -> list[str]:
        """Return the caveats of all the objectives. Each says where it holds, unless everywhere."""
        scopes = dict[str, list[str]]()
        for comparison in self.costs:
            for caveat in comparison.caveats:
                scopes.setdefault(caveat, []).append(self.title_of(comparison))
        return [
            caveat if len(titles) == len(self.costs) else f"For {listed(titles, 4)}: {caveat}"
            for caveat, titles in scopes.items()
        ]
