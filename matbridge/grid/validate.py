"""The construction of a checked `Case` from the fields that a reader has found.

runpf tolerates some unusual entries, such as NaN in a limit or a branch status of 2. They are
replaced here by ordinary numbers that give the same result.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from matbridge.arrays import Bools, Floats
from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.extensions import opf_extensions
from matbridge.grid.topology import Topology

# The numbers of columns that runpf needs, and that MATPOWER's case formats 1 and 2 have.
_MIN_COLUMNS = {"bus": 9, "gen": 8, "branch": 11}
_FORMAT_1_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_FORMAT_2_COLUMNS = {"bus": 13, "gen": 21, "branch": 13}
_MAX_SPARSE_SIZE = 25_000_000
# An impedance or ratio of this many p.u. opens a branch as infinity does, but it is finite.
_OPEN_CIRCUIT = 1e20
# These values replace a limit that is missing or NaN. In the other columns that runpf does not
# read, such an entry becomes 0.
_NO_LIMIT: dict[str, dict[int, float]] = {
    "bus": {c.VMAX: np.inf, c.VMIN: 0},
    "gen": {c.QMAX: np.inf, c.QMIN: -np.inf, c.PMAX: np.inf, c.PMIN: -np.inf},
    "branch": {c.ANGMIN: -360, c.ANGMAX: 360},
}
_POWER_FLOW_COLUMNS = {
    "bus": (c.BUS_I, c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS, c.VM, c.VA),
    "gen": (c.GEN_BUS, c.PG, c.QG, c.VG),
    "branch": (c.F_BUS, c.T_BUS, c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT, c.BR_STATUS),
}


def build_case(
    fields: Mapping[str, Any], name: str, locations: Mapping[str, list[str]] | None = None
) -> Case:
    """Check the fields of an mpc struct, and return the case.

    `name` is the case's name in messages. `locations` holds, for each table, the file and the
    line of each of its rows.
    """
    for key in ("baseMVA", *TABLES):
        if key not in fields:
            raise InputError(f"{name}: the case has no '{key}'. Add it; see MATPOWER's caseformat.")
    base = _matrix(fields, "baseMVA", name)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{name}: baseMVA must be one positive number. Most cases use 100.")
    bus, gen, branch = (_padded(fields, table, name) for table in TABLES)
    gencost = _matrix(fields, "gencost", name) if _has_costs(fields) else None
    given = Case(name, base.item(), bus, gen, branch, gencost)
    _CaseChecker(given, locations or {}).check_structure()
    extensions = opf_extensions(fields, name)
    case = _normalised(given)
    _CaseChecker(case, locations or {}).check_values()
    as_given = given.fingerprint()
    given_fingerprint = as_given if as_given != case.fingerprint() else ""
    return replace(case, opf_extensions=extensions, given_fingerprint=given_fingerprint)


def _has_costs(fields: Mapping[str, Any]) -> bool:
    costs = fields.get("gencost")
    if costs is None or isinstance(costs, str | list | tuple):
        return bool(costs)
    return bool(np.size(costs))


def _matrix(fields: Mapping[str, Any], key: str, name: str) -> Floats:
    value = fields[key]
    try:
        if issparse(value) and value.shape[0] * value.shape[-1] <= _MAX_SPARSE_SIZE:
            value = value.toarray()
        if np.iscomplexobj(value):
            if np.imag(value).any():
                raise TypeError
            value = np.real(value)
        # The copy holds floats, because an integer matrix would truncate results written into it.
        matrix = np.array(value, dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2:
        raise InputError(f"{name}: '{key}' is not a matrix of real numbers. Correct it.")
    return matrix


def _padded(fields: Mapping[str, Any], table: str, name: str) -> Floats:
    """Return a table with exactly the columns of case format 2."""
    given = _matrix(fields, table, name)
    usual = _FORMAT_1_COLUMNS[table]
    headings = c.HEADINGS[table].split()[:usual]
    if given.size == 0 or given.shape[1] < _MIN_COLUMNS[table]:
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
        given = given[:, :usual]  # In format 1, the later columns hold results.
    padded = np.zeros((len(given), _FORMAT_2_COLUMNS[table]))
    for column, value in _NO_LIMIT[table].items():
        padded[:, column] = value
    width = min(given.shape[1], padded.shape[1])
    padded[:, :width] = given[:, :width]
    return padded


def _is_version_1(fields: Mapping[str, Any], name: str) -> bool:
    if "version" in fields:
        return np.ravel(fields["version"]).tolist() in (["1"], [1])
    return _matrix(fields, "gen", name).shape[1] < _FORMAT_2_COLUMNS["gen"]


class _CaseChecker:
    def __init__(self, case: Case, locations: Mapping[str, list[str]]) -> None:
        self.case = case
        self.locations = locations

    def refuse(self, table: str, column: int, faulty: Bools, complaint: str) -> None:
        """Raise an InputError for the first faulty row, if there is one."""
        if faulty.any():
            row = np.argmax(faulty)
            location = self.locations[table][row] if table in self.locations else self.case.name
            value = getattr(self.case, table)[row, column]
            heading = c.HEADINGS[table].split()[column]
            raise InputError(
                f"{location}: {table} row {row + 1}: {heading} = {value:g} {complaint}"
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
            for column in _POWER_FLOW_COLUMNS[table]:
                faulty = ~np.isfinite(getattr(case, table)[:, column])
                self.refuse(table, column, faulty, "cannot be solved. Give a finite number.")
        no_voltage = (case.bus[:, c.VM] <= 0) & topology.bus_on
        self.refuse("bus", c.VM, no_voltage, "cannot start Newton's method. Use 1.")
        shorted = ~case.branch[:, [c.BR_R, c.BR_X]].any(axis=1) & topology.branch_on
        self.refuse("branch", c.BR_X, shorted, "and r = 0. Give the branch a small impedance.")


def _normalised(original: Case) -> Case:
    """Return a copy in which the unusual entries that runpf tolerates are ordinary numbers.

    The bus numbers and types must be valid. A faulty entry on which the solution depends is not
    replaced, so that `check_values` finds it.
    """
    case = original.copy()
    _fill_nan_limits(case)
    _normalise_statuses(case)
    _resolve_idle_islands(case)
    _fill_unused_entries(case)
    return case


def _fill_nan_limits(case: Case) -> None:
    for table, limits in _NO_LIMIT.items():
        for column, values in enumerate(getattr(case, table).T):
            if column not in _POWER_FLOW_COLUMNS[table]:
                values[np.isnan(values)] = limits.get(column, 0)
    case.branch[:, c.RATE_A] = np.abs(case.branch[:, c.RATE_A])  # runopf squares the rating.


def _normalise_statuses(case: Case) -> None:
    gen_status = case.gen[:, c.GEN_STATUS]
    gen_status[np.isinf(gen_status)] = gen_status[np.isinf(gen_status)] > 0
    branch_status = case.branch[:, c.BR_STATUS]
    unusual = np.flatnonzero(~np.isin(branch_status, (0, 1)) & ~np.isnan(branch_status))
    if len(unusual):
        branch_status[unusual] = 1
        notice(
            f"{case.name}: these branches have a status other than 0 and 1, and are simply in "
            f"service, as in MATPOWER 8 (earlier ones scale the admittance by it): "
            f"{listed(unusual + 1)}."
        )


def _resolve_idle_islands(case: Case) -> None:
    """Change the bus types of each island that has no reference bus and no power to balance.

    runpf solves the rest of the network in spite of such an island.
    """
    topology = Topology(case)
    if not topology.ref.any():
        return
    islands = topology.islands()
    on = topology.gen_on
    output = np.zeros((len(case.bus), 2))
    np.add.at(output, topology.gen_bus[on], case.gen[on][:, [c.PG, c.QG]])
    balanced = output == case.bus[:, [c.PD, c.QD]]
    idle = balanced[:, 0] & (balanced[:, 1] | topology.pv)
    for island in np.unique(islands[topology.bus_on & ~np.isin(islands, islands[topology.ref])]):
        rows = np.flatnonzero(islands == island)
        if not idle[rows].all():
            continue
        if not topology.pv[rows].any():
            case.bus[rows, c.BUS_TYPE] = c.ISOLATED
            outcome = "is left out, like buses of type 4"
        elif len(rows) == 1 and not case.bus[rows, c.GS].any() and not topology.uses_fallback_slack:
            case.bus[rows, c.BUS_TYPE] = c.REF
            outcome = "is its own reference"
        else:
            continue
        notice(
            f"{case.name}: the island of bus {listed(case.bus_numbers[rows])} has no reference and "
            f"no power to balance, so it {outcome}."
        )


def _fill_unused_entries(case: Case) -> None:
    """Replace NaN and infinity where the power flow does not use them, or they open a branch."""
    topology = Topology(case)
    gens = np.arange(len(case.gen))

    def fill(table: str, unused: Bools, columns: list[int], value: float) -> None:
        matrix = getattr(case, table)
        for column in columns:
            matrix[unused & ~np.isfinite(matrix[:, column]), column] = value

    fill("gen", ~topology.gen_on | np.isin(gens, topology.slack_gens), [c.PG], 0)
    fill("gen", ~topology.gen_on | topology.gen_regulates, [c.QG], 0)
    fill("gen", ~np.isin(gens, topology.voltage_gens), [c.VG], 1)
    fill("bus", ~topology.bus_on, [c.PD, c.QD, c.GS, c.BS, c.VM, c.VA], 0)
    fill("branch", ~topology.branch_on, [c.BR_B, c.TAP, c.SHIFT], 0)
    for column in (c.BR_R, c.BR_X, c.TAP):
        unknown_or_open = ~topology.branch_on | np.isinf(case.branch[:, column])
        fill("branch", unknown_or_open, [column], _OPEN_CIRCUIT)
    # Newton's method starts a regulated bus at its setpoint, whatever the bus table says.
    start = case.bus[:, c.VM]
    start[(topology.pv | topology.ref) & ~(np.isfinite(start) & (start > 0))] = 1
