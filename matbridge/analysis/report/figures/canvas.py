"""What the figures share. They use no pyplot, so a user's own plots are left alone."""

import io
import warnings
from typing import Any, NamedTuple

from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555", "#000000")
_DASHES = ("-", "--", ":", "-.")
MAIN = _COLOURS[0]
LIMIT = _COLOURS[5]
BAND = "#dde5ec"


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure
    on_page: bool = True
    """False if it says nothing here. It is still saved."""


def panels(
    count: int, height: float = 3.8, stacked: bool = False, first: float = 1
) -> tuple[Figure, list[Any]]:
    """Of stacked panels, the first can be `first` times as high as the others."""
    figure = Figure(figsize=(9.5, height), layout="constrained")
    shape, heights = ((count, 1), [first, *[1] * (count - 1)]) if stacked else ((1, count), None)
    axes = list(figure.subplots(*shape, squeeze=False, height_ratios=heights).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> str:
    return _DASHES[index // len(_COLOURS) % len(_DASHES)]


def plain(label: object) -> str:
    """A user's label, which must not be read as a formula, nor hidden by a leading underscore."""
    text = str(label).replace("$", r"\$")
    text = text if len(text) <= 32 else text[:31].rstrip("\\") + "…"
    return f" {text}" if text.startswith("_") else text


def with_unit(label: str, unit: str) -> str:
    return f"{plain(label)} ({plain(unit)})" if unit else plain(label)


def rendered(figure: Figure) -> dict[str, bytes]:
    """By file suffix."""
    pdf = io.BytesIO()
    png = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # glyphs the font lacks
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        figure.savefig(png, format="png", dpi=120)
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}
