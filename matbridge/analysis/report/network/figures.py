"""The figures of a solution's voltages, branch flows, dispatch and schedule, and of the weather.

Each function that draws a panel returns the numbers that it has drawn.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from matbridge.analysis.report.network.inspector import SolutionDetails
from matbridge.analysis.report.plotting import (
    BAND_COLOUR,
    LIMIT_COLOUR,
    MAIN_COLOUR,
    ReportFigure,
    colour,
    safe_label,
    series_table,
    subplots,
)
from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.opf import OpfProblem

# This many tick labels of two characters fit on an axis.
_MAX_TICKS = 42
_MAX_BAR_LAYERS = 7
_MARKERS = "^sDvP*"
_BASELINE_COLOUR = "#8893a0"

_Numbers = list[pd.DataFrame]


def base_case_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the voltages, the branch flows and the dispatch in the period of peak load.

    Of several such periods, it takes the one in which the slack supplies least.
    """
    peaks = np.flatnonzero(solution.load_mw == solution.load_mw[solution.load_mw.argmax()])
    index = int(peaks[solution.slack_mw[peaks].argmin()])
    has_dispatch = solution.formulation.topology.gen_on.sum() > 1
    figure, axes = subplots(3, height=7.5) if has_dispatch else subplots(2, height=5)
    before = solution.uncontrolled_flows(index)
    baselines = {"before": before["vm"][:, 0]} if before.converged[0] else {}
    data = _draw_voltages(axes[0], solution, index, baselines)
    data += _draw_loading(axes[1], solution, index)
    if has_dispatch:
        data += _draw_dispatch(axes[2], solution, index)
    _add_legends(axes)
    text = f"{caption} {solution.formulation.operating_points[index].label}".strip() + "."
    if baselines:
        text += (
            " Before is the case with its own setpoints and switches, and no device. Its loss of "
            f"{before.loss()[0]:.6g} MW becomes {solution.flows.loss()[index]:.6g} MW."
        )
    return ReportFigure("solution", text, figure, pd.concat(data))


def outage_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the voltages and branch flows of the worst contingency whose power flow converged."""
    contingencies = solution.contingencies
    converged = solution.flows.converged
    worst = next((index for index in contingencies if converged[index]), contingencies[0])
    outage = solution.formulation.operating_points[worst]
    figure, axes = subplots(2, height=5)
    intact = {"intact": solution.flows["vm"][:, outage.decision]}
    data = _draw_voltages(axes[0], solution, worst, intact)
    data += _draw_loading(axes[1], solution, worst)
    _add_legends(axes)
    text = f"{caption} at its worst, {outage.label}."
    if diverged := len(contingencies) - int(converged[solution.periods :].sum()):
        text += f" Worse still, the power flow diverges after {diverged} of the outages."
    return ReportFigure("outage", text, figure, pd.concat(data))


def schedule_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the supply in each period, and below it the power and energy of any storage."""
    periods = solution.periods
    hours = np.arange(1, periods + 1)
    rows, height = (3, 7.2) if solution.storage else (1, 3.8)
    figure, axes = subplots(rows, height=height, first_row=2)
    data = _draw_supply(axes[0], solution, hours)
    if solution.storage:
        data += _draw_storage(axes[1], axes[2], solution, hours)
    for ax in axes:
        ax.set(xlim=(0.3, periods + 0.7), xticks=hours[:: math.ceil(periods / 24)])
    axes[-1].set_xlabel("hour")
    _add_legends(axes)
    return ReportFigure("schedule", f"{caption}, hour by hour.", figure, pd.concat(data))


def distribution_figure(solution: SolutionDetails, caption: str) -> ReportFigure:
    """Draw the cumulative distribution of each term, and of the lowest and highest voltage."""
    quantities = solution.distributions()
    probabilities = solution.formulation.context.probabilities
    rows = math.ceil(len(quantities) / 3)
    figure, axes = subplots(rows, min(3, len(quantities)), height=3 * rows)
    data = []
    for ax, (name, values) in zip(axes, quantities.items(), strict=False):
        order = values.argsort()
        shares = probabilities[order].cumsum()
        x = np.append(values[order[0]], values[order])
        ax.step(x, np.append(0, shares), where="post", color=MAIN_COLOUR)
        ax.axvline(values @ probabilities, color=LIMIT_COLOUR, linestyle="--", label="mean")
        ax.set(xlabel=safe_label(name), ylabel="cumulative probability", ylim=(0, 1.02))
        ax.locator_params("x", nbins=5)
        data.append(series_table(name, "cumulative probability", values[order], shares))
    for ax in axes[len(quantities) :]:
        ax.remove()
    axes[0].legend(frameon=False)
    text = f"{caption}: the share of the states' weight at or below each value."
    return ReportFigure("states", text, figure, pd.concat(data))


def _draw_supply(ax: Any, solution: SolutionDetails, hours: Ints) -> _Numbers:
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
    powers = solution.supply_mw | {"load": solution.load_mw}
    return [series_table("supply (MW)", name, hours, mw) for name, mw in powers.items()]


def _draw_storage(
    power_ax: Any, energy_ax: Any, solution: SolutionDetails, hours: Ints
) -> _Numbers:
    data = []
    width = 0.8 / len(solution.storage)
    boundaries = np.arange(len(hours) + 1) + 0.5
    for k, unit in enumerate(solution.storage):
        centres = hours - 0.4 + (k + 0.5) * width
        power_ax.bar(centres, unit.power, width, color=colour(k), label=unit.name)
        label = "allowed" if k == 0 else None
        energy_ax.axhspan(*unit.energy_limits, color=BAND_COLOUR, zorder=0, label=label)
        energy_ax.plot(boundaries, unit.energy, color=colour(k), label=unit.name)
        data.append(series_table("discharge (MW)", unit.name, hours, unit.power))
        data.append(series_table("stored (MWh)", unit.name, np.append(0, hours), unit.energy))
    power_ax.set_ylabel("discharge (MW)")
    energy_ax.set_ylabel("stored (MWh)")
    return data


def _draw_dispatch(ax: Any, solution: SolutionDetails, index: int) -> _Numbers:
    formulation = solution.formulation
    rows = np.flatnonzero(formulation.topology.gen_on).tolist()
    labels = np.array(formulation.context.labels)[rows]
    limits = formulation.case.gen[np.ix_(rows, [c.PMIN, c.PMAX])]
    _draw_allowed_ranges(ax, limits)
    series = {
        "output": solution.flows["pg"][rows, index],
        "lower": limits[:, 0],
        "upper": limits[:, 1],
    }
    data = [series_table("dispatch (MW)", name, labels, mw) for name, mw in series.items()]
    zones_by_row: dict[int, list[Interval]] = {}
    for constraint in formulation.disjunctions:
        zones_by_row |= constraint.prohibited_zones
    zones = [(k, *zone) for k, row in enumerate(rows) for zone in zones_by_row.get(row, ())]
    if zones:
        x, low, high = np.array(zones).T
        ax.bar(x, high - low, bottom=low, color=LIMIT_COLOUR, alpha=0.4, label="prohibited")
        for name, mw in (("prohibited from", low), ("prohibited to", high)):
            data.append(series_table("dispatch (MW)", name, labels[x.astype(int)], mw))
    ax.plot(series["output"], "o", color=MAIN_COLOUR, label="output")
    _label_x_axis(ax, labels, "generator at bus")
    ax.set_ylabel("MW")
    return data


def _draw_voltages(
    ax: Any, solution: SolutionDetails, index: int, baselines: Mapping[str, Floats]
) -> _Numbers:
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
    series = {**baselines, label: voltages, "lower": limits[:, 0], "upper": limits[:, 1]}
    return [
        series_table("voltage (p.u.)", k, case.bus_numbers[on], v[on]) for k, v in series.items()
    ]


def _draw_loading(ax: Any, solution: SolutionDetails, index: int) -> _Numbers:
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
    return [series_table(f"branch flow ({ax.get_ylabel()})", "flow", rows + 1, values[:, index])]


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


def weather_figures(definition: OpfProblem) -> Iterator[ReportFigure]:
    """Yield the distribution of the weather and the power curve, for wind and for sun.

    These correspond to Figures 1 and 2 of Castañón et al. (2024).
    """
    sampling = definition.spec.sampling
    if sampling is None:
        return
    sample = sampling.draw()
    wind_speed = scipy.stats.weibull_min(sampling.wind.shape, 0, sampling.wind.scale)
    irradiance = scipy.stats.lognorm(
        max(sampling.solar.sigma, 1e-9), scale=np.exp(sampling.solar.mu)
    )
    for name, plant, column, label, distribution, when in (
        ("wind", sampling.wind, "wind_speed", "wind speed (m/s)", wind_speed, ""),
        ("solar", sampling.solar, "irradiance", "irradiance (W/m²)", irradiance, " by day"),
    ):
        drawn = sample[column][sample[column] > 0]
        if not len(drawn):
            continue
        power = f"{name}_mw"
        scenarios = [row for row in definition.scenarios.values() if column in row and power in row]
        weather = [row[column] for row in scenarios]
        x = np.linspace(0, 1.1 * max([drawn.max(), *weather]), 500)
        figure, (left, right) = subplots(columns=2, height=3.4)
        bars = {"color": BAND_COLOUR, "edgecolor": "white", "label": "sample"}
        density, edges, _ = left.hist(drawn, bins=30, density=True, **bars)
        data = [
            series_table("density", "sample", (edges[:-1] + edges[1:]) / 2, density),
            series_table("density", "distribution", x, distribution.pdf(x)),
            series_table("available power (MW)", "power curve", x, plant.power(x)),
        ]
        left.plot(x, distribution.pdf(x), color=MAIN_COLOUR, label="distribution")
        left.set(xlabel=label, ylabel="density")
        right.plot(x, plant.power(x), color=MAIN_COLOUR, label="power curve")
        if scenarios:
            powers = [row[power] for row in scenarios]
            right.plot(weather, powers, "o", color=LIMIT_COLOUR, markersize=4, label="scenarios")
            data.append(series_table("available power (MW)", "scenarios", weather, powers))
        right.set(xlabel=label, ylabel="available power (MW)")
        left.legend(frameon=False)
        right.legend(frameon=False)
        caption = f"The {name} plant: its weather{when}, in a sample from the problem's seed."
        yield ReportFigure(name, caption, figure, pd.concat(data))
