"""The report's tables as LaTeX that needs only the package booktabs.

A table that is too wide or too long for a page is cut into parts. All widths are in ems.
"""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import NamedTuple

from matbridge.analysis.report.latex_text import escaped, width, wrapped
from matbridge.analysis.report.tables import ReportTable


class _FontSize(NamedTuple):
    """A font size, with the room on a page of the article class at 10, 11 and 12 points."""

    command: str
    page_width: float
    page_lines: int


_FONT_SIZES = _FontSize(r"\footnotesize", 38, 42), _FontSize(r"\scriptsize", 42, 53)
_HALF_PAGE_WIDTH = 27.0
_CAPTION_WIDTH = 30.0
_COLUMN_GAP = 0.8
_BOLD_WIDTH = 1.15
_SET_COLUMN_GAP = rf"\setlength{{\tabcolsep}}{{{_COLUMN_GAP / 2}em}}"
_MAX_KEYS_WIDTH = 21.0
_MAX_TEXT_WIDTH = 15.0
# Text is wrapped to this width if the table then needs no second part.
_NARROW_TEXT_WIDTH = 7.0
_MAX_HEADING_WIDTH = 9.0
# LaTeX stops when too many floats are waiting.
_MAX_WAITING_FLOATS = 8
_MAX_ROWS = 1000


class _WrappedColumn(NamedTuple):
    heading: list[str]
    cells: list[list[str]]
    """The lines of text in each cell."""
    bold_rows: set[int]
    numeric: bool
    width: float


def format_table(table: ReportTable, subject: str) -> str:
    """Return the table as LaTeX, with any `subject` in its caption.

    The larger font size is used only if the table then fits on one page.
    """
    if len(table.frame) > _MAX_ROWS:
        note = f"{table.note} These are the first {_MAX_ROWS:,} rows. The CSV file has them all."
        table = table._replace(frame=table.frame.head(_MAX_ROWS), note=note.strip())
    columns = _wrap_columns(table, _MAX_TEXT_WIDTH)
    widest_page = _FONT_SIZES[-1].page_width
    if _total_width(columns) > widest_page:
        narrow = _wrap_columns(table, _NARROW_TEXT_WIDTH)
        columns = narrow if _total_width(narrow) <= widest_page else columns
    for size in _FONT_SIZES:
        parts = _parts(table, subject, columns, size)
        if len(parts) == 1 and _total_width(columns) <= size.page_width:
            break
    return "".join(parts)


def _parts(
    table: ReportTable, subject: str, columns: list[_WrappedColumn], size: _FontSize
) -> list[str]:
    """Return a LaTeX float for each part of the table."""
    footnotes = [f"Caveat: {caveat}" for caveat in table.caveats]
    title = f"{table.title}, {subject}" if subject else table.title
    caption = f"{title}. {table.note}".strip()
    room = size.page_lines - round(1.5 * len(wrapped(caption, _CAPTION_WIDTH)))
    room -= sum(len(wrapped(footnote, _CAPTION_WIDTH)) for footnote in footnotes)
    parts: list[str] = []
    for group in _column_groups(columns, table.keys, size.page_width):
        heading = _lines([list(map(escaped, column.heading)) for column in group])
        for body in _pages(group, table.subheadings, max(5, room - len(heading))):
            text = f"{title} (continued)." if parts else caption
            top = [r"\addtocounter{table}{-1}"] if parts else []
            # The short title keeps a user's text out of the list of tables, where it is fragile.
            top.append(rf"\caption[{escaped(table.title)}]{{{_paragraph(text)}}}")
            top.append(rf"\smallskip\centering{size.command}{_SET_COLUMN_GAP}")
            lines = _float_environment(group, top, heading, body, footnotes)
            if (len(parts) + 1) % _MAX_WAITING_FLOATS == 0:
                lines.append(r"\clearpage")
            parts.append("\n".join(lines) + "\n")
    return parts


def _wrap_columns(table: ReportTable, text_width: float) -> list[_WrappedColumn]:
    """Choose each column's width, and wrap its heading and its cells to that width."""
    rows = table.formatted_rows()
    numeric = table.numeric()
    columns = []
    for k, name in enumerate(map(str, table.frame.columns)):
        room = text_width
        if k < table.keys:
            # Every part repeats the key columns, so they must leave room for the other columns.
            room = min(room, _MAX_KEYS_WIDTH / max(1, numeric[: table.keys].count(False)) - 4)
        cells = [wrapped(row[k], room) for row in rows]
        # A long word widens the column, and the other cells may then use that width too.
        if (needed := _widest(cells)) > room:
            cells = [wrapped(row[k], needed) for row in rows]
        bold_rows = {row for row in range(len(rows)) if (row, name) in table.bold}
        widest = max(_widest(cells), _BOLD_WIDTH * _widest([cells[row] for row in bold_rows]))
        longest_word = max(map(width, name.split()), default=0)
        heading_room = max(widest, min(longest_word, _MAX_HEADING_WIDTH), min(width(name), 4))
        heading = wrapped(name, heading_room)
        column_width = max(widest, *map(width, heading))
        columns.append(_WrappedColumn(heading, cells, bold_rows, numeric[k], column_width))
    return columns


def _widest(cells: list[list[str]]) -> float:
    return max(map(width, {line for cell in cells for line in cell}), default=0)


def _total_width(columns: list[_WrappedColumn]) -> float:
    return sum(column.width + _COLUMN_GAP for column in columns)


def _column_groups(
    columns: list[_WrappedColumn], keys: int, room: float
) -> Iterator[list[_WrappedColumn]]:
    """Yield groups of as many columns as fit. Each group starts with the key columns."""
    group = columns[: keys + 1]
    for column in columns[keys + 1 :]:
        if _total_width([*group, column]) > room:
            yield group
            group = columns[:keys]
        group.append(column)
    yield group


def _lines(cells: list[list[str]]) -> list[tuple[str, ...]]:
    """Return the lines of a row, in which shorter cells are filled up with empty lines."""
    return list(zip_longest(*cells, fillvalue=""))


def _typeset(column: _WrappedColumn) -> list[list[str]]:
    """Return the lines of each cell as LaTeX."""
    latex = {line: escaped(line) for line in {line for cell in column.cells for line in cell}}
    return [
        [rf"\textbf{{{latex[line]}}}" if row in column.bold_rows else latex[line] for line in cell]
        for row, cell in enumerate(column.cells)
    ]


def _pages(
    columns: list[_WrappedColumn], subheadings: Mapping[int, str], room: int
) -> Iterator[list[tuple[str, ...]]]:
    """Yield the lines of each page. A row stays on one page, unless it is longer than a page."""
    page: list[tuple[str, ...]] = []
    for row, cells in enumerate(zip(*map(_typeset, columns), strict=True)):
        lines = _lines(list(cells))
        if row in subheadings:
            across = rf"\multicolumn{{{len(columns)}}}{{l}}"
            texts = wrapped(subheadings[row], _total_width(columns) - _COLUMN_GAP)
            lines[:0] = [(rf"{across}{{\textit{{{escaped(text)}}}}}",) for text in texts]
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
    return " ".join(map(escaped, wrapped(text, _MAX_TEXT_WIDTH)))


def _float_environment(
    columns: list[_WrappedColumn],
    top: list[str],
    heading: list[tuple[str, ...]],
    body: list[tuple[str, ...]],
    footnotes: list[str],
) -> list[str]:
    def row(cells: tuple[str, ...]) -> str:
        return " & ".join(cells) + r" \\"

    # In a two-column document, table* spans both columns. Otherwise it acts like table.
    environment = "table" if _total_width(columns) <= _HALF_PAGE_WIDTH else "table*"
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
