"""Reading control vectors that a user supplies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matbridge.arrays import Floats, Ints
from matbridge.errors import InputError, listed
from matbridge.files.csv_reader import column_key, read_table
from matbridge.files.text import resolve_path
from matbridge.problem.definition import Definition


def read_points(source: Any, definition: Definition) -> tuple[Floats, Ints | None]:
    """A row per point, and each one's scenario if the problem and the source have them."""
    controls = definition.outline.controls
    names, optional = controls.names, ["scenario"] if definition.spec.scenarios else []
    if isinstance(source, str | Path):
        table = read_table(resolve_path(source, Path()), names, optional)
        points = np.column_stack([table.numbers(name) for name in names])
        scenarios = table.whole_numbers("scenario") if "scenario" in table.cells else None
        error = table.error
    else:
        points, scenarios = _from_memory(source, names, optional)

        def error(row: int, column: str, message: str) -> InputError:
            return InputError(f"points, row {row + 1}, column {column}: {message}")

    for row, scenario in enumerate(scenarios or ()):
        try:
            definition.check_scenario(scenario)
        except ValueError as reason:
            raise error(row, "scenario", str(reason)) from None
    for row, column in np.argwhere(~np.isfinite(points)).tolist():
        raise error(row, names[column], "the value is not finite. Give a number.")
    positive = np.array([variable.positive for variable in controls.variables])
    for row, column in np.argwhere((points <= 0) & positive).tolist():
        raise error(row, names[column], "a voltage or ratio must be positive. Give it in p.u.")
    return points, None if scenarios is None else np.array(scenarios, dtype=np.intp)


def _from_memory(source: Any, names: Sequence[str], optional: list[str]) -> tuple[Floats, Any]:
    scenarios = None
    if isinstance(source, pd.Series | dict):
        source = pd.DataFrame([dict(source)])
    if isinstance(source, pd.DataFrame):
        source = source.rename(columns=lambda name: column_key(str(name)))
        if missing := [name for name in names if name not in source]:
            raise InputError(f"points: no column for {listed(missing)}. Add it.")
        scenarios = source["scenario"].tolist() if optional and "scenario" in source else None
        source = source[list(names)]
    try:
        points = np.array(source, dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != (len(names),) or not len(points):
        raise InputError(f"points: expected rows of {len(names)} numbers: {listed(names)}.")
    return points, scenarios
