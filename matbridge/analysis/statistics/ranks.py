"""The ranks and scores of Castañón et al. (2024).

The input tables have a row for each scenario and a column for each algorithm.
"""

import numpy as np
import pandas as pd

from matbridge.arrays import Floats

# The paper prints seven digits, and ranks what it prints. Further digits are the solvers' noise.
_DIGITS = 7


def rounded(costs: Floats) -> Floats:
    """Round the costs so that equal optima tie. NaN, which means no success, becomes infinite."""
    digits = [float(f"{cost:.{_DIGITS}g}") for cost in costs.ravel().tolist()]
    return np.where(np.isnan(costs), np.inf, np.reshape(digits, costs.shape))


def ranks(costs: pd.DataFrame) -> pd.DataFrame:
    """Rank each row from 1. Ties share the lowest rank. An algorithm without a success is last."""
    costs = pd.DataFrame(rounded(costs.to_numpy(dtype=float)), costs.index, costs.columns)
    return costs.rank(axis=1, method="min").mask(np.isinf(costs), costs.shape[1]).astype(int)


def weighted_mean(table: pd.DataFrame, probability: pd.Series) -> pd.Series:
    """Return Σ_s p_s x_s / Σ_s p_s over the table's scenarios s. It is NaN if any x_s is NaN."""
    weights = probability[table.index]
    return table.mul(weights, axis=0).sum(skipna=False) / (weights.sum() or np.nan)


def scores(
    statistics: dict[str, pd.DataFrame], success_rate: pd.DataFrame, probability: pd.Series
) -> pd.DataFrame:
    """Return a row for each algorithm, with CR and WCR for each statistic, and CSR and WCSR.

    The cumulative rank CR and the cumulative success rate CSR are sums over the scenarios. WCR and
    WCSR are the means of the same ranks and rates, weighted by the scenarios' probabilities.
    """
    ranked = {name: ranks(costs) for name, costs in statistics.items()}
    columns = {f"CR {name}": table.sum() for name, table in ranked.items()}
    columns |= {f"WCR {name}": weighted_mean(table, probability) for name, table in ranked.items()}
    columns |= {"CSR": success_rate.sum(), "WCSR": weighted_mean(success_rate, probability)}
    return pd.DataFrame(columns)
