"""Outages and hours."""

import numpy as np
import pytest
from helpers import NINE, case, formulation, loaded, middle, write, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.matlab_objective import verify_with_matpower


def test_all_outages_skip_those_that_island_a_bus(caplog):
    assert len(formulation({"extends": "ieee30", "outages": "all"}).operating_points) == 1 + 38
    assert "islands a bus: 13, 16, 34." in caplog.text


def test_a_violation_names_its_outage_and_the_emergency_rating():
    problem = loaded("ieee30-secure", "fuel")
    texts = problem.evaluate(middle(problem, pg_2=20, pg_5=15))["violations"].item()
    assert "flow on branch 2 (1-3) above 143 without branch 1 (1-2) by" in texts


def with_emergency_ratings():
    """Branch 7 carries all of generator 2's output."""
    network = case("case9")
    network.branch[6, [c.RATE_A, c.RATE_B, c.RATE_C]] = 170, 150, 0
    return {"case": str(write_case("rated.m", network))}


@pytest.mark.parametrize(
    ("keys", "limit"),
    [({}, 170), ({"rating": "RATE_B", "rating_factor": 1.1}, 165), ({"rating": "rateC"}, None)],
)
def test_the_ratings_after_an_outage_come_from_the_chosen_column(keys, limit, matpower):
    problem = with_emergency_ratings() | {"outages": {"branches": 5, **keys}}
    point = np.array([[175, 85, 1.04, 1.025, 1.025]])
    row = loaded(problem).evaluate(point).iloc[0]
    intact, *after = row["violations"].split("; ")
    assert intact.startswith("flow on branch 7 (8-2) above 170 by")
    assert [text.split(" without")[0] for text in after] == (
        [f"flow on branch 7 (8-2) above {limit}"] if limit else []
    )
    theirs = verify_with_matpower(formulation(problem, "fuel"), point, matpower)
    assert theirs.penalty == pytest.approx(row["penalty"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "The case has emergency ratings (rateB), but the outages use rateA"),
        ({"rating": "rateA"}, ""),
        ({"rating": "rateB"}, "rateB is below the normal rating of these branches: 7"),
        ({"rating": "rateC"}, "rateC is 0, so these branches have no limit after an outage: 7"),
    ],
)
def test_emergency_ratings_are_mentioned(keys, words, caplog):
    loaded(with_emergency_ratings() | {"outages": {"branches": 5, **keys}})
    assert words in caplog.text and len(caplog.records) == bool(words)


def test_a_radial_network_with_outages_that_it_cannot_survive_is_refused():
    for switches, outages, reason in (
        ("all", "all", "cannot be open together: 2, 3, 5, 6, 8, 9"),
        ([2, 3], [5], "have no switch: 5"),
    ):
        keys = {"controls": {"kind": "open", "branches": switches}, "outages": outages}
        with pytest.raises(matbridge.InputError, match=f"radial.*{reason}. Remove"):
            loaded(NINE | keys, "loss")


def test_a_switch_and_an_outage_that_island_a_bus_together_give_no_numbers(python_engine):
    keys = {"controls": {"kind": "open"}, "outages": [2]}
    problem = loaded(NINE | keys, "loss", engine=python_engine.name)
    assert problem.evaluate([[2], [3]])["converged"].tolist() == [True, False]
    assert "cut off from the slack without branch 2" in problem.evaluate([3])["violations"].item()
    texts = problem.evaluate([[2], [3], [2]])["violations"]
    assert texts.str.contains("cut off").tolist() == [False, True, False]
    assert problem([3]) == 1e15


@pytest.mark.parametrize(
    "loads", [[80, 100], "80, 100", ["80%", "100 %"], "plain.csv", "shuffled.csv"], ids=str
)
def test_an_hour_is_the_case_with_its_load_scaled(loads):
    write("plain.csv", "Load percent\n80%\n100%\n")
    write("shuffled.csv", "hour;load_percent\n1;100,0\n0;80,0\n")
    write("scenarios.csv", "load_percent,probability\n80,0.5\n100,0.5\n")
    points = np.array([[100, 70, 1, 1, 1], [134, 94, 1.05, 1.05, 1.05]])
    alone = NINE | {"scenarios": "scenarios.csv", "scale_reactive_load": True}
    expected = sum(loaded(alone, scenario=k + 1)(points[k]) for k in range(2))
    day = loaded(NINE | {"profile": {"hours": 2, "load_percent": loads}})
    assert day(points.ravel()) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outages": {"branches": [2, 4]}}, r"branch 4 \(3-6\) islands bus 3.*Remove it"),
        ({"outages": [10]}, "no branch 10"),
        ({"outages": {"rating": "rateD"}}, "'rateD' is not known"),
        ({"case": "case14", "outages": {"rating": "rateB"}}, "rateB is 0 for every branch"),
        ({"profile": [100] * 23}, "23 values for 24 hours.*'hours: 23'"),
        ({"profile": [0.8] * 24}, "hour 1 has 0.8, but this is in per cent"),
        ({"profile": "gap.csv"}, "line 3, column hour: expected hour 2"),
        ({"profile": "none.csv"}, "no file 'none.csv'"),
        (
            {"profile": {"hours": 100_001, "load_percent": [100] * 2}},
            "less than or equal to 100000",
        ),
        ({"generators": {1: {"ramp": 5}}}, "Add a 'profile'"),
        ({"case": "case118", "outages": "all", "profile": [100] * 24}, "limit is 2,000"),
    ],
)
def test_bad_states_are_refused_with_a_remedy(keys, message):
    write("gap.csv", "hour,load_percent\n1,80\n3,90\n")
    with pytest.raises(matbridge.InputError, match=message):
        loaded(NINE | keys)
