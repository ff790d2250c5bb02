"""Reading the CSV file or workbook that holds a problem's scenarios, or a sample to reduce."""

import itertools
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError, listed, notice
from matbridge.files.tables import (
    ROW_NUMBERS,
    CsvTable,
    TableFile,
    column_key,
    is_amount,
    is_number,
    is_row_number,
    read_table,
)
from matbridge.files.text import MEGABYTE
from matbridge.files.workbook import Formula
from matbridge.scenarios.sampling import MAX_SAMPLES

# The scenarios by number. Each has load_percent, probability and the columns that generators name.
Scenarios = dict[int, dict[str, float]]

# A problem without a scenario file has one scenario: the case as it is.
BASE_CASE: Scenarios = {1: {"load_percent": 100.0, "probability": 1.0}}
# `matbridge scenarios` writes each kind of weather beside the power that it gives.
_WEATHER = {"wind_speed": "wind_mw", "irradiance": "solar_mw"}
_SUM_TOLERANCE = 1e-4


def read_scenarios(path: Path, available: Collection[str]) -> Scenarios:
    """Read a scenario file. `available` has the columns that generators name with that key."""
    required = list(dict.fromkeys(["load_percent", "probability", *available]))
    table = read_table(path, required, ["scenario", *_WEATHER])
    _announce_unused(table, available)
    percent = {"load_percent": 1.0, "probability": 0.01}
    names = [name for name in table.cells if name != "scenario"]
    columns = {name: table.numbers(name, percent.get(name)) for name in names}
    for name, values in columns.items():
        refuse_values(table, name, values, values < 0, "is negative. Correct it.")
    load = columns["load_percent"]
    reason = "looks like a fraction, but the column is in per cent. Write 70, not 0.7."
    refuse_values(table, "load_percent", load, load <= 2, reason)
    total = columns["probability"].sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        remedy = "Add a % sign to each" if abs(total - 100) < 1 else f"Divide each by {total:.6g}"
        raise InputError(
            f"{table.header_location}, column probability: the probabilities sum to "
            f"{total:.6g}, not 1. {remedy}, or look for a missing row."
        )
    rows = enumerate(scenario_numbers(table))
    return {number: {name: float(columns[name][row]) for name in names} for row, number in rows}


def refuse_values(table: CsvTable, name: str, values: Floats, is_wrong: Bools, reason: str) -> None:
    """Raise an error that shows the first wrong value of the column `name`, if there is any."""
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise table.error(row, name, f"{values[row]:g} {reason}")


def _announce_unused(table: CsvTable, available: Collection[str]) -> None:
    """Give a notice for the columns that the problem does not use.

    A file from `matbridge scenarios` always has both wind and sun, so those columns get no notice.
    """
    drawn = {*_WEATHER, *_WEATHER.values()}
    if drawn <= {column_key(name) for name, _ in table.columns}:
        table.announce_unused(known=drawn)
    else:
        unused = [name for name, power in _WEATHER.items() if {name, power}.isdisjoint(available)]
        table.announce_unused(idle=unused)


def scenario_numbers(table: CsvTable) -> list[int]:
    """Return the column `scenario`, which must be distinct, or else number the rows from 1."""
    if "scenario" not in table.cells:
        return list(range(1, len(table.lines) + 1))
    numbers = table.whole_numbers("scenario")
    seen = set()
    for row, number in enumerate(numbers):
        if number in seen or number < 0:
            message = f"{number} is negative or used twice. Number the scenarios 1, 2, 3 and so on."
            raise table.error(row, "scenario", message)
        seen.add(number)
    return numbers


_MAX_BYTES = 50 * MEGABYTE
_MAX_COLUMNS = 200
_MAX_NUMBERS = 600_000
_MAX_VALUE = 1e100
# The header and the numeric columns are recognised from this many rows at the top.
_OPENING_ROWS = 200
# The names of the columns that are not samples.
_PROBABILITY = ("probability", "probabilities", "prob")
_WEIGHT = ("weight", "weights")
_ROW_NUMBER = ("scenario", *ROW_NUMBERS)
# Rounded probabilities of many samples add up less exactly than those of a few scenarios.
_SAMPLE_SUM_TOLERANCE = 5e-3


def read_samples(path: Path) -> tuple[pd.DataFrame, Floats]:
    """Return the numeric columns, and a weight for each row in proportion to its probability.

    Rows of weight 0 are left out.
    """
    file = TableFile(path, _MAX_BYTES)
    numeric, text = _numeric_and_text_names(file)
    table = read_table(file, numeric)
    numbering = [cells for name, cells in table.columns if column_key(name) == "scenario"]
    is_numbered = all(is_row_number("id", 0, cells) for cells in numbering)
    table.announce_unused(known=[*text, "scenario"] if is_numbered else text)
    if len(table.lines) > MAX_SAMPLES:
        raise InputError(
            f"{file.location(table.lines[MAX_SAMPLES])}: {len(table.lines):,} samples, and the "
            f"limit is {MAX_SAMPLES:,}. Take a random part of them."
        )
    if len(table.lines) * len(table.cells) > _MAX_NUMBERS:
        raise InputError(
            f"{path}: {len(table.lines):,} rows of {len(table.cells)} numbers, and the limit is "
            f"{_MAX_NUMBERS:,} in all. Take fewer rows or columns."
        )
    weight_names = [name for name in table.cells if name in _PROBABILITY + _WEIGHT]
    if len(weight_names) > 1:
        names = listed(weight_names)
        raise InputError(f"{table.header_location}: {names} both weigh the rows. Keep one.")
    weights = _sample_weights(table, weight_names[0]) if weight_names else np.ones(len(table.lines))
    columns = {
        name: _sample_values(table, name) for name in table.cells if name not in weight_names
    }
    if not columns:
        raise InputError(f"{table.header_location}: no column of samples. Add one.")
    samples = pd.DataFrame(columns)
    _refuse_row_of_totals(table, samples.to_numpy())
    return samples[weights > 0], weights[weights > 0]


def _refuse_row_of_totals(table: CsvTable, points: Floats) -> None:
    if len(points) > 4 and points[-1].all() and np.allclose(points[:-1].sum(axis=0), points[-1]):
        location = table.file.location(table.lines[-1])
        raise InputError(f"{location}: this row is the total of the others. Remove it.")


def _numeric_and_text_names(file: TableFile) -> tuple[list[str], list[str]]:
    """Return the names of the columns that hold numbers, and of those that hold none."""
    path = file.path
    header, rows = _header_and_rows(file)
    numeric = []
    text = []
    for position, name in enumerate(header):
        cells = [row[position] for row in rows if position < len(row) and row[position]]
        if name in _ROW_NUMBER or (not name and position == 0):
            continue
        if not any(is_amount(cell) or isinstance(cell, Formula) for cell in cells):
            if name:
                text.append(name)
        elif not name:
            raise InputError(f"{path}: column {position + 1} has numbers and no name. Name it.")
        else:
            numeric.append(name)
    if text:
        notice(f"{path}: these columns hold no numbers, and are left out: {listed(text)}.")
    if not 0 < len(numeric) <= _MAX_COLUMNS:
        raise InputError(
            f"{path}: {len(numeric)} columns of samples. Give 1 to {_MAX_COLUMNS}, with names."
        )
    return numeric, text


def _header_and_rows(file: TableFile) -> tuple[list[str], list[list[str]]]:
    """Return the column names, and the first rows below them.

    The header is a row without numbers. Of all such rows under all delimiters, it is the first
    that has the most names with a number directly below.
    """
    best_count = 0
    best = None
    for delimiter in file.delimiters:
        try:
            cells = (row for _, row in file.rows(delimiter))
            rows = list(itertools.islice(filter(_has_content, cells), _OPENING_ROWS))
        except InputError:  # The quotes do not fit this delimiter.
            continue
        for start, (above, row) in enumerate(itertools.pairwise(rows), 1):
            below_names = [cell for name, cell in zip(above, row, strict=False) if _is_name(name)]
            count = sum(map(is_number, below_names))
            if count > best_count and not any(map(is_number, above)):
                # If `above` holds units, the names are one row higher. `read_table` then refuses
                # the row of units.
                has_units = start > 1 and 1 < len(row) == sum(map(_is_name, rows[start - 2]))
                header = rows[start - 2] if has_units else above
                best_count = count
                best = ([column_key(name) for name in header], rows[start:])
    if best is None:
        raise InputError(
            f"{file.location(1)}: no header with rows of plain numbers under it. Start the file "
            "with a line of names, such as load_percent,wind_mw."
        )
    return best


def _has_content(row: list[str]) -> bool:
    """Return False for an empty row or a comment."""
    return any(row) and not (row[0].startswith("# ") and not any(map(is_number, row)))


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell))


def _sample_values(table: CsvTable, name: str) -> Floats:
    values = table.numbers(name, percent=1.0 if name.endswith("percent") else None)
    refuse_values(table, name, values, np.abs(values) > _MAX_VALUE, "is too large. Correct it.")
    if name == "load_percent":
        reason = "is no load in per cent. Write 70, not 0.7."
        refuse_values(table, name, values, values <= 2, reason)
    if len(values) > _OPENING_ROWS / 10 and (np.diff(values) == 1).all():
        notice(
            f"{table.file.path}: {name} counts the rows, and is used. "
            "If it is no sample, name it id."
        )
    return values


def _sample_weights(table: CsvTable, name: str) -> Floats:
    weights = table.numbers(name, percent=0.01)
    is_wrong = (weights < 0) | (weights > _MAX_VALUE)
    refuse_values(table, name, weights, is_wrong, "is negative or too large. Correct it.")
    total = weights.sum()
    if not total or (name in _PROBABILITY and abs(total - 1) > _SAMPLE_SUM_TOLERANCE):
        raise InputError(
            f"{table.header_location}, column {name}: it sums to {total:.6g}, "
            "not 1. Look for a missing row. A column named weight may have any positive sum."
        )
    return weights / weights.mean()
