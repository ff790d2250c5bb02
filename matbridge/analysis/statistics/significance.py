"""Wilcoxon's rank-sum test with Holm's correction, and Friedman's test with Nemenyi's.

Trials are independent, so no test pairs them by their numbers. A failed trial has an infinite
cost, so it ranks last. Friedman's test takes a table with a column for each algorithm, and a row
for each block. A block is one scenario of one objective on one problem.
"""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from matbridge.analysis.statistics.ranks import rounded
from matbridge.arrays import Floats
from matbridge.errors import listed

ALPHA = 0.05
"""The significance level."""
SIGNS = ("+", "=", "-")
"""The focus is significantly better, not significantly different, or significantly worse."""
# With fewer blocks, the chi-squared distribution approximates Friedman's statistic poorly.
_MIN_CHI_SQUARED_BLOCKS = 10
# With more algorithms, there are too many pairs to test them all.
_MAX_ALGORITHMS_IN_PAIRS = 30


class RankSumResult(NamedTuple):
    p: float
    effect_size: float
    """Vargha and Delaney's A: the chance that the first sample's trial is the better of two.

    A tie counts half. 0.5 means no difference.
    """


def rank_sum_test(first: Floats, second: Floats) -> RankSumResult:
    """Return the two-sided rank-sum test of two samples of costs (Wilcoxon, 1945).

    SciPy's p is exact for small samples without ties. Otherwise it comes from the normal
    distribution, with corrections for ties and for continuity.
    """
    values, order = np.unique(np.concatenate([first, second]), return_inverse=True)
    if len(values) == 1:
        return RankSumResult(1.0, 0.5)
    test = scipy.stats.mannwhitneyu(order[len(first) :], order[: len(first)])
    return RankSumResult(float(test.pvalue), float(test.statistic) / len(first) / len(second))


def stratified_rank_sum_test(strata: list[tuple[Floats, Floats]]) -> float:
    """Return the two-sided p of the rank-sum test over several scenarios (van Elteren, 1960).

    In scenario s, let W_s be the first sample's rank sum among the N_s trials. Then

        z = Σ_s (W_s − E W_s) / (N_s + 1) / √(Σ_s Var W_s / (N_s + 1)²).
    """
    if len(strata) == 1:
        return rank_sum_test(*strata[0]).p
    total = 0.0
    variance = 0.0
    for first, second in strata:
        count = len(first) + len(second)
        scores = scipy.stats.rankdata(np.concatenate([first, second])) / (count + 1) - 0.5
        total += scores[: len(first)].sum()
        variance += len(first) * len(second) / (count * (count - 1)) * (scores**2).sum()
    return float(2 * scipy.stats.norm.sf(abs(total) / math.sqrt(variance))) if variance else 1.0


def holm_correction(p: Floats) -> Floats:
    """Adjust m p-values for multiple comparisons by the step-down method of Holm (1979).

    With p_1 ≤ … ≤ p_m, the adjusted p_i is min(1, max_{j ≤ i} (m − j + 1) p_j). NaN is no test.
    """
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def min_trials(algorithms: int) -> int:
    """Return the least number of trials n with which the focus can differ significantly.

    If all its trials are the better ones, then p = 2 / C(2n, n). Holm's correction multiplies the
    smallest p by the number of other algorithms.
    """
    trials = 1
    while 2 * (algorithms - 1) / math.comb(2 * trials, trials) >= ALPHA:
        trials += 1
    return trials


class FriedmanResult(NamedTuple):
    blocks: int
    statistic: float
    p: float
    mean_ranks: pd.Series
    """The mean rank of each algorithm, with the best first."""

    @property
    def critical_difference(self) -> float:
        """Return the least significant difference of two mean ranks, by Nemenyi's test.

        CD = q √(k (k + 1) / (12 N)) for k algorithms and N blocks, where q is the quantile of the
        studentised range (Demšar, 2006).
        """
        k = len(self.mean_ranks)
        q = scipy.stats.studentized_range.ppf(1 - ALPHA, k, np.inf)
        return float(q * math.sqrt(k * (k + 1) / (12 * self.blocks)))

    def sentence(self) -> str:
        p = f"p = {self.p:.3g}" if self.p > 1e-300 else "p < 1e-300"
        return f"Friedman's test gives chi-squared {self.statistic:.4g} and {p}."


def friedman_test(costs: pd.DataFrame) -> FriedmanResult:
    """Test whether all k algorithms perform alike over the blocks (Friedman, 1937).

    Let r_ij be the rank of algorithm j in block i, where ties share their mean rank, and let
    d_ij = r_ij − (k + 1) / 2. With the correction for ties (Conover, 1999), the statistic is

        T = (k − 1) Σ_j (Σ_i d_ij)² / Σ_ij d_ij².

    With enough blocks, p comes from the chi-squared distribution. With few, it is the share of the
    permutations within the blocks that give T or more. With k = 2, it is that of the sign test.
    """
    blocks, k = costs.shape
    ranks = costs.rank(axis=1)
    centred = ranks.to_numpy() - (k + 1) / 2
    centred = centred[centred.any(axis=1)]  # A block in which all tie says nothing.
    squares = (centred**2).sum()

    def statistic(*columns: Floats, axis: int = -1) -> Floats:
        return np.asarray((k - 1) * sum(column.sum(axis) ** 2 for column in columns) / squares)

    if len(centred) < 2:
        p = 1.0
    elif k == 2:
        p = scipy.stats.binomtest(int((centred[:, 0] > 0).sum()), len(centred)).pvalue
    elif len(centred) >= _MIN_CHI_SQUARED_BLOCKS or k > _MAX_ALGORITHMS_IN_PAIRS:
        p = scipy.stats.chi2.sf(statistic(*centred.T), k - 1)
    else:
        options = {"permutation_type": "samples", "alternative": "greater", "vectorized": True}
        p = scipy.stats.permutation_test(list(centred.T), statistic, rng=1, **options).pvalue
    observed = float(statistic(*centred.T)) if squares else 0.0
    return FriedmanResult(blocks, observed, float(p), ranks.mean().sort_values(kind="stable"))


class SignificanceTests:
    """The ranks and the tests of several algorithms on one measure, such as the cost."""

    def __init__(
        self,
        trials: pd.DataFrame,
        values: pd.Series,
        algorithms: list[str],
        probability: Mapping[int, float],
        with_duplicates: Collection[str],
    ) -> None:
        """Arrange the values in samples.

        Args:
            trials: A row for each trial, with its scenario and algorithm.
            values: The measure for each row. A low value is better, and NaN ranks last.
            algorithms: The algorithms to compare.
            probability: The probability of each scenario.
            with_duplicates: The algorithms that have identical trials. Their trials are not
                independent samples, so a rank-sum test that includes them gets no p-value.
        """
        self.algorithms = algorithms
        self._probability = probability
        self._with_duplicates = with_duplicates
        numbers = values.to_numpy(dtype=float)
        numbers = np.where(np.isfinite(numbers), numbers, np.inf)
        rows = trials.groupby(["scenario", "algorithm"]).indices
        self.scenarios = [
            scenario
            for scenario in sorted(trials["scenario"].unique().tolist())
            if all((scenario, name) in rows for name in algorithms)
        ]
        """The scenarios in which every algorithm has run. Only these are ranked and tested."""
        keys = [(scenario, name) for scenario in self.scenarios for name in algorithms]
        self._means = {key: numbers[rows[key]].mean() for key in keys}
        self._samples = {key: rounded(numbers[rows[key]]) for key in keys}

    @property
    def can_compare(self) -> bool:
        return bool(self.scenarios) and len(self.algorithms) > 1

    @property
    def fewest_trials(self) -> int:
        return min(map(len, self._samples.values()), default=0)

    def _scores(self, scenarios: list[int]) -> Floats:
        """Return the numbers by which the algorithms rank over these scenarios.

        They are the mean values, weighted by probability. If any trial has failed, a mean would
        hide that. The trials of each scenario are then ranked together, and the ranks take the
        place of the values.
        """
        table = np.array([[self._means[s, name] for name in self.algorithms] for s in scenarios])
        if not np.isfinite(table).all():
            for row, scenario in enumerate(scenarios):
                samples = [self._samples[scenario, name] for name in self.algorithms]
                ranks = scipy.stats.rankdata(np.concatenate(samples))
                parts = np.split(ranks / (len(ranks) + 1), np.cumsum(list(map(len, samples)))[:-1])
                table[row] = [part.mean() for part in parts]
        weights = np.array([self._probability[scenario] for scenario in scenarios])
        return rounded(np.average(table, axis=0, weights=weights if weights.any() else None))

    @cached_property
    def ranks(self) -> pd.Series:
        """Return each algorithm's rank over all scenarios. Ties share the lowest rank."""
        scores = self._scores(self.scenarios) if self.scenarios else np.nan
        return pd.Series(scores, index=self.algorithms).rank(method="min")

    @property
    def leaders(self) -> list[str]:
        return list(self.ranks.index[self.ranks == 1])

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """Return the table for Friedman's test, with a row for each scenario."""
        scores = [self._scores([scenario]) for scenario in self.scenarios]
        return pd.DataFrame(scores, index=self.scenarios, columns=self.algorithms, dtype=float)

    def _is_valid(self, *pair: str) -> bool:
        return not any(name in self._with_duplicates for name in pair)

    def against(self, focus: str) -> pd.DataFrame:
        """Return the rank-sum test of the focus against each other algorithm, in each scenario.

        Holm's correction is for the tests of one scenario.
        """
        others = [name for name in self.algorithms if name != focus]
        rows: list[tuple[Any, ...]] = []
        for scenario in self.scenarios if others else ():
            ours = self._samples[scenario, focus]
            p, effects = np.array(
                [rank_sum_test(ours, self._samples[scenario, n]) for n in others]
            ).T
            p[[not self._is_valid(focus, name) for name in others]] = np.nan
            adjusted = holm_correction(p)
            signs = np.where(adjusted < ALPHA, np.where(effects > 0.5, "+", "-"), "=").tolist()
            rows += zip([scenario] * len(p), others, p, adjusted, signs, effects, strict=True)
        columns = ["scenario", "algorithm", "p", "p_holm", "sign", "effect_size"]
        return pd.DataFrame(rows, columns=columns)

    def pairwise(self, focus: str) -> pd.DataFrame:
        """Return the rank-sum test of each pair of algorithms, over all the scenarios together.

        Each trial of one algorithm meets each trial of the other in the same scenario, and wins,
        loses or ties. Of very many algorithms, only the pairs with the focus are tested.
        """
        pairs = list(combinations(self.algorithms, 2))
        if len(self.algorithms) > _MAX_ALGORITHMS_IN_PAIRS:
            pairs = [pair for pair in pairs if focus in pair]
        rows = []
        for ahead, behind in pairs:
            strata = [(self._samples[s, ahead], self._samples[s, behind]) for s in self.scenarios]
            wins = sum(int(np.sort(a).searchsorted(b).sum()) for a, b in strata)
            losses = sum(int(np.sort(b).searchsorted(a).sum()) for a, b in strata)
            ties = sum(len(a) * len(b) for a, b in strata) - wins - losses
            p = stratified_rank_sum_test(strata) if self._is_valid(ahead, behind) else np.nan
            if wins < losses:
                ahead, behind = behind, ahead
                wins, losses = losses, wins
            rows.append((ahead, behind, wins, losses, ties, p))
        table = pd.DataFrame(rows, columns=["ahead", "behind", "wins", "losses", "ties", "p"])
        adjusted = holm_correction(table["p"].to_numpy(dtype=float))
        return table.assign(p_holm=adjusted, significant=adjusted < ALPHA)

    def conclusion(self, focus: str, tests: pd.DataFrame) -> list[str]:
        """Say which algorithm ranks best, and what the `tests` against the focus have found."""
        if not self.can_compare:
            return []
        sentences = [f"{self.leaders[0]} ranks best among {len(self.algorithms)}."]
        if len(self.leaders) > 1:
            sentences = [f"{listed(self.leaders)} tie for the best rank."]
        tests = tests.dropna(subset="p")
        if tests.empty:
            return sentences
        if len(self.scenarios) > 1:
            tallies = (
                f"{tally(rows['sign'])} against {name}" for name, rows in _by_algorithm(tests)
            )
            outcome = (
                f"better, not significantly different, or worse in this many of the "
                f"{len(self.scenarios)} scenarios: {listed(tallies)}"
            )
        else:
            words = (
                "significantly ahead of",
                "not significantly different from",
                "significantly behind",
            )
            names = (tests["algorithm"][tests["sign"] == sign] for sign in SIGNS)
            phrases = [f"{w} {listed(n)}" for w, n in zip(words, names, strict=True) if len(n)]
            outcome = ". It is ".join(phrases)
        return [*sentences, f"By rank-sum tests at p < {ALPHA}, {focus} is {outcome}."]


def _by_algorithm(tests: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [(str(name), rows) for name, rows in tests.groupby("algorithm", sort=False)]


def tally(signs: pd.Series) -> str:
    """Return the numbers of +, = and - signs, as in 20/3/2."""
    return "/".join(str((signs == sign).sum()) for sign in SIGNS)
