"""The cases that several controls and expansions make together, against ones written out here."""

import re

import numpy as np
import pytest
from helpers import NINE, ROOT, case, formulation, loaded, write_case

from matbridge.grid import columns as c
from matbridge.problem.controls import devices
from matbridge.problem.registry import CONTROL_KINDS

TWO_HOURS = {"profile": {"hours": 2, "load_percent": [50, 100]}}
STORE = {"kind": "storage", "bus": 5, "p": [-9, 9], "energy": [0, 9], "start": 5}


def network():
    """case9 with a shunt, a negative load, a transformer, a shift and a generator on a PQ bus."""
    edited = case("case9")
    edited.bus[4, c.BS] = 7
    edited.bus[5, [c.PD, c.QD]] = -20, -4
    edited.bus[2, c.BUS_TYPE] = c.PQ
    edited.branch[0, c.TAP] = 0.98
    edited.branch[2, c.SHIFT] = 1
    return edited


def with_cells(cells):
    """The keys are a table, a row from 1, and a column."""
    expected = network()
    for (table, row, column), value in cells.items():
        getattr(expected, table)[row - 1, column] = value
    return expected


def assert_edits(keys, values, cells_by_state):
    formulated = formulation({"case": str(write_case("net.m", network())), **keys}, "loss")
    assert formulated.controls.names == tuple(values)
    point = np.array(list(values.values()), dtype=float)
    assert len(formulated.operating_points) == len(cells_by_state)
    for state, cells in enumerate(cells_by_state):
        found = formulated.controls.edited_case(point, state)
        for table in ("bus", "gen", "branch"):
            np.testing.assert_allclose(getattr(found, table), getattr(with_cells(cells), table))
    compiled = formulated.controls.inputs.compiled_kernel()(point[None])
    np.testing.assert_array_equal(compiled, formulated.controls.inputs(point[None]))


HALF_LOAD = {
    ("bus", bus, column): value
    for bus, loads in {5: (45, 15), 6: (-10, -2), 7: (50, 17.5), 9: (62.5, 25)}.items()
    for column, value in zip((c.PD, c.QD), loads, strict=True)
}


def test_an_outage_keeps_the_load_and_the_controls_of_its_hour():
    first = HALF_LOAD | {("bus", 5, c.PD): 48}
    second = {("bus", 5, c.PD): 88}
    out = {("branch", 3, c.BR_STATUS): 0}
    keys = TWO_HOURS | {"controls": STORE, "outages": [3]}
    values = {"storage1_p_h1": -3, "storage1_p_h2": 2}
    assert_edits(keys, values, [first, second, first | out, second | out])


def test_sizes_hold_all_day_and_settings_change_by_the_hour():
    controls = [
        {"kind": "dg", "p": [0, 9], "q": [0, 9]},
        *({"kind": kind, "bounds": [0, 0.5]} for kind in ("cap", "svc", "tcsc", "tcps")),
    ]
    names = formulation(NINE | TWO_HOURS | {"controls": controls}).controls.names
    shared = [
        "dg1_bus",
        "dg1_p",
        "dg1_q",
        "cap1_bus",
        "cap1_q",
        "svc1_bus",
        "tcsc1_branch",
        "tcps1_branch",
    ]
    hourly = [f"{name}_h{hour}" for hour in (1, 2) for name in ("svc1_q", "tcsc1_k", "tcps1_deg")]
    assert list(names) == shared + hourly


def test_devices_are_numbered_on_from_one_entry_to_the_next():
    controls = [{"kind": "dg", "count": 2, "p": [0, 1]}, {"kind": "dg", "p": [0, 9]}]
    assert loaded(NINE | {"controls": controls}).names[1::2] == ["dg1_p", "dg2_p", "dg3_p"]


@pytest.mark.parametrize(("end", "broken"), [(None, "below 5"), (3, "below 3"), (0, None)])
def test_a_store_ends_with_its_end_or_else_its_start(end, broken):
    problem = loaded(NINE | TWO_HOURS | {"controls": STORE | {"end": end}})
    found = re.search(r"energy of storage1 (below \d)", problem.evaluate([2, 2])["violations"][0])
    assert (found and found[1]) == broken


def test_a_store_that_cannot_reach_its_end_gets_a_notice(caplog):
    loaded(NINE | TWO_HOURS | {"controls": STORE | {"p": [-1, 1], "end": 8, "efficiency": 0.9}})
    assert "can charge to 6.8 MWh, and its 'end' is 8" in caplog.text


def test_the_manuals_example_sheds_only_load_that_is_there(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(class LoadShedding.*?)```", page, re.S)[1]
    names = vars(devices).copy()
    exec(code, names)
    monkeypatch.setitem(CONTROL_KINDS, "shed", names["LoadShedding"])
    shed = {"kind": "shed", "bounds": [0, 1]}
    assert formulation(NINE | {"controls": shed}).controls.choices[0].tolist() == [5, 7, 9]
    controls = [{"kind": "dg", "p": [0, 9]}, shed | {"buses": [4, 5]}]
    for bus, cells in (
        (5, {("bus", 5, c.PD): 45 - 8, ("bus", 5, c.QD): 15}),
        (4, {("bus", 5, c.PD): 90 - 8}),
    ):
        values = {"dg1_bus": 5, "dg1_p": 8, "shed1_bus": bus, "shed1_share": 0.5}
        assert_edits({"controls": controls}, values, [cells])
