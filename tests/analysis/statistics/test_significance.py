"""The rank-sum tests, Holm's correction and Friedman's test, against values worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import friedmanchisquare, norm

from matbridge.analysis.statistics.significance import (
    SignificanceTests,
    friedman_test,
    holm_correction,
    min_trials,
    rank_sum_test,
    stratified_rank_sum_test,
)

INF = np.inf


def significance(samples, with_duplicates=(), probability=None):
    """`samples` gives each algorithm a list of costs, or lists by scenario."""
    rows = [
        (scenario, name, cost)
        for name, given in samples.items()
        for scenario, costs in (given if isinstance(given, dict) else {1: given}).items()
        for cost in costs
    ]
    trials = pd.DataFrame(rows, columns=["scenario", "algorithm", "cost"])
    weights = probability or {1: 0.5, 2: 0.5}
    return SignificanceTests(trials, trials["cost"], list(samples), weights, with_duplicates)


@pytest.mark.parametrize(
    ("first", "second", "p", "effect"),
    [
        # Of the 20 ways to split six ranks, one is as extreme on each side.
        ([1, 2, 3], [4, 5, 6], 2 / 20, 1),
        # U is 1, and two of the 35 splits have a U of at most 1.
        ([3, 5, 6, 7], [1, 2, 4], 4 / 35, 1 / 12),
        # U is 12.5 with the mean 8. The ties of 2 and 3 make its variance 16/12 (9 - 30/56).
        ([1, 2, 3, INF], [3, 9, INF, INF], None, 12.5 / 16),
        ([INF, INF], [INF], 1, 0.5),
    ],
)
def test_the_rank_sum_test_by_hand(first, second, p, effect):
    if p is None:
        p = 2 * norm.sf((12.5 - 8 - 0.5) / np.sqrt(16 / 12 * (9 - 30 / 56)))
    assert rank_sum_test(np.array(first), np.array(second)) == pytest.approx((p, effect))


def test_van_elterens_test_by_hand():
    # W - E W is -2 and -1, with the variances 5/3 and 2/3, and the weights are 1/5 and 1/4.
    strata = [(np.array([1, 2]), np.array([3, 4])), (np.array([7]), np.array([8, 9]))]
    z = (2 / 5 + 1 / 4) / np.sqrt(5 / 3 / 25 + 2 / 3 / 16)
    assert stratified_rank_sum_test(strata) == pytest.approx(2 * norm.sf(z))


def test_holm_by_hand():
    adjusted = holm_correction(np.array([0.04, 0.01, np.nan, 0.03, 0.6]))
    assert adjusted == pytest.approx([0.09, 0.04, np.nan, 0.09, 0.6], nan_ok=True)


def test_signs_against_the_focus_by_hand():
    samples = {"low": [1, 2, 3, 4, 5], "mine": [6, 8, 10, 12, 14], "alike": [7, 9, 11, 13, 15]}
    table = significance(samples | {"high": [16, 17, 18, 19, 20]}).against("mine")
    assert table["algorithm"].tolist() == ["low", "alike", "high"]
    assert table["p"].tolist() == pytest.approx([2 / 252, 174 / 252, 2 / 252])
    assert table["p_holm"].tolist() == pytest.approx([6 / 252, 174 / 252, 6 / 252])
    assert table["sign"].tolist() == ["-", "=", "+"]
    assert table["effect_size"].tolist() == [0, 0.6, 1]


def test_a_sign_needs_the_corrected_p():
    samples = {"a": [1, 2, 3, 4], "b": [5, 6, 7, 8], "c": [9, 10, 11, 12]}
    table = significance(samples).against("a")
    assert (table["p"] < 0.05).all() and table["sign"].tolist() == ["=", "="]


@pytest.mark.parametrize("seed", range(5))
def test_renumbering_the_trials_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    samples = {
        name: {s: np.append(rng.normal(k / 2, size=12), [np.nan] * k) for s in (1, 2)}
        for k, name in enumerate("abc")
    }
    renumbered = {k: {s: rng.permutation(v[s]) for s in v} for k, v in samples.items()}
    first, second = map(significance, (samples, renumbered))
    for read in (lambda t: t.against("b"), lambda t: t.pairwise("b"), lambda t: t.blocks):
        pd.testing.assert_frame_equal(read(first), read(second))


@pytest.mark.parametrize("algorithms", [2, 3, 7, 8, 25])
def test_the_least_trials_are_those_that_can_be_significant(algorithms):
    def signs(trials):
        samples = {str(k): 100.0 * k + np.arange(trials) for k in range(algorithms)}
        return set(significance(samples).against("0")["sign"])

    assert (signs(min_trials(algorithms)), signs(min_trials(algorithms) - 1)) == ({"+"}, {"="})


def test_pairs_count_the_meetings_of_their_trials():
    samples = {"b": {1: [2, 4], 2: [INF]}, "a": {1: [1, 2], 2: [9]}}
    assert significance(samples).pairwise("a").iloc[0, :5].tolist() == ["a", "b", 4, 0, 1]


@pytest.mark.parametrize(
    ("samples", "ranks"),
    [
        ({"steady": [5, 5, 5], "skewed": [1, 1, 16]}, [1, 2]),
        ({"lucky": [1, INF, INF], "steady": [5, 5, 5]}, [2, 1]),
        ({"once unlucky": [1, 1, 1, INF], "steady": [5, 5, 5, 5]}, [1, 2]),
        ({"a": {1: [1], 2: [9]}, "b": {1: [5], 2: [8]}}, [2, 1]),
        ({"a": [800.41110001], "b": [800.41110002], "c": [800.4112]}, [1, 1, 3]),
    ],
)
def test_ranks_follow_the_expected_cost_unless_a_trial_failed(samples, ranks):
    assert significance(samples, probability={1: 0.1, 2: 0.9}).ranks.tolist() == ranks


@pytest.mark.parametrize(("with_duplicates", "tested"), [("", "bc"), ("b", "c"), ("a", "")])
def test_an_algorithm_that_repeats_itself_gets_no_p(with_duplicates, tested):
    tests = significance({name: [k] * 12 for k, name in enumerate("abc")}, with_duplicates)
    table = tests.against("a")
    assert "".join(table.dropna()["algorithm"]) == "".join(table.query("sign == '+'")["algorithm"])
    assert "".join(table.dropna()["algorithm"]) == tested
    assert tests.pairwise("a")["significant"].sum() == (1 if with_duplicates else 3)


@pytest.mark.parametrize("seed", range(5))
def test_friedman_equals_scipy_with_ties_and_failures(seed):
    rng = np.random.default_rng(seed)
    costs = rng.choice([1, 2, 3, INF], (14, rng.integers(3, 8)))
    ours = friedman_test(pd.DataFrame(costs))
    theirs = friedmanchisquare(*np.minimum(costs, 9).T)
    assert (ours.statistic, ours.p) == pytest.approx(tuple(theirs))


@pytest.mark.parametrize(
    ("costs", "statistic", "p"),
    [
        ([[1, 2]] * 4, 4, 2 / 2**4),
        # Of the 6^4 orders, the 6 in which all the blocks agree are as extreme.
        ([[1, 2, 3]] * 4 + [[5, 5, 5]] * 20, 8, 6 / 6**4),
        ([[1, 2, 3]] * 10, 20, np.exp(-10)),
        ([[1, 1]] * 5, 0, 1),
    ],
)
def test_friedman_by_hand(costs, statistic, p):
    test = friedman_test(pd.DataFrame(costs))
    assert (test.statistic, test.p) == pytest.approx((statistic, p))


def test_the_critical_difference_is_that_of_demsars_example():
    # He compares 4 algorithms on 14 data sets, with q = 2.569.
    test = friedman_test(pd.DataFrame([[1, 2, 3, 4]] * 14))
    assert test.critical_difference == pytest.approx(2.569 * np.sqrt(4 * 5 / (6 * 14)), abs=1e-3)
