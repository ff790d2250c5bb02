"""The ranks and scores, against the published ones and values worked by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SEVEN

from matbridge.analysis.statistics.ranks import ranks, scores


@pytest.mark.parametrize(
    ("table", "row_of_table_10"),
    [
        (12, [106, 131, 75, 162, 68, 37, 157]),
        (14, [106, 164, 70, 145, 73, 37, 141]),
        (17, [101, 144, 59, 152, 68, 60, 140]),
    ],
)
def test_the_published_costs_give_the_published_cumulative_ranks(table, row_of_table_10):
    published = pd.read_csv(ROOT / "cases/castanon2024-published.csv").query("table == @table")
    costs = published.pivot(index="scenario", columns="algorithm", values="cost")[SEVEN]
    assert ranks(costs).sum().tolist() == row_of_table_10


def test_costs_tie_if_their_first_seven_digits_do():
    assert ranks(pd.DataFrame([[800.41108, 800.41112, 800.4112]])).iloc[0].tolist() == [1, 1, 3]


def test_scores_by_hand():
    costs = pd.DataFrame({"a": [1, np.nan], "b": [1 + 1e-9, np.nan], "c": [2, 5]}, index=[1, 2])
    rates = pd.DataFrame({"a": [100, 0], "b": [50, 0], "c": [100, 20]}, index=[1, 2])
    table = scores({"mean": costs}, rates, pd.Series({1: 0.75, 2: 0.25}))
    assert table.to_dict("list") == {
        "CR mean": [4, 4, 4],
        "WCR mean": [1.5, 1.5, 2.5],
        "CSR": [100, 50, 120],
        "WCSR": [75, 37.5, 80],
    }
