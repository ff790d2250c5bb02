"""Reading a distribution feeder from one table, with a row for each line and the load at its end.

The table has no limits or costs. The case gets those of MATPOWER's case33bw.
"""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator
from scipy.sparse.csgraph import connected_components

from matbridge.arrays import Bools, Floats, Ints
from matbridge.errors import InputError, listed, notice
from matbridge.files.models import Positive, SpecModel, Text
from matbridge.files.tables import CsvTable, TableFile, column_key, read_table, split_unit
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import adjacency_matrix
from matbridge.grid.validate import build_case

_BASE_MVA = 10
_VMIN = 0.9
_VMAX = 1.1
_LEAST_SUPPLY_MVA = 10
_PRICE = 20  # It is in $/MWh.
# A higher number is probably a low voltage in volts, such as 230 or 400.
_MAX_KV = 200

_END = "(?:end)?(?:bus|node)?(?:no|number)?"
# By the usual heading of a column, a pattern for the letters of its other headings without a unit.
_SPELLINGS = {
    "from": f"(?:from|sending|busfrom){_END}|fbus",
    "to": f"(?:to|receiving|busto){_END}|tbus",
    "r_ohm": "r|resistance",
    "x_ohm": "x|reactance",
    "p_kw": "p[ld]?|pload|loadp|(?:active|real)(?:power|load)",
    "q_kvar": "q[ld]?|qload|loadq|reactive(?:power|load)",
    "status": "status",
}
# For each column that needs a unit, the factors from its units to ohms, MW or MVAr.
_OHMS = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0}
_UNITS = {
    "r_ohm": _OHMS,
    "x_ohm": _OHMS,
    "p_kw": {"kw": 1e-3, "mw": 1.0, "w": 1e-6},
    "q_kvar": {"kvar": 1e-3, "mvar": 1.0, "var": 1e-6},
}
_OTHER_UNITS = "pu|perunit|(?:ohms?|ω)(?:per)?(?:km|m|mi|mile)|mohms?|mω"
_IMPEDANCE_ADVICE = (
    "Multiply a value in per unit by kV² / baseMVA, and a value per km by the line's length."
)
_POWER_ADVICE = "Multiply a value in per unit by baseMVA, which gives MW or MVAr."


def _check_kv(kv: float) -> float:
    if kv >= _MAX_KV:
        raise ValueError(f"{kv:g} kV is too high for a feeder. For {kv:g} V, write {kv / 1000:g}.")
    return kv


class FeederSpec(SpecModel):
    """A feeder's table, and its voltage."""

    feeder: Text
    """A CSV file or workbook with from, to, r_ohm, x_ohm, p_kw, q_kvar and optionally status."""
    kv: Annotated[Positive, AfterValidator(_check_kv)]
    """The line-to-line voltage in kV."""


def _file_or_feeder(given: Any) -> Any:
    """Choose between the two forms here, so that an error speaks only of the form that is meant."""
    if isinstance(given, dict):
        return FeederSpec.model_validate(given)
    if given is None or isinstance(given, list | tuple):
        raise ValueError("expected one case. Write a name, a file, or {feeder: FILE, kv: 12.66}.")
    return given


FileOrFeeder = Annotated[Text | FeederSpec, BeforeValidator(_file_or_feeder)]


def _meaning(heading: str) -> tuple[str, str]:
    """Return the usual heading of this column and the unit that it states. Either may be empty."""
    name, unit = split_unit(heading)
    for usual, spellings in _SPELLINGS.items():
        units = "|".join([*_UNITS.get(usual, ()), _OTHER_UNITS])
        if match := re.fullmatch(f"(?:{spellings})(?:(?:in)?({units}))?", name):
            return usual, (match[1] or "") + unit
    return "", ""


def _header(file: TableFile) -> tuple[int, list[str]]:
    _, line, headings = file.header(_SPELLINGS, lambda heading: _meaning(heading)[0])
    return line, headings


def has_feeder_header(path: Path) -> bool:
    """Tell whether a table has columns for both ends of a line, and for a load."""
    file = TableFile(path)
    try:
        _, headings = _header(file)
    except InputError:
        return False
    return {"from", "to", "p_kw"} <= {_meaning(heading)[0] for heading in headings}


def _find_columns(file: TableFile) -> tuple[dict[str, str], dict[str, float]]:
    """Return each column's name in the file, and its factor to ohms, MW or MVAr."""
    line, headings = _header(file)
    location = file.location(line)
    names = {}
    factors = {}
    for usual in _SPELLINGS:
        found = [heading for heading in headings if _meaning(heading)[0] == usual]
        units = _UNITS.get(usual)
        clear = [heading for heading in found if units is None or _meaning(heading)[1] in units]
        if len(clear) > 1:
            raise InputError(f"{location}: '{clear[0]}' and '{clear[1]}' mean the same. Keep one.")
        if clear:
            names[usual] = column_key(clear[0])
            factors[usual] = units[_meaning(clear[0])[1]] if units else 1
        elif found:
            advice = _IMPEDANCE_ADVICE if units is _OHMS else _POWER_ADVICE
            choices = usual if units is _OHMS else f"{usual} or {usual.replace('_k', '_m')}"
            raise InputError(
                f"{location}, column {found[0]}: which unit is this? Give the numbers as "
                f"{choices}, and write that as the heading. {advice}"
            )
        elif usual != "status":
            raise InputError(
                f"{location}: no column for {usual}. Add it to the header, which has: "
                f"{listed(filter(None, headings))}."
            )
    return names, factors


class _Lines:
    """The rows of a feeder's table. Each column is asked for by its usual heading."""

    def __init__(self, path: Path) -> None:
        file = TableFile(path)
        self.names, self.factors = _find_columns(file)
        self.table: CsvTable = read_table(file, self.names.values())

    def refuse(self, column: str, faulty: Bools, message: str) -> None:
        """Raise an InputError for the first faulty row, if there is one."""
        if faulty.any():
            raise self.table.error(int(np.argmax(faulty)), self.names[column], message)

    def numbers(self, column: str, empty: float | None = None) -> Floats:
        return self.table.numbers(self.names[column], empty=empty) * self.factors[column]

    def ends(self) -> Ints:
        """Return the numbers of the buses, with the shape (2, lines)."""
        ends = np.array([self.table.whole_numbers(self.names[end]) for end in ("from", "to")])
        for column, buses in zip(("from", "to"), ends, strict=True):
            self.refuse(column, buses < 0, "a bus number is negative. Use whole numbers from 0.")
        self.refuse("to", ends[0] == ends[1], "the line ends where it starts. Correct one end.")
        return ends

    def closed(self) -> Bools:
        if "status" not in self.names:
            return np.ones(len(self.table.lines), dtype=bool)
        status = self.numbers("status")
        message = "this is no status. Write 1 for a closed line, and 0 for an open line."
        self.refuse("status", ~np.isin(status, (0, 1)), message)
        return status == 1

    def loads(self, to_bus: Ints, closed: Bools) -> Floats:
        """Return each row's load in MW and MVAr, with the shape (lines, 2)."""
        loads = np.column_stack([self.numbers(name, np.nan) for name in ("p_kw", "q_kvar")])
        for column, values in zip(("p_kw", "q_kvar"), loads.T, strict=True):
            message = (
                "the load is missing. Write 0 for no load. If this is an open tie line, give it 0 "
                "in a column named status, and give the other lines 1."
            )
            self.refuse(column, np.isnan(values) & closed, message)
        loads = np.nan_to_num(loads)
        first_rows: dict[int, int] = {}
        for row in np.flatnonzero(loads.any(axis=1)).tolist():
            first = first_rows.setdefault(to_bus[row], row)
            if first != row:
                earlier = self.table.file.location(self.table.lines[first]).rpartition(", ")[2]
                message = (
                    f"bus {to_bus[row]} already has a load on {earlier}. A row's load is at its "
                    "'to' bus. Write the whole load of a bus in one row, and 0 in the others."
                )
                raise self.table.error(row, self.names["p_kw"], message)
        return loads


def read_feeder(path: Path, kv: float) -> Case:
    """Return the case of a feeder's table. `kv` is its line-to-line voltage."""
    lines = _Lines(path)
    table = lines.table
    ends = lines.ends()
    closed = lines.closed()
    loads = lines.loads(ends[1], closed)
    ohms = np.column_stack([lines.numbers("r_ohm"), lines.numbers("x_ohm")])
    lines.refuse("r_ohm", ohms[:, 0] < 0, "the resistance is negative. Correct it.")
    table.announce_unused(known=table.counting_columns())
    _check_connections(lines, ends, closed)

    assumptions = []
    if (ends == 0).any():
        assumptions.append(
            f"MATPOWER has no bus 0, so that bus is now bus {ends.max() + 1}. The other buses keep "
            "their numbers."
        )
        ends[ends == 0] = ends.max() + 1
    supply = max(_LEAST_SUPPLY_MVA, math.ceil(2 * np.hypot(*np.abs(loads).sum(axis=0))))
    assumptions.append(
        f"the slack is bus {ends[0, 0]}, at 1 p.u. of {kv:g} kV, and the load is "
        f"{1000 * loads[:, 0].sum():g} kW. The table has no limits or costs, so these are assumed: "
        f"voltages of {_VMIN} to {_VMAX} p.u., and a supply of up to {supply} MW and ±{supply} "
        f"MVAr at {_PRICE} $/MWh."
    )
    fields = _as_mpc(ends, closed, ohms, loads, kv, supply)
    locations = {"branch": [table.file.location(line) for line in table.lines]}
    return replace(build_case(fields, str(path), locations), assumptions=tuple(assumptions))


def _check_connections(lines: _Lines, ends: Ints, closed: Bools) -> None:
    """Refuse a bus without supply. Give a notice for a loop, and for a doubtful slack."""
    numbers, indices = np.unique(ends, return_inverse=True)
    graph = adjacency_matrix(indices[:, closed], len(numbers))
    _, island = connected_components(graph, directed=False)
    slack = ends[0, 0]
    unsupplied = island != island[indices[0, 0]]
    message = (
        f"no closed lines connect the slack, bus {slack}, to these buses: "
        f"{listed(numbers[unsupplied])}. Check the bus numbers and any status."
    )
    lines.refuse("to", unsupplied[indices].any(axis=0), message)
    location = lines.table.header_location
    if loops := int(closed.sum()) - len(numbers) + 1:
        notice(
            f"{location}: the feeder is not radial, because its closed lines form {loops} "
            f"{'loop' if loops == 1 else 'loops'}. If a line is an open tie line, give it 0 in a "
            "column named status."
        )
    sources = np.setdiff1d(ends[0], ends[1])
    if len(sources) and slack not in sources:
        notice(
            f"{location}: the slack is the first 'from', bus {slack}, but bus {sources[0]} looks "
            "like the substation, because no line ends there. If it is, move its line to the top."
        )


def _as_mpc(
    ends: Ints, closed: Bools, ohms: Floats, loads: Floats, kv: float, supply: float
) -> dict[str, Any]:
    """Return the fields of the case. The slack is the first bus, and the others are sorted."""
    slack = ends[0, 0]
    numbers = [slack, *np.setdiff1d(ends, [slack])]
    rows = {number: row for row, number in enumerate(numbers)}
    bus = np.array([[n, c.PQ, 0, 0, 0, 0, 1, 1, 0, kv, 1, _VMAX, _VMIN] for n in numbers])
    bus[0, [c.BUS_TYPE, c.VMAX, c.VMIN]] = c.REF, 1, 1
    np.add.at(bus[:, c.PD : c.QD + 1], [rows[number] for number in ends[1]], loads)
    branch = np.zeros((len(closed), c.BR_STATUS + 1))
    branch[:, [c.F_BUS, c.T_BUS]] = ends.T
    branch[:, [c.BR_R, c.BR_X]] = ohms / (kv**2 / _BASE_MVA)
    branch[:, c.BR_STATUS] = closed
    return {
        "baseMVA": _BASE_MVA,
        "bus": bus,
        "gen": [[slack, 0, 0, supply, -supply, 1, 100, 1, supply, 0]],
        "branch": branch,
        "gencost": [[c.POLYNOMIAL, 0, 0, 3, 0, _PRICE, 0]],
    }
