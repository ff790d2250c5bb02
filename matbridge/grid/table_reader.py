"""Reading a case from a workbook with a sheet for each table, or from a folder of CSV files.

The columns have MATPOWER's names, and so they have MATPOWER's units.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed, notice
from matbridge.files.tables import (
    MAX_BYTES,
    CsvTable,
    TableFile,
    column_key,
    is_amount,
    read_table,
    split_unit,
)
from matbridge.files.workbook import read_sheets, sheet_names
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.validate import build_case

# These are the names in idx_bus, idx_gen, idx_brch and idx_cost that differ from the headings of a
# case file by more than upper case and underscores.
_CONSTANTS = {
    "bus": {"bustype": "type", "busarea": "area"},
    "gen": {"genbus": "bus", "genstatus": "status"},
    "branch": {
        "brr": "r",
        "brx": "x",
        "brb": "b",
        "tap": "ratio",
        "shift": "angle",
        "brstatus": "status",
    },
    "gencost": {"ncost": "n", "cost": "parameters"},
}
# The power flow needs these columns. A missing one is never taken to be 0.
_REQUIRED = {
    "bus": "bus_i type Pd Qd Gs Bs Vm Va",
    "gen": "bus Pg Qg Vg status",
    "branch": "fbus tbus r x b ratio angle status",
    "gencost": "model n",
}
_LIMITS = ("Vmax", "Vmin", "Qmax", "Qmin", "Pmax", "Pmin", "rateA")
_UNITS = {
    "MW": "Pd Gs Pg Pmax Pmin",
    "MVAr": "Qd Bs Qg Qmax Qmin",
    "MVA": "mBase rateA rateB rateC",
    "p.u.": "Vm Vmax Vmin Vg r x b ratio",
    "degrees": "Va angle angmin angmax",
    "kV": "baseKV",
}
_UNIT_OF = {heading: unit for unit, headings in _UNITS.items() for heading in headings.split()}
_UNIT_SPELLINGS = {"pu": "p.u.", "perunit": "p.u.", "deg": "degrees", "°": "degrees"}
# A solved case also has these columns.
_RESULTS = re.compile(r"(lam|mu)_\w+|[pq][ft]")
# These tables can hold baseMVA. The package matpowercaseframes writes the second.
_BASE_TABLES = ("basemva", "info")
_LABEL_TABLES = ("busname", "genname", "branchname", "version")


def _table_key(name: str) -> str:
    """Normalise the name of a sheet or file, so that `Bus` and `mpc.bus` give `bus`."""
    return split_unit(name)[0].removeprefix("mpc")


def _csv_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv")


def has_case_tables(path: Path) -> bool:
    """Tell whether a folder or a workbook has a table named bus or gen."""
    if path.is_dir():
        names = [file.stem for file in _csv_files(path)]
    else:
        names = sheet_names(path, MAX_BYTES)
    return any(_table_key(name) in ("bus", "gen") for name in names)


def read_case_tables(path: Path, name: str) -> Case:
    """Return the case in a workbook or a folder. `name` is the case's name in messages."""
    files = _find_tables(path)
    for table in TABLES:
        if table not in files:
            missing = f"file {table}.csv" if path.is_dir() else f"sheet '{table}'"
            raise InputError(
                f"{path}: the {missing} is missing. Add it, with the columns {_REQUIRED[table]}."
            )
    fields: dict[str, Any] = {"version": "2", "baseMVA": _base_mva(path, files)}
    locations = {}
    assumptions = []
    for table in TABLES:
        rows, names = _read_columns(files[table], table)
        fields[table] = _matrix(rows, names, table)
        locations[table] = [rows.file.location(line) for line in rows.lines]
        _announce_unused(rows, table)
        if absent := [limit for limit in _LIMITS if limit in _headings(table) - names.keys()]:
            assumptions.append(f"{table} has no column for {listed(absent)}, so there is no limit.")
    if "gencost" in files:
        fields["gencost"] = _read_costs(files["gencost"], len(fields["gen"]))
    return replace(build_case(fields, name, locations), assumptions=tuple(assumptions))


def _find_tables(path: Path) -> dict[str, TableFile]:
    """Return the sheets or files that belong to a case. A notice names the others."""
    sheets = {} if path.is_dir() else read_sheets(path, MAX_BYTES)
    names = [file.name for file in _csv_files(path)] if path.is_dir() else list(sheets)
    files = {}
    ignored = []
    for name in names:
        key = _table_key(name if sheets else Path(name).stem)
        if key in files:
            raise InputError(f"{path}: '{name}' is a second table for {key}. Keep one of them.")
        if key in (*_REQUIRED, *_BASE_TABLES):
            files[key] = (
                TableFile(path, sheet=(name, sheets[name])) if sheets else TableFile(path / name)
            )
        elif key not in _LABEL_TABLES:
            ignored.append(f"'{name}'")
    if ignored:
        notice(
            f"{path}: only bus, gen, branch, gencost and baseMVA are read, and these tables are "
            f"ignored: {listed(ignored)}."
        )
    return files


def _base_mva(path: Path, files: dict[str, TableFile]) -> float:
    found = {}
    for key in _BASE_TABLES:
        if key in files:
            for line, cell in _base_cells(files[key], may_be_bare=key == "basemva"):
                location = files[key].location(line)
                if not re.fullmatch(r"[0-9]+(\.[0-9]*|,[0-9]{1,2})?([eE][-+]?[0-9]+)?", cell):
                    raise InputError(
                        f"{location}: baseMVA is '{cell[:40]}'. Write one plain number, like "
                        "100, to the right of the label or below it."
                    )
                found[float(cell.replace(",", "."))] = location
    if len(found) > 1:
        raise InputError(f"{' and '.join(found.values())}: baseMVA has two values. Keep one.")
    if not found:
        place = "a file baseMVA.csv" if path.is_dir() else "a sheet named baseMVA"
        raise InputError(
            f"{path}: baseMVA is missing, and the impedances in per unit depend on it. "
            f"Add {place} that holds only this number, such as 100."
        )
    return next(iter(found))


def _base_cells(file: TableFile, may_be_bare: bool) -> Iterator[tuple[int, str]]:
    """Yield the line and the text of each cell beside or below the label baseMVA.

    If `may_be_bare`, a table that holds only one cell needs no label.
    """
    for delimiter in file.delimiters:
        rows = [(line, row) for line, row in file.rows(delimiter) if any(row)]
        labels = [
            (index, column)
            for index, (_, row) in enumerate(rows)
            for column, cell in enumerate(row)
            if split_unit(cell) in (("basemva", ""), ("basemva", "mva"))
        ]
        for index, column in labels:
            line, row = rows[index]
            beside = [cell for cell in row[column + 1 :] if is_amount(cell)]
            if not beside and index + 1 < len(rows):
                line, row = rows[index + 1]
                beside = row[column : column + 1]
            yield line, " ".join(beside)
        if labels:
            return
    cells = [(line, cell) for line, row in file.rows(file.delimiters[0]) for cell in row if cell]
    if may_be_bare and len(cells) == 1:
        yield cells[0]


def _headings(table: str) -> set[str]:
    return set(c.HEADINGS[table].split())


def _read_columns(file: TableFile, table: str) -> tuple[CsvTable, dict[str, str]]:
    """Return the rows, and the name in the file of each of MATPOWER's columns that it has."""
    usual = [
        heading for heading in c.HEADINGS[table].split() if not _RESULTS.fullmatch(heading.lower())
    ]
    meanings = {split_unit(heading)[0]: heading for heading in usual} | _CONSTANTS[table]

    def meaning(heading: str) -> str:
        return meanings.get(split_unit(heading)[0], "")

    _, line, typed_headings = file.header(usual, meaning)
    location = file.location(line)
    found: dict[str, str] = {}
    for typed in filter(meaning, typed_headings):
        heading = meaning(typed)
        if heading in found:
            raise InputError(
                f"{location}: '{found[heading]}' and '{typed}' mean the same. Keep one."
            )
        _check_unit(typed, heading, location)
        found[heading] = typed
    if missing := [heading for heading in _REQUIRED[table].split() if heading not in found]:
        raise InputError(
            f"{location}: no column for {listed(missing)}. Add it under MATPOWER's name and in "
            f"MATPOWER's unit. The header has: {listed(filter(None, typed_headings), 25)}."
        )
    names = {heading: column_key(typed) for heading, typed in found.items()}
    coefficients = _coefficient_columns(typed_headings) if table == "gencost" else []
    return read_table(file, [*names.values(), *coefficients]), names


def _check_unit(typed: str, heading: str, location: str) -> None:
    stated = split_unit(typed)[1]
    unit = _UNIT_OF.get(heading)
    if stated and unit and _UNIT_SPELLINGS.get(stated, stated) != unit.lower():
        raise InputError(
            f"{location}, column {typed}: MATPOWER's {heading} is in {unit}, so convert the "
            "numbers and correct the heading. For ohms and kW, see the feeder's table in "
            "docs/networks.md."
        )


def _matrix(rows: CsvTable, names: dict[str, str], table: str) -> Floats:
    """Return the columns in MATPOWER's order. A missing column is NaN, which sets no limit."""
    required = _REQUIRED[table].split()
    columns = []
    for heading in c.HEADINGS[table].split():
        if heading in names:
            is_needed = heading in required or heading in _LIMITS
            empty = None if is_needed else np.nan
            columns.append(rows.numbers(names[heading], infinite=True, empty=empty))
        else:
            columns.append(np.full(len(rows.lines), 1 if heading in ("area", "zone") else np.nan))
    return np.column_stack(columns)


def _announce_unused(rows: CsvTable, table: str) -> None:
    """List the unused columns, except for results and for the labels of the rows."""
    results = [key for name, _ in rows.columns if _RESULTS.fullmatch(key := column_key(name))]
    rows.announce_unused(known=[*results, *rows.counting_columns(), table, f"{table}_name"])


def _coefficient_columns(headings: list[str]) -> list[str]:
    """Return the names c2, c1, c0 or x1, y1, x2, y2 in gencost's order, if there is a full set."""
    keys = [column_key(heading) for heading in headings]
    given = sorted(key for key in keys if re.fullmatch(r"[cxy][0-9]+", key))
    polynomial = [f"c{power}" for power in reversed(range(len(given)))]
    points = [f"{axis}{number + 1}" for number in range(len(given) // 2) for axis in "xy"]
    return next((names for names in (polynomial, points) if sorted(names) == given), [])


def _read_costs(file: TableFile, generators: int) -> Floats:
    rows, names = _read_columns(file, "gencost")
    if len(rows.lines) not in (generators, 2 * generators):
        raise InputError(
            f"{rows.header_location}: gencost has {len(rows.lines)} rows, and gen has "
            f"{generators}. Give each generator one row, in the same order."
        )
    headings = [heading for heading, _ in rows.columns]
    columns = _coefficient_columns(headings)
    if "parameters" in names:  # As in a case file, the other parameters follow the first one.
        first = list(map(column_key, headings)).index(names["parameters"])
        following = {
            column_key(heading) or f"{position + 1} (no name)": cells
            for position, (heading, cells) in enumerate(rows.columns)
            if position > first and column_key(heading) not in names.values()
        }
        rows.cells |= following
        columns = [names["parameters"], *following]
    elif columns:
        _announce_unused(rows, "gencost")
    else:
        raise InputError(
            f"{rows.header_location}: which column holds which coefficient? Name them c2, c1 and "
            "c0 for the cost c2·P² + c1·P + c0, or x1, y1, x2, y2 and so on for a curve's points."
        )
    leading = np.nan_to_num(_matrix(rows, names, "gencost")[:, : c.COST])
    parameters = np.column_stack([rows.numbers(column, empty=np.nan) for column in columns])
    for row, (model, count) in enumerate(leading[:, [c.COST_MODEL, c.NCOST]]):
        if fault := _cost_fault(model, count, parameters[row], is_by_power=columns[-1] == "c0"):
            raise rows.error(row, names["n"], fault)
    return np.hstack([leading, np.nan_to_num(parameters)])


def _cost_fault(model: float, count: float, parameters: Floats, is_by_power: bool) -> str:
    """Return the reason why n does not fit the parameters of a row, or else an empty text.

    MATPOWER reads the first n coefficients. Under the headings c2, c1 and c0, a person may mean the
    last n. So with n = 2, the row 0, 20, 0 has two meanings, and the row 20, 0, 0 has only one.
    """
    used = max(0, int(count)) * (2 if model == c.PIECEWISE_LINEAR else 1)
    values = np.nan_to_num(parameters)
    is_short_polynomial = is_by_power and model == c.POLYNOMIAL and used < len(values)
    if is_short_polynomial and values.any() and (values[used:].any() or not values[0]):
        return (
            f"n is {count:g}, but there are {len(values)} columns of coefficients. Write "
            f"{len(values)} as n, and put each coefficient under its own heading, with 0 for none."
        )
    if used > len(values) or np.isnan(parameters[:used]).any() or values[used:].any():
        return f"n is {count:g}, so the row needs exactly {used} parameters. Correct n or the row."
    return ""
