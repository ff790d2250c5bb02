"""Whether the algorithms' differences could be chance.

The input has a row per block (a scenario and a trial number) and a column per algorithm. A failed
trial is infinite, so it ranks last.
"""

from itertools import combinations
from math import comb, floor, log2
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc

from matbridge.arrays import Floats

LEVEL = 0.05
# With fewer blocks than this, chi-squared is a poor guide to the Friedman statistic.
_CHI_SQUARED_BLOCKS = 10


class Friedman(NamedTuple):
    blocks: int
    statistic: float
    p: float | None
    """None where it cannot be trusted."""
    mean_ranks: pd.Series


def friedman(costs: pd.DataFrame) -> Friedman:
    """In the form that is corrected for ties. Unlike SciPy's, it also takes two algorithms."""
    blocks, count = costs.shape
    centred = costs.rank(axis=1) - (count + 1) / 2
    spread = float((centred**2).to_numpy().sum())
    statistic = (count - 1) * float((centred.sum() ** 2).sum()) / spread if spread else 0.0
    p = None
    if count == 2:  # the test is then the sign test, whose p is exact
        p = float(pairwise(costs)["p"].iloc[0])
    elif not spread:
        p = 1.0
    elif centred.any(axis=1).sum() >= _CHI_SQUARED_BLOCKS:  # a block of ties tells nothing
        p = float(chdtrc(count - 1, statistic))
    return Friedman(blocks, statistic, p, centred.mean() + (count + 1) / 2)


def least_blocks(algorithms: int) -> int:
    """With fewer, even winning every block is not significant in `pairwise`."""
    return floor(log2(2 * comb(algorithms, 2) / LEVEL)) + 1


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
        wins = int(max(counts))
        losses = int(min(counts))
        p = min(1.0, 2 * float(bdtr(losses, wins + losses, 0.5))) if wins > losses else 1.0
        rows.append((better, worse, wins, losses, len(costs) - wins - losses, p))
    table = pd.DataFrame(rows, columns=["ahead", "behind", "wins", "losses", "ties", "p"])
    adjusted = holm(table["p"].to_numpy(dtype=float))
    return table.assign(p_holm=adjusted, significant=adjusted < LEVEL)
