"""From loose matrices to a checked `Case`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError, notice
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.extensions import opf_extensions
from matbridge.grid.normalise import SOLVED_FROM, normalised
from matbridge.grid.topology import Topology

# What runpf needs, what format 1 has, and what format 2 has.
_LEAST_COLUMNS = {"bus": 9, "gen": 8, "branch": 11}
_USUAL_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_FULL_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}
_MISSING_LIMITS: dict[str, dict[int, float]] = {
    "bus": {c.VMAX: np.inf},
    "gen": {c.PMAX: np.inf, c.PMIN: -np.inf},
    "branch": {c.ANGMIN: -360, c.ANGMAX: 360},
}
_MAX_SPARSE_CELLS = 25_000_000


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
    bus, gen, branch = (_padded(fields, table, name) for table in TABLES)
    gencost = _matrix(fields, "gencost", name) if _has_costs(fields) else None
    given = Case(name, base.item(), bus, gen, branch, gencost)
    _Checker(given, lines or {}).check_structure()
    extensions = opf_extensions(fields, name)
    case = normalised(given)
    _Checker(case, lines or {}).check_values()
    as_given = given.fingerprint()
    rewritten = as_given != case.fingerprint()
    return replace(case, opf_extensions=extensions, given_fingerprint=as_given * rewritten)


def _has_costs(fields: Mapping[str, Any]) -> bool:
    costs = fields.get("gencost")
    if costs is None or isinstance(costs, str | list | tuple):
        return bool(costs)
    return bool(np.size(costs))


def _matrix(fields: Mapping[str, Any], key: str, name: str) -> Floats:
    value = fields[key]
    try:
        if issparse(value) and value.shape[0] * value.shape[-1] <= _MAX_SPARSE_CELLS:
            value = value.toarray()
        if np.iscomplexobj(value):
            if np.imag(value).any():
                raise TypeError
            value = np.real(value)
        # A copy in floats: an integer matrix would truncate the results written into it.
        matrix = np.array(value, dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2:
        raise InputError(f"{name}: '{key}' is not a matrix of real numbers. Correct it.")
    return matrix


def _padded(fields: Mapping[str, Any], table: str, name: str) -> Floats:
    given = _matrix(fields, table, name)
    usual = _USUAL_COLUMNS[table]
    headings = c.HEADINGS[table].split()[:usual]
    if given.size == 0 or given.shape[1] < _LEAST_COLUMNS[table]:
        raise InputError(
            f"{name}: '{table}' has {given.shape[1]} columns and needs {usual}. "
            f"They are: {' '.join(headings)}."
        )
    if missing := " ".join(headings[given.shape[1] :]):
        notice(
            f"{name}: '{table}' has {given.shape[1]} of its {usual} columns. As in runpf, the last "
            f"are taken to be the missing ones ({missing}), so they set no limit."
        )
    if table != "bus" and _is_version_1(fields, name):
        given = given[:, :usual]  # later columns hold results in that format
    padded = np.zeros((len(given), _FULL_COLUMNS[table]))
    for column, value in _MISSING_LIMITS[table].items():
        padded[:, column] = value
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

    def check_structure(self) -> None:
        case = self.case
        bus = self.case.bus
        numbers = bus[:, c.BUS_I]
        invalid = (numbers < 1) | (numbers > 2**31) | (numbers != np.round(numbers))
        self.refuse("bus", c.BUS_I, invalid, "is no bus number. Use whole numbers from 1.")
        repeated = np.ones(len(bus), dtype=bool)
        repeated[np.unique(numbers, return_index=True)[1]] = False
        self.refuse("bus", c.BUS_I, repeated, "is used twice. Give each bus its own number.")
        unknown = ~np.isin(bus[:, c.BUS_TYPE], (c.PQ, c.PV, c.REF, c.ISOLATED))
        self.refuse("bus", c.BUS_TYPE, unknown, "is no bus type. Use 1, 2, 3 or 4.")
        for table, column in (("gen", c.GEN_BUS), ("branch", c.F_BUS), ("branch", c.T_BUS)):
            missing = ~np.isin(getattr(case, table)[:, column], numbers)
            self.refuse(table, column, missing, "is not in the bus table. Add or correct it.")

    def check_values(self) -> None:
        case = self.case
        topology = Topology(self.case)
        for table in TABLES:
            for column in SOLVED_FROM[table]:
                faulty = ~np.isfinite(getattr(case, table)[:, column])
                self.refuse(table, column, faulty, "cannot be solved. Give a finite number.")
        dead = (case.bus[:, c.VM] <= 0) & topology.bus_on
        self.refuse("bus", c.VM, dead, "cannot start Newton's method. Use 1.")
        shorted = ~case.branch[:, [c.BR_R, c.BR_X]].any(axis=1) & topology.branch_on
        self.refuse("branch", c.BR_X, shorted, "and r = 0. Give the branch a small impedance.")
