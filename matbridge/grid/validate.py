"""From loose matrices to a checked `Case`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError, notice
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_FULL_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}
_MUST_BE_FINITE = {
    "bus": (c.BUS_I, c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS, c.VM, c.VA),
    "gen": (c.GEN_BUS, c.PG, c.QG, c.VG, c.GEN_STATUS),
    "branch": (c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT, c.BR_STATUS),
}
_MAY_BE_INFINITE = {
    "bus": (c.VMAX, c.VMIN),
    "gen": (c.QMAX, c.QMIN, c.PMAX, c.PMIN),
    "branch": (c.RATE_A,),
}


def build_case(
    fields: Mapping[str, Any], name: str, lines: Mapping[str, list[int]] | None = None
) -> Case:
    """`lines` holds, for each table, the line of each row in the file."""
    for key in ("baseMVA", *TABLES):
        if key not in fields:
            raise InputError(f"{name}: the case has no '{key}'. Add it; see MATPOWER's caseformat.")
    base = _matrix(fields, "baseMVA", name)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{name}: baseMVA must be one positive number. Most cases use 100.")
    tables = {table: _padded(fields, table, name) for table in TABLES}
    gencost = _matrix(fields, "gencost", name) if np.size(fields.get("gencost", [])) else None
    case = Case(name, base.item(), gencost=gencost, **tables)
    _Checker(case, lines or {}).check()
    if np.size(fields.get("dcline", [])):
        notice(f"{name}: the dcline table is ignored, as MATPOWER's runpf ignores it.")
    return case


def _matrix(fields: Mapping[str, Any], key: str, name: str) -> Floats:
    try:
        if np.iscomplexobj(fields[key]):
            raise TypeError
        # A copy in floats: an integer matrix would truncate the results written into it.
        matrix = np.array(fields[key], dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2:
        raise InputError(f"{name}: '{key}' is not a matrix of real numbers. Correct it.")
    return matrix


def _padded(fields: Mapping[str, Any], table: str, name: str) -> Floats:
    given = _matrix(fields, table, name)
    if given.size == 0 or given.shape[1] < _LEAST_COLUMNS[table]:
        raise InputError(
            f"{name}: '{table}' has {given.shape[1]} columns and needs {_LEAST_COLUMNS[table]}. "
            f"They are: {' '.join(c.HEADINGS[table].split()[: _LEAST_COLUMNS[table]])}."
        )
    if table != "bus" and _is_version_1(fields, name):
        given = given[:, : _LEAST_COLUMNS[table]]  # later columns hold results in that format
    padded = np.zeros((len(given), _FULL_COLUMNS[table]))
    if table == "branch":
        padded[:, [c.ANGMIN, c.ANGMAX]] = -360, 360
    width = min(given.shape[1], padded.shape[1])
    padded[:, :width] = given[:, :width]
    return padded


def _is_version_1(fields: Mapping[str, Any], name: str) -> bool:
    if "version" in fields:
        return np.ravel(fields["version"]).tolist() in (["1"], [1])
    return _matrix(fields, "gen", name).shape[1] < _FULL_COLUMNS["gen"]


class _Checker:
    def __init__(self, case: Case, lines: Mapping[str, list[int]]) -> None:
        self.case = case
        self.lines = lines

    def refuse(self, table: str, column: int, faulty: Bools, complaint: str) -> None:
        for row in np.flatnonzero(faulty):
            line = f", line {self.lines[table][row]}" if table in self.lines else ""
            value = getattr(self.case, table)[row, column]
            heading = c.HEADINGS[table].split()[column]
            raise InputError(
                f"{self.case.name}{line}: {table} row {row + 1}: {heading} = {value:g} {complaint}"
            )

    def check(self) -> None:
        for table in TABLES:
            matrix = getattr(self.case, table)
            for column in _MUST_BE_FINITE[table]:
                faulty = ~np.isfinite(matrix[:, column])
                self.refuse(table, column, faulty, "cannot be solved. Give a finite number.")
            for column in _MAY_BE_INFINITE[table]:
                faulty = np.isnan(matrix[:, column])
                self.refuse(table, column, faulty, "is no limit. Give a number, or Inf.")
        self._check_buses()
        self._check_connections()

    def _check_buses(self) -> None:
        bus = self.case.bus
        numbers = bus[:, c.BUS_I]
        invalid = (numbers < 1) | (numbers > 2**31) | (numbers != np.round(numbers))
        self.refuse("bus", c.BUS_I, invalid, "is no bus number. Use whole numbers from 1.")
        repeated = np.ones(len(bus), dtype=bool)
        repeated[np.unique(numbers, return_index=True)[1]] = False
        self.refuse("bus", c.BUS_I, repeated, "is used twice. Give each bus its own number.")
        unknown = ~np.isin(bus[:, c.BUS_TYPE], (c.PQ, c.PV, c.REF, c.ISOLATED))
        self.refuse("bus", c.BUS_TYPE, unknown, "is no bus type. Use 1, 2, 3 or 4.")
        dead = (bus[:, c.VM] <= 0) & (bus[:, c.BUS_TYPE] != c.ISOLATED)
        self.refuse("bus", c.VM, dead, "cannot start Newton's method. Use 1.")

    def _check_connections(self) -> None:
        case, branch = self.case, self.case.branch
        for table, column in (("gen", c.GEN_BUS), ("branch", c.F_BUS), ("branch", c.T_BUS)):
            missing = ~np.isin(getattr(case, table)[:, column], case.bus[:, c.BUS_I])
            self.refuse(table, column, missing, "is not in the bus table. Add or correct it.")
        odd = ~np.isin(branch[:, c.BR_STATUS], (0, 1))
        self.refuse("branch", c.BR_STATUS, odd, "is no status. Use 1 for in service, or 0.")
        shorted = (branch[:, c.BR_R] == 0) & (branch[:, c.BR_X] == 0) & (branch[:, c.BR_STATUS] > 0)
        self.refuse("branch", c.BR_X, shorted, "and r = 0. Give the branch a small impedance.")
        looped = (branch[:, c.F_BUS] == branch[:, c.T_BUS]) & (branch[:, c.BR_STATUS] > 0)
        self.refuse("branch", c.T_BUS, looped, "is also its fbus. Correct one end.")
