"""Each kind of control: what it writes into the case, and what it refuses."""

import numpy as np
import pytest
from helpers import NINE, case, formulation, loaded, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import matbridge
from matbridge.grid import columns as c


@pytest.mark.parametrize(
    ("bounds", "step"), [([0.9, 1.0], 0.1), ([0.9, 1.2], 0.3), ([1, 1.1], 0.1)]
)
def test_a_step_may_span_the_range(bounds, step):
    problem = loaded(
        {
            "case": "case14",
            "controls": {"kind": "tap", "branches": 8, "bounds": bounds, "step": step},
        }
    )
    assert problem.repair([[0], [2]]).ravel().tolist() == bounds
    assert not problem.evaluate(np.c_[bounds])["violations"].str.contains("tap").any()


def test_devices_on_one_place_add_up_after_the_other_controls():
    controls = [
        {"kind": "svc", "count": 2, "bounds": [-9, 9]},
        {"kind": "tcsc", "bounds": [0, 0.5]},
        {"kind": "tcsc", "bounds": [0, 0.5]},
        {"kind": "qc", "buses": 5, "bounds": [0, 9], "model": "shunt"},
    ]
    formulated = formulation(NINE | {"controls": controls})
    assert formulated.controls.names[4:8] == ("tcsc1_branch", "tcsc1_k", "tcsc2_branch", "tcsc2_k")
    edited = formulated.controls.edited_case(np.array([5, 1, 5, 2, 3, 0.5, 3, 0.2, 4]))
    assert (edited.bus[4, c.BS], edited.branch[2, c.BR_X]) == pytest.approx((7, 0.17 * 0.5 * 0.8))


def test_a_place_is_a_real_number_and_is_rounded_to_a_candidate():
    problem = loaded(NINE | {"controls": {"kind": "dg", "p": [0, 9], "buses": [9, 4, 5]}})
    assert problem.bounds[0] == (4, 9)
    assert problem.repair([[4.4, 1], [6.9, 1], [7.1, 1]])[:, 0].tolist() == [4, 5, 9]
    row = problem.evaluate([6, 1]).iloc[0]
    assert (row["success"], np.isnan(row["cost"])) == (False, True)
    assert row["violations"] == "dg1_bus is 6, which is none of its choices"


@pytest.fixture(scope="module")
def switched():
    return {
        name: loaded({"case": name, "controls": {"kind": "open"}}, "loss")
        for name in ("case14", "case57")
    }


@settings(max_examples=30)
@given(st.sampled_from(["case14", "case57"]), st.integers(0, 2**32))
def test_every_vector_opens_a_radial_choice_and_that_stays(switched, name, seed):
    problem = switched[name]
    ends = case(name).branch[:, :2].astype(int) - 1
    opened = problem.repair(np.random.default_rng(seed).uniform(problem.lower, problem.upper))
    closed = np.delete(ends, opened.astype(int) - 1, axis=0)
    size = ends.max() + 1
    links = coo_array((np.ones(len(closed)), tuple(closed.T)), shape=(size, size))
    assert (len(closed), connected_components(links, directed=False)[0]) == (size - 1, 1)
    assert problem.repair(opened[::-1]).tolist() == opened[::-1].tolist()


def test_each_reference_feeds_a_tree_of_its_own():
    network = case("case9")
    network.bus[1, c.BUS_TYPE] = c.REF
    problem = loaded(
        {"case": str(write_case("two.m", network)), "controls": {"kind": "open"}}, "loss"
    )
    violations = problem.evaluate([[2, 8], [2, 2], [2, 3]])["violations"]
    assert violations.str.extract("radial: (.*)")[0].fillna("").tolist() == [
        "",
        "1 loop, 0 buses unsupplied",
        "1 loop, 1 bus unsupplied",
    ]


STORE = {"kind": "storage", "bus": 5, "p": [-1, 1], "energy": [0, 9], "start": 5}


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"kind": "qg", "buses": 5}, "no generator in service on a PQ bus at any bus. Remove"),
        ({"kind": "pg", "buses": 5}, "Choose from: 2, 3"),
        ({"kind": "dgg"}, "Did you mean 'dg'"),
        ({"kind": "dg"}, "controls.p: this key is missing"),
        ({"kind": "dg", "p": [0, 1], "buses": 10}, "no bus 10"),
        ({"kind": "dg", "p": [0, 1], "q": [0, 1], "power_factor": 0.9}, "Keep one"),
        ({"kind": "dg", "p": [0, 1], "count": 101}, "less than or equal to 100"),
        ({"kind": "cap", "bounds": [0, 1], "step": 2}, "larger than the range"),
        ({"kind": "tcsc", "bounds": [0, 1]}, "below 1"),
        ({"kind": "tcps", "bounds": [0, 1], "branches": 10}, "no branch 10"),
        ({"kind": "open", "count": 2}, "has 1 loops. Write 1"),
        ({"kind": "open", "branches": [1, 4]}, "Add a switch"),
        (STORE, "Add a 'profile'"),
        (STORE | {"start": 10}, "outside the energy"),
    ],
)
def test_what_cannot_be_searched_is_refused_with_a_remedy(control, message):
    with pytest.raises(matbridge.InputError, match=message):
        loaded(NINE | {"controls": [control]})
