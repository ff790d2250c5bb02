"""Reading the CSV file or workbook that holds a problem's scenarios."""

from collections.abc import Collection
from pathlib import Path

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError
from matbridge.files.csv_reader import CsvTable, column_key, read_table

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
            f"{table.header_place}, column probability: the probabilities sum to "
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
