"""A solution's dispatch, voltages and branch flows against their limits."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from matbridge.analysis.report.figures.canvas import BAND, LIMIT, MAIN, Picture, colour, panels
from matbridge.analysis.report.grid.examiner import Examined
from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry

_MOST_TICKS = 42
_MARKERS = "^sDvP*"
_EARLIER = "#8893a0"


def operating_point(best: Examined, caption: str) -> Picture:
    """Of a day, the hour of most load."""
    state = int(best.load.argmax())
    dispatched = best.formulation.topology.gen_on.sum() > 1
    figure, axes = panels(2 + dispatched, 5 + 2.5 * dispatched, stacked=True)
    before = best.before(state)
    others = {"before": before["vm"][:, 0]} if before.converged[0] else {}
    draw_voltages(axes[0], best, state, others)
    draw_loading(axes[1], best, state)
    if dispatched:
        _draw_dispatch(axes[2], best, state)
    legends(axes)
    text = f"{caption} {best.formulation.operating_points[state].label}".strip() + "."
    if others:
        text += (
            " Before is the case with its own setpoints and switches, and no device. Its loss of "
            f"{before.loss()[0]:.6g} MW becomes {best.flows.loss()[state]:.6g} MW."
        )
    return Picture("solution", text, figure)


def legends(axes: Iterable[Any]) -> None:
    for panel in axes:
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _label_places(panel: Any, labels: Any, title: str) -> None:
    room = _MOST_TICKS * 2 // max(2, *(len(str(label)) for label in labels))
    every = -(-len(labels) // room)
    panel.set_xticks(np.arange(len(labels))[::every], labels[::every], size=8)
    panel.set_xlim(-1, len(labels))
    panel.set_xlabel(title)


def _band(panel: Any, low: Any, high: Any) -> None:
    finite = np.flatnonzero(np.isfinite(high - low))
    panel.bar(finite, (high - low)[finite], bottom=low[finite], color=BAND, label="allowed")
    panel.use_sticky_edges = False


def _mark_places(panel: Any, best: Examined, table: str, x: Any, y: Floats) -> None:
    """`x` and `y` are by row of the table."""
    for k, kind in enumerate(dict.fromkeys(place.kind for place in best.places)):
        if rows := [p.row for p in best.places if (p.kind, p.table) == (kind, table)]:
            style = {"mfc": "none", "mec": colour(k + 1), "mew": 2, "ms": 11, "clip_on": False}
            panel.plot(x[rows], y[rows], _MARKERS[k % len(_MARKERS)], label=kind, **style)


def _draw_dispatch(panel: Any, best: Examined, state: int) -> None:
    formulation = best.formulation
    case = formulation.case
    rows = np.flatnonzero(formulation.topology.gen_on).tolist()
    _band(panel, *case.gen[np.ix_(rows, [c.PMIN, c.PMAX])].T)
    by_generator = {
        row: gaps
        for limit in formulation.disjunctions
        for row, gaps in limit.prohibited_zones.items()
    }
    zones = [(k, *zone) for k, row in enumerate(rows) for zone in by_generator.get(row, ())]
    if zones:
        places, low, high = np.array(zones).T
        panel.bar(places, high - low, bottom=low, color=LIMIT, alpha=0.4, label="prohibited")
    panel.plot(best.flows["pg"][rows, state], "o", color=MAIN, label="output")
    _label_places(panel, np.array(formulation.context.labels)[rows], "generator at bus")
    panel.set_ylabel("MW")


def draw_voltages(panel: Any, best: Examined, state: int, others: Mapping[str, Floats]) -> None:
    """`others` are profiles to compare with."""
    case, controls, topology = (
        getattr(best.formulation, k) for k in ("case", "controls", "topology")
    )
    limits = case.bus[:, [c.VMIN, c.VMAX]].copy()
    on = topology.bus_on
    for row, bus in enumerate(topology.gen_bus.tolist()):
        if (columns := controls.columns_of(CaseEntry("vg", row))) is not None:
            limits[bus] = controls.lower[columns[0]], controls.upper[columns[0]]
    _band(panel, *limits[on].T)
    style = {"markersize": 4 if on.sum() < 150 else 2, "linewidth": 0.8}
    voltages = best.voltages[:, state]
    for label, profile in others.items():
        panel.plot(profile[on], "o--", color=_EARLIER, label=label, **style)
    panel.plot(voltages[on], "o-", color=MAIN, label="after" if others else "voltage", **style)
    _mark_places(panel, best, "bus", on.cumsum() - 1, voltages)
    _label_places(panel, case.bus_numbers[on], "bus")
    panel.set_ylabel("voltage (p.u.)")


def draw_loading(panel: Any, best: Examined, state: int) -> None:
    rated = best.formulation.operating_points[state].ratings(best.formulation.case).any()
    heights = np.nan_to_num(best.loading[:, state] if rated else best.flows["mva"][:, state])
    rows = np.arange(len(heights))
    panel.bar(rows, heights, color=MAIN, label="loading" if rated else "flow (unrated)")
    if rated:
        intact = best.formulation.operating_points[state].is_base_case
        panel.axhline(100, color=LIMIT, label="rating" if intact else "emergency rating")
    panel.set_ylabel("% of rating" if rated else "MVA")
    _mark_places(panel, best, "branch", rows, heights)
    _label_places(panel, rows + 1, "branch")
