"""Reading the sheets of an Excel workbook as rows of text, like those of a CSV file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from matbridge.errors import InputError, listed, notice
from matbridge.files.text import MEGABYTE, read_bytes

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# A workbook of this size, unzipped, takes a few seconds to read.
_SLOW_BYTES = 5 * MEGABYTE
# A number format shows these parts literally, so a per cent sign in them does not scale the value.
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')

# A row is its number in the sheet, and its cells.
Row = tuple[int, list[str]]


class Percentage(str):
    """A number that Excel shows in per cent. The text is 70% where the cell holds 0.7."""

    @property
    def fraction(self) -> float:
        return float(Decimal(self[:-1]).scaleb(-2))


class Date(str):
    """A number that Excel shows as a date or a time."""


class Formula(str):
    """A formula whose result the file does not hold."""


class Sheet(NamedTuple):
    name: str
    hidden: bool
    rows: Iterator[Row]


def is_workbook(path: Path) -> bool:
    """Tell by its first bytes whether the file is a workbook, which may be misnamed .csv.

    A pipe is not read, because its data could not be read again.
    """
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (_ZIP_SIGNATURE, _XLS_SIGNATURE)
    except OSError:  # `read_text` will report the error.
        return False


@contextmanager
def _opened(path: Path, limit: int) -> Iterator[Iterator[Sheet]]:
    """Yield the sheets. A fault in reading their rows also becomes an InputError."""
    data = read_bytes(path, limit)
    is_zip = data.startswith(_ZIP_SIGNATURE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The warnings are about unread styles and charts.
            yield _xlsx_sheets(path, data, limit) if is_zip else _xls_sheets(data)
    except (InputError, MemoryError):
        raise
    except Exception:  # A damaged file can raise anything in these libraries.
        raise InputError(
            f"{path}: not a text file, nor an Excel workbook that can be read. It may be damaged, "
            "have a password, or have another format. Save it as an Excel Workbook (.xlsx) without "
            "a password, or as CSV."
        ) from None


def sheet_names(path: Path, limit: int) -> list[str]:
    with _opened(path, limit) as sheets:
        return [sheet.name for sheet in sheets]


def read_sheets(path: Path, limit: int) -> dict[str, list[Row]]:
    """Return the rows of each sheet that is not empty, by the sheet's name."""
    with _opened(path, limit) as sheets:
        filled = {sheet.name: [row for row in sheet.rows if any(row[1])] for sheet in sheets}
    return {name: rows for name, rows in filled.items() if rows}


def read_first_sheet(path: Path, limit: int) -> tuple[str, list[Row]]:
    """Return the name and the rows of the first sheet that is neither hidden nor empty."""
    chosen: tuple[str, list[Row]] | None = None
    ignored = []
    with _opened(path, limit) as sheets:
        for sheet in sheets:
            filled = (row for row in sheet.rows if any(row[1]))
            if chosen is None and not sheet.hidden and (rows := list(filled)):
                chosen = (sheet.name, rows)
            elif chosen is None or any(filled):
                ignored.append(f"'{sheet.name}'")
    if chosen is None:
        raise InputError(
            f"{path}: found no visible sheet that holds anything. Put the table on the first "
            "sheet, and save the file as an Excel Workbook (.xlsx) or as CSV."
        )
    if ignored:
        notice(
            f"{path}: only the sheet '{chosen[0]}' is read, and these are ignored: "
            f"{listed(ignored)}. To use another sheet, move it to the front."
        )
    return chosen


def _cell_text(value: Any, number_format: str) -> str:
    """Return a cell as text, with all the digits that it holds."""
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return str(value).strip()
    if not isinstance(value, int | float):
        return Date(value)
    if "%" in number_format and "%" in _LITERALS.sub("", number_format):
        return Percentage(f"{Decimal(repr(value)).scaleb(2):f}%")
    return repr(value).removesuffix(".0")


def _xlsx_sheets(path: Path, data: bytes, limit: int) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limit:
            raise InputError(
                f"{path}: larger than the limit of {limit // MEGABYTE} MB when it is unzipped. "
                "Save the sheet as CSV."
            )
        # A program that does not calculate may store 0 for each formula, and set this flag.
        is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    if size > _SLOW_BYTES:
        notice(f"{path}: reading a large workbook. A CSV file would be much quicker.")
    with (
        closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as results,
    ):
        for formula_sheet, result_sheet in zip(
            formulas.worksheets, results.worksheets, strict=True
        ):
            rows = _xlsx_rows(formula_sheet, result_sheet, is_stale)
            yield Sheet(formula_sheet.title, formula_sheet.sheet_state != "visible", rows)


def _xlsx_rows(formula_sheet: Any, result_sheet: Any, is_stale: bool) -> Iterator[Row]:
    """Yield the rows of a sheet. openpyxl gives its formulas and their results as two objects."""
    # Some programs declare a wrong size, at which the rows would be cut off.
    formula_sheet.reset_dimensions()
    result_sheet.reset_dimensions()
    for number, rows in enumerate(zip(formula_sheet.rows, result_sheet.rows, strict=True), 1):
        cells: list[str] = []
        for source, result in zip(*rows, strict=True):
            is_missing = result.value is None and result.data_type != "str"
            if source.data_type == "f" and (is_missing or (is_stale and result.value == 0)):
                cells.append(Formula(source.value if isinstance(source.value, str) else "="))
            else:
                cells.append(_cell_text(result.value, result.number_format or ""))
        yield number, cells


def _xls_sheets(data: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return Date(xlrd.xldate_as_datetime(cell.value, book.datemode))
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell_text(cell.value, getattr(number_format, "format_str", None) or "")

    for sheet in book.sheets():
        rows = (list(map(text, row)) for row in sheet.get_rows())
        yield Sheet(sheet.name, sheet.visibility != 0, enumerate(rows, 1))
