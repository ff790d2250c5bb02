"""A feeder's table in ohms and kilowatts is a case, and no unit is guessed."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import case, loaded, write
from hypothesis import given, settings
from hypothesis import strategies as st

import matbridge
from matbridge import InputError
from matbridge.grid import columns as c

TABLE = """from,to,r_ohm,x_ohm,p_kw,q_kvar,status
1,2,0.5,0.25,100,60,1
2,3,0.75,0.5,90,40,1
2,4,1.5,1.25,120,80,1
3,4,2,2,,,0
"""
FEEDER = {"feeder": "lines.csv", "kv": 11}


def feeder(text):
    write("lines.csv", text)
    return case(FEEDER)


def test_the_33_bus_feeder_in_ohms_is_case33bw(feeders):
    stock = case("case33bw")
    table = pd.DataFrame(stock.branch[:, :2], columns=["from", "to"])
    table[["r_ohm", "x_ohm"]] = (stock.branch[:, 2:4] * 16.02756).round(4)
    table["status"] = stock.branch[:, c.BR_STATUS]
    loads = stock.bus[stock.bus_rows(table["to"]), 2:4]
    table[["p_kw", "q_kvar"]] = 1000 * loads * table[["status"]].to_numpy()
    table.to_excel("lines.xlsx", index=False)
    source = {"feeder": "lines.xlsx", "kv": 12.66}
    assert table.loc[0, "r_ohm"] == 0.0922
    assert matbridge.power_flow(source, engine="scipy").loss_mw == pytest.approx(0.202677117)
    for name in ("bus", "gen", "branch", "gencost"):
        np.testing.assert_allclose(getattr(case(source), name), getattr(stock, name), rtol=1e-12)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    ends=st.sampled_from([("from", "to"), ("From Bus", "To Bus"), ("Sending end", "t_bus")]),
    ohms=st.sampled_from([("r_ohm", "x_ohm"), ("R (Ω)", "Reactance [ohms]")]),
    power=st.sampled_from([("PL (kW)", "QL (kVAr)", 1e3), ("p_mw", "Q in MVAr", 1)]),
)
def test_a_random_feeder_is_read_back(seed, ends, ohms, power):
    rng = np.random.default_rng(seed)
    buses = rng.choice(np.arange(1, 99), rng.integers(2, 12), replace=False)
    parents = [buses[rng.integers(row)] for row in range(1, len(buses))]
    r, x, p, q = rng.uniform(0.01, 2, (4, len(parents)))
    kv = rng.uniform(0.4, 33)
    z_base = kv**2 / 10
    columns = [parents, buses[1:], r * z_base, x * z_base, p * power[2], q * power[2]]
    table = pd.DataFrame(dict(zip([*ends, *ohms, *power[:2]], columns, strict=True)))
    table.sample(frac=1, axis=1, random_state=seed).to_csv("lines.csv", index=False)
    read = case({"feeder": Path("lines.csv"), "kv": kv})
    np.testing.assert_allclose(read.branch[:, :4].T, [parents, buses[1:], r, x])
    np.testing.assert_allclose(read.bus[read.bus_rows(buses[1:]), 2:4].T, [p, q])
    assert read.bus_numbers[read.bus[:, c.BUS_TYPE] == c.REF] == [buses[0]]
    assert read.gen[0, c.PMAX] >= max(10, 2 * p.sum())


def test_bus_0_gets_a_new_number_and_the_others_keep_theirs(caplog):
    read = feeder(TABLE.replace("\n1,2", "\n0,2"))
    assert read.bus[:, :3].tolist() == [[5, 3, 0], [2, 1, 0.1], [3, 1, 0.09], [4, 1, 0.12]]
    assert "that bus is now bus 5" in caplog.text


def test_the_load_of_an_open_line_counts(caplog):
    read = feeder(TABLE.replace("80,1", "80,0").replace(",,,0", ",0,0,1"))
    assert read.bus[3, c.PD] == 0.12
    [message] = caplog.messages
    assert re.search("load is 310 kW.* assumed: voltages of 0.9 to 1.1 .* 20 \\$/MWh", message)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",,,0", ",0,0,1", "closed lines form 1 loop"),
        ("status\n", "status\n4,5,1,1,5,5,1\n", "bus 1 looks like the substation"),
    ],
)
def test_a_doubtful_feeder_gets_a_notice(old, new, message, caplog):
    feeder(TABLE.replace(old, new))
    assert message in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r_ohm", "R", "line 1, column R: which unit"),
        ("p_kw", "p", "line 1, column p: which unit.* p_kw or p_mw"),
        ("x_ohm", "x_pu", "line 1, column x_pu: which unit.* kV² / baseMVA"),
        ("r_ohm", "R (ohm/km)", "line 1, column .*: which unit.* length"),
        ("q_kvar", "Q (kW)", "line 1, column .*: which unit"),
        ("status", "p_mw", "line 1: 'p_kw' and 'p_mw' mean the same"),
        ("x_ohm", "length", "line 1: no column for x_ohm"),
        (",,,0", ",120,80,0", "line 5, column p_kw: bus 4 already has a load on line 4"),
        ("90,40", "90,", "line 3, column q_kvar: the load is missing"),
        ("40,1", "40,2", "line 3, column status: this is no status"),
        ("40,1", "40,0", "line 3, column to: no closed lines .* these buses: 3"),
        ("2,3,", "3,3,", "line 3, column to: the line ends where it starts"),
        ("2,3,", "2,-3,", "line 3, column to: a bus number is negative"),
        ("0.75", "-0.75", "line 3, column r_ohm: the resistance is negative"),
        ("0.75,0.5", "0,0", "line 3: branch row 2: x = 0 and r = 0"),
    ],
)
def test_an_unclear_table_is_refused(old, new, message):
    with pytest.raises(InputError, match=f"lines.csv, {message}"):
        feeder(TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("lines.csv", "needs its line-to-line voltage.* --kv"),
        ({"feeder": "lines.csv"}, "case.kv: this key is missing"),
        (FEEDER | {"kv": 400}, "case.kv: .* write 0.4"),
        (FEEDER | {"feeder": "other.csv"}, "case: there is no file 'other.csv'"),
        (["lines.csv", 11], "case: expected one case"),
    ],
)
def test_a_problem_needs_the_table_and_its_voltage(source, message):
    write("lines.csv", TABLE)
    with pytest.raises(InputError, match=message):
        loaded({"case": source})


def test_an_inherited_table_is_found_beside_the_parent():
    write("parent/lines.csv", TABLE)
    write("parent/problem.yaml", {"case": FEEDER, "controls": {"kind": "vg", "bounds": [1, 1.1]}})
    assert loaded({"extends": "parent/problem.yaml", "case": {"kv": 22}}).names


def test_a_study_of_a_feeder_runs_resumes_and_needs_no_table_afterwards(cli):
    write("data/lines.csv", TABLE)
    assert cli("init", "data/lines.csv", "--kv", 11, "--study", "reconfiguration").status == 0
    text = Path("lines-reconfiguration.yaml").read_text("utf-8")
    assert "20 $/MWh" in re.sub(r"\s*\n *# +", " ", text)
    keys = {"problem": "lines-reconfiguration.yaml", "algorithms": "pso", "engine": "scipy"}
    keys |= {"population": 4, "generations": 1, "verify": False}
    for trials in (1, 2):
        results = matbridge.run(keys | {"trials": trials}, "out", workers=1, progress=False)
    assert len(results.trials) == 2
    write("lines-reconfiguration.yaml", text.replace("kv: 11.0", "kv: 22"))
    with pytest.raises(InputError, match="case"):
        matbridge.run(keys | {"trials": 3}, "out", workers=1, progress=False)
    Path("data/lines.csv").unlink()
    assert cli("export", "out", "--engine", "scipy").status == 0
