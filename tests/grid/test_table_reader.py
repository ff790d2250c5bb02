"""MATPOWER's tables in a workbook or in a folder of CSV files are a case."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import case, write
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from matbridge import InputError
from matbridge.grid import columns as c

TABLES = {
    "bus": "bus_i,type,Pd,Qd,Gs,Bs,Vm,Va,Vmax,Vmin\n1,3,0,0,0,0,1,0,1.1,0.9\n"
    "2,1,50,10,0,0,1,0,1.1,0.9\n",
    "gen": "bus,Pg,Qg,Qmax,Qmin,Vg,status,Pmax,Pmin\n1,0,0,Inf,-Inf,1.02,1,200,0\n",
    "branch": "fbus,tbus,r,x,b,rateA,ratio,angle,status\n1,2,0.01,0.1,0.02,0,0,0,1\n",
    "gencost": "model,n,c2,c1,c0\n2,3,0.01,20,5\n",
    "baseMVA": "50\n",
}
CONSTANTS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST C2 C1 C0",
}
COMMENTS = c.HEADINGS | {"gencost": "model startup shutdown n c2 c1 c0"}


def workbook(**changes):
    book = Workbook()
    for name, text in (TABLES | changes).items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save("net.xlsx")
    return case("net.xlsx")


def folder(**changes):
    for name, text in (TABLES | changes).items():
        write(f"net/{name}.csv", text)
    return case("net")


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([CONSTANTS, COMMENTS]), st.booleans())
def test_a_random_case_is_read_back(seed, headings, as_workbook):
    rng = np.random.default_rng(seed)
    network = case("case9").copy()
    whole = {"bus": [0, 1], "gen": [0, 7], "branch": [0, 1, 10], "gencost": [0, 3]}
    frames = {}
    for table, kept in whole.items():
        matrix = getattr(network, table)
        free = np.setdiff1d(range(matrix.shape[1]), kept)
        matrix[:, free] = rng.uniform(0.1, 9, (len(matrix), len(free))).round(9)
        frame = pd.DataFrame(matrix, columns=headings[table].split()[: matrix.shape[1]])
        frames[table] = frame.sample(frac=1, axis=1, random_state=seed)
    # The package matpowercaseframes writes this table, and a first column that labels the rows.
    frames["info"] = pd.DataFrame({"INFO": {"version": 2, "baseMVA": 100}})
    path = Path(tempfile.mkdtemp(dir="."))
    if as_workbook:
        path /= "net.xlsx"
        with pd.ExcelWriter(path) as book:
            for name, frame in frames.items():
                frame.to_excel(book, sheet_name=name.title())
    else:
        for name, frame in frames.items():
            frame.to_csv(path / f"{name}.csv", index_label=name)
    assert case(path).fingerprint() == network.fingerprint()


@pytest.mark.parametrize("text", ["12.5", "12,5", "baseMVA\n12.5", "Base MVA;12,5", "baseMVA,12.5"])
def test_base_mva_is_read_in_its_usual_layouts(text, caplog):
    assert folder(baseMVA=text).base_mva == 12.5
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("model,n,c0,c1,c2\n2,3,5,20,0.01", [2, 0, 0, 3, 0.01, 20, 5]),
        ("model,n,c2,c1,c0\n2,2,20,5,0", [2, 0, 0, 2, 20, 5, 0]),
        ("model,n,x1,x2,y1,y2\n1,2,0,9,1,80", [1, 0, 0, 2, 0, 1, 9, 80]),
        ("MODEL,NCOST,COST\n2,3,0.01,20,5", [2, 0, 0, 3, 0.01, 20, 5]),
    ],
)
def test_costs_are_put_in_matpowers_order(text, row):
    assert workbook(gencost=text).gencost.tolist() == [row]


def test_what_is_missing_or_ignored_gets_a_notice(caplog):
    read = workbook(gen=TABLES["gen"].replace("Pmax", "Ptop"), dcline="1,2")
    assert read.gen[0, [c.QMIN, c.PMAX]].tolist() == [-np.inf, np.inf]
    for words in ("no column for Pmax", "ignored: Ptop", "ignored: 'dcline'"):
        assert words in caplog.text


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("baseMVA", "50", "", "baseMVA is missing"),
        ("baseMVA", "50", "baseMVA,50 kVA", "'baseMVA', row 1: baseMVA is '50 kVA'"),
        ("baseMVA", "50", "baseMVA,50\nbaseMVA,100", "baseMVA has two values"),
        ("branch", TABLES["branch"], "", "the sheet 'branch' is missing"),
        ("bus", "Pd", "Pd (kW)", r"'bus', row 1, column Pd \(kW\): MATPOWER's Pd is in MW"),
        ("branch", ",r,", ",r_ohm,", "'branch', row 1: no column for r"),
        ("bus", "Bs", "Bsh", "'bus', row 1: no column for Bs"),
        ("branch", "rateA", "TAP", "'branch', row 1: 'TAP' and 'ratio' mean the same"),
        ("bus", "50,10", "50,", "'bus', row 3, column qd: the cell is empty"),
        ("gen", "200", "", "'gen', row 2, column pmax: the cell is empty"),
        ("branch", "1,2,", "1,7,", "'branch', row 2: branch row 1: tbus = 7 is not in the bus"),
        ("gencost", "c2,c1,c0", "a,b,c", "'gencost', row 1: which column holds which"),
        ("gencost", "3,0.01,20,5", "2,0,20,0", "'gencost', row 2, column n: n is 2, but"),
        ("gencost", "20,5", "20,", "'gencost', row 2, column n: .* exactly 3"),
        ("gencost", "5\n", "5\n2,3,0,1,0\n2,3,0,2,0\n", "gencost has 3 rows, and gen has 1"),
    ],
)
def test_an_unclear_workbook_is_refused(table, old, new, message):
    with pytest.raises(InputError, match=f"net.xlsx.*{message}"):
        workbook(**{table: TABLES[table].replace(old, new)})


def test_a_folder_without_tables_does_not_hide_a_named_case():
    write("case9/trials.csv", "")
    assert len(case("case9").bus) == 9


@pytest.mark.octave
def test_crosscheck_takes_a_folder_of_tables_and_a_feeder_as_its_reference(cli):
    folder()
    write("lines.csv", "from,to,r_ohm,x_ohm,p_mw,q_mvar\n1,2,0.1,0.1,5,1\n")
    finished = cli("crosscheck", "net", "--reference", "lines.csv", "--kv", 11, "--engine", "scipy")
    assert finished.status == 1
    assert "DISAGREE" in finished.out
