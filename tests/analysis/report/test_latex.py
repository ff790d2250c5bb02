"""Tables that pdflatex can set with booktabs alone. TeX itself is not needed here."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from matbridge.analysis.report.latex import format_table
from matbridge.analysis.report.tables import ReportTable


def latex(columns, **named):
    return format_table(ReportTable("name", "Title", "", pd.DataFrame(columns), **named), "fuel")


def bodies(text):
    parts = re.findall(r"\\midrule\n(.*?)\\bottomrule", text, re.DOTALL)
    return [[row.removesuffix(r" \\").split(" & ") for row in p.splitlines()] for p in parts]


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("PSO ω=0.7 Muñoz", r"PSO {$\omega$}=0.7 Mu\~{n}oz"),
        ("Mun\u0303oz", r"Mu\~{n}oz"),
        ("F² ≤ µ", r"F\textsuperscript{2} {$\le$} {{$\mu$}}"),
        ("[a]--5%", r"{[}a]-{}-5\%"),
        ("Łą", r"{\L}{\fontencoding{T1}\selectfont\k{a}}"),
        ("я", r"{\font\next=wncyr10 at 1em\next\char31}"),
        ("狼", "{[}U+72FC]"),
    ],
)
def test_a_label_shows(label, written):
    assert bodies(latex({"algorithm": [label]})) == [[[written]]]


@given(st.text(st.characters(max_codepoint=0x2FFF) | st.sampled_from("狼🐺")))
def test_any_label_is_balanced_ascii_with_no_live_character(label):
    text = latex({"algorithm": [label], "x": [1]})
    assert text.isascii() and all(line.isprintable() for line in text.split("\n"))
    for cell, _ in (row for part in bodies(text) for row in part):
        bare = re.sub(r"\\.", "", re.sub(r"\{\$[^$]+\$\}", "", cell))
        assert bare.count("{") == bare.count("}") and not re.search("[&%$#_^~]", bare)


def test_a_long_table_goes_on_over_pages():
    text = latex({"trial": range(1000)})
    assert [int(row[0]) for part in bodies(text) for row in part] == list(range(1000))
    assert max(map(len, bodies(text))) <= 53
    assert max(piece.count(r"\caption") for piece in text.split(r"\clearpage")) <= 8


def test_a_wide_table_is_cut_into_parts_that_repeat_its_keys():
    costs = {f"algorithm {k}": [5000.0 + k] for k in range(20)}
    parts = [part[0] for part in bodies(latex({"scenario": [7]} | costs, style=".4f"))]
    assert {row[0] for row in parts} == {"7"} and max(map(len, parts)) <= 8
    assert [float(cell) for row in parts for cell in row[1:]] == list(range(5000, 5020))


def test_long_text_is_wrapped_whole():
    text = "bus 12 is low; " * 200
    lines = [row[1] for part in bodies(latex({"trial": [1], "broken": [text]})) for row in part]
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(map(len, lines)) < 45


@pytest.mark.parametrize(
    "word", ["voltage_deviation", "Spannungsabweichung_der_Lastknoten", "1" * 50]
)
def test_no_word_is_cut(word):
    columns = {"quantity": [word], "unit": [f"per {word}"], word: [1], "remark": [word]}
    table = ReportTable("name", "Title", word, pd.DataFrame(columns), keys=2, caveats=[word])
    written = set(re.findall(r"[\w\\]+", format_table(table, "fuel").replace(r"\_", "_")))
    assert {piece for piece in written if piece in word} <= {word, "1"}


def test_chinese_text_breaks_between_its_characters():
    (rows,) = bodies(latex({"algorithm": ["改进的灰狼优化算法GWO"]}))
    assert len(rows) > 1 and any("GWO" in row[0] for row in rows)
