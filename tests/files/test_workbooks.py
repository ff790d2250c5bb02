"""An Excel workbook is read wherever a CSV file is."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import pytest
from helpers import DATA, NINE, definition, mutations, write
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import matbridge
from matbridge import InputError
from matbridge.files.tables import TableFile, read_table
from matbridge.scenarios.scenario_file import read_samples, read_scenarios

HEADER = ["scenario", "load_percent", "wind_mw", "probability"]
ROWS = [HEADER, [1, 70, 12.5, 0.25], [2, 55.5, 0, 0.75]]
SCENARIOS = {
    1: {"load_percent": 70, "probability": 0.25, "wind_mw": 12.5},
    2: {"load_percent": 55.5, "probability": 0.75, "wind_mw": 0},
}


def workbook(rows, name="s.xlsx", **cells):
    """Save the rows, and then each of `cells`: a value, or a value with its number format."""
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for address, cell in cells.items():
        value, number_format = cell if isinstance(cell, tuple) else (cell, None)
        book.active[address] = value
        if number_format:
            book.active[address].number_format = number_format
    book.save(name)
    return Path(name)


def edited(path, *changes):
    """Change the workbook's XML into what another program would have written."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return path


def calculated(formula, result, kind="n"):
    return (
        rf"><f>{re.escape(formula)}</f><v ?/?>(</v>)?",
        f' t="{kind}"><f>{formula}</f><v>{result}</v>',
    )


BY_EXCEL = (' fullCalcOnLoad="1"', "")
SAME = {
    "plain": lambda: workbook(ROWS),
    "misnamed": lambda: workbook(ROWS, "s.csv"),
    "title and empty rows": lambda: workbook([["Días", 2024], [], *ROWS[:2], [], ROWS[2]]),
    "away from the corner": lambda: workbook([[None, None, *row] for row in ROWS]),
    "per cent": lambda: workbook(ROWS, B2=(0.7, "0%"), B3=(0.555, "0%"), D2=(0.25, "0.0%")),
    "a literal sign": lambda: workbook(ROWS, B2=(70, '0"%"'), B3=(55.5, r"0\%")),
    "hidden digits": lambda: workbook(ROWS, C2=(12.5, "0")),
    "numbers as text": lambda: workbook(ROWS, B2=" 70 %", C2="12.5"),
    "a remark and a date": lambda: workbook(ROWS, F2="see above", G3=datetime.date(2024, 3, 1)),
    "a wrong size": lambda: edited(workbook(ROWS), ('ref="A1:D3"', 'ref="A1"')),
    "formulas": lambda: edited(
        workbook(ROWS, C2="=25/2", C3="=1-1", A5="=T(1)"),
        calculated("25/2", 12.5),
        calculated("1-1", 0),
        calculated("T(1)", "", "str"),
        BY_EXCEL,
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_mean_the_same(form, caplog):
    assert read_scenarios(SAME[form](), ["wind_mw"]) == SCENARIOS
    assert not caplog.text


def test_an_old_xls_file(caplog):
    assert read_scenarios(DATA / "scenarios.xls", ["wind_mw"]) == SCENARIOS
    assert "only the sheet 'Days' is read, and these are ignored: 'Empty', 'Notes'." in caplog.text


def test_the_first_sheet_is_the_first_that_the_user_sees(caplog):
    book = Workbook()
    book.active.append(HEADER)
    book.active.sheet_state = "hidden"
    for name, rows in {"Blank": [], "Days": ROWS, "Unused": [], "Other": ROWS[:2]}.items():
        sheet = book.create_sheet(name)
        book.active = sheet
        for row in rows:
            sheet.append(row)
    book.save("s.xlsx")
    assert read_scenarios(Path("s.xlsx"), ["wind_mw"]) == SCENARIOS
    assert "'Days' is read, and these are ignored: 'Sheet', 'Blank', 'Other'." in caplog.text


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=SUM(1,2.5)", r"does not hold the result of the formula =SUM\(1,2.5\). Open"),
        (datetime.date(2024, 5, 12), "2024-05-12 00:00:00 is a date or a time"),
        ((12.5, "h:mm"), "is a date or a time"),
        ("#DIV/0!", "'#DIV/0!' is not a number"),
        (True, "'True' is not a number"),
        (None, "the cell is empty"),
    ],
)
def test_a_fault_names_the_sheet_and_its_row(cell, message):
    place = r"^s\.xlsx, sheet 'Sheet', row 5, column wind_mw: "
    with pytest.raises(InputError, match=f"{place}.*{message}"):
        read_scenarios(workbook([["Title"], [], *ROWS], C5=cell), ["wind_mw"])


def test_formulas_that_nothing_has_calculated_are_neither_zero_nor_an_empty_row():
    placeholder = edited(workbook(ROWS, C2="=25/2"), calculated("25/2", 0))
    for path in (placeholder, workbook([*ROWS, ["=3", "=50", "=1", "=0"]], "t.xlsx")):
        with pytest.raises(InputError, match="does not hold the result"):
            read_scenarios(path, ["wind_mw"])
    with pytest.raises(InputError, match="column b: the file does not hold the result"):
        read_samples(workbook([["a", "b"], [1, "=A2"], [5, "=A3"]]))


def test_a_number_beside_the_table_gets_a_notice(caplog):
    assert read_scenarios(workbook(ROWS, F3=4), ["wind_mw"]) == SCENARIOS
    assert "ignored: column 6 (no name)." in caplog.text


def test_files_that_cannot_be_read():
    with zipfile.ZipFile("s.ods", "w") as archive:
        archive.writestr("content.xml", "")
    cut = write("cut.xlsx", workbook(ROWS).read_bytes()[:900])
    for path in (Path("s.ods"), cut, write("s.xls", (DATA / "scenarios.xls").read_bytes()[:900])):
        with pytest.raises(InputError, match=f"^{path}: .*Save it as an Excel Workbook"):
            TableFile(path)
    with pytest.raises(InputError, match="no visible sheet"):
        TableFile(workbook([]))
    with pytest.raises(InputError, match="when it is unzipped"):
        TableFile(workbook(ROWS), limit=10_000)


def test_every_kind_of_table_can_be_a_workbook(cli):
    workbook([["hour", "load_percent"], [2, 100], [1, 80]], "load.xlsx", B3=(0.8, "0%"))
    workbook([["scenario", "fuel"], [1, 5000]], "best.xlsx")
    published = [["objective", "scenario", "statistic", "algorithm", "cost"]]
    workbook([*published, ["fuel", 1, "mean", "pso", 5100]], "paper.xlsx")
    problem = NINE | {
        "controls": [{"kind": "pg"}],
        "objectives": {"fuel": "fuel"},
        "profile": {"hours": 2, "load_percent": "load.xlsx"},
        "best_known": "best.xlsx",
        "published": {"costs": "paper.xlsx", "population": 10, "generations": 1, "trials": 1},
    }
    read = definition(problem)
    assert read.spec.profile.load_percent == [80, 100]
    assert [reference.cost for reference in read.references] == [5100, 5000]
    workbook([["hour", "pg_2", "pg_3"], [1, 100, 70], [2, 130, 90]], "day.xlsx")
    status, out, err = cli("evaluate", write("p.yaml", problem), "day.xlsx", "--engine=scipy")
    cost = matbridge.evaluate(problem, [100, 70, 130, 90], engine="scipy")["cost"].item()
    assert (status, err) == (0, "")
    assert f"\n{cost}," in out
    samples, _ = read_samples(workbook([["share", "b"], [1, 2], [5, 3]], A2=(0.07, "0%")))
    assert samples.to_numpy().tolist() == [[0.07, 2], [5, 3]]


@settings(max_examples=25)
@given(st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=6), st.sampled_from(["0", "0.0%"]))
def test_stored_numbers_read_back_exactly(numbers, number_format):
    numbers = [float(f"{number:.15g}") for number in numbers]  # Excel keeps 15 digits.
    cells = {f"A{row}": (number, number_format) for row, number in enumerate(numbers, 2)}
    assert read_table(workbook([["a"]], **cells), ["a"]).numbers("a").tolist() == numbers


@settings(max_examples=40)
@given(st.data())
def test_a_mutated_workbook_gives_a_result_or_our_error(data):
    xls = data.draw(mutations((DATA / "scenarios.xls").read_bytes()))
    xml = data.draw(mutations(b'<c r="C2" t="n"><v>12.5</v></c>')).decode("latin-1")
    xlsx = edited(workbook(ROWS), ('<c r="C2".*?</c>', lambda _: xml))
    for path in (write("s.xls", xls), xlsx):
        try:
            assert len(read_scenarios(path, ["wind_mw"])) == 2
        except InputError as error:
            assert str(error).startswith(path.name)
