"""Writing CSV files in which a user's label stays text when a spreadsheet opens the file."""

from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from matbridge.files.text import replacing


def _escape_formula(value: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def print_csv(frame: pd.DataFrame, file: TextIO, header: bool = True) -> None:
    text_columns = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.assign(**{name: frame[name].map(_escape_formula) for name in text_columns})
    safe.rename(columns=_escape_formula).to_csv(
        file, index=False, header=header, lineterminator="\n"
    )


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with replacing(path) as file:
        print_csv(frame, file)
