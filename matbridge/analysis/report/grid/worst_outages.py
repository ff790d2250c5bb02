"""How a solution fares after each outage."""

import numpy as np
import pandas as pd

from matbridge.analysis.report.figures.canvas import Picture, panels
from matbridge.analysis.report.grid.examiner import Examined, unchecked_limits
from matbridge.analysis.report.grid.operating_point import draw_loading, draw_voltages, legends
from matbridge.analysis.report.tables.table import OnPage, Table

_MOST_OPEN_ROWS = 12
_STYLES = {"loading (%)": ".2f"}


def outage_table(best: Examined, caption: str) -> Table:
    case = best.formulation.case
    rows = []
    loads = best.formulation.topology.pq
    for state in best.outages:
        loading = best.loading[:, state]
        voltages = best.voltages[loads, state]
        row: dict[str, object] = {"state": best.formulation.operating_points[state].label}
        if not np.isnan(loading).all():
            busiest = int(np.nanargmax(loading))
            row |= {"most loaded": case.label("branch", busiest), "loading (%)": loading[busiest]}
        if loads.any():
            row |= {"lowest V": np.fmin.reduce(voltages), "highest V": np.fmax.reduce(voltages)}
        row |= {"slack (MW)": best.slack[state], "limits broken": len(best.broken_in(state))}
        rows.append(row)
    note = (
        f"{caption}. The worst comes first: by violation, then loading, then lowest voltage. "
        "Loading is a share of the emergency rating, and V is at load buses, in p.u."
    )
    note += unchecked_limits(best.formulation.context.user_functions["limits"])
    shown: OnPage = "open" if len(rows) <= _MOST_OPEN_ROWS else "folded"
    return Table(
        "outages", "Outages", note, pd.DataFrame(rows), lambda _, k: _STYLES.get(k, ".4f"), shown
    )


def outage_picture(best: Examined, caption: str) -> Picture:
    """Of the worst outage that has a power flow."""
    states = best.formulation.operating_points
    converged = best.flows.converged
    worst = next((k for k in best.outages if converged[k]), best.outages[0])
    figure, axes = panels(2, 5, stacked=True)
    draw_voltages(axes[0], best, worst, {"intact": best.flows["vm"][:, states[worst].decision]})
    draw_loading(axes[1], best, worst)
    legends(axes)
    text = f"{caption} at its worst, {states[worst].label}."
    if diverged := len(best.outages) - int(converged[best.hours :].sum()):
        text += f" Worse still, the power flow diverges after {diverged} of the outages."
    return Picture("outage", text, figure)
