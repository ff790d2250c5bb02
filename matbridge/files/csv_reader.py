"""Tables of numbers as spreadsheets save them."""

import csv
import io
import itertools
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed
from matbridge.files.text import MEGABYTE, NUMBER, read_text

MAX_BYTES = 200 * MEGABYTE
_HEADER_SEARCH_ROWS = 50
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


@dataclass
class Table:
    """The wanted columns that the file has, as text, and the line of each row."""

    path: Path
    header_line: int
    lines: list[int]
    cells: dict[str, list[str]]

    def error(self, row: int, column: str, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}, column {column}: {message}")

    def numbers(self, column: str, percent: float | None = None, infinite: bool = False) -> Floats:
        """A column's values. `percent` is what 1% is worth, where that sign is allowed."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.cells[column]):
            text, scale = cell.replace(",", "."), 1.0
            if percent is not None and text.endswith("%"):
                text, scale = text[:-1].strip(), percent
            if infinite and text.lower() == "inf":
                values[row] = math.inf
            elif NUMBER.fullmatch(text) and math.isfinite(float(text)):
                values[row] = float(text) * scale
            else:
                found = f"'{cell[:40]}' is not a number" if cell else "the cell is empty"
                remedy = "Write a plain number, without units or thousands separators."
                raise self.error(row, column, f"{found}. {remedy}")
        return values

    def whole_numbers(self, column: str) -> list[int]:
        values = self.numbers(column)
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 1e9)):
            raise self.error(int(row), column, f"{values[row]:g} is no valid number here. Fix it.")
        return [int(value) for value in values]


def column_key(name: str) -> str:
    """`Load percent`, ` LOAD_PERCENT ` and `load-percent` are one column."""
    return re.sub(r"[\s_\-]+", "_", name.strip(" \t\xa0\ufeff\u200b\"'").lower())


def read_table(path: Path, required: Collection[str], optional: Collection[str] = ()) -> Table:
    text = read_text(path, MAX_BYTES)
    wanted = [*required, *optional]
    delimiter, header_line, header = _find_header(path, text, wanted)
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"{path}, line {header_line}: no column for {listed(missing)}. Add it to the header, "
            f"which has: {listed(filter(None, header))}."
        )
    if twice := [name for name in wanted if header.count(name) > 1]:
        raise InputError(f"{path}, line {header_line}: two columns are named {twice[0]}. Keep one.")
    positions = {name: header.index(name) for name in wanted if name in header}
    table = Table(path, header_line, [], {name: [] for name in positions})
    width = max(index for index, name in enumerate(header) if name) + 1
    for line, row in _rows(path, text, delimiter):
        is_comment = row and row[0].startswith("# ") and not _has_number(row)
        if line <= header_line or not any(row) or is_comment:
            continue
        if any(row[len(header) :]) or _has_number(row[width:]) or len(row) < width:
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {width}. Complete or "
                "remove the row; with decimal commas, separate the cells by semicolons."
            )
        table.lines.append(line)
        for name, position in positions.items():
            table.cells[name].append(row[position].replace("−", "-"))
    if not table.lines:
        raise InputError(f"{path}, line {header_line}: no rows under the header. Add at least one.")
    _check_decimal_marks(table, delimiter)
    return table


def _has_number(cells: list[str]) -> bool:
    return any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check the quotes.") from None


def _find_header(path: Path, text: str, wanted: list[str]) -> tuple[str, int, list[str]]:
    """The delimiter and the early row that together give the most wanted names."""
    best_count, best = 0, None
    opening = text[: 2 * MEGABYTE]
    # A file of one column reads the same under each; the semicolon then allows decimal commas.
    for delimiter in ";\t,|":
        for line, row in itertools.islice(_rows(path, opening, delimiter), _HEADER_SEARCH_ROWS):
            names = [column_key(cell) for cell in row]
            count = len(set(names).intersection(wanted))
            if count > best_count:
                best_count, best = count, (delimiter, line, names)
    if best is None:
        raise InputError(
            f"{path}, line 1: no header with the expected names. Use {listed(wanted)}, "
            "separated by commas, semicolons or tabs."
        )
    return best


def _check_decimal_marks(table: Table, delimiter: str) -> None:
    """A comma is a decimal mark only where nothing suggests that it groups thousands."""
    commas, has_points = [], False
    for column, cells in table.cells.items():
        for row, cell in enumerate(cells):
            has_points = has_points or "." in cell
            if "," in cell:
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
