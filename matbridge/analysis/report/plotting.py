"""What the report's figures share: their sizes, their styles, and the files that they become.

No figure uses pyplot, so a report does not disturb the user's own plots.
"""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

# These are Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555", "#000000")
_LINE_STYLES = ("-", "--", "-.", ":")
_MARKERS = "os^Dvx*P<+>h"
MAIN_COLOUR = _COLOURS[0]
LIMIT_COLOUR = _COLOURS[5]
BAND_COLOUR = "#dde5ec"
MAX_SERIES = len(_MARKERS)
"""The number of algorithms that one figure can tell apart without colour."""

# A column of an IEEE or Elsevier journal is 3.5 inches wide, and its figures have 8-point text.
COLUMN_WIDTH = 3.5
FONT_SIZE = 8
# STIX looks like Times. Many journals refuse Matplotlib's default Type 3 fonts, and 42 is TrueType.
_STYLE = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
}
_PAGE_WIDTH = 9.5
_LEGEND_CHARACTERS = 70
_LEGEND_ROW_HEIGHT = 0.16


class ReportFigure(NamedTuple):
    name: str
    """The last part of its files' names."""
    caption: str
    figure: Figure
    data: pd.DataFrame
    """The numbers that it shows."""
    on_page: bool = True
    """False if it would tell the reader nothing about these results. It is still saved."""

    @property
    def fits_column(self) -> bool:
        return bool(self.figure.get_figwidth() <= COLUMN_WIDTH)

    def render(self) -> dict[str, bytes]:
        """Return the contents of its image files, by suffix."""
        pdf = io.BytesIO()
        png = io.BytesIO()
        # The layout is slow, so it is computed once for both files.
        ConstrainedLayoutEngine().execute(self.figure)
        self.figure.set_layout_engine(None)
        dpi = 300 if self.fits_column else 120
        self.figure.savefig(png, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
        self.figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
        return {"pdf": pdf.getvalue(), "png": png.getvalue()}


@contextmanager
def journal_style() -> Iterator[None]:
    """Set the style for creating and rendering figures, whatever the user's own settings are."""
    # Matplotlib warns about each character that the fonts lack.
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),
        matplotlib.style.context(["default", _STYLE]),
    ):
        yield


def subplots(
    rows: int = 1, columns: int = 1, *, height: float, first_row: float = 1
) -> tuple[Figure, list[Any]]:
    """Return a wide figure of `height` inches, and its axes.

    The first row is `first_row` times as high as each other row.
    """
    figure = Figure(figsize=(_PAGE_WIDTH, height), layout="constrained")
    ratios = [first_row] + [1] * (rows - 1)
    axes = list(figure.subplots(rows, columns, squeeze=False, height_ratios=ratios).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def column_plot(height: float = 2.4) -> tuple[Figure, Any]:
    """Return a figure that is as wide as a journal's column, and its axes."""
    figure, (ax,) = subplots(height=height)
    figure.set_figwidth(COLUMN_WIDTH)
    ax.tick_params(which="both", labelsize=FONT_SIZE)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 7))
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(FONT_SIZE)
        axis.get_offset_text().set_fontsize(FONT_SIZE)
    return figure, ax


def add_legend_below(figure: Figure) -> None:
    """Add a legend with as many columns as fit, and make the figure higher for it."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    if not labels:
        return
    columns = max(1, _LEGEND_CHARACTERS // (max(map(len, labels)) + 9))
    rows = math.ceil(len(labels) / columns)
    figure.set_figheight(figure.get_figheight() + rows * _LEGEND_ROW_HEIGHT)
    spacing = {"handlelength": 2.8, "columnspacing": 1, "handletextpad": 0.5, "labelspacing": 0.3}
    figure.legend(
        loc="outside lower center", ncols=columns, frameon=False, fontsize=FONT_SIZE, **spacing
    )


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker_style(index: int) -> dict[str, Any]:
    """Return a marker that differs from those of the other algorithms, also in black and white."""
    shape = {"marker": _MARKERS[index % MAX_SERIES], "markersize": 4, "markeredgewidth": 0.8}
    return shape | {"color": colour(index), "markerfacecolor": "none"}


def curve_style(index: int, count: int) -> dict[str, Any]:
    """Return the style of one of `count` curves. Their markers take turns along the curves."""
    line = {"linestyle": _LINE_STYLES[index % len(_LINE_STYLES)], "linewidth": 1}
    return marker_style(index) | line | {"markevery": (0.16 * (index + 0.5) / count, 0.16)}


def safe_label(label: object) -> str:
    """Shorten a user's label, and stop Matplotlib from interpreting it.

    The middle is cut, because the labels of a sweep differ at their ends. Matplotlib reads $ as the
    start of a formula, and hides a label that starts with an underscore.
    """
    text = str(label)
    text = text if len(text) <= 32 else f"{text[:13]}…{text[-18:]}"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axis_label(label: str, unit: str) -> str:
    return f"{safe_label(label)} ({safe_label(unit)})" if unit else safe_label(label)


def series_table(panel: str, series: str, x: Any, value: Any) -> pd.DataFrame:
    """Return some numbers of a figure with several panels, in one form for all its panels."""
    return pd.DataFrame({"panel": panel, "series": series, "x": x, "value": value})
