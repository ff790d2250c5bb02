"""How the searches went: convergence, final costs and successes."""

from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.report.figures.canvas import (
    Picture,
    colour,
    dashes,
    panels,
    plain,
    with_unit,
)
from matbridge.analysis.statistics.standings import Standings
from matbridge.arrays import Floats

_CURVE_POINTS = 400
_LABELLED_CELLS = 400


def _median_curve(history: pd.DataFrame) -> tuple[Floats, Floats]:
    """A trial that stopped early keeps its last value."""
    spent = history["evaluations"]
    grid = np.linspace(spent.groupby(history["trial"]).min().max(), spent.max(), _CURVE_POINTS)
    evaluations = spent.to_numpy()
    penalised = history["penalised"].to_numpy()
    curves = [
        penalised[rows][evaluations[rows].searchsorted(grid, side="right") - 1]
        for rows in history.groupby("trial").indices.values()
    ]
    return grid, np.median(np.nan_to_num(curves, nan=np.inf, posinf=np.inf), axis=0)


def _gap_axis(panel: Any, standings: Standings) -> float:
    """Make the y axis the distance from the best result, which it gives."""
    best = standings.study.best(standings.featured_trials)
    lowest = float(
        np.nan_to_num(best["cost"] + (0 if best["success"] else best["penalty"]), posinf=0)
    )
    resolution = 10.0 ** np.floor(np.log10(max(abs(lowest), 1e-3)) - 6)
    panel.set_yscale("symlog", linthresh=resolution, linscale=0.5)
    label = with_unit(f"distance above {lowest:.7g}", standings.unit)
    panel.set_ylabel(label)
    return lowest


def convergence(standings: Standings) -> Picture:
    figure, (panel,) = panels(1, 4.2)
    study = standings.study
    lowest = _gap_axis(panel, standings)
    for k, algorithm in enumerate(standings.algorithms):
        history = study.history(study.cells(algorithm, standings.objective, standings.featured))
        if len(history):
            spent, median = _median_curve(history)
            style = {
                "color": colour(k),
                "marker": ".",
                "markevery": [-1],
                "label": plain(algorithm),
            }
            panel.plot(spent, median - lowest, dashes(k), **style)
    panel.set_xlabel("evaluations")
    panel.set_xlim(left=0)
    panel.set_ylim(bottom=min(0, panel.dataLim.y0))
    panel.grid(alpha=0.25)
    figure.legend(loc="outside right upper", frameon=False)
    caption = f"Convergence{standings.in_featured}: the median over trials of cost plus penalty."
    if panel.dataLim.y0 < 0:
        caption += " Below zero, a solution is cheaper only because it breaks a limit."
    return Picture("convergence", caption, figure)


def distributions(standings: Standings) -> Picture:
    figure, (panel,) = panels(1)
    trials = standings.featured_trials
    lowest = _gap_axis(panel, standings)
    labels = []
    for k, algorithm in enumerate(standings.algorithms):
        own = trials[trials["algorithm"] == algorithm]
        gaps = own["cost"][own["success"] & np.isfinite(own["cost"])].to_numpy() - lowest
        labels.append(f"{plain(algorithm)}\n{len(gaps)}/{len(own)}")
        if len(gaps):
            style = {"whis": (0, 100), "widths": 0.6, "medianprops": {"color": "black"}}
            panel.boxplot(gaps, positions=[k], **style)
            spread = np.linspace(-0.2, 0.2, len(gaps) + 2)[1:-1]
            panel.plot(k + spread, gaps, ".", color=colour(k), alpha=0.6, clip_on=False)
    panel.set_xticks(range(len(labels)), labels)
    panel.set_xlim(-0.6, len(labels) - 0.4)
    panel.set_ylim(bottom=min(0, panel.dataLim.y0))
    caption = f"Final costs of the successful trials{standings.in_featured}, and their number."
    return Picture("distributions", caption, figure, on_page=bool(trials["success"].any()))


def success_map(standings: Standings) -> Picture:
    rates = standings.by_scenario("success_rate").T
    figure, (panel,) = panels(1, 1.2 + 0.35 * len(rates))
    image = panel.imshow(rates, cmap="RdYlBu", vmin=0, vmax=100, aspect="auto")
    ticks = range(0, rates.shape[1], -(-rates.shape[1] // 30))
    panel.set_xticks(ticks, rates.columns[list(ticks)])
    panel.set_yticks(range(len(rates)), map(plain, rates.index))
    panel.set_xlabel("scenario")
    if rates.size <= _LABELLED_CELLS:
        for (row, column), rate in np.ndenumerate(rates.to_numpy()):
            if not np.isnan(rate):
                shade = "white" if abs(rate - 50) > 33 else "black"
                shown = min(round(rate), 99) if rate < 100 else 100
                panel.text(column, row, shown, ha="center", va="center", size=7, color=shade)
    figure.colorbar(image, label="successes (%)")
    return Picture("success", "The share of trials that end feasible.", figure, rates.shape[1] > 1)
