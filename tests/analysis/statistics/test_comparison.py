"""The comparison of algorithms, on costs that are chosen by hand."""

import numpy as np
import pytest

from matbridge.analysis.statistics.comparison import AlgorithmComparison, compare_algorithms
from matbridge.analysis.statistics.overview import Overview

LOW = list(np.arange(100.0, 108))
MIDDLE = list(np.arange(200.0, 208))
HIGH = list(np.arange(300.0, 308))


@pytest.fixture
def compare(invented):
    return lambda *given, **named: AlgorithmComparison(invented(*given, **named), "fuel")


def test_the_cheapest_algorithm_is_the_winner(compare):
    comparison = compare({"dear": HIGH, "cheap": LOW, "middling": MIDDLE})
    assert comparison.conclusion() == [
        "cheap ranks best among 3.",
        "By rank-sum tests at p < 0.05, cheap is significantly ahead of dear, middling.",
        "24 of 24 trials ended feasible.",
        "The lowest cost in scenario 1 is 100 $/h, by cheap.",
    ]
    assert comparison.caveats == []
    assert list(comparison.scores["CR mean"].items()) == [
        ("dear", 3),
        ("cheap", 1),
        ("middling", 2),
    ]


def test_a_cheap_failure_loses_to_a_dear_success(compare):
    comparison = compare({"failing": [-cost for cost in LOW], "dear": HIGH})
    assert comparison.conclusion() == [
        "dear ranks best among 2.",
        "By rank-sum tests at p < 0.05, dear is significantly ahead of failing.",
        "8 of 16 trials ended feasible.",
        "The lowest cost in scenario 1 is 300 $/h, by dear.",
    ]
    assert comparison.tests.pairwise("dear").iloc[0, :5].tolist() == ["dear", "failing", 64, 0, 0]


def test_without_a_success_nobody_wins(compare):
    assert compare({"a": [-1, -2], "b": [-3, -4]}).conclusion() == [
        "None of the 4 trials ended feasible, so no algorithm is ahead."
    ]
    assert "lowest cost" not in " ".join(compare({"a": {1: [5], 2: [-1]}}).conclusion())


def test_a_lead_that_could_be_chance_is_called_so(compare):
    comparison = compare({"c": HIGH, "b": [cost + 0.5 for cost in LOW], "a": LOW})
    assert comparison.conclusion()[1].endswith(
        "a is significantly ahead of c. It is not significantly different from b."
    )


def test_the_solvers_noise_decides_nothing(compare):
    comparison = compare({"a": [800.41110001] * 8, "b": [800.41110002] * 8, "c": [800.4112] * 8})
    assert comparison.conclusion()[0] == "a, b tie for the best rank."
    assert comparison.conclusion()[3] == "The lowest cost in scenario 1 is 800.4111 $/h, by a, b."


def test_one_algorithm_has_no_rank(compare):
    comparison = compare({"a": [7, 5]})
    assert (
        len(comparison.conclusion()) == 2
        and comparison.against_focus.empty
        and comparison.caveats == []
    )


def test_the_expected_cost_weights_the_scenarios_by_probability(compare):
    comparison = compare(
        {"a": {1: [10, 30], 2: [100], 3: [1000]}, "b": {1: [30], 2: [90], 3: [1001]}}
    )
    assert comparison.expected_costs.to_dict("list") == {
        "expected cost": pytest.approx([4 + 70 + 100, 6 + 63 + 100.1]),
        "probability covered": pytest.approx([1, 1]),
        "evaluations per trial": [100, 100],
    }
    assert comparison.scores["WCR mean"].tolist() == pytest.approx([1.7, 1.3])
    assert comparison.conclusion()[-1] == "The lowest cost in scenario 2 is 90 $/h, by b."


def test_the_expected_cost_is_over_the_scenarios_that_all_have_solved(compare):
    comparison = compare(
        {
            "never": {1: [-1], 2: [-1], 3: [-1]},
            "b": {1: [10], 2: [-1], 3: [40]},
            "a": {1: [20], 2: [5], 3: [50]},
        }
    )
    expected = comparison.expected_costs
    assert expected["expected cost"].tolist() == pytest.approx([np.nan, 20, 30], nan_ok=True)
    assert expected["probability covered"].tolist() == pytest.approx([0.3] * 3)
    assert comparison.scores["WCSR"].tolist() == pytest.approx([0, 30, 100])


def test_only_scenarios_that_all_have_run_are_ranked(compare):
    comparison = compare({"a": {1: [2], 2: [1], 3: [1]}, "b": {1: [1], 3: [5]}})
    assert comparison.main_scenario == 1 and comparison.scores["CR min"].tolist() == [3, 3]
    apart = compare({"a": {1: [1]}, "b": {2: [2]}})
    assert apart.main_scenario == 2 and not apart.tests.can_compare
    assert list(apart.best_trials) == ["b"]


def test_the_best_trial_is_the_cheapest_success_whatever_its_penalty(compare):
    comparison = compare(
        {"a": [8105, 8097, -10], "b": [-7, -5, -6]},
        "UPDATE trials SET penalty = 50 WHERE trial = 2",
        tolerance=0.05,
    )
    assert {name: row["trial"] for name, row in comparison.best_trials.items()} == {"a": 2, "b": 3}
    assert "The lowest cost in scenario 1 is 8097 $/h, by a." in comparison.conclusion()


def test_objectives_are_compared_apart(invented):
    moved = "SET objective = 'loss' WHERE scenario = 2"
    costs = {"a": {1: [5], 2: [2]}, "b": {1: [6], 2: [1]}}
    fuel, loss = compare_algorithms(
        invented(costs, f"UPDATE trials {moved}; UPDATE planned {moved}")
    )
    assert fuel.conclusion()[-1] == "The lowest cost in scenario 1 is 5 $/h, by a."
    assert loss.conclusion()[-1] == "The lowest cost in scenario 2 is 1 MW, by b."
    assert len(compare_algorithms(invented(costs))) == 1


def test_the_gap_to_a_lower_bound(compare):
    references = [("fuel", 2, "lower_bound", "", 200), ("fuel", 2, "best_known", "", 200.5)]
    comparison = compare(
        {"a": {1: [1], 2: [202, 206]}, "b": {1: [1], 2: [-1]}}, references=references
    )
    assert comparison.optimality_gaps.iloc[0].tolist() == [2, "a", 200, 202, 204, 1, 2]
    assert len(comparison.optimality_gaps) == 2 and comparison.optimality_gaps[
        "min gap (%)"
    ].isna().tolist() == [False, True]
    assert comparison.conclusion()[-2:] == [
        "The lowest cost in scenario 2 is 202 $/h, by a; the best known is 200.5.",
        "No feasible solution costs less than 200, so the gap is at most 1 %.",
    ]
    assert (
        "BELOW the lower bound" in compare({"a": {2: [199]}}, "", None, references).conclusion()[-1]
    )
    assert "at most 0 %" in compare({"a": {2: [200]}}, "", None, references).conclusion()[-1]


@pytest.mark.parametrize(("bound", "gap"), [(0, np.nan), (-4, 125)])
def test_a_gap_is_a_share_of_the_bounds_size(bound, gap, compare):
    comparison = compare({"a": [1]}, references=[("fuel", 1, "lower_bound", "", bound)])
    assert comparison.optimality_gaps["min gap (%)"].item() == pytest.approx(gap, nan_ok=True)
    assert ("at most 125 %" in comparison.conclusion()[-1]) == bool(bound)


def test_a_verdict_that_contradicts_the_expected_cost_says_so(invented):
    # a wins the two improbable scenarios.
    results = invented({"a": {1: LOW, 2: HIGH, 3: LOW}, "b": {1: MIDDLE, 2: MIDDLE, 3: MIDDLE}})
    overview = Overview([results], "a")
    assert overview.costs[0].conclusion()[:4] == [
        "b ranks best among 2.",
        "By rank-sum tests at p < 0.05, a is better, not significantly different, or worse in "
        "this many of the 3 scenarios: 2/0/1 against b.",
        "The lowest expected cost is 203.5 $/h, by b.",
        "a wins more scenarios against b, but its expected cost, which weights the scenarios by "
        "probability, is higher.",
    ]
    assert "a has the best mean rank, 1.33" in overview.conclusion()[0]
    assert overview.conclusion()[1].endswith("The lowest expected cost is reached by b for fuel.")
    assert overview.table[["best", "mean", "worst", "successes", "rank"]].to_numpy().tolist() == [
        pytest.approx([240, 243.5, 247, 24, 2]),
        pytest.approx([200, 203.5, 207, 24, 1]),
    ]


def test_an_expected_cost_that_leaves_out_failures_is_called_so(compare):
    lucky = [1, -1, -1, -1]
    comparison = compare({"lucky": {1: lucky, 2: lucky}, "steady": {1: [5] * 4, 2: [5] * 4}})
    assert comparison.conclusion()[0] == "steady ranks best among 2."
    assert comparison.conclusion()[2].startswith("But the lowest expected cost is 1 $/h, by lucky.")


def test_the_focus_is_the_users_own_algorithm_or_else_the_best(invented):
    costs = {"a": HIGH, "b": LOW, "c": MIDDLE}
    assert Overview([invented(costs)]).focus == "b"
    assert Overview([invented(costs, kinds={"c": {"name": "plugin"}})]).focus == "c"
