"""`matbridge.bound` and its command, and the bounds that are shipped."""

import io
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, case, definition, plain_octave, write, write_case

import matbridge
from matbridge.files.text import shipped_yaml
from matbridge.grid import columns as c


def value(problem, objective=None, **options):
    (found,) = matbridge.bound(problem, objective, **options)["lower_bound"]
    return found


def known(problem, statistic):
    rows = [r for r in definition(problem).references if r.statistic == statistic]
    return {(r.objective, r.scenario): r.cost for r in rows}


@pytest.mark.parametrize(
    ("problem", "objective", "scenario", "percent"),
    [
        ("ieee30", "fuel", None, 0.01),
        ("ieee30", "emission", None, 0.02),
        ("ieee57", "fuel", None, 0.1),
        ("ieee118", "fuel", None, 0.1),
        ("castanon2024", "f1", None, 0.01),
        ("castanon2024-as-run", "f2", 20, 0.01),
        ("ieee30-multi-fuel", "fuel", None, 0.01),
        ("ieee30-secure", "fuel", None, 0.2),
        ("ieee30-day", "fuel", None, 0.01),
        ("ieee30-facts", "fuel", None, 0.2),
        ("biswas2017", "taxed", None, 0.01),
    ],
)
def test_the_bound_is_just_below_the_best_known_cost(problem, objective, scenario, percent):
    table = matbridge.bound(problem, objective, scenario)
    shipped = known(problem, "lower_bound")
    assert table["gap_percent"].between(0, percent).all()
    expected = [shipped[objective, number] for number in table["scenario"]]
    assert table["lower_bound"].tolist() == pytest.approx(expected, rel=5e-5)


@pytest.mark.parametrize("problem", shipped_yaml("cases"))
def test_every_shipped_problem_has_bounds_below_its_best_known_costs(problem, feeders):
    text = shipped_yaml("cases")[problem].read_text(encoding="utf-8")
    for feeder in ("case33bw", "case69"):
        if feeder in text:  # Use the copy in plain data, which needs no Octave to read.
            shutil.copy(ROOT / "cases/siting33-pv-states.csv", ".")
            problem = write("copy.yaml", text.replace(feeder, f"{feeder}.m"))
    bounds = known(problem, "lower_bound")
    best = known(problem, "best_known")
    assert bounds
    assert all(bounds[key] <= best[key] for key in bounds.keys() & best.keys())


@pytest.mark.octave
def test_it_meets_runopf_on_piecewise_and_reactive_costs_and_shared_buses():
    names = ["case30pwl", "case9Q", "case24_ieee_rts"]
    options = "mpoption('verbose', 0, 'out.all', 0)"
    script = "".join(f"r = runopf('{n}', {options}); printf('%.6f\\n', r.f);" for n in names)
    for name, optimum in zip(names, map(float, plain_octave(script).split()), strict=True):
        assert optimum * (1 - 5e-4) < value({"case": name}) <= optimum


def test_the_command_writes_csv_and_checks_a_claim(cli):
    impossible = cli("bound", "ieee30", "--objective", "fuel", "--claim", 799.0)
    possible = cli("bound", "ieee30", "--objective", "fuel", "--claim", 800.5)
    assert (impossible.status, possible.status) == (1, 0)
    assert "799.0 is impossible" in impossible.err
    assert "800.5 is not ruled out" in possible.err
    (row,) = pd.read_csv(io.StringIO(impossible.out)).itertuples()
    assert (row.best_known, row.impossible) == (800.4111, True)
    assert row.gap_percent == pytest.approx(100 * (800.4111 / row.lower_bound - 1), abs=1e-5)


def test_the_bound_is_rounded_down():
    """One unit feeds 100 MW over a line without loss, so only one cost is feasible."""
    network = case("case9")
    bus = network.bus[[0, 3]]
    bus[1, c.PD] = 100
    first = {table: getattr(network, table)[:1] for table in ("gen", "branch", "gencost")}
    write_case("one.m", replace(network, bus=bus, **first))
    for cost, expected in ((1234.56789, 1234.567), (-1234.56711, -1234.568)):
        keys = {"case": "one.m", "generators": {1: {"cost": {"a": cost - 100, "b": 1}}}}
        assert value(keys) == expected


def test_a_looser_power_flow_lowers_the_bound():
    """Each of 9 buses may then lack 0.1 MW, at about 24 $/MWh."""
    loose = value({"case": "case9"}, matpower={"options": {"pf.tol": 1e-3}})
    assert value({"case": "case9"}) - loose == pytest.approx(9 * 0.1 * 24, rel=0.1)


def test_islands_and_buses_out_of_service_add_up():
    one = case("case9")
    bus, gen, branch = (np.vstack([table, table]) for table in (one.bus, one.gen, one.branch))
    bus[9:, c.BUS_I] += 10
    gen[3:, c.GEN_BUS] += 10
    branch[9:, [c.F_BUS, c.T_BUS]] += 10
    bus = np.vstack([bus, [99, c.ISOLATED, *one.bus[4, 2:]]])
    gencost = np.vstack([one.gencost] * 2)
    write_case("two.m", replace(one, bus=bus, gen=gen, branch=branch, gencost=gencost))
    assert value({"case": "two.m"}) == pytest.approx(2 * value({"case": "case9"}), rel=1e-5)


@pytest.mark.parametrize("limit", [np.inf, 1e12])
def test_generators_need_no_limits(limit):
    network = case("case9").copy()
    network.gen[:, [c.QMIN, c.QMAX]] = -limit, limit
    network.gen[0, [c.PMIN, c.PMAX]] = -limit, limit
    write_case("free.m", network)
    assert 5296 < value({"case": "free.m"}) < 5296.69


def test_a_held_voltage_counts():
    held = {"case": "case9", "controls": [{"kind": "pg"}]}
    cost = matbridge.evaluate(held, [134.4, 94.1], engine="scipy")["cost"][0]
    assert value({"case": "case9"}) + 5 < cost - 1 < value(held) <= cost


@pytest.mark.parametrize(
    "keys",
    [
        {"buses": {5: {"pd": 900}}},
        {
            "generators": {1: {"zones": [[0, 300]]}},
            "objectives": {"f": {"sum": "fuel", "zones": True}},
        },
    ],
)
def test_a_problem_without_a_feasible_point_has_an_infinite_bound(keys):
    row = matbridge.bound({"case": "case9", **keys}, claim=1e9).iloc[0]
    assert row[["lower_bound", "impossible"]].tolist() == [np.inf, True]
    assert row["remarks"] == "no point is feasible"


def test_what_is_left_out_is_said():
    keys = {"case": "case9", "limits": {"cold": lambda results: -1.0}}
    row = matbridge.bound(keys, "fuel + 100*l_index").iloc[0]
    assert row["lower_bound"] == value({"case": "case9"})
    assert row["remarks"] == "the term l_index counts as 0; your limit cold is left out"


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        ("ieee30", {"objective": "l_index"}, "the term l_index has no relaxation"),
        (
            {"case": "case9", "terms": {"heat": lambda results: -1.0}},
            {"objective": "fuel + heat"},
            "the term heat has no relaxation",
        ),
        ({"function": np.sum, "bounds": [[0, 1]]}, {}, "is a function of yours"),
        (
            {"case": "case300", "profile": {"load_percent": [90] * 24}},
            {},
            "300 buses in each of 24 states, and the limit is 3,000",
        ),
        ("castanon2024", {"claim": 300}, "Choose one with --scenario"),
        ("ieee30", {"claim": float("nan")}, "claim"),
        ("ieee30", {"solves": 0}, "solves"),
    ],
)
def test_what_cannot_be_bounded_is_refused_by_name(problem, options, message):
    with pytest.raises(matbridge.InputError, match=message):
        matbridge.bound(problem, **options)


def test_a_voltage_needs_an_upper_limit():
    network = case("case9").copy()
    network.bus[4, c.VMAX] = np.inf
    write_case("free.m", network)
    with pytest.raises(matbridge.InputError, match="bus 5 has no finite Vmax"):
        matbridge.bound({"case": "free.m"})


def test_without_cvxpy_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    finished = cli("bound", "ieee30")
    assert finished.status == 2
    assert 'Install the extra "bound"' in finished.err
