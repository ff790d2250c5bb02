"""The report's figures of convergence, final costs, success rates, Pareto fronts and weather.

No figure uses pyplot, so a report does not disturb the user's own plots.
"""

import io
import math
import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import lognorm, weibull_min

from matbridge.analysis.results_folder import best_trial
from matbridge.analysis.statistics.comparison import AlgorithmComparison, FrontComparison
from matbridge.arrays import Floats
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem

# These are Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555", "#000000")
_LINE_STYLES = ("-", "--", ":", "-.")
MAIN_COLOUR = _COLOURS[0]
LIMIT_COLOUR = _COLOURS[5]
BAND_COLOUR = "#dde5ec"

_CURVE_POINTS = 400
_MAX_LABELLED_CELLS = 400


class ReportFigure(NamedTuple):
    name: str
    """The last part of its files' names."""
    caption: str
    figure: Figure
    on_page: bool = True
    """False if it would tell the reader nothing about these results. It is still saved."""

    def render(self) -> dict[str, bytes]:
        """Return the contents of its files, by suffix."""
        pdf = io.BytesIO()
        png = io.BytesIO()
        # Matplotlib warns about each character that the font lacks.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            self.figure.savefig(png, format="png", dpi=120)
        return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def subplots(
    rows: int = 1, columns: int = 1, *, height: float, first_row: float = 1
) -> tuple[Figure, list[Any]]:
    """Return a figure of `height` inches, and its axes.

    The first row is `first_row` times as high as each other row.
    """
    figure = Figure(figsize=(9.5, height), layout="constrained")
    ratios = [first_row] + [1] * (rows - 1)
    axes = list(figure.subplots(rows, columns, squeeze=False, height_ratios=ratios).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _line_style(index: int) -> str:
    """Return a style that changes each time all the colours have been used."""
    return _LINE_STYLES[index // len(_COLOURS) % len(_LINE_STYLES)]


def _safe_label(label: object) -> str:
    """Shorten a user's label, and stop Matplotlib from interpreting it.

    Matplotlib reads $ as the start of a formula, and hides a label that starts with an underscore.
    """
    text = str(label).replace("$", r"\$")
    text = text if len(text) <= 32 else text[:31].rstrip("\\") + "…"
    return f" {text}" if text.startswith("_") else text


def _axis_label(label: str, unit: str) -> str:
    return f"{_safe_label(label)} ({_safe_label(unit)})" if unit else _safe_label(label)


def _median_curve(history: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return evaluation counts, and the median over the trials of cost plus penalty at each.

    A trial that stopped early keeps its last value.
    """
    spent = history["evaluations"]
    counts = np.linspace(spent.groupby(history["trial"]).min().max(), spent.max(), _CURVE_POINTS)
    evaluations = spent.to_numpy()
    penalised = history["penalised"].to_numpy()
    curves = [
        penalised[rows][evaluations[rows].searchsorted(counts, side="right") - 1]
        for rows in history.groupby("trial").indices.values()
    ]
    return counts, np.median(np.nan_to_num(curves, nan=np.inf, posinf=np.inf), axis=0)


def _set_gap_axis(ax: Any, comparison: AlgorithmComparison) -> float:
    """Make the y axis show the distance above the best result, and return that result.

    The axis is logarithmic down to the seventh digit of the best result, and linear below that.
    """
    best = best_trial(comparison.main_trials)
    penalty = 0 if best["success"] else best["penalty"]
    lowest = float(np.nan_to_num(best["cost"] + penalty, posinf=0))
    resolution = 10.0 ** np.floor(np.log10(max(abs(lowest), 1e-3)) - 6)
    ax.set_yscale("symlog", linthresh=resolution, linscale=0.5)
    ax.set_ylabel(_axis_label(f"distance above {lowest:.7g}", comparison.unit))
    return lowest


def convergence_figure(comparison: AlgorithmComparison) -> ReportFigure:
    figure, (ax,) = subplots(height=4.2)
    results = comparison.results
    lowest = _set_gap_axis(ax, comparison)
    for k, algorithm in enumerate(comparison.algorithms):
        keys = results.result_keys(algorithm, comparison.objective, comparison.main_scenario)
        history = results.history(keys)
        if len(history):
            counts, median = _median_curve(history)
            style = {"color": colour(k), "marker": ".", "markevery": [-1]}
            ax.plot(counts, median - lowest, _line_style(k), label=_safe_label(algorithm), **style)
    ax.set_xlabel("evaluations")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    ax.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    caption = f"Convergence{comparison.in_scenario}: the median over trials of cost plus penalty."
    if ax.dataLim.y0 < 0:
        caption += " Below zero, a solution is cheaper only because it breaks a limit."
    return ReportFigure("convergence", caption, figure)


def final_costs_figure(comparison: AlgorithmComparison) -> ReportFigure:
    """Draw a box plot of each algorithm's successful trials. The whiskers reach the extremes."""
    figure, (ax,) = subplots(height=3.8)
    trials = comparison.main_trials
    lowest = _set_gap_axis(ax, comparison)
    labels = []
    for k, algorithm in enumerate(comparison.algorithms):
        rows = trials[trials["algorithm"] == algorithm]
        gaps = rows["cost"][rows["success"] & np.isfinite(rows["cost"])].to_numpy() - lowest
        labels.append(f"{_safe_label(algorithm)}\n{len(gaps)}/{len(rows)}")
        if len(gaps):
            style = {"whis": (0, 100), "widths": 0.6, "medianprops": {"color": "black"}}
            ax.boxplot(gaps, positions=[k], **style)
            offsets = np.linspace(-0.2, 0.2, len(gaps) + 2)[1:-1]
            ax.plot(k + offsets, gaps, ".", color=colour(k), alpha=0.6, clip_on=False)
    ax.set_xticks(range(len(labels)), labels)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    caption = f"Final costs of the successful trials{comparison.in_scenario}, and their number."
    return ReportFigure("distributions", caption, figure, on_page=bool(trials["success"].any()))


def success_rate_figure(comparison: AlgorithmComparison) -> ReportFigure:
    """Draw a heat map of the success rates, with a row per algorithm and a column per scenario."""
    rates = comparison.by_scenario("success_rate").T
    scenarios = len(rates.columns)
    figure, (ax,) = subplots(height=1.2 + 0.35 * len(rates))
    image = ax.imshow(rates, cmap="RdYlBu", vmin=0, vmax=100, aspect="auto")
    ticks = range(0, scenarios, math.ceil(scenarios / 30))
    ax.set_xticks(ticks, rates.columns[list(ticks)])
    ax.set_yticks(range(len(rates)), map(_safe_label, rates.index))
    ax.set_xlabel("scenario")
    if rates.size <= _MAX_LABELLED_CELLS:
        for (row, column), rate in np.ndenumerate(rates.to_numpy()):
            if not np.isnan(rate):
                shade = "white" if abs(rate - 50) > 33 else "black"
                rounded = min(round(rate), 99) if rate < 100 else 100  # 100 means no failure.
                ax.text(column, row, rounded, ha="center", va="center", size=7, color=shade)
    figure.colorbar(image, label="successes (%)")
    caption = "The share of trials that end feasible."
    return ReportFigure("success", caption, figure, on_page=scenarios > 1)


def front_figures(comparison: FrontComparison) -> Iterator[ReportFigure]:
    """Yield a figure of the Pareto fronts for each pair of objectives."""
    if not comparison.compromises:
        return
    definition = comparison.results.definition
    names = comparison.objectives
    labels = [_axis_label(name, definition.objective(name)[1].unit) for name in names]
    caption = (
        f"The feasible fronts of all trials{comparison.in_scenario}. A star marks the best "
        f"compromise on an algorithm's front of largest hypervolume. {comparison.scale_note()}"
    )
    for number, (x, y) in enumerate(combinations(range(len(labels)), 2), 1):
        figure, (ax,) = subplots(height=4.5)
        for algorithm, (_, best, _) in comparison.compromises.items():
            costs = np.vstack([f.costs for f in comparison.main_fronts if f.algorithm == algorithm])
            shade = colour(comparison.algorithms.index(algorithm))
            label = _safe_label(algorithm)
            ax.plot(costs[:, x], costs[:, y], ".", color=shade, alpha=0.6, label=label)
            ax.plot(best[x], best[y], "*", color=shade, mec="black", markersize=14, zorder=3)
        ax.set(xlabel=labels[x], ylabel=labels[y])
        ax.legend(frameon=False)
        yield ReportFigure(str(number), caption, figure)


def weather_figures(definition: ProblemDefinition) -> Iterator[ReportFigure]:
    """Yield the distribution of the weather and the power curve, for wind and for sun.

    These correspond to Figures 1 and 2 of Castañón et al. (2024).
    """
    sampling = definition.spec.sampling if isinstance(definition, OpfProblem) else None
    if sampling is None:
        return
    sample = sampling.draw()
    wind_speed = weibull_min(sampling.wind.shape, 0, sampling.wind.scale)
    irradiance = lognorm(max(sampling.solar.sigma, 1e-9), scale=np.exp(sampling.solar.mu))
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
        left.hist(
            drawn, bins=30, density=True, color=BAND_COLOUR, edgecolor="white", label="sample"
        )
        left.plot(x, distribution.pdf(x), color=MAIN_COLOUR, label="distribution")
        left.set(xlabel=label, ylabel="density")
        right.plot(x, plant.power(x), color=MAIN_COLOUR, label="power curve")
        if scenarios:
            powers = [row[power] for row in scenarios]
            right.plot(weather, powers, "o", color=LIMIT_COLOUR, markersize=4, label="scenarios")
        right.set(xlabel=label, ylabel="available power (MW)")
        left.legend(frameon=False)
        right.legend(frameon=False)
        caption = f"The {name} plant: its weather{when}, in a sample from the problem's seed."
        yield ReportFigure(name, caption, figure)
