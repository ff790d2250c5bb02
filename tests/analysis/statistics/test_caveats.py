"""A comparison gets each caveat that applies to it, and no other."""

import pytest

from matbridge.analysis.statistics.comparison import AlgorithmComparison
from matbridge.analysis.statistics.overview import Overview

EIGHT = {"a": [1, 2, 3, 4, 5, 6, 7, 8], "b": [11, 12, 13, 14, 15, 16, 17, 18]}
MEMETIC = {"a": {"name": "memetic"}}
VERIFIED = "UPDATE trials SET matpower_cost = cost, matpower_violation_pu = 0;"


@pytest.fixture
def caveats(invented):
    return lambda costs=EIGHT, **named: (
        AlgorithmComparison(invented(costs, **named), "fuel").caveats
    )


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"kinds": MEMETIC}, "handling differs: a put feasibility first, while b minimised cost"),
        (
            {"kinds": {"b": {"name": "nsga2", "objectives": ["fuel", "loss"]}}},
            "b spent one budget on a whole front, and a on this objective alone",
        ),
        (
            {"sql": "UPDATE trials SET evaluations = 106 WHERE algorithm = 'a'"},
            "a spent 106 evaluations per trial, and b 100",
        ),
        (
            {"costs": EIGHT | {"a": list(range(30))}},
            "counts differ (a 30, b 8). The best of more trials tends to be better.",
        ),
        (
            {"costs": {"a": {1: EIGHT["a"], 2: [1]}, "b": {1: EIGHT["b"], 3: [1]}}},
            "different scenarios (trials: a 9, b 9). Ranks and tests use only the 1 that",
        ),
        (
            {"costs": {"a": [1] * 3, "b": [2] * 3}},
            ": 3. With 2 algorithms, a rank-sum test needs 4",
        ),
        ({"sql": "UPDATE planned SET trials = 9"}, "unfinished: 16 of these 18 trials are done."),
        (
            {"costs": EIGHT | {"c": [1]}, "sql": "DELETE FROM trials WHERE algorithm = 'c'"},
            "16 of these 17 trials are done, and none of c.",
        ),
        ({"sql": "UPDATE trials SET cost = 9e999 WHERE trial = 1"}, "2 trials are stored as succ"),
        ({"tolerance": 0.05}, "may break limits by 0.05 p.u."),
        (
            {"sql": f"{VERIFIED} UPDATE trials SET matpower_cost = 99 WHERE cost < 3"},
            "MATPOWER disagrees on 2 of these solutions, by a.",
        ),
    ],
)
def test_each_cause_gives_its_caveat_alone(changes, said, caveats):
    (caveat,) = caveats(**changes)
    assert said in caveat


@pytest.mark.parametrize(
    "changes",
    [
        {"kinds": MEMETIC, "constraints": "feasibility"},
        {"kinds": MEMETIC | {"b": {"name": "memetic"}}},
        {"kinds": dict.fromkeys("ab", {"name": "nsga2", "objectives": ["fuel", "loss"]})},  # noqa: RUF024
        {"sql": "UPDATE trials SET evaluations = 105 WHERE algorithm = 'a'"},
        {"costs": {"a": [1]}},
        {"sql": "UPDATE trials SET evaluations = 10 WHERE algorithm = 'a'"},
        {"costs": {"a": [1] * 4, "b": [2] * 4}},
        {"sql": f"{VERIFIED} INSERT INTO planned VALUES ('a', 'loss', 1, 8)"},
    ],
)
def test_a_fair_comparison_has_none(changes, caveats):
    assert caveats(**changes) == []


def test_each_algorithm_with_identical_trials_is_named(caveats):
    first = "SELECT {} FROM {} WHERE algorithm = 'a' AND trial = 1"
    copies = (
        f"UPDATE trials SET (cost, controls) = ({first.format('cost, controls', 'trials')});"
        f"UPDATE histories SET numbers = ({first.format('numbers', 'histories')})"
    )
    starts = [caveat.partition(",")[0] for caveat in caveats(sql=copies)]
    assert starts == [f"All 8 trials of {name} are identical" for name in "ab"]


def test_the_focus_gets_a_caveat_where_it_outspent_an_algorithm_below_it(invented):
    costs = EIGHT | {"c": [20] * 8}
    results = invented(costs, "UPDATE trials SET evaluations = 200 WHERE algorithm = 'b'")
    assert Overview([results], "c").caveats == Overview([results], "a").caveats == []
    assert Overview([results], "b").caveats == [
        "The effort differs: b spent 200 evaluations per trial, and c 100."
    ]
