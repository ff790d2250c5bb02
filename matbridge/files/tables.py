"""Reading tables of numbers from CSV files and Excel workbooks, and writing them as CSV."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed, notice
from matbridge.files.text import MEGABYTE, NUMBER, read_text, replacing
from matbridge.files.totals import TOTALS_ADVICE, computed_total, labelled_total
from matbridge.files.workbook import Date, Formula, Percentage, Row, is_workbook, read_first_sheet

MAX_BYTES = 200 * MEGABYTE
ROW_NUMBERS = ("sample", "id", "index", "row", "no", "#")
_HEADER_SEARCH_ROWS = 50
_MAX_LISTED_NAMES = 200
# Chinese, Japanese, Arabic and Persian keyboards have their own digits and signs.
_TO_ASCII = str.maketrans(
    {chr(zero + digit): str(digit) for zero in (0xFF10, 0x660, 0x6F0) for digit in range(10)}
    | dict(zip("．٫－−＋％٪", "..--+%%", strict=True))
)
# This is a number that may have a unit or separators, such as '70 MW', '$5' or '1,200.5'.
_AMOUNT = re.compile(r"[-+−(]?[$€£]?\s*[0-9.,'\s]*[0-9]\s*[^\d\s:]*")
_DATE = re.compile(r"[0-9]+\.[0-9]+\.[0-9]+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class TableFile:
    """A CSV file, or the first sheet of an Excel workbook. The constructor reads the file.

    For another sheet, give its name and its rows as `sheet`.
    """

    def __init__(
        self, path: Path, limit: int = MAX_BYTES, sheet: tuple[str, list[Row]] | None = None
    ) -> None:
        self.path = path
        self.sheet: str | None = None
        # All delimiters fit a file of one column. The semicolon is first, to allow decimal commas.
        self.delimiters = ";\t,|"
        if sheet or is_workbook(path):
            self.sheet, self._sheet_rows = sheet or read_first_sheet(path, limit)
            self.delimiters = "\t"  # Any delimiter will do, because the cells are already separate.
        else:
            self._text = read_text(path, limit)

    def location(self, line: int) -> str:
        """Return the file's name and the line or row, for a message."""
        if self.sheet is None:
            return f"{self.path}, line {line}"
        return f"{self.path}, sheet '{self.sheet}', row {line}"

    def rows(
        self, delimiter: str, characters: int | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells. Only the first `characters` of a CSV are read."""
        if self.sheet is not None:
            width = max(len(row) for _, row in self._sheet_rows)
            yield from ((line, row + [""] * (width - len(row))) for line, row in self._sheet_rows)
            return
        text = io.StringIO(self._text[:characters])
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, [cell.strip() for cell in row]
        except csv.Error as error:
            raise InputError(
                f"{self.location(reader.line_num)}: {error}. Check the quotes."
            ) from None

    def header(
        self, wanted: Collection[str], key: Callable[[str], str] | None = None
    ) -> tuple[str, int, list[str]]:
        """Return the delimiter, the line number and the cells of the header.

        Among the first 50 rows, the header is the row that has the most of the wanted names.
        `key` turns a cell into such a name. The default is `column_key`.
        """
        best_count = 0
        best = None
        for delimiter in self.delimiters:
            first_rows = self.rows(delimiter, 2 * MEGABYTE)
            for line, row in itertools.islice(first_rows, _HEADER_SEARCH_ROWS):
                count = len(set(map(key or column_key, row)).intersection(wanted))
                if count > best_count:
                    best_count = count
                    best = (delimiter, line, row)
        if best is None:
            layout = (
                "each in its own cell" if self.sheet else "separated by commas, semicolons or tabs"
            )
            raise InputError(
                f"{self.location(1)}: no header with the expected names. "
                f"Use {listed(wanted)}, {layout}."
            )
        return best


@dataclass
class CsvTable:
    """The rows below the header of a table, as text."""

    file: TableFile
    header_line: int
    lines: list[int]
    """The line of the file on which each row stands."""
    cells: dict[str, list[str]]
    """The text of each wanted column that the file has."""
    columns: list[tuple[str, list[str]]]
    """These are all the columns, wanted or not, each under its name as it was typed."""

    @property
    def header_location(self) -> str:
        return self.file.location(self.header_line)

    def error(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.file.location(self.lines[row])}, column {column}: {message}")

    def announce_unused(self, known: Collection[str] = (), idle: Collection[str] = ()) -> None:
        """Give a notice that lists the numeric columns which have no effect.

        These are the columns that were not wanted, and the `idle` columns, which were read but are
        not used. The `known` columns and a column of row numbers are not listed.
        """
        exempt = {*self.cells, *known}.difference(idle)
        names = [
            name or f"column {position + 1} (no name)"
            for position, (name, cells) in enumerate(self.columns)
            if column_key(name) not in exempt
            and any(map(is_amount, cells))
            and not is_row_number(name, position, cells)
        ]
        announce_unused(self.header_location, names)

    def counting_columns(self) -> list[str]:
        """Return the names of the columns that only count the rows from 1."""
        counting = [str(number) for number in range(1, len(self.lines) + 1)]
        return [column_key(name) for name, cells in self.columns if cells == counting]

    def numbers(
        self,
        column: str,
        percent: float | None = None,
        infinite: bool = False,
        empty: float | None = None,
    ) -> Floats:
        """Return the values of a column, or raise an InputError at the first invalid cell.

        Args:
            column: The name of the column, as `column_key` gives it.
            percent: The value of the text 1%, such as 1 or 0.01. None forbids that sign in a CSV.
            infinite: Whether a cell may hold inf or -inf.
            empty: The value of a cell that is empty or has only a dash. None forbids such a cell.
        """
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[column]):
            text = _normalised_number(cell)
            scale = 1.0
            if percent is not None and text.endswith("%"):
                text = text[:-1].strip()
                scale = percent
            if isinstance(cell, Percentage) and percent != 1 and math.isfinite(cell.fraction):
                values[row] = cell.fraction
            elif infinite and text.lower() in ("inf", "+inf", "-inf"):
                values[row] = float(text)
            elif empty is not None and not text.strip("-–—"):
                values[row] = empty
            elif NUMBER.fullmatch(text) and math.isfinite(float(text)):
                values[row] = float(text) * scale
            else:
                raise self.error(row, column, _explain_non_number(cell))
        return values

    def whole_numbers(self, column: str) -> list[int]:
        values = self.numbers(column)
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 1e9)):
            raise self.error(int(row), column, f"{values[row]:g} is no valid number here. Fix it.")
        return [int(value) for value in values]


def column_key(name: str) -> str:
    """Normalise a column's name, so that `Load percent` and `load-percent` give `load_percent`."""
    return re.sub(r"[\s_\-]+", "_", name.strip(" \t\xa0\ufeff\u200b\"'").lower())


def split_unit(heading: str) -> tuple[str, str]:
    """Return the letters and digits of a heading, and the unit in brackets that may follow them.

    Both are in lower case. For example, `Rate A (MVA)` gives `ratea` and `mva`.
    """
    text = unicodedata.normalize("NFKC", heading).lower()
    name, _, unit = text.replace("[", "(").partition("(")
    return re.sub(r"[\W_]", "", name), re.sub(r"[\s.()\]]", "", unit)


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(_normalised_number(cell).rstrip("% ")))


def is_amount(cell: str) -> bool:
    """Tell whether the cell holds a number, perhaps with a unit or with thousands separators."""
    return is_number(cell) or bool(_AMOUNT.fullmatch(cell) and not _DATE.fullmatch(cell))


def is_row_number(name: str, position: int, cells: Iterable[object]) -> bool:
    """Tell whether a column only numbers its rows, by its name and its distinct integers."""
    if column_key(name) not in ROW_NUMBERS and (name or position):
        return False
    numbers = [str(cell).removesuffix(".0") for cell in cells if is_amount(str(cell))]
    return all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers)


def announce_unused(place: str, names: list[str]) -> None:
    if names:
        notice(
            f"{place}: nothing uses these columns, so their numbers are ignored: "
            f"{listed(names, _MAX_LISTED_NAMES)}. If one of them should count, check its name."
        )


def read_table(
    source: Path | TableFile, required: Collection[str], optional: Collection[str] = ()
) -> CsvTable:
    """Read the columns with these names. The caller then calls `CsvTable.announce_unused`."""
    file = source if isinstance(source, TableFile) else TableFile(source)
    wanted = [*required, *optional]
    delimiter, header_line, typed_header = file.header(wanted)
    header = [column_key(name) for name in typed_header]
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"{file.location(header_line)}: no column for {listed(missing)}. Add it to the header, "
            f"which has: {listed(filter(None, header))}."
        )
    if duplicates := [name for name in wanted if header.count(name) > 1]:
        raise InputError(
            f"{file.location(header_line)}: two columns are named {duplicates[0]}. Keep one."
        )
    width = max(index for index, name in enumerate(header) if name) + 1
    if file.sheet is not None:  # In a workbook, a decimal comma cannot split a cell.
        width = len(header)
    columns: list[tuple[str, list[str]]] = [(name, []) for name in typed_header]
    cells = {name: columns[header.index(name)][1] for name in wanted if name in header}
    table = CsvTable(file, header_line, [], cells, columns)
    for line, row in file.rows(delimiter):
        is_comment = row and row[0].startswith(("# ", "```")) and not _has_number(row)
        if line <= header_line or not any(row) or is_comment:
            continue
        if any(row[len(header) :]) or _has_number(row[width:]) or len(row) < width:
            raise InputError(
                f"{file.location(line)}: {len(row)} cells under a header of {width}. Complete or "
                "remove the row; with decimal commas, separate the cells by semicolons."
            )
        table.lines.append(line)
        padded = itertools.chain(row, itertools.repeat(""))
        for (_, column), cell in zip(columns, padded, strict=False):
            column.append(cell if cell.isascii() else _with_ascii_digits(cell))
    if not table.lines:
        raise InputError(f"{table.header_location}: no rows under the header. Add at least one.")
    _check_decimal_marks(table, delimiter)
    _announce_totals(table)
    return table


def _normalised_number(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).replace(",", ".")


def _with_ascii_digits(cell: str) -> str:
    """Convert a number to ASCII. In a label, replace only the typographic minus."""
    if is_number(cell):
        return cell.translate(_TO_ASCII)
    # A cell without that sign is returned itself, so that a Date or a Formula keeps its class.
    return cell.replace("−", "-") if "−" in cell else cell


def _has_number(cells: list[str]) -> bool:
    return any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _explain_non_number(cell: str) -> str:
    if isinstance(cell, Formula):
        return (
            f"the file does not hold the result of the formula {cell[:40]}. "
            "Open the workbook in Excel, and save it again."
        )
    if isinstance(cell, Date):
        return f"{cell} is a date or a time. Format the cell as a number, and type the value again."
    found = f"'{cell[:40]}' is not a number" if cell else "the cell is empty"
    return f"{found}. Write a plain number, without units or thousands separators."


def _announce_totals(table: CsvTable) -> None:
    """Give a notice if one of the last rows looks like a row of totals or means."""

    def values(cells: list[str]) -> Floats:
        texts = [
            _normalised_number(cell).rstrip("% ") if is_number(cell) else "nan" for cell in cells
        ]
        return np.array(texts, float)

    row = labelled_total({column_key(name): cells for name, cells in table.columns})
    if row is None:
        row = computed_total((name, values(cells)) for name, cells in table.cells.items())
    if row is not None:
        notice(f"{table.file.location(table.lines[row])}: this {TOTALS_ADVICE}")


def _check_decimal_marks(table: CsvTable, delimiter: str) -> None:
    """Raise an InputError if a comma in a number may be a thousands separator."""
    commas = []
    has_points = False
    for column, cells in table.cells.items():
        for row, cell in enumerate(cells):
            has_points = has_points or "." in cell
            if "," in cell and not isinstance(cell, Formula | Date):
                commas.append((row, column, cell))
    if not commas:
        return
    row, column, cell = commas[0]
    if has_points:
        message = f"'{cell}' has a comma, but other numbers have a point. Use one decimal mark."
        raise table.error(row, column, message)
    if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for _, _, text in commas):
        message = f"the comma in '{cell}' may mark decimals or thousands. Use a decimal point."
        raise table.error(row, column, message)


def _escape_formula(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula. A sign is none."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return value if value in ("=", "+", "-") else f"'{value}"
    return value


def print_csv(frame: pd.DataFrame, file: TextIO, header: bool = True) -> None:
    text_columns = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.assign(**{name: frame[name].map(_escape_formula) for name in text_columns})
    safe.rename(columns=_escape_formula).to_csv(
        file, index=False, header=header, lineterminator="\n"
    )


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with replacing(path) as file:
        print_csv(frame, file)
