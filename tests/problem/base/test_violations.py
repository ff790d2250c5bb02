"""Numbers that meet a limit exactly as typed are a success, and a hair beyond is not."""

import numpy as np
import pytest
from helpers import NINE, case, formulation, write, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.matlab_objective import verify_with_matpower

HOURS = {"profile": {"hours": 3, "load_percent": [100, 100, 100]}}
STORE = {"kind": "storage", "bus": 5, "p": [-1, 1], "energy": [0, 0.6], "start": 0.3}


def ramp():
    keys = {"controls": {"kind": "pg", "buses": 2}, "generators": {2: {"ramp": 30}}}
    return NINE | HOURS | keys, [100.3, 130.3, 100.3]


def empty_store():
    return NINE | HOURS | {"controls": STORE | {"end": 0}}, [0.1, 0.2, 0]


def full_store():
    keys = {"start": 0.33, "efficiency": 0.9}
    return NINE | HOURS | {"controls": STORE | keys}, [-0.1, -0.2, 0.243]


def capability_curve():
    network = case("case9")
    network.bus[2, c.BUS_TYPE] = c.PQ
    network.gen[2, 10:16] = 10, 110, -40, 40.3, -30, 10.3
    controls = [{"kind": "pg", "buses": 3}, {"kind": "qg"}]
    return {"case": str(write_case("curve.m", network)), "controls": controls}, [88.4, 16.78]


def available_power():
    write("wind.csv", "load_percent,probability,wind\n100,1,90\n")
    keys = {"generators": {3: {"available": "wind", "scale": 0.7}}, "scenarios": "wind.csv"}
    return NINE | keys | {"controls": {"kind": "pg", "buses": 3}}, [63]


@pytest.mark.parametrize("make", [ramp, empty_store, full_store, capability_curve, available_power])
def test_a_point_on_a_limit_succeeds_everywhere(make, matpower):
    problem, point = make()
    points = np.array([point, point], dtype=float)
    points[1, min(1, len(point) - 1)] *= 1 + 1e-13
    for engine in ("scipy", "numba"):
        table = matbridge.evaluate(problem, points, engine=engine)
        assert table["success"].tolist() == [True, False], table["violations"]
        assert table["penalty"][0] == 0
    worst = verify_with_matpower(formulation(problem, "fuel"), points, matpower).max_violation
    assert (worst > 0).tolist() == [False, True]
