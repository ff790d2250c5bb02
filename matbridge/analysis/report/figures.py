"""The figures that compare algorithms: convergence, final costs, targets, ranks and fronts."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from matbridge.analysis.report.plotting import (
    COLUMN_WIDTH,
    FONT_SIZE,
    MAX_SERIES,
    ReportFigure,
    add_legend_below,
    axis_label,
    colour,
    column_plot,
    curve_style,
    marker_style,
    safe_label,
    subplots,
)
from matbridge.analysis.results_folder import best_trial
from matbridge.analysis.statistics.comparison import AlgorithmComparison, FrontComparison
from matbridge.analysis.statistics.convergence import Convergence, Target, convergence, find_target
from matbridge.analysis.statistics.overview import Overview
from matbridge.analysis.statistics.significance import ALPHA
from matbridge.arrays import Floats

_MAX_LABELLED_CELLS = 400
_MAX_DOTS = 200
_MAX_VECTOR_POINTS = 5000
_MAX_RANKED_IN_DIAGRAM = 30
# A candidate whose penalty is a larger share of its value is far from feasible.
_SMALL_PENALTY = 0.05
_EARLY_SHARE = 0.05
# An axis of positive costs is logarithmic if its ends differ by more than this factor.
_LOGARITHMIC_RATIO = 100


def _best_ranked(ranks: pd.Series, focus: str | None, count: int) -> tuple[list[str], str]:
    """Return the algorithms that a figure has room for, and a sentence if any is left out."""
    order = ranks.fillna(np.inf).mask(ranks.index == focus, 0).sort_values(kind="stable")
    shown = [name for name in ranks.index if name in order.index[:count]]
    note = f" Of {len(ranks):,} algorithms, it shows the focus and those that rank best."
    return shown, note if len(shown) < len(ranks) else ""


def _after_the_start(curve: Convergence) -> Floats:
    """Return the values of a curve that are neither early nor far from feasible."""
    is_late = curve.evaluations >= _EARLY_SHARE * curve.evaluations[-1]
    return curve.penalised[is_late & (curve.penalty < _SMALL_PENALTY * abs(curve.penalised))]


class CostFigures:
    """The figures of one objective. All but the success rates show the main scenario."""

    def __init__(self, comparison: AlgorithmComparison, target_percent: float) -> None:
        self._comparison = comparison
        ranks = comparison.tests.ranks[list(comparison.best_trials)]
        self._shown, self._left_out = _best_ranked(ranks, comparison.focus, MAX_SERIES)
        self._target = find_target(comparison, target_percent)
        best = best_trial(comparison.main_trials)
        penalty = 0 if best["success"] else best["penalty"]
        self._lowest = float(np.nan_to_num(best["cost"] + penalty, posinf=0))

    def __iter__(self) -> Iterator[ReportFigure]:
        """Draw each figure only when the iteration reaches it."""
        target = self._target.cost if self._target else -np.inf
        curves = {name: convergence(self._comparison, name, target) for name in self._shown}
        yield self._convergence_of_cost(curves)
        yield self._convergence_of_distance(curves)
        yield self._box_plot_of_cost()
        yield self._box_plot_of_distance()
        if self._target:
            yield self._share_at_target(curves, self._target)
        yield self._success_rates()

    def _caption(self, subject: str, text: str) -> str:
        return f"{subject}{self._comparison.in_scenario}{text}{self._left_out}"

    def _curve_plot(
        self, curves: dict[str, Convergence], values: dict[str, Floats], column: str
    ) -> tuple[Figure, Any, pd.DataFrame]:
        """Draw a curve for each algorithm against the evaluations, and return its numbers too."""
        figure, ax = column_plot()
        tables = []
        for k, (name, curve) in enumerate(curves.items()):
            style = curve_style(k, len(curves))
            if np.isfinite(values[name]).sum() < 3:
                style["markevery"] = None
            ax.plot(curve.evaluations, values[name], label=safe_label(name), **style)
            counts = curve.evaluations.astype(int)
            tables.append(
                pd.DataFrame({"algorithm": name, "evaluations": counts, column: values[name]})
            )
        ax.set_xlabel("evaluations")
        ax.set_xlim(left=0)
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        ax.grid(alpha=0.25)
        add_legend_below(figure)
        return figure, ax, pd.concat(tables)

    def _convergence_of_cost(self, curves: dict[str, Convergence]) -> ReportFigure:
        values = {name: curve.penalised for name, curve in curves.items()}
        figure, ax, data = self._curve_plot(curves, values, "median")
        text = ": the median over the trials of the best cost so far, with any penalty."
        # The high costs at the start, and large penalties, would flatten the rest of the curves.
        finite = data["median"][np.isfinite(data["median"])].to_numpy()
        near = [part[np.isfinite(part)] for part in map(_after_the_start, curves.values())]
        visible = np.concatenate(near) if any(len(part) > 1 for part in near) else finite
        if len(visible) and (low := finite.min()) < (high := visible.max()):
            if low > 0 and high > _LOGARITHMIC_RATIO * low:
                ax.set(yscale="log", ylim=(low / 1.5, high * 1.5))
            else:
                ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
            if finite.max() > ax.get_ylim()[1]:
                text += " At the start, or with a large penalty, a curve lies above the figure."
        top = ax.get_ylim()[1]
        shows_penalty = any((c.penalty[c.penalised <= top] > 0).any() for c in curves.values())
        quantity = f"{self._comparison.objective}{' + penalty' if shows_penalty else ''}"
        ax.set_ylabel(axis_label(quantity, self._comparison.unit))
        return ReportFigure("convergence-cost", self._caption("Convergence", text), figure, data)

    def _convergence_of_distance(self, curves: dict[str, Convergence]) -> ReportFigure:
        values = {name: curve.penalised - self._lowest for name, curve in curves.items()}
        figure, ax, data = self._curve_plot(curves, values, "median_distance")
        self._show_distance(ax.yaxis, ax.set_yscale, data["median_distance"])
        ax.set_ylim(bottom=min(0, ax.dataLim.y0))
        text = ", as the distance above the best result."
        if ax.dataLim.y0 < 0:
            text += " Below zero, a solution is cheaper only because it breaks a limit."
        return ReportFigure("convergence", self._caption("The same curves", text), figure, data)

    def _show_distance(self, axis: Any, set_scale: Any, distances: pd.Series) -> None:
        """Make an axis logarithmic down to the seventh digit of the best result, then linear."""
        resolution = 10.0 ** np.floor(np.log10(max(abs(self._lowest), 1e-3)) - 6)
        set_scale("symlog", linthresh=resolution, linscale=0.7)
        finite = distances[np.isfinite(distances)]
        ticks = [0.0]
        for sign, size in ((1, finite.max()), (-1, -finite.min())):
            if size >= resolution:
                decades = int(np.log10(size / resolution)) + 1
                stride = math.ceil(decades / 6)
                ticks += [sign * resolution * 10.0**k for k in range(stride - 1, decades, stride)]
        axis.set_ticks(sorted(ticks))
        axis.set_label_text(axis_label(f"distance above {self._lowest:.7g}", self._comparison.unit))

    def _box_plot(self, origin: float, column: str) -> tuple[Figure, Any, pd.DataFrame]:
        """Draw each algorithm's successful trials. The whiskers reach the best and the worst."""
        trials = self._comparison.main_trials
        trials = trials[trials["algorithm"].isin(self._shown)]
        successes = trials[trials["success"] & np.isfinite(trials["cost"])]
        data = successes[["algorithm", "trial"]].assign(**{column: successes["cost"] - origin})
        figure, ax = column_plot(0.6 + 0.3 * len(self._shown))
        labels = []
        for k, name in enumerate(self._shown):
            values = data[column][data["algorithm"] == name].to_numpy()
            count = (trials["algorithm"] == name).sum()
            share = f"\n{len(values)} of {count} feasible" if len(values) < count else ""
            labels.append(safe_label(name) + share)
            if len(values):
                lines = {"color": "black", "linewidth": 0.7}
                style = dict.fromkeys(["boxprops", "whiskerprops", "capprops"], lines)
                style["medianprops"] = lines | {"linewidth": 1.4}
                shape = {"whis": (0, 100), "widths": 0.6, "orientation": "horizontal"}
                ax.boxplot(values, positions=[k], manage_ticks=False, **shape, **style)
            if 0 < len(values) <= _MAX_DOTS:
                offsets = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
                ax.plot(values, k + offsets, ".", color=colour(k), ms=2.5, alpha=0.6, clip_on=False)
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(len(labels) - 0.4, -0.6)
        return figure, ax, data

    def _box_plot_of_cost(self) -> ReportFigure:
        figure, ax, data = self._box_plot(0, "cost")
        ax.set_xlabel(axis_label(self._comparison.objective, self._comparison.unit))
        if 0 < _LOGARITHMIC_RATIO * data["cost"].min() < data["cost"].max():
            ax.set_xscale("log")
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        text = ". A box has the quartiles and the median, and its whiskers reach the extremes."
        caption = self._caption("Final costs of the successful trials", text)
        return ReportFigure("box-plot", caption, figure, data, on_page=len(data) > 0)

    def _box_plot_of_distance(self) -> ReportFigure:
        figure, ax, data = self._box_plot(self._lowest, "distance")
        self._show_distance(ax.xaxis, ax.set_xscale, data["distance"])
        ax.set_xlim(left=0)
        caption = self._caption("The same costs", ", as the distance above the best result.")
        return ReportFigure("distributions", caption, figure, data, on_page=len(data) > 0)

    def _share_at_target(self, curves: dict[str, Convergence], target: Target) -> ReportFigure:
        values = {name: curve.reached for name, curve in curves.items()}
        figure, ax, data = self._curve_plot(curves, values, "percent_of_trials")
        ax.set(ylabel="trials at the target (%)", ylim=(-3, 103))
        cost = f"{target.cost:.7g} {self._comparison.unit}".rstrip()
        text = f" that have reached a feasible cost of {cost}, which is {target.description}."
        caption = self._caption("The share of trials", text)
        return ReportFigure("target", caption, figure, data.assign(target=target.cost))

    def _success_rates(self) -> ReportFigure:
        """Draw a heat map, with a row for each algorithm and a column for each scenario."""
        rates = self._comparison.by_scenario("success_rate")[self._shown].T
        scenarios = len(rates.columns)
        figure, (ax,) = subplots(height=1.2 + 0.35 * len(rates))
        image = ax.imshow(rates, cmap="cividis", vmin=0, vmax=100, aspect="auto")
        ticks = range(0, scenarios, math.ceil(scenarios / 30))
        ax.set_xticks(ticks, rates.columns[list(ticks)])
        ax.set_yticks(range(len(rates)), map(safe_label, rates.index))
        ax.set_xlabel("scenario")
        if rates.size <= _MAX_LABELLED_CELLS:
            for (row, column), rate in np.ndenumerate(rates.to_numpy()):
                if not np.isnan(rate):
                    shade = "white" if rate < 55 else "black"
                    rounded = min(round(rate), 99) if rate < 100 else 100  # 100 means no failure.
                    text = ax.text(
                        column, row, rounded, ha="center", va="center", size=7, color=shade
                    )
                    text.set_in_layout(False)
        figure.colorbar(image, label="successes (%)")
        caption = f"The share of trials that end feasible.{self._left_out}"
        data = rates.T.reset_index()
        return ReportFigure("success", caption, figure, data, on_page=scenarios > 1)


def critical_difference_figures(overview: Overview) -> Iterator[ReportFigure]:
    """Yield Demšar's diagram of Friedman's mean ranks, if there are several blocks."""
    friedman = overview.friedman
    if friedman is None or not overview.has_several_blocks:
        return
    shown, left_out = _best_ranked(friedman.mean_ranks, overview.focus, _MAX_RANKED_IN_DIAGRAM)
    ranks = friedman.mean_ranks[shown]
    count = len(friedman.mean_ranks)
    difference = friedman.critical_difference
    # A bar joins the algorithms from each one to the last that does not differ from it.
    ends = (np.searchsorted(ranks, ranks.to_numpy() + difference, side="right") - 1).tolist()
    bars = [(k, end) for k, end in enumerate(ends) if end > k and (k == 0 or end > ends[k - 1])]
    first_label = 1 + 0.4 * len(bars)
    depth = first_label + len(ranks) + 1
    figure = Figure(figsize=(COLUMN_WIDTH, 0.7 + 0.16 * depth), layout="constrained")
    ax = figure.subplots()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.xaxis.tick_top()
    ax.xaxis.set_label_position("top")
    ax.set_xticks(np.unique(np.linspace(1, count, min(count, 8)).round()))
    ax.set_xlabel("mean rank", size=FONT_SIZE)
    ax.set(xlim=(1 - 0.03 * count, 1.03 * max(count, 1 + difference)), ylim=(depth - 0.4, 0))
    levels = first_label + np.arange(len(ranks))
    for rank, level in zip(ranks, levels, strict=True):
        ax.plot([rank, rank, 0], [0, level, level], color="black", linewidth=0.7)
    ax.plot([1, 1 + difference], [depth - 1] * 2, "|-", color="black", linewidth=1, markersize=4)
    labels = [f"{safe_label(name)}  {rank:.2f}" for name, rank in ranks.items()]
    ax.set_yticks([*levels, depth - 1], [*labels, f"critical difference  {difference:.2f}"])
    ax.tick_params(labelsize=FONT_SIZE, left=False)
    for row, (start, end) in enumerate(bars, 1):
        ax.plot(ranks.to_numpy()[[start, end]], [0.4 * row] * 2, color="black", linewidth=2.5)
    caption = (
        f"Friedman's mean ranks over {friedman.blocks:,} combinations of problem, objective and "
        "scenario. A thick bar joins algorithms that do not differ significantly by Nemenyi's test "
        f"at p < {ALPHA}.{left_out}"
    )
    data = ranks.rename("mean_rank").rename_axis("algorithm").reset_index()
    yield ReportFigure(
        "critical-difference", caption, figure, data.assign(critical_difference=difference)
    )


def front_figures(comparison: FrontComparison) -> Iterator[ReportFigure]:
    """Yield a figure of the Pareto fronts for each pair of objectives."""
    if not comparison.compromises:
        return
    definition = comparison.results.definition
    names = comparison.objectives
    labels = [axis_label(name, definition.objective(name)[1].unit) for name in names]
    ranks = comparison.tests["hypervolume"].ranks[list(comparison.compromises)]
    shown, left_out = _best_ranked(ranks, comparison.focus, MAX_SERIES)
    caption = (
        f"The feasible fronts of all trials{comparison.in_scenario}. A large, filled marker is the "
        "best compromise on an algorithm's front of largest hypervolume. "
        f"{comparison.scale_note()}{left_out}"
    )
    fronts = [front for front in comparison.main_fronts if front.algorithm in shown]
    costs = np.vstack([front.costs for front in fronts])
    sizes = [len(front.costs) for front in fronts]
    keys = {
        name: np.repeat([getattr(f, name) for f in fronts], sizes)
        for name in ("algorithm", "trial")
    }
    columns = list(map(comparison.results.front_column, names))
    for number, (x, y) in enumerate(combinations(range(len(labels)), 2), 1):
        figure, ax = column_plot(2.8)
        for k, algorithm in enumerate(shown):
            points = costs[keys["algorithm"] == algorithm]
            style = marker_style(k) | {"linestyle": "", "markeredgewidth": 0.5}
            style["rasterized"] = len(costs) > _MAX_VECTOR_POINTS
            ax.plot(
                points[:, x], points[:, y], label=safe_label(algorithm), **style | {"markersize": 3}
            )
            best = comparison.compromises[algorithm][1]
            large = {"markersize": 8, "markerfacecolor": colour(k), "markeredgecolor": "black"}
            ax.plot(best[x], best[y], zorder=3, **style | large)
        ax.set(xlabel=labels[x], ylabel=labels[y])
        ax.xaxis.set_major_locator(MaxNLocator(4))
        add_legend_below(figure)
        data = pd.DataFrame(keys | {columns[x]: costs[:, x], columns[y]: costs[:, y]})
        yield ReportFigure(str(number), caption, figure, data)
