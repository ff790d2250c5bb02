"""Whether the algorithms' differences could be chance.

The input has a row per block (a scenario and a trial number) and a column per algorithm. A failed
trial is infinite, so it ranks last.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest, chi2

from matbridge.arrays import Floats

LEVEL = 0.05


class Friedman(NamedTuple):
    blocks: int
    statistic: float
    p: float
    mean_ranks: pd.Series


def friedman(costs: pd.DataFrame) -> Friedman:
    """In the form that is corrected for ties. Unlike SciPy's, it also takes two algorithms."""
    blocks, count = costs.shape
    centred = costs.rank(axis=1) - (count + 1) / 2
    spread = float((centred**2).to_numpy().sum())
    statistic = (count - 1) * float((centred.sum() ** 2).sum()) / spread if spread else 0.0
    p = float(chi2.sf(statistic, count - 1)) if spread else 1.0
    return Friedman(blocks, statistic, p, centred.mean() + (count + 1) / 2)


def holm(p: Floats) -> Floats:
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def pairwise(costs: pd.DataFrame) -> pd.DataFrame:
    """Exact two-sided sign tests. They need no differences, which failed trials do not have."""
    rows = []
    for pair in combinations(costs.columns, 2):
        counts = [(costs[one] < costs[other]).sum() for one, other in (pair, pair[::-1])]
        better, worse = pair if counts[0] >= counts[1] else pair[::-1]
        wins, losses = int(max(counts)), int(min(counts))
        p = binomtest(wins, wins + losses).pvalue if wins else 1.0
        rows.append((better, worse, wins, losses, len(costs) - wins - losses, p))
    table = pd.DataFrame(rows, columns=["ahead", "behind", "wins", "losses", "ties", "p"])
    adjusted = holm(table["p"].to_numpy(dtype=float))
    return table.assign(p_holm=adjusted, significant=adjusted < LEVEL)
