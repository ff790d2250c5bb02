"""Reading control vectors that a user supplies."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError, listed, notice
from matbridge.files.tables import (
    TableFile,
    announce_unused,
    column_key,
    is_amount,
    is_row_number,
    read_table,
)
from matbridge.files.text import resolve_path
from matbridge.files.totals import TOTALS_ADVICE, computed_total, labelled_total
from matbridge.problem.base.variables import Variable, VariableSet
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem
from matbridge.problem.registry import SEPARATE_PENALTIES

# These columns stand beside the controls in trials.csv and front.csv, and in `evaluate`'s table.
_TRIAL_KEY = {"algorithm", "scenario", "trial"}
_TRIAL_COLUMNS = {*_TRIAL_KEY, "objective", "cost", "penalty", "evaluations"}
_EVALUATION_COLUMNS = {"cost", "penalty", "slack_mw", *SEPARATE_PENALTIES, "worst_violation_pu"}


class _Rows(NamedTuple):
    values: Floats
    labels: dict[str, list[int]]
    """The columns `scenario` and `hour`, where they are given."""
    error: Callable[[int, str, str], InputError]


def read_points(source: Any, definition: ProblemDefinition) -> tuple[Floats, Ints | None]:
    """Return a row for each point, and its scenario if the problem and the source have scenarios.

    With a profile, the source may instead have a row per hour, and a column `hour`.
    """
    optional = ["scenario"] if definition.has_scenario_file else []
    if isinstance(source, pd.Series | dict):
        source = pd.DataFrame([dict(source)])
    if isinstance(source, str | Path):
        source = TableFile(resolve_path(source, Path()))
    by_hour = None
    if isinstance(definition, OpfProblem):
        controls = definition.base_formulation.controls
        by_hour = controls if len(controls.columns) > 1 and _has_hours(source, controls) else None
    variables = by_hour.of_one_decision if by_hour else definition.variables()
    names = [variable.name for variable in variables]
    rows = _rows(source, names, [*optional, "hour"] if by_hour else optional, definition)
    for row, scenario in enumerate(rows.labels.get("scenario", ())):
        try:
            definition.check_scenario(scenario)
        except ValueError as reason:
            raise rows.error(row, "scenario", str(reason)) from None
    _check_values(rows, variables)
    points = _days(rows, by_hour) if by_hour else rows.values
    if "scenario" not in rows.labels:
        return points, None
    return points, np.array(rows.labels["scenario"][:: len(rows.values) // len(points)], np.intp)


def _has_hours(source: Any, controls: VariableSet) -> bool:
    if isinstance(source, TableFile):
        names = ["hour", *controls.names, *(variable.name for variable in controls.of_one_decision)]
        return "hour" in map(column_key, source.header(names)[2])
    return isinstance(source, pd.DataFrame) and "hour" in map(column_key, map(str, source))


def _own_columns(header: Collection[str], definition: ProblemDefinition) -> set[str]:
    """Return the columns that matbridge itself has written, if the table is one of its outputs."""
    keys = set(map(column_key, header))
    known = {*_EVALUATION_COLUMNS, "scenario"} if keys >= _EVALUATION_COLUMNS else set()
    if known:
        known |= {key for key in keys if key.startswith(("p(", "violation_probability"))}
    if keys >= _TRIAL_KEY:
        known |= _TRIAL_COLUMNS
        known |= {column_key(name) for name in header if _is_objective(name, definition)}
    return known


def _is_objective(column: str, definition: ProblemDefinition) -> bool:
    """Return whether a column of front.csv names an objective. It may have the ending _cost."""
    for name in (column, column.rstrip("_").removesuffix("_cost")):
        with suppress(ValueError):
            return bool(definition.objective(name))
    return False


def _announce_extras(frame: pd.DataFrame, used: list[str], definition: ProblemDefinition) -> None:
    """Give the notices that a file with this table would get."""
    columns = [(str(name), column) for name, column in frame.items()]
    quiet = {*used, *_own_columns([name for name, _ in columns], definition)}
    unused = [
        name
        for position, (name, column) in enumerate(columns)
        if column_key(name) not in quiet
        and any(is_amount(str(cell)) for cell in column)
        and not is_row_number(name.removeprefix("Unnamed: 0"), position, column)
    ]
    announce_unused("points", unused)
    cells = {column_key(name): column.tolist() for name, column in columns}
    row = labelled_total(cells | {"": frame.index.tolist()})
    if row is None:
        row = computed_total(
            (name, pd.to_numeric(pd.Series(cells[name]), errors="coerce").to_numpy(float))
            for name in used
            if name in cells
        )
    if row is not None:
        notice(f"points, row {row + 1}: this {TOTALS_ADVICE}")


def _rows(
    source: Any, names: list[str], optional: list[str], definition: ProblemDefinition
) -> _Rows:
    if isinstance(source, TableFile):
        table = read_table(source, names, optional)
        table.announce_unused(_own_columns([name for name, _ in table.columns], definition))
        labels = {name: table.whole_numbers(name) for name in optional if name in table.cells}
        return _Rows(np.column_stack([table.numbers(name) for name in names]), labels, table.error)
    labels = {}
    if isinstance(source, pd.DataFrame):
        _announce_extras(source, [*names, *optional], definition)
        source = source.rename(columns=lambda name: column_key(str(name)))
        if missing := [name for name in names if name not in source]:
            raise InputError(f"points: no column for {listed(missing)}. Add it.")
        labels = {name: source[name].tolist() for name in optional if name in source}
        source = source[names]
    try:
        values = np.array(source, dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape[1:] != (len(names),) or not len(values):
        raise InputError(f"points: expected rows of {len(names)} numbers: {listed(names)}.")
    return _Rows(values, labels, _error_in_memory)


def _error_in_memory(row: int, column: str, message: str) -> InputError:
    return InputError(f"points, row {row + 1}, column {column}: {message}")


def _check_values(rows: _Rows, variables: Sequence[Variable]) -> None:
    positive = np.array([variable.positive for variable in variables])
    for faulty, message in (
        (~np.isfinite(rows.values), "the value is not finite. Give a number."),
        ((rows.values <= 0) & positive, "a voltage or ratio must be positive. Give it in p.u."),
    ):
        for row, column in np.argwhere(faulty).tolist():
            raise rows.error(row, variables[column].name, message)


def _days(rows: _Rows, controls: VariableSet) -> Floats:
    """Return one point for each run of rows that holds every hour once."""
    hours = rows.labels["hour"]
    count = len(controls.columns)
    first = 0 if 0 in hours else 1
    points = np.full((-(-len(hours) // count), len(controls.names)), np.nan)
    for row, hour in enumerate(hours):
        day = range(row - row % count, min(row - row % count + count, len(hours)))
        if (
            len(day) < count
            or hour not in range(first, first + count)
            or hour in hours[day[0] : row]
        ):
            message = f"the profile has {count} hours. Give each point a row for each, once."
            raise rows.error(row, "hour", message)
        point = points[row // count]
        columns = controls.columns[int(hour) - first]
        for k in np.flatnonzero(np.abs(point[columns] - rows.values[row]) > 0).tolist():
            message = "it is the same in every hour. Repeat its first value."
            raise rows.error(row, controls.of_one_decision[k].name, message)
        point[columns] = rows.values[row]
    return points
