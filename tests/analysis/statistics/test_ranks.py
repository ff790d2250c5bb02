"""The paper's ranks, and the tests of significance."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, SEVEN
from scipy.stats import friedmanchisquare

from matbridge.analysis.statistics.ranks import ranks, scores
from matbridge.analysis.statistics.significance import friedman, holm, least_blocks, pairwise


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


@pytest.mark.parametrize("seed", range(10))
def test_friedman_equals_scipy_with_ties_and_failures(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([1, 2, 3, np.inf], (14, rng.integers(3, 8)))
    ours = friedman(pd.DataFrame(costs))
    theirs = friedmanchisquare(*np.minimum(costs, 9).T)
    assert (ours.statistic, ours.p) == pytest.approx(tuple(theirs))


def test_two_algorithms_get_the_exact_p():
    test = friedman(pd.DataFrame({"a": [1, 1, 1, 1], "b": [2, 2, 2, 2]}))
    assert (test.blocks, test.statistic, test.p) == (4, 4, 0.125)
    assert test.mean_ranks.tolist() == [1, 2]


@pytest.mark.parametrize(("differing", "p"), [(0, 1), (9, None), (10, np.exp(-10))])
def test_chi_squared_needs_ten_blocks_that_differ(differing, p):
    costs = pd.DataFrame([[1, 2, 3]] * differing + [[5, 5, 5]] * 20)
    assert friedman(costs).p == pytest.approx(p)


@pytest.mark.parametrize("algorithms", range(2, 9))
def test_the_least_blocks_are_those_that_can_be_significant(algorithms):
    costs = pd.DataFrame([range(algorithms)] * least_blocks(algorithms))
    assert pairwise(costs)["significant"].all() and not pairwise(costs[1:])["significant"].any()


def test_sign_tests_by_hand():
    costs = pd.DataFrame({"a": [2, 2, 2, 1, 0], "b": [1, 1, 1, 1, 1], "c": [2, 2, 2, 1, 0]})
    assert pairwise(costs).to_dict("list") == {
        "ahead": ["b", "a", "b"],
        "behind": ["a", "c", "c"],
        "wins": [3, 0, 3],
        "losses": [1, 0, 1],
        "ties": [1, 5, 1],
        "p": [0.625, 1, 0.625],
        "p_holm": [1, 1, 1],
        "significant": [False] * 3,
    }


def test_equal_algorithms_do_not_differ():
    costs = pd.DataFrame(np.ones((5, 2)))
    assert friedman(costs).p == pairwise(costs)["p_holm"].item() == 1
    assert friedman(costs).statistic == 0


def test_holm_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_a_failed_trial_loses_to_any_success():
    row = pairwise(pd.DataFrame({"failing": [np.inf] * 8, "dear": [1e9] * 8})).iloc[0]
    assert (row["ahead"], row["wins"], row["significant"]) == ("dear", 8, True)
    assert row["p"] == pytest.approx(2 / 2**8)
