"""Scenario and solution tables as spreadsheets save them."""

import pandas as pd
import pytest
from helpers import DATA, mutations, write
from hypothesis import given
from hypothesis import strategies as st

import matbridge
from matbridge import InputError
from matbridge.files.tables import read_table, write_csv
from matbridge.scenarios.scenario_file import read_scenarios

CLEAN = "scenario,load_percent,wind_mw,probability\n1,70,12.5,0.25\n2,55.5,0,0.75\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "semicolons and decimal commas": EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's Unicode text": EUROPEAN.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "title": f"Escenarios de Castañón, 2024;;;\n\n{EUROPEAN}".encode("cp1252"),
    "separator hint": f"sep=;\n{EUROPEAN}",
    "header case and spaces": CLEAN.replace("load_percent,wind_mw", " Load Percent , WIND_MW"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "other order": "probability,note,wind_mw,load_percent\n0.25,a,12.5,70\n0.75,b,0,55.5\n",
    "per cent signs": CLEAN.replace("70", "70%").replace("0.25", "25 %").replace("0.75", "75%"),
    "full-width and Persian digits": CLEAN.replace("12.5", "１２．５").replace("55.5", "۵۵٫۵"),
    "copied from Markdown": f"```csv\n{CLEAN}```\n",
    "quotes": '"scenario","load_percent","wind_mw","probability"\n1,70,"12,5","0,25"\n'
    '2,"55,5",0,"0,75"\n',
}


def read(content):
    return read_scenarios(write("s.csv", content), ["wind_mw"])


@pytest.mark.parametrize("form", SAME)
def test_forms_that_mean_the_same(form):
    assert read(SAME[form]) == {
        1: {"load_percent": 70, "probability": 0.25, "wind_mw": 12.5},
        2: {"load_percent": 55.5, "probability": 0.75, "wind_mw": 0},
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "0.7", "line 1, column probability: the probabilities sum to 0.95"),
        (",70,", ",0.7,", "line 2, column load_percent: 0.7 looks like a fraction"),
        ("12.5", "12,5", "line 2: 5 cells under a header of 4"),
        ("12.5", "", "line 2, column wind_mw: the cell is empty"),
        ("12.5", "#N/A", "line 2, column wind_mw: '#N/A' is not a number"),
        ("12.5", "nan", "line 2, column wind_mw: 'nan' is not a number"),
        ("12.5", "-1", "line 2, column wind_mw: -1 is negative"),
        ("12.5", '"1,250"', "line 2, column wind_mw: .*comma"),
        ("\n2,", "\n1,", "line 3, column scenario: 1 is negative or used twice"),
        ("wind_mw", "wind", "line 1: no column for wind_mw"),
        ("scenario", "wind_mw", "line 1: two columns are named wind_mw"),
    ],
)
def test_faults_name_their_place(old, new, message):
    with pytest.raises(InputError, match=rf"^s\.csv, {message}"):
        read(CLEAN.replace(old, new))


def test_solutions_from_a_european_excel():
    points = pd.read_csv(DATA / "matpower6_points.csv").head(3)
    saved = points[points.columns[::-1]].rename(columns=str.upper)
    write("p.csv", f"Mes solutions\r\n{saved.to_csv(sep=';', decimal=',', index=False)}")
    table = [matbridge.evaluate("castanon2024", p, engine="scipy") for p in ("p.csv", points)]
    assert table[0].equals(table[1])


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_written_numbers_read_back_exactly(numbers, marks, encoding):
    frame = pd.DataFrame({"a": numbers, "é": "x", "b": numbers[::-1]})
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=False)
    table = read_table(write("t.csv", text.encode(encoding)), ["a", "b"])
    assert [table.numbers(name).tolist() for name in "ab"] == [numbers, numbers[::-1]]


@given(mutations(CLEAN.encode()) | mutations(EUROPEAN.encode()))
def test_a_mutated_file_gives_a_result_or_our_error(data):
    try:
        total = sum(row["probability"] for row in read(data).values())
    except InputError as error:
        assert str(error).startswith("s.csv")
    else:
        assert total == pytest.approx(1, abs=1e-4)


def test_labels_are_not_written_as_formulas(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "@x", "fine"], "n": [-1, 2, 3]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=name,n\n'=1+1,-1\n'@x,2\nfine,3\n"
