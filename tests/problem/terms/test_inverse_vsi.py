"""The voltage stability index behind transformers and across parallel branches."""

import numpy as np
import pytest
from helpers import definition, formulation, loaded, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.grid.validate import build_case
from matbridge.problem.matlab_objective import verify_with_matpower

LOADS = [(0, 0), (0.5, 0.2), (1, 0.4), (0.8, 0.3), (1.2, 0.5), (0.6, 0.3)]
LINES = [(2, 3, 0.03, 0.02), (3, 4, 0.04, 0.03), (2, 5, 0.02, 0.02), (5, 6, 0.05, 0.03)]
SETPOINT = {"kind": "vg"}


def feeder(*transformers, **keys):
    """Each transformer is its buses, r, x, ratio and shift. The last branch is an open tie."""
    bus = [[k, 1, *load, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.85] for k, load in enumerate(LOADS, 1)]
    bus[0][c.BUS_TYPE] = c.REF
    branch = [[*ends, 0, 0, 0, 0, ratio, shift, 1] for *ends, ratio, shift in transformers]
    branch += [[*line, 0, 0, 0, 0, 0, 0, 1] for line in LINES]
    branch += [[4, 6, 0.04, 0.04, 0, 0, 0, 0, 0, 0, 0]]
    tables = {"bus": bus, "gen": [[1, 0, 0, 20, -20, 1, 10, 1, 20, 0]], "branch": branch}
    file = write_case("feeder.m", build_case({"baseMVA": 10, **tables}, "feeder"))
    return {"case": str(file), "controls": SETPOINT, "objectives": {"vsi": "inverse_vsi"}} | keys


def cost_on_both_sides(problem, points, matpower, objective="vsi"):
    points = np.array(points, dtype=float)
    ours = matbridge.evaluate(problem, points, objective, engine="scipy")["cost"].to_numpy()
    theirs = verify_with_matpower(formulation(problem, objective), points, matpower).cost
    assert theirs == pytest.approx(ours, rel=1e-6)
    return ours


def test_it_uses_the_voltage_behind_the_ratio(matpower):
    tap = {"kind": "tap", "branches": 1, "bounds": [0.9, 1.1]}
    problem = feeder((1, 2, 0.01, 0.25, 0.93, 0), controls=tap)
    costs = cost_on_both_sides(problem, [[0.9], [0.93], [0.96], [1]], matpower)
    assert costs == pytest.approx([0.815244, 0.945813, 1.093838, 1.322078], abs=1e-6)


def test_a_fixed_ratio_is_the_same_as_another_source_voltage(matpower):
    problem = feeder((1, 2, 0.01, 0.25, 0.95, 30))
    behind = cost_on_both_sides(problem, [[0.95]], matpower)
    assert definition(problem).corrections("vsi")
    problem = feeder((1, 2, 0.01, 0.25, 0, 0))
    assert behind == pytest.approx(cost_on_both_sides(problem, [[1]], matpower))
    assert not definition(problem).corrections("vsi")


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
@pytest.mark.parametrize("opened", [False, True])
def test_two_equal_transformers_are_one_of_half_the_impedance(ends, opened, matpower):
    costs = []
    for count in (1, 2):
        keys = {"controls": {"kind": "open", "branches": f"{count + 1}-{count + 5}"}}
        transformers = [(*ends, 0.01 * count, 0.5 * count, 1.05 if ends[0] == 2 else 0.9, 0)]
        problem = feeder(*transformers * count, **keys if opened else {})
        costs += [cost_on_both_sides(problem, [[count + 5 if opened else 1]], matpower)]
    assert costs[1] == pytest.approx(costs[0])


def test_unequal_transformers_are_their_thevenin_equivalent(matpower):
    problem = feeder((1, 2, 0.02, 1.0, 0.92, 2), (2, 1, 0.03, 0.8, 1.04, 1))
    (cost,) = cost_on_both_sides(problem, [[1]], matpower)
    # The index is the squared distance between the two solutions for V² at the receiving bus.
    flow = matbridge.power_flow("feeder.m", engine="scipy")
    series = 1 / np.array([0.02 + 1j, 0.03 + 0.8j])
    own = series[0] + series[1] / 1.04**2
    arriving = [flow.branch[f"{k}t"].iloc[0] + flow.branch[f"{k}f"].iloc[1] for k in "pq"]
    squared = flow.bus["vm"].iloc[1] ** 2
    other = abs(np.hypot(*arriving) / 10 / own) ** 2 / squared
    assert 1 / cost == pytest.approx((squared - other) ** 2 * abs(own / series.sum()) ** 2)


def test_parallel_branches_without_a_switch_are_no_loop(matpower, caplog):
    twins = [(1, 2, 0.005, 0.08, 1, 0)] * 2
    problem = feeder(*twins, controls={"kind": "open", "branches": "3-7"}, outages=[1])
    assert cost_on_both_sides(problem, [[7]], matpower, "loss") == pytest.approx(0.0300119, 1e-5)
    assert loaded(problem).evaluate([7])["success"].item()
    assert not caplog.text
    assert loaded(feeder(*twins, controls={"kind": "open"})).names == ["open1", "open2"]
    assert "Branches 1, 2 run in parallel in the case" in caplog.text
