"""Tables as plain text."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def print_table(frame: "pd.DataFrame", formats: Mapping[str, str], default: str = ".4f") -> None:
    """Text to the left and numbers to the right. No column is ever cut short."""
    columns = []
    for name in frame.columns:
        cells = [name, *(_cell(value, formats.get(name, default)) for value in frame[name])]
        align = str.rjust if frame[name].dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def _cell(value: Any, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return "-" if math.isnan(value) else format(value, style)
    return str(value)
