"""Prohibited zones. At POINT the slack of case9 gives 71.641 MW, and unit 3 its fixed 85."""

import numpy as np
import pytest
from helpers import NINE, loaded

import matbridge

SLACK = 71.64102
POINT = [163]


def zoned(zones, engine="scipy", rules=None, **keys):
    problem = NINE | {
        "controls": {"kind": "pg", "buses": 2},
        "generators": {bus: {"zones": own} for bus, own in zones.items()},
        "objectives": {"z": {"sum": "fuel", "zones": True}},
    }
    return loaded(problem | keys, engine=engine, **rules or {})


@pytest.mark.parametrize(("per_unit", "base"), [(False, 1), (True, 100)])
@pytest.mark.parametrize("rule", ["depth", "squared", "barrier"])
@pytest.mark.parametrize(
    ("states", "hours"),
    [({}, 1), ({"outages": [2]}, 1), ({"profile": {"hours": 2, "load_percent": [100, 100]}}, 2)],
)
def test_each_unit_that_cannot_move_is_charged(rule, per_unit, base, states, hours, python_engine):
    zones = {1: [[20, 30], [71, 75]], 3: [[80, 85.5], [90, 99]]}
    keys = {"slack_zones": rule, "penalty": {"zone": 7, "per_unit": per_unit}}
    problem = zoned(zones, python_engine.name, **keys, **states)
    point = POINT * hours
    depth = (SLACK - 71 + 0.5) / base
    amount = {"depth": depth, "squared": depth**2, "barrier": (4**2 + 5.5**2) / base**2}[rule]
    row = problem.evaluate(point).iloc[0]
    assert row["zone_penalty"] == pytest.approx(7 * amount * hours, rel=1e-4)
    assert problem(point) == pytest.approx(row[["cost", "penalty", "zone_penalty"]].sum(), abs=1e-9)
    when = " in hour 2" if hours > 1 else ""
    assert (
        f"Pg of generator 3 at bus 3 inside the zone 80-85.5{when} by 0.5 MW" in row["violations"]
    )


@pytest.mark.parametrize(("tolerance", "feasible"), [(0.0065, True), (0.0064, False)])
def test_the_tolerance_reaches_into_a_zone(tolerance, feasible):
    problem = zoned({1: [71, 75]}, rules={"tolerance": tolerance, "constraints": "feasibility"})
    assert (problem(POINT) < 1e12) == problem.evaluate(POINT)["success"].item() == feasible


def test_an_edge_is_allowed_and_the_middle_leads_down(python_engine):
    problem = zoned({2: [[10, 20], [150, 170], [290, 300]], 3: [85, 90]}, python_engine.name)
    asked = [10, 14, 150, 160, 160.001, 170, 296, 300]
    assert problem.repair(np.c_[asked]).ravel().tolist() == [10, 10, 150, 150, 170, 170, 300, 300]
    assert problem.evaluate([[150], [170], [169.999]])["success"].tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("zone", "moved"),
    [
        ([71, 90], 1.1 * (SLACK - 71)),
        ([50, 72], 1.1 * (SLACK - 72)),
        ([-70, 300], 300 - 163),
        ([20, 30], 0),
    ],
)
def test_a_shift_aims_a_tenth_past_the_nearer_edge(zone, moved):
    problem = zoned({1: [[-99, -90], zone]}, slack_zones="shift")
    assert problem.repair(POINT)[0] == pytest.approx(163 + moved, abs=1e-4)


def test_a_shift_is_shared_by_headroom():
    problem = zoned({1: [61, 99]}, slack_zones="shift", controls={"kind": "pg"})
    expected = 1.1 * (SLACK - 61) * np.array([137, 185]) / (137 + 185)
    assert problem.repair([163, 85]) - [163, 85] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("zones", "keys", "message"),
    [
        ({2: [0, 400]}, {}, r"generators\.2\.zones: the zone \[0.0, 400.0\] covers all of pg_2's"),
        (
            {1: [60, 70]},
            {"slack_zones": "shift", "profile": {"hours": 2, "load_percent": [90, 90]}},
            "slack_zones: shift is for a single hour. Choose",
        ),
    ],
)
def test_zones_that_cannot_work_are_refused(zones, keys, message):
    with pytest.raises(matbridge.InputError, match=message):
        zoned(zones, **keys)
