"""The best solution against its limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from matbridge.analysis.report.figures.canvas import BAND, LIMIT, MAIN, Picture, panels
from matbridge.analysis.statistics.standings import Standings
from matbridge.analysis.verification import trial_name
from matbridge.grid import columns as c
from matbridge.powerflow.engine import Slot, solve_case
from matbridge.powerflow.flows import Flows
from matbridge.powerflow.options import NewtonOptions
from matbridge.powerflow.reference.scipy_engine import ScipyEngine
from matbridge.problem.formulation import Formulation

_MOST_TICKS = 30


def best_solution(standings: Standings) -> Iterator[Picture]:
    """Nothing if its power flow diverges."""
    study = standings.study
    row = study.best(standings.featured_trials)
    formulation, point = study.solution(row)
    engine = ScipyEngine(NewtonOptions.of(study.settings["matpower"]["options"]))
    flows = solve_case(engine, formulation.controls.applied(point))
    if not flows.converged[0]:
        return
    figure, axes = panels(3, 7.5, stacked=True)
    for draw, panel in zip((_dispatch, _voltages, _loading), axes, strict=True):
        draw(panel, formulation, flows)
        panel.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    verdict = "feasible" if row["success"] else "NOT feasible"
    yield Picture("solution", f"The best solution ({trial_name(row)}), {verdict}.", figure)


def _label_places(panel: Any, labels: Any, title: str) -> None:
    every = -(-len(labels) // _MOST_TICKS)
    panel.set_xticks(np.arange(len(labels))[::every], labels[::every], size=8)
    panel.set_xlabel(title)


def _band(panel: Any, low: Any, high: Any) -> None:
    finite = np.flatnonzero(np.isfinite(high - low))
    panel.bar(finite, (high - low)[finite], bottom=low[finite], color=BAND, label="allowed")
    panel.use_sticky_edges = False


def _dispatch(panel: Any, formulation: Formulation, flows: Flows) -> None:
    case, rows = formulation.case, np.flatnonzero(formulation.topology.gen_on).tolist()
    _band(panel, *case.gen[np.ix_(rows, [c.PMIN, c.PMAX])].T)
    by_generator = {row: gaps for limit in formulation.limits for row, gaps in limit.gaps.items()}
    zones = [(k, *zone) for k, row in enumerate(rows) for zone in by_generator.get(row, ())]
    if zones:
        places, low, high = np.array(zones).T
        panel.bar(places, high - low, bottom=low, color=LIMIT, alpha=0.4, label="prohibited")
    panel.plot(flows["pg"][rows, 0], "o", color=MAIN, label="output")
    _label_places(panel, np.array(formulation.context.labels)[rows], "generator at bus")
    panel.set_ylabel("MW")


def _voltages(panel: Any, formulation: Formulation, flows: Flows) -> None:
    case, controls, on = formulation.case, formulation.controls, formulation.topology.bus_on
    limits = case.bus[:, [c.VMIN, c.VMAX]].copy()
    for row, bus in enumerate(formulation.topology.gen_bus.tolist()):
        if (columns := controls.setting(Slot("vg", row))) is not None:
            limits[bus] = controls.lower[columns[0]], controls.upper[columns[0]]
    _band(panel, *limits[on].T)
    panel.plot(flows["vm"][on, 0], "o", color=MAIN, markersize=4, label="voltage")
    _label_places(panel, case.bus_numbers[on], "bus")
    panel.set_ylabel("p.u.")


def _loading(panel: Any, formulation: Formulation, flows: Flows) -> None:
    rating, mva = formulation.case.branch[:, c.RATE_A], flows["mva"][:, 0]
    if (rating > 0).any():
        share = np.divide(100 * mva, rating, out=np.zeros(len(mva)), where=rating > 0)
        panel.bar(range(len(mva)), share, color=MAIN, label="loading")
        panel.axhline(100, color=LIMIT, label="rating")
        panel.set_ylabel("% of rating")
    else:
        panel.bar(range(len(mva)), mva, color=MAIN, label="flow (unrated)")
        panel.set_ylabel("MVA")
    _label_places(panel, np.arange(1, len(mva) + 1), "branch")
