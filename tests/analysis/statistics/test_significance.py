"""Friedman's test, the sign tests and Holm's correction."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import friedmanchisquare

from matbridge.analysis.statistics.significance import (
    SignificanceTests,
    friedman_test,
    holm_correction,
    min_blocks,
    sign_tests,
)


@pytest.mark.parametrize("seed", range(10))
def test_friedman_equals_scipy_with_ties_and_failures(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([1, 2, 3, np.inf], (14, rng.integers(3, 8)))
    ours = friedman_test(pd.DataFrame(costs))
    theirs = friedmanchisquare(*np.minimum(costs, 9).T)
    assert (ours.statistic, ours.p) == pytest.approx(tuple(theirs))


def test_two_algorithms_get_the_exact_p():
    test = friedman_test(pd.DataFrame({"a": [1, 1, 1, 1], "b": [2, 2, 2, 2]}))
    assert (test.blocks, test.statistic, test.p) == (4, 4, 0.125)
    assert test.mean_ranks.tolist() == [1, 2]


@pytest.mark.parametrize(("differing", "p"), [(0, 1), (9, None), (10, np.exp(-10))])
def test_chi_squared_needs_ten_blocks_that_differ(differing, p):
    costs = pd.DataFrame([[1, 2, 3]] * differing + [[5, 5, 5]] * 20)
    assert friedman_test(costs).p == pytest.approx(p)


@pytest.mark.parametrize("algorithms", range(2, 9))
def test_the_least_blocks_are_those_that_can_be_significant(algorithms):
    costs = pd.DataFrame([range(algorithms)] * min_blocks(algorithms))
    assert sign_tests(costs)["significant"].all() and not sign_tests(costs[1:])["significant"].any()


def test_sign_tests_by_hand():
    costs = pd.DataFrame({"a": [2, 2, 2, 1, 0], "b": [1, 1, 1, 1, 1], "c": [2, 2, 2, 1, 0]})
    assert sign_tests(costs).to_dict("list") == {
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
    assert friedman_test(costs).p == sign_tests(costs)["p_holm"].item() == 1
    assert friedman_test(costs).statistic == 0


def test_holm_by_hand():
    assert holm_correction(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx(
        [0.09, 0.04, 0.09, 0.6]
    )


def test_a_failed_trial_loses_to_any_success():
    row = sign_tests(pd.DataFrame({"failing": [np.inf] * 8, "dear": [1e9] * 8})).iloc[0]
    assert (row["ahead"], row["wins"], row["significant"]) == ("dear", 8, True)
    assert row["p"] == pytest.approx(2 / 2**8)


def significance_tests(with_duplicates):
    rows = [(1, trial, name, cost) for cost, name in enumerate("abc") for trial in range(12)]
    trials = pd.DataFrame(rows, columns=["scenario", "trial", "algorithm", "cost"])
    return SignificanceTests(trials, trials["cost"], ["a", "b", "c"], with_duplicates)


@pytest.mark.parametrize(
    ("with_duplicates", "tested", "claim"),
    [
        ([], [True, True, True], ", and is significantly ahead of every other (p < 0.05)"),
        (["b"], [False, True, False], ", and is significantly ahead of c (p < 0.05)"),
        (["a"], [False, False, True], ""),
    ],
)
def test_an_algorithm_that_repeats_itself_gets_no_p(with_duplicates, tested, claim):
    tests = significance_tests(with_duplicates)
    assert tests.conclusion() == [f"a ranks best, with a mean rank of 1.00 among 3{claim}."]
    assert tests.pairwise["significant"].tolist() == tests.pairwise["p"].notna().tolist() == tested
    assert (tests.friedman.p is None) == bool(with_duplicates)
