"""A table with its caption, before it becomes HTML, CSV or LaTeX."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import pandas as pd

OnPage = Literal["open", "folded", "no"]


class Table(NamedTuple):
    name: str
    title: str
    note: str
    frame: pd.DataFrame
    style: str | Callable[[int, str], str] = ".7g"
    """The format of its floats, or what gives it for a row's position and a column's name."""
    on_page: OnPage = "folded"
    keys: int = 1
    """The first columns, which say what a row is about."""
    caveats: Sequence[str] = ()
    """They travel with a table that can be read as naming a winner."""

    def cells(self) -> list[list[str]]:
        """As text, without the header."""
        return [
            [
                self._shown(value, k, name)
                for name, value in zip(self.frame.columns, row, strict=True)
            ]
            for k, row in enumerate(self.frame.itertuples(index=False))
        ]

    def _shown(self, value: object, row: int, column: str) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value is None or value != value:
            return "–"
        if not isinstance(value, float):
            return str(value)
        return format(value, self.style if isinstance(self.style, str) else self.style(row, column))

    def numeric(self) -> list[bool]:
        return [kind.kind in "iuf" for kind in self.frame.dtypes]
