"""Reading PSS/E RAW and IEEE common format files, with MATPOWER's psse2mpc and cdf2mpc.

The converters make up some data and leave out other data, often without a warning. Each such change
becomes one of the case's `assumptions`. The costs that cdf2mpc makes up are removed.
"""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.session import OctaveCallError, Session
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_octave,
    packaged_matpower,
)
from matbridge.errors import InputError, listed
from matbridge.files.text import NUMBER
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.validate import build_case

_NO_COSTS = (
    "the file has no generator costs. To minimise fuel, give each generator a cost under "
    "'generators'."
)


def _convert(
    file_format: str, lines: list[str], name: str, settings: MatpowerSettings, remedy: str
) -> dict[str, Any]:
    """Return the result of `matbridge_convert.m`. `remedy` ends the message if it fails."""
    converter = f"MATPOWER's {file_format}2mpc"
    if find_octave(settings) is None:
        raise InputError(
            f"{name}: {converter} reads this format, and it needs Octave. {INSTALL_OCTAVE} "
            "Or run 'matbridge convert' on a computer that has Octave, and use the .m file here."
        )
    # Only names can hold other characters. One byte for each keeps the fixed columns in place.
    contents = "\n".join([*lines, ""]).replace("\xa0", " ").encode("ascii", errors="replace")
    # The PSS/E parser of MATPOWER 6 fails in today's Octave, so the packaged converters are used.
    packaged = settings.model_copy(update={"folder": str(packaged_matpower())})
    try:
        with closing(Session(packaged)) as session:
            data = np.frombuffer(contents, dtype=np.uint8)
            return dict(session.call("matbridge_convert", file_format, data))
    except OctaveCallError as refusal:
        raise InputError(f"{name}: {converter} cannot read it ({refusal}). {remedy}") from None


def _summarised(warnings: list[str], converter: str) -> Iterator[str]:
    """Yield a converter's warnings. Of those that differ only in numbers or names, quote three."""
    groups: dict[str, list[str]] = {}
    for warning in warnings:
        text = " ".join(warning.split()).rstrip(".")
        groups.setdefault(re.sub(r"'.*?'|[-0-9.]+", "", text), []).append(text)
    for texts in groups.values():
        rest = f"; and {len(texts) - 3} more of this kind" if len(texts) > 3 else ""
        yield f"{converter} warns: {'; '.join(texts[:3])}{rest}."


def _fields(result: dict[str, Any]) -> dict[str, Any]:
    return {"version": "2"} | {key: result[key] for key in ("baseMVA", *TABLES)}


# ---- PSS/E RAW files

_LAST_VERSION = 33
_VERSION = re.compile(r"\s*[0-9]+[\s,]+[0-9.]+[\s,]+([0-9]+)")
# These are columns of the records, counted from 0. The lines of a transformer form one record.
_LOAD_STATUS = 2
_LOAD_CURRENT_AND_ADMITTANCE = slice(7, 11)
_IREG = 7
_SHUNT_STATUS = 3
_BINIT = 9
_CW = 4
_MAGNETISING = slice(7, 9)
_TRANSFORMER_STATUS = 11
_WINDV2 = 39
_NOMV2 = 40
_MDC = 1
_DC_BUSES = [12, 29]


def read_psse(text: str, name: str, settings: MatpowerSettings) -> Case:
    """Return the case in the text of a RAW file. `name` is the file's name in messages."""
    # psse2mpc would take the apostrophe in a name such as 'O'Donnell' for the end of the name.
    text = re.sub(r"(?<=[A-Za-z])'(?=[A-Za-z])", "_", text)
    lines = [line for line in text.strip().split("\n") if not line.startswith("@!")]
    version = _VERSION.match(lines[0]) if lines else None
    if version and int(version[1]) > _LAST_VERSION:
        raise InputError(
            f"{name}: this is version {version[1]} of the RAW format, and MATPOWER's psse2mpc "
            f"misreads those after {_LAST_VERSION}. In PSS/E or PowerWorld, save the network as "
            f"version {_LAST_VERSION}."
        )
    remedy = "Check that it is a whole PSS/E RAW file, with every section and no field left out."
    if not version:
        remedy += " Its first line should state its version as the third number, like: 0, 100.0, 30"
    # The two lines of the title may be empty, but psse2mpc takes any other empty line for a record.
    lines[3:] = [line for line in lines[3:] if line.strip()]
    result = _convert("psse", lines, name, settings, remedy)
    _refuse_misread_records(result, name)
    case = build_case(_fields(result), name)
    warnings = _summarised(result["warnings"], "psse2mpc")
    return replace(case, assumptions=(*warnings, *_psse_omissions(result, case), _NO_COSTS))


def _refuse_misread_records(result: dict[str, Any], name: str) -> None:
    for line in result["records"]["twodc"]:
        if line[_MDC]:
            rectifier, inverter = line[_DC_BUSES]
            raise InputError(
                f"{name}: a DC line from bus {rectifier:.0f} to bus {inverter:.0f} is in service, "
                "and matbridge has no model of one. Set its MDC to 0, and add its power as a load "
                "at the first bus and as a negative load at the second."
            )
    for generator in result["gen"]:
        if np.isnan(generator[c.GEN_STATUS]):
            raise InputError(
                f"{name}: the generator at bus {generator[c.GEN_BUS]:.0f} has no STAT, and "
                "psse2mpc would take it out of service. Write all fields of its record, up to PB."
            )


def _psse_omissions(result: dict[str, Any], case: Case) -> Iterator[str]:
    """Yield a sentence for each kind of data in the file that psse2mpc silently changes."""
    records = result["records"]
    has_shunt_status = result["version"] >= 32
    transformers = [t for t in (*records["trans2"], *records["trans3"]) if t[_TRANSFORMER_STATUS]]
    omissions = {
        "treats loads of constant current or admittance as constant power, at these buses": [
            f"{load[0]:.0f}"
            for load in records["load"]
            if load[_LOAD_STATUS] and load[_LOAD_CURRENT_AND_ADMITTANCE].any()
        ],
        "applies a voltage setpoint for a remote bus (IREG) to the generator's own bus, at these "
        "buses": [
            f"{gen[0]:.0f}"
            for gen, status in zip(records["gen"], case.gen[:, c.GEN_STATUS], strict=True)
            if status and np.nan_to_num(gen[_IREG]) not in (0, gen[0])
        ],
        "includes switched shunts that are out of service, unless you set their BINIT to 0, at "
        "these buses": [
            f"{shunt[0]:.0f}"
            for shunt in records["swshunt"]
            if has_shunt_status and shunt[_SHUNT_STATUS] == 0 and shunt[_BINIT]
        ],
        "leaves out the magnetising admittance of these transformers": [
            f"{record[0]:.0f}-{record[1]:.0f}"
            for record in transformers
            if np.nan_to_num(record[_MAGNETISING]).any()
        ],
        "does not scale the impedance by the ratio of winding 2 in these transformers": [
            f"{record[0]:.0f}-{record[1]:.0f}"
            for record in records["trans2"]
            if record[_TRANSFORMER_STATUS] and abs(_second_ratio(record, case) - 1) > 1e-4
        ],
    }
    for change, elements in omissions.items():
        if elements:
            names = listed(dict.fromkeys(elements))
            yield f"results can differ from PSS/E's. psse2mpc {change}: {names}."


def _second_ratio(transformer: Floats, case: Case) -> float:
    """Return the ratio of winding 2, in per unit of its bus's voltage. CW gives WINDV2's unit."""
    base_kv = case.bus[case.bus[:, c.BUS_I] == transformer[1], c.BASE_KV].sum()
    if transformer[_CW] not in (2, 3) or not base_kv:
        return float(transformer[_WINDV2])
    kv = transformer[_WINDV2] * (transformer[_NOMV2] if transformer[_CW] == 3 else 1)
    return float(kv / base_kv)


# ---- IEEE common format files

# These are the first and last columns of each field, counted from 1, as cdf2mpc reads them. The
# source is "Common Format for Exchange of Solved Load Flow Data", IEEE Trans. PAS-92(6), 1973.
_TITLE_FIELDS = {"MVA base": (32, 37)}
_BUS_FIELDS = {
    "bus number": (1, 4),
    "area": (19, 20),
    "zone": (21, 23),
    "type": (25, 26),
    "voltage": (28, 33),
    "angle": (34, 40),
    "load MW": (41, 49),
    "load MVAr": (50, 59),
    "generation MW": (60, 67),
    "generation MVAr": (68, 75),
    "base kV": (77, 83),
    "desired voltage": (85, 90),
    "maximum MVAr": (91, 98),
    "minimum MVAr": (99, 106),
    "shunt G": (107, 114),
    "shunt B": (115, 122),
    "remote bus": (124, 127),
}
_BRANCH_FIELDS = {
    "tap bus": (1, 4),
    "Z bus": (6, 9),
    "R": (20, 29),
    "X": (30, 40),
    "B": (41, 50),
    "rating 1": (51, 55),
    "rating 2": (57, 61),
    "rating 3": (63, 67),
    "ratio": (77, 82),
    "angle": (84, 90),
}
_NEVER_BLANK = ("MVA base", "bus number", "voltage", "tap bus", "Z bus", "X")
_RECORD_WIDTH = 132
_BUS_SECTION = "BUS DATA FOLLOWS"
_BRANCH_SECTION = "BRANCH DATA FOLLOWS"
# cdf2mpc gives this warning for every title that has a correct date.
_FALSE_WARNING = "check the title format"
_MADE_UP_LIMITS = (
    "the file has no limits on voltage or active power, so cdf2mpc makes them up: 0.94 to 1.06 "
    "p.u., Pmin = 0 and Pmax = Pg + baseMVA. Set your own under 'load_voltage' and 'generators'."
)


class _Record:
    """A line with fields in fixed columns.

    cdf2mpc evaluates each field as Octave code, so it gets only lines whose fields are numbers.
    """

    def __init__(self, line: str, fields: dict[str, tuple[int, int]], location: str) -> None:
        self.location = location
        self.line = line.ljust(_RECORD_WIDTH)
        """The line, with 0 in each blank field."""
        self.values: dict[str, float] = {}
        occupied = {column for first, last in fields.values() for column in range(first, last + 1)}
        for field, (first, last) in fields.items():
            # A number that spills into a column between two fields would lose a digit or its sign.
            start = first - 1 if first - 1 in occupied else max(0, first - 2)
            end = last if last + 1 in occupied else last + 1
            text = self.line[first - 1 : last].strip()
            around = self.line[start:end].strip()
            if not around and field not in _NEVER_BLANK:
                text = "0"
                self.line = self.line[: last - 1] + text + self.line[last:]
            elif not NUMBER.fullmatch(text) or (around != text and NUMBER.fullmatch(around)):
                raise InputError(
                    f"{location}: columns {first} to {last} must hold the whole number for "
                    f"'{field}', but they hold '{text}'. This format has fixed columns, so align "
                    "the line with spaces."
                )
            self.values[field] = float(text)


def is_common_format(text: str) -> bool:
    return bool(re.search(f"^ *{_BUS_SECTION}", text, re.MULTILINE | re.IGNORECASE))


def read_common_format(text: str, name: str, settings: MatpowerSettings) -> Case:
    """Return the case in the text of a CDF file. `name` is the file's name in messages."""
    lines = [
        (f"{name}, line {number}", line)
        for number, line in enumerate(text.replace("\xa0", " ").split("\n"), 1)
        if line.strip()
    ]
    start, buses = _section(lines, _BUS_SECTION, _BUS_FIELDS, name)
    _, branches = _section(lines, _BRANCH_SECTION, _BRANCH_FIELDS, name)
    location, line = lines[max(0, start - 1)]
    title = _Record(line, _TITLE_FIELDS, location)
    if not any(bus.values["type"] == 3 for bus in buses):
        raise InputError(f"{name}: no bus is the slack. Give one bus the type 3, in column 26.")
    checked = [title.line]
    for heading, records in ((_BUS_SECTION, buses), (_BRANCH_SECTION, branches)):
        checked += [heading, *(record.line for record in records), "-999"]
    result = _convert("cdf", checked, name, settings, "Check that it is in the IEEE common format.")
    locations = {
        "bus": [bus.location for bus in buses],
        "gen": [bus.location for bus in buses if bus.values["type"] >= 2],
        "branch": [branch.location for branch in branches],
    }
    case = build_case(_fields(result), name, locations)
    warnings = [warning for warning in result["warnings"] if _FALSE_WARNING not in warning]
    assumptions = [*_summarised(warnings, "cdf2mpc"), *_cdf_omissions(buses, branches)]
    return replace(case, assumptions=(*assumptions, _MADE_UP_LIMITS, _NO_COSTS))


def _section(
    lines: list[tuple[str, str]], heading: str, fields: dict[str, tuple[int, int]], name: str
) -> tuple[int, list[_Record]]:
    """Return the index of a section's heading among the lines, and the section's records."""
    texts = [line.strip().upper() for _, line in lines]
    start = next((index for index, text in enumerate(texts) if text.startswith(heading)), None)
    if start is None:
        raise InputError(
            f"{name}: no line starts with '{heading}'. Check that the file is whole, and that it "
            "is in the IEEE common format."
        )
    records: list[_Record] = []
    for index in range(start + 1, len(lines)):
        if texts[index].startswith("-999"):
            return start, records
        if "FOLLOWS" in texts[index]:
            break
        location, line = lines[index]
        records.append(_Record(line, fields, location))
    raise InputError(
        f"{lines[start][0]}: this section is never closed. End it with the line -999, or check "
        "whether the file was cut short."
    )


def _cdf_omissions(bus_records: list[_Record], branch_records: list[_Record]) -> Iterator[str]:
    """Yield a sentence for each kind of data in the file that cdf2mpc silently changes."""
    buses = [record.values for record in bus_records]
    branches = [record.values for record in branch_records]
    omissions = {
        "leaves out phase shifts, unless you set 'shift' under 'branches', in these branches": [
            f"{row} ({branch['tap bus']:g}-{branch['Z bus']:g}, {branch['angle']:g} degrees)"
            for row, branch in enumerate(branches, 1)
            if branch["angle"]
        ],
        "leaves out the reactive generation at these load buses": [
            f"{bus['bus number']:g} ({bus['generation MVAr']:g} MVAr)"
            for bus in buses
            if bus["type"] < 2 and bus["generation MVAr"]
        ],
        "applies a voltage setpoint for a remote bus to the generator's own bus, at these buses": [
            f"{bus['bus number']:g}"
            for bus in buses
            if bus["type"] >= 2 and bus["remote bus"] not in (0, bus["bus number"])
        ],
    }
    for change, elements in omissions.items():
        if elements:
            yield f"results can differ from the file's own. cdf2mpc {change}: {listed(elements)}."
