"""Identical trials are no evidence."""

import pandas as pd
import pytest

from matbridge.analysis.statistics.contest import Contest


def contest(repeating):
    rows = [(1, trial, name, cost) for cost, name in enumerate("abc") for trial in range(12)]
    trials = pd.DataFrame(rows, columns=["scenario", "trial", "algorithm", "cost"])
    return Contest(trials, trials["cost"], ["a", "b", "c"], repeating)


@pytest.mark.parametrize(
    ("repeating", "tested", "claim"),
    [
        ([], [True, True, True], ", and is significantly ahead of every other (p < 0.05)"),
        (["b"], [False, True, False], ", and is significantly ahead of c (p < 0.05)"),
        (["a"], [False, False, True], ""),
    ],
)
def test_an_algorithm_that_repeats_itself_gets_no_p(repeating, tested, claim):
    found = contest(repeating)
    assert found.leader() == [f"a ranks best, with a mean rank of 1.00 among 3{claim}."]
    assert found.pairwise["significant"].tolist() == found.pairwise["p"].notna().tolist() == tested
    assert (found.friedman.p is None) == bool(repeating)
