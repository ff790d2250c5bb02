"""The sizes, prices and places of devices."""

import numpy as np
import pytest
from helpers import NINE, loaded, on_nine, uniform

import matbridge

BANKS = {"kind": "cap", "count": 2, "sizes": [20, 0, 5], "prices": [7, 0, 4]}
TWO_HOURS = {"profile": {"hours": 2, "load_percent": [90, 100]}}


def problem(control, objective="loss", engine="scipy", **keys):
    return loaded(NINE | {"controls": control} | keys, objective, engine=engine)


def test_a_device_is_priced_once_and_a_switched_one_at_its_largest_setting():
    assert problem(BANKS, "investment", **TWO_HOURS).evaluate([5, 20, 7, 5])["cost"][0] == 11
    switched = problem(BANKS | {"count": 1, "hold": False}, "investment", **TWO_HOURS)
    assert switched.evaluate([[5, 5, 20], [5, 5, 0]])["cost"].tolist() == [7, 4]
    svc = {"kind": "svc", "bounds": [-9, 9], "cost": {"fixed": 100, "per_unit": 2}}
    assert problem(svc, "investment").evaluate([[5, -3], [5, 0]])["cost"].tolist() == [106, 0]


@pytest.mark.parametrize("engine", ["scipy", "numba"])
def test_a_search_gets_listed_sizes_and_distinct_places(engine):
    banks = problem(BANKS | {"count": 3, "distinct": True, "buses": [4, 5, 7, 9]}, engine=engine)
    points = banks.repair(uniform(banks, 200, np.random.default_rng(1)))
    assert set(points[:, 1::2].ravel()) == {0, 5, 20}
    assert {len(set(row)) for row in points[:, ::2]} == {3}
    np.testing.assert_array_equal(banks.repair(points), points)
    assert banks.repair([5, 4, 5, 13, 5, 2]).tolist() == [5, 5, 4, 20, 7, 0]


def test_evaluate_repairs_nothing_and_names_what_is_wrong():
    banks = problem(BANKS | {"distinct": True, "total": [0, 25]})
    table = banks.evaluate([[5, 5, 7, 20], [5, 5, 5, 5], [5, 6, 7, 5], [5, 20, 7, 20]])
    assert table["success"].tolist() == [True, False, False, False]
    assert "cap2_bus" in table["violations"][1]
    assert table["violations"][2] == "cap1_q off its sizes by 1 MVAr"
    assert table["violations"][3] == "the total of cap above 25 by 15 MVAr"


def test_a_store_holds_no_more_than_its_chosen_capacity():
    store = {"kind": "storage", "p": [-9, 9], "energy_size": [0, 9], "cost": {"per_unit": 3}}
    table = problem(store, "investment", **TWO_HOURS).evaluate([[5, 4, -4, 4], [5, 3, -4, 4]])
    assert table[["cost", "success"]].to_numpy().tolist() == [[12, True], [9, False]]


def test_a_branch_with_status_0_stays_open():
    mesh = {"case": "case14", "controls": {"kind": "open"}}
    assert len(loaded(mesh | {"branches": {2: {"status": 0}}}).names) == len(loaded(mesh).names) - 1


def after_one_local_search(keys):
    memetic = {"name": "memetic", "exploration": 0, "patience": 0}
    return on_nine(problem=keys, algorithms=[memetic], generations=1000, trials=5).trials


def test_memetic_changes_two_listed_sizes_together():
    """The total is fixed, so a change of one size alone is never feasible."""
    banks = {"kind": "qc", "buses": [5, 9], "sizes": list(range(41)), "total": [40, 40]}
    keys = {"controls": banks, "objectives": {"loss": "loss"}}
    every = loaded(NINE | keys).evaluate([[size, 40 - size] for size in range(41)])
    np.testing.assert_allclose(after_one_local_search(keys)["cost"], every["cost"].min())


def test_memetic_removes_a_device_that_does_not_earn_its_fixed_price():
    """One unit can do the work of all three, but no slope shows that."""
    units = {"kind": "dg", "count": 3, "p": [0, 60], "buses": 9, "cost": {"fixed": 1}}
    keys = {"controls": units, "objectives": {"cost": "import + investment"}}
    keys["generators"] = {1: {"p": [30, 250]}}
    sizes = after_one_local_search(keys).filter(regex="_p$")
    assert (sizes > 0).sum(axis=1).tolist() == [1] * 5


@pytest.mark.parametrize(
    ("control", "objective", "message"),
    [
        (BANKS | {"prices": [1, 2]}, "loss", r"prices: 2 prices for 3 sizes. Give one for each"),
        (BANKS | {"bounds": [0, 9]}, "loss", r"sizes: they take the place of 'bounds'"),
        (BANKS | {"cost": {"fixed": 1}}, "loss", r"prices: there is a 'cost' too"),
        (BANKS | {"sizes": [0, 5, 5]}, "loss", r"sizes: a size is listed twice"),
        (BANKS | {"total": [50, 60]}, "loss", r"total: .* between 0 and 40"),
        (BANKS | {"distinct": True, "buses": 5}, "loss", r"distinct|count"),
        (BANKS | {"prices": None}, "investment", r"none has any. Add 'prices' or 'cost'"),
        (BANKS, "-capacity", r"there is none. Add \{kind: dg\}"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_remedy(control, objective, message):
    with pytest.raises(matbridge.InputError, match=message):
        problem(control, objective)
