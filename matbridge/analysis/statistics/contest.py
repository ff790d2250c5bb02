"""Who is ahead on one measure, and whether the tests bear that out."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
import pandas as pd

from matbridge.analysis.statistics.ranks import comparable
from matbridge.analysis.statistics.significance import LEVEL, Friedman, friedman, pairwise

_BLOCK = ["scenario", "trial"]


class Contest:
    def __init__(
        self,
        trials: pd.DataFrame,
        values: pd.Series,
        algorithms: list[str],
        repeating: Collection[str],
    ) -> None:
        """A low value wins, and NaN ranks last. `repeating` algorithms have identical trials."""
        table = trials[[*_BLOCK, "algorithm"]].assign(value=values.fillna(np.inf))
        table = table.pivot(index=_BLOCK, columns="algorithm", values="value")
        self.blocks = comparable(table[algorithms].dropna())
        """Those in which every algorithm has run."""
        self.repeating = [name for name in algorithms if name in repeating]

    @cached_property
    def friedman(self) -> Friedman | None:
        """None where there is nothing to compare."""
        if self.blocks.empty or self.blocks.shape[1] < 2:
            return None
        test = friedman(self.blocks)
        return test._replace(p=None) if self.repeating else test

    @cached_property
    def pairwise(self) -> pd.DataFrame:
        table = pairwise(self.blocks)
        void = table["ahead"].isin(self.repeating) | table["behind"].isin(self.repeating)
        table.loc[void, ["p", "p_holm", "significant"]] = np.nan, np.nan, False
        return table

    def leader(self) -> list[str]:
        """A sentence, if there is anything to compare."""
        if self.friedman is None:
            return []
        order = self.friedman.mean_ranks.sort_values(kind="stable")
        first = order.index[0]
        rank = order.iloc[0]
        rivals = list(order.index[1:])
        if len(tied := order.index[order == rank]) > 1:
            return [f"{', '.join(tied)} tie for the best mean rank, {rank:.2f}."]
        pairs = self.pairwise
        beaten = set(pairs["behind"][(pairs["ahead"] == first) & pairs["significant"]])
        tested = [name for name in rivals if not {first, name} & set(self.repeating)]
        text = f"{first} ranks best, with a mean rank of {rank:.2f} among {len(order)}"
        if close := [name for name in tested if name not in beaten]:
            text += f", but is not significantly ahead of {', '.join(close)}"
        elif tested:
            whom = "every other" if tested == rivals else ", ".join(tested)
            text += f", and is significantly ahead of {whom} (p < {LEVEL})"
        return [f"{text}."]
