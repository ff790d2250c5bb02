"""Tables for LaTeX that need only booktabs, and are cut into parts where a page is too small."""

from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from matbridge.analysis.report.tables.latex_text import escaped, width, wrapped
from matbridge.analysis.report.tables.table import Table


class _Size(NamedTuple):
    """A font size, and what the article class has room for in it at 10, 11 and 12 points."""

    command: str
    ems: float
    lines: int


_SIZES = _Size(r"\footnotesize", 38, 42), _Size(r"\scriptsize", 42, 53)
_HALF_PAGE = 27.0
_CAPTION = 30.0
_GAP = 0.8
_WIDEST_KEYS = 21.0
_WIDEST_TEXT = 15.0
_WIDEST_HEADING = 9.0
# LaTeX stops when too many floats are waiting.
_FLOATS_AT_ONCE = 8


class _Column(NamedTuple):
    heading: list[str]
    cells: list[list[str]]
    """Each in lines."""
    numeric: bool
    width: float


def format_table(table: Table, subject: str) -> str:
    """In the larger size if it then fits one page."""
    columns = _columns(table)
    for size in _SIZES:
        parts = _parts(table, subject, columns, size)
        if len(parts) == 1 and _width(columns) <= size.ems:
            break
    return "".join(parts)


def _parts(table: Table, subject: str, every: list[_Column], size: _Size) -> list[str]:
    footnotes = [f"Caveat: {caveat}" for caveat in table.caveats]
    caption = f"{table.title}, {subject}. {table.note}".strip()
    room = size.lines - round(1.5 * len(wrapped(caption, _CAPTION)))
    room -= sum(len(wrapped(footnote, _CAPTION)) for footnote in footnotes)
    parts: list[str] = []
    for columns in _side_by_side(every, table.keys, size.ems):
        heading = _lines([column.heading for column in columns])
        for body in _pages(columns, max(5, room - len(heading))):
            text = f"{table.title}, {subject} (continued)." if parts else caption
            top = [r"\addtocounter{table}{-1}"] if parts else []
            # The short title keeps a user's text out of the list of tables, where it is fragile.
            top.append(rf"\caption[{escaped(table.title)}]{{{_paragraph(text)}}}")
            top.append(
                rf"\smallskip\centering{size.command}\setlength{{\tabcolsep}}{{{_GAP / 2}em}}"
            )
            lines = _float(columns, top, heading, body, footnotes)
            lines += [r"\clearpage"] * (len(parts) % _FLOATS_AT_ONCE == _FLOATS_AT_ONCE - 1)
            parts.append("\n".join(lines) + "\n")
    return parts


def _columns(table: Table) -> list[_Column]:
    rows = table.cells()
    numeric = table.numeric()
    columns = []
    for k, name in enumerate(map(str, table.frame.columns)):
        room = _WIDEST_TEXT
        if k < table.keys:  # the keys come with every part, and must leave room for the rest
            room = min(room, _WIDEST_KEYS / max(1, numeric[: table.keys].count(False)) - 4)
        cells = [wrapped(row[k], room) for row in rows]
        # A long word widens the column, and the other cells may then use that width too.
        if (needed := _widest(cells)) > room:
            cells = [wrapped(row[k], needed) for row in rows]
        widest = _widest(cells)
        word = max(map(width, name.split()), default=0)
        heading = wrapped(name, max(widest, min(word, _WIDEST_HEADING), min(width(name), 4)))
        columns.append(_Column(heading, cells, numeric[k], max(widest, *map(width, heading))))
    return columns


def _widest(cells: list[list[str]]) -> float:
    return max(map(width, {line for cell in cells for line in cell}), default=0)


def _width(columns: list[_Column]) -> float:
    return sum(column.width + _GAP for column in columns)


def _side_by_side(columns: list[_Column], keys: int, room: float) -> Iterator[list[_Column]]:
    """As many columns at a time as fit, each time after the keys."""
    part = columns[: keys + 1]
    for column in columns[keys + 1 :]:
        if _width([*part, column]) > room:
            yield part
            part = columns[:keys]
        part.append(column)
    yield part


def _lines(cells: list[list[str]]) -> list[tuple[str, ...]]:
    return list(zip_longest(*cells, fillvalue=""))


def _pages(columns: list[_Column], room: int) -> Iterator[list[tuple[str, ...]]]:
    """A row stays on one page, unless it is longer than a page."""
    page: list[tuple[str, ...]] = []
    for cells in zip(*(column.cells for column in columns), strict=True):
        lines = _lines(list(cells))
        if page and len(page) + len(lines) > room:
            yield page
            page = []
        page += lines
        while len(page) > room:
            yield page[:room]
            page = page[room:]
    yield page


def _paragraph(text: str) -> str:
    """Escape a text, with spaces at which TeX can break long runs of Chinese characters."""
    return " ".join(map(escaped, wrapped(text, _WIDEST_TEXT)))


def _float(
    columns: list[_Column],
    top: list[str],
    heading: list[tuple[str, ...]],
    body: list[tuple[str, ...]],
    footnotes: list[str],
) -> list[str]:
    def row(cells: tuple[str, ...]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    # With two columns of text, the starred form spans both. With one, it is the same.
    environment = "table" if _width(columns) <= _HALF_PAGE else "table*"
    return [
        rf"\begin{{{environment}}}",
        *top,
        rf"\begin{{tabular}}{{{''.join('r' if column.numeric else 'l' for column in columns)}}}",
        r"\toprule",
        *map(row, heading),
        r"\midrule",
        *map(row, body),
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\smallskip\raggedright {_paragraph(footnote)}" for footnote in footnotes),
        rf"\end{{{environment}}}",
    ]
