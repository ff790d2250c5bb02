"""Friedman's test, and pairwise sign tests with Holm's correction.

The tests take a table with a row for each block and a column for each algorithm. A block is a
scenario and a trial number. A failed trial has an infinite cost, so it ranks last.
"""

from collections.abc import Collection
from functools import cached_property
from itertools import combinations
from math import comb, floor, log2
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc

from matbridge.analysis.statistics.ranks import rounded_costs
from matbridge.arrays import Floats

ALPHA = 0.05
"""The significance level."""
_BLOCK = ["scenario", "trial"]
# With fewer blocks, the chi-squared distribution approximates Friedman's statistic poorly.
_MIN_CHI_SQUARED_BLOCKS = 10


class FriedmanResult(NamedTuple):
    blocks: int
    statistic: float
    p: float | None
    """The p-value, or None if it could not be trusted."""
    mean_ranks: pd.Series


def friedman_test(costs: pd.DataFrame) -> FriedmanResult:
    """Test whether all k algorithms perform alike (Friedman, 1937).

    Let r_ij be the rank of algorithm j in block i, where ties share their mean rank, and let
    d_ij = r_ij − (k + 1) / 2. With the correction for ties (Conover, 1999), the statistic is

        T = (k − 1) Σ_j (Σ_i d_ij)² / Σ_ij d_ij².

    The p-value comes from the chi-squared distribution with k − 1 degrees of freedom. Unlike
    SciPy's function, this also takes k = 2. The test is then the sign test, whose p is exact.
    """
    blocks, k = costs.shape
    centred = costs.rank(axis=1) - (k + 1) / 2
    squares = float((centred**2).to_numpy().sum())
    statistic = (k - 1) * float((centred.sum() ** 2).sum()) / squares if squares else 0.0
    p = None
    if k == 2:
        p = float(sign_tests(costs)["p"].iloc[0])
    elif not squares:
        p = 1.0
    elif centred.any(axis=1).sum() >= _MIN_CHI_SQUARED_BLOCKS:  # Fully tied blocks do not count.
        p = float(chdtrc(k - 1, statistic))
    return FriedmanResult(blocks, statistic, p, centred.mean() + (k + 1) / 2)


def sign_tests(costs: pd.DataFrame) -> pd.DataFrame:
    """Return the exact two-sided sign test of each pair of algorithms (Dixon and Mood, 1946).

    Tied blocks are left out. If the better algorithm wins w blocks and loses l blocks, then
    p = min(1, 2 P(X ≤ l)) with X ~ Binomial(w + l, 1/2). The test needs no differences between
    costs, which do not exist for failed trials.
    """
    rows = []
    for ahead, behind in combinations(costs.columns, 2):
        wins = int((costs[ahead] < costs[behind]).sum())
        losses = int((costs[behind] < costs[ahead]).sum())
        if wins < losses:
            ahead, behind = behind, ahead
            wins, losses = losses, wins
        p = min(1.0, 2 * float(bdtr(losses, wins + losses, 0.5))) if wins > losses else 1.0
        rows.append((ahead, behind, wins, losses, len(costs) - wins - losses, p))
    table = pd.DataFrame(rows, columns=["ahead", "behind", "wins", "losses", "ties", "p"])
    adjusted = holm_correction(table["p"].to_numpy(dtype=float))
    return table.assign(p_holm=adjusted, significant=adjusted < ALPHA)


def holm_correction(p: Floats) -> Floats:
    """Adjust m p-values for multiple comparisons by the step-down method of Holm (1979).

    With p_1 ≤ … ≤ p_m, the adjusted p_i is min(1, max_{j ≤ i} (m − j + 1) p_j).
    """
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def min_blocks(algorithms: int) -> int:
    """Return the least number of blocks n with which a sign test can be significant.

    Winning all n blocks gives p = 2 / 2ⁿ. With m pairs, Holm's correction requires m p < ALPHA.
    """
    return floor(log2(2 * comb(algorithms, 2) / ALPHA)) + 1


class SignificanceTests:
    """Friedman's test and the pairwise sign tests on one measure, such as the cost."""

    def __init__(
        self,
        trials: pd.DataFrame,
        values: pd.Series,
        algorithms: list[str],
        with_duplicates: Collection[str],
    ) -> None:
        """Arrange the values in blocks.

        Args:
            trials: A row for each trial, with its scenario, trial number and algorithm.
            values: The measure for each row. A low value is better, and NaN ranks last.
            algorithms: The algorithms to compare.
            with_duplicates: The algorithms that have identical trials. Their trials are not
                independent samples, so a test that includes them gets no p-value.
        """
        table = trials[[*_BLOCK, "algorithm"]].assign(value=values.fillna(np.inf))
        table = table.pivot(index=_BLOCK, columns="algorithm", values="value")
        self.blocks = rounded_costs(table[algorithms].dropna())
        """The blocks in which every algorithm has run."""
        self.with_duplicates = [name for name in algorithms if name in with_duplicates]

    @cached_property
    def friedman(self) -> FriedmanResult | None:
        """Return None if there is no block, or only one algorithm."""
        if self.blocks.empty or self.blocks.shape[1] < 2:
            return None
        result = friedman_test(self.blocks)
        return result._replace(p=None) if self.with_duplicates else result

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        table = sign_tests(self.blocks)
        invalid = table[["ahead", "behind"]].isin(self.with_duplicates).any(axis=1)
        table.loc[invalid, ["p", "p_holm", "significant"]] = np.nan, np.nan, False
        return table

    def conclusion(self) -> list[str]:
        """Say which algorithm ranks best, and whether its lead is significant.

        The list has one sentence, or none if there is nothing to compare.
        """
        if self.friedman is None:
            return []
        mean_ranks = self.friedman.mean_ranks.sort_values(kind="stable")
        best, *others = mean_ranks.index
        rank = mean_ranks.iloc[0]
        tied = mean_ranks.index[mean_ranks == rank]
        if len(tied) > 1:
            return [f"{', '.join(tied)} tie for the best mean rank, {rank:.2f}."]
        pairs = self.pairwise
        beaten = set(pairs["behind"][(pairs["ahead"] == best) & pairs["significant"]])
        tested = [name for name in others if {best, name}.isdisjoint(self.with_duplicates)]
        text = f"{best} ranks best, with a mean rank of {rank:.2f} among {len(mean_ranks)}"
        if not_beaten := [name for name in tested if name not in beaten]:
            text += f", but is not significantly ahead of {', '.join(not_beaten)}"
        elif tested:
            names = "every other" if tested == others else ", ".join(tested)
            text += f", and is significantly ahead of {names} (p < {ALPHA})"
        return [f"{text}."]
