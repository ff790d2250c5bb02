"""The paper's ranks and scores. Tables have a row per scenario and a column per algorithm."""

import numpy as np
import pandas as pd

# The paper prints seven digits, and ranks what it prints. Below them lies the solvers' noise.
_DIGITS = 7


def comparable(costs: pd.DataFrame) -> pd.DataFrame:
    """Rounded, so that equal optima tie, and infinite where there was no success."""
    return costs.fillna(np.inf).map(lambda cost: float(f"{cost:.{_DIGITS}g}"))


def ranks(costs: pd.DataFrame) -> pd.DataFrame:
    """From 1. Ties share the lowest rank, and an algorithm without a success ranks last."""
    costs = comparable(costs)
    return costs.rank(axis=1, method="min").mask(np.isinf(costs), costs.shape[1]).astype(int)


def weighted(table: pd.DataFrame, probability: pd.Series) -> pd.Series:
    """The expectation over the table's scenarios. NaN where one of them has no value."""
    weights = probability[table.index]
    return table.mul(weights, axis=0).sum(skipna=False) / (weights.sum() or np.nan)


def scores(
    statistics: dict[str, pd.DataFrame], success_rate: pd.DataFrame, probability: pd.Series
) -> pd.DataFrame:
    """A row per algorithm: CR and WCR for each statistic, then CSR and WCSR."""
    ranked = {name: ranks(costs) for name, costs in statistics.items()}
    columns = {f"CR {name}": table.sum() for name, table in ranked.items()}
    columns |= {f"WCR {name}": weighted(table, probability) for name, table in ranked.items()}
    columns |= {"CSR": success_rate.sum(), "WCSR": weighted(success_rate, probability)}
    return pd.DataFrame(columns)
