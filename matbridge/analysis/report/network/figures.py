"""The figures of a solution's voltages, branch flows, dispatch and schedule, with their limits."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from matbridge.analysis.report.figures import (
    BAND_COLOUR,
    LIMIT_COLOUR,
    MAIN_COLOUR,
    ReportFigure,
    colour,
    subplots,
)
from matbridge.analysis.report.network.inspector import SolutionDetails
from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry

# This many tick labels of two characters fit on an axis.
_MAX_TICKS = 42
_MAX_BAR_LAYERS = 7
_MARKERS = "^sDvP*"
_BASELINE_COLOUR = "#8893a0"


def base_case_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the voltages, the branch flows and the dispatch in the period of peak load."""
    index = int(solution.load_mw.argmax())
    has_dispatch = solution.formulation.topology.gen_on.sum() > 1
    figure, axes = subplots(3, height=7.5) if has_dispatch else subplots(2, height=5)
    before = solution.uncontrolled_flows(index)
    baselines = {"before": before["vm"][:, 0]} if before.converged[0] else {}
    _draw_voltages(axes[0], solution, index, baselines)
    _draw_loading(axes[1], solution, index)
    if has_dispatch:
        _draw_dispatch(axes[2], solution, index)
    _add_legends(axes)
    text = f"{caption} {solution.formulation.operating_points[index].label}".strip() + "."
    if baselines:
        text += (
            " Before is the case with its own setpoints and switches, and no device. Its loss of "
            f"{before.loss()[0]:.6g} MW becomes {solution.flows.loss()[index]:.6g} MW."
        )
    return ReportFigure("solution", text, figure)


def outage_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the voltages and branch flows of the worst contingency whose power flow converged."""
    contingencies = solution.contingencies
    converged = solution.flows.converged
    worst = next((index for index in contingencies if converged[index]), contingencies[0])
    outage = solution.formulation.operating_points[worst]
    figure, axes = subplots(2, height=5)
    _draw_voltages(axes[0], solution, worst, {"intact": solution.flows["vm"][:, outage.decision]})
    _draw_loading(axes[1], solution, worst)
    _add_legends(axes)
    text = f"{caption} at its worst, {outage.label}."
    if diverged := len(contingencies) - int(converged[solution.periods :].sum()):
        text += f" Worse still, the power flow diverges after {diverged} of the outages."
    return ReportFigure("outage", text, figure)


def schedule_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the supply in each period, and below it the power and energy of any storage."""
    periods = solution.periods
    hours = np.arange(1, periods + 1)
    if solution.storage:
        figure, axes = subplots(3, height=3.8 + 3.4, first_row=2)
        _draw_storage(axes[1], axes[2], solution, hours)
    else:
        figure, axes = subplots(height=3.8, first_row=2)
    _draw_supply(axes[0], solution, hours)
    for ax in axes:
        ax.set(xlim=(0.3, periods + 0.7), xticks=hours[:: math.ceil(periods / 24)])
    axes[-1].set_xlabel("hour")
    _add_legends(axes)
    return ReportFigure("schedule", f"{caption}, hour by hour.", figure)


def _draw_supply(ax: Any, solution: SolutionDetails, hours: Ints) -> None:
    """Stack the outputs as bars. If there are too many, the smallest share one layer."""
    layers = solution.supply_mw
    if len(layers) > _MAX_BAR_LAYERS:
        names = sorted(layers, key=lambda name: -layers[name].sum())
        kept = _MAX_BAR_LAYERS - 1
        rest = np.sum([layers[name] for name in names[kept:]], axis=0)
        layers = {name: layers[name] for name in names[:kept]} | {"the others": rest}
    above = np.zeros(len(hours))
    below = np.zeros(len(hours))
    for k, (name, output) in enumerate(layers.items()):
        bottom = np.where(output < 0, below, above)
        ax.bar(hours, output, bottom=bottom, color=colour(k), alpha=0.85, label=name)
        above = above + output.clip(min=0)
        below = below + output.clip(max=0)
    ax.plot(hours, solution.load_mw, "o-", color="black", markersize=3, label="load")
    ax.set_ylabel("MW")


def _draw_storage(power_ax: Any, energy_ax: Any, solution: SolutionDetails, hours: Ints) -> None:
    width = 0.8 / len(solution.storage)
    boundaries = np.arange(len(hours) + 1) + 0.5
    for k, unit in enumerate(solution.storage):
        centres = hours - 0.4 + (k + 0.5) * width
        power_ax.bar(centres, unit.power, width, color=colour(k), label=unit.name)
        label = "allowed" if k == 0 else None
        energy_ax.axhspan(*unit.energy_limits, color=BAND_COLOUR, zorder=0, label=label)
        energy_ax.plot(boundaries, unit.energy, color=colour(k), label=unit.name)
    power_ax.set_ylabel("discharge (MW)")
    energy_ax.set_ylabel("stored (MWh)")


def _draw_dispatch(ax: Any, solution: SolutionDetails, index: int) -> None:
    formulation = solution.formulation
    rows = np.flatnonzero(formulation.topology.gen_on).tolist()
    _draw_allowed_ranges(ax, formulation.case.gen[np.ix_(rows, [c.PMIN, c.PMAX])])
    zones_by_row: dict[int, list[Interval]] = {}
    for constraint in formulation.disjunctions:
        zones_by_row |= constraint.prohibited_zones
    zones = [(k, *zone) for k, row in enumerate(rows) for zone in zones_by_row.get(row, ())]
    if zones:
        x, low, high = np.array(zones).T
        ax.bar(x, high - low, bottom=low, color=LIMIT_COLOUR, alpha=0.4, label="prohibited")
    ax.plot(solution.flows["pg"][rows, index], "o", color=MAIN_COLOUR, label="output")
    _label_x_axis(ax, np.array(formulation.context.labels)[rows], "generator at bus")
    ax.set_ylabel("MW")


def _draw_voltages(
    ax: Any, solution: SolutionDetails, index: int, baselines: Mapping[str, Floats]
) -> None:
    """Draw the voltage profile. `baselines` holds other profiles to compare it with, by label."""
    case = solution.formulation.case
    controls = solution.formulation.controls
    topology = solution.formulation.topology
    limits = case.bus[:, [c.VMIN, c.VMAX]].copy()
    on = topology.bus_on
    for row, bus in enumerate(topology.gen_bus.tolist()):
        if (columns := controls.columns_of(CaseEntry("vg", row))) is not None:
            limits[bus] = controls.lower[columns[0]], controls.upper[columns[0]]
    _draw_allowed_ranges(ax, limits[on])
    style = {"markersize": 4 if on.sum() < 150 else 2, "linewidth": 0.8}
    voltages = solution.voltages[:, index]
    for label, profile in baselines.items():
        ax.plot(profile[on], "o--", color=_BASELINE_COLOUR, label=label, **style)
    label = "after" if baselines else "voltage"
    ax.plot(voltages[on], "o-", color=MAIN_COLOUR, label=label, **style)
    _mark_locations(ax, solution, "bus", on.cumsum() - 1, voltages)
    _label_x_axis(ax, case.bus_numbers[on], "bus")
    ax.set_ylabel("voltage (p.u.)")


def _draw_loading(ax: Any, solution: SolutionDetails, index: int) -> None:
    """Draw the branch flows in per cent of their ratings, or in MVA if no branch has a rating."""
    operating_point = solution.formulation.operating_points[index]
    rated = operating_point.ratings(solution.formulation.case).any()
    values = solution.loading if rated else solution.flows["mva"]
    heights = np.nan_to_num(values[:, index])
    rows = np.arange(len(heights))
    ax.bar(rows, heights, color=MAIN_COLOUR, label="loading" if rated else "flow (unrated)")
    if rated:
        label = "rating" if operating_point.is_base_case else "emergency rating"
        ax.axhline(100, color=LIMIT_COLOUR, label=label)
    ax.set_ylabel("% of rating" if rated else "MVA")
    _mark_locations(ax, solution, "branch", rows, heights)
    _label_x_axis(ax, rows + 1, "branch")


def _draw_allowed_ranges(ax: Any, limits: Floats) -> None:
    """Draw a bar for each finite pair of limits. `limits` has the shape (elements, 2)."""
    low, high = limits.T
    finite = np.flatnonzero(np.isfinite(high - low))
    ax.bar(finite, (high - low)[finite], bottom=low[finite], color=BAND_COLOUR, label="allowed")
    ax.use_sticky_edges = False


def _mark_locations(ax: Any, solution: SolutionDetails, table: str, x: Ints, y: Floats) -> None:
    """Mark the chosen buses or branches. `x` and `y` have a value for each row of the table."""
    locations = solution.locations
    for k, kind in enumerate(dict.fromkeys(location.kind for location in locations)):
        if rows := [at.row for at in locations if at.kind == kind and at.table == table]:
            style = {"mfc": "none", "mec": colour(k + 1), "mew": 2, "ms": 11, "clip_on": False}
            ax.plot(x[rows], y[rows], _MARKERS[k % len(_MARKERS)], label=kind, **style)


def _label_x_axis(ax: Any, labels: Any, title: str) -> None:
    """Put the elements' labels at the ticks, and skip some if they do not all fit."""
    capacity = _MAX_TICKS * 2 // max(2, *(len(str(label)) for label in labels))
    stride = math.ceil(len(labels) / capacity)
    ax.set_xticks(np.arange(len(labels))[::stride], labels[::stride], size=8)
    ax.set_xlim(-1, len(labels))
    ax.set_xlabel(title)


def _add_legends(axes: Iterable[Any]) -> None:
    for ax in axes:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
