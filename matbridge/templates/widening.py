"""Wider limits for a case that could never meet its own, as many published feeders cannot."""

import math

import numpy as np

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import listed, notice
from matbridge.grid import columns as c
from matbridge.powerflow.engine import solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.powerflow.select import open_engine
from matbridge.templates.dispatch import PLAUSIBLE_VOLTAGES, add_voltages, ample_output
from matbridge.templates.draft import Draft, Noted, rounded
from matbridge.templates.trial_run import MOST_CONTROLS, violations_left


def own_flow(draft: Draft) -> PowerFlowResults:
    """Of the case as it stands, with each setpoint within its bus's limits."""
    case = draft.case.copy()
    limits = case.bus[draft.topology.gen_bus][:, [c.VMIN, c.VMAX]]
    case.gen[:, c.VG] = np.clip(case.gen[:, c.VG], *limits.T)
    return solve_case(open_engine("scipy", MatpowerSettings()), case)


def widen_limits(draft: Draft, search_first: bool = True) -> None:
    """Until the case's own flow meets them. `search_first` lets the controls try to."""
    capacity = draft.case.gen[draft.topology.gen_on, c.PMAX].sum()
    demand = draft.case.bus[draft.topology.bus_on, c.PD].sum()
    if not draft.is_feeder and capacity >= demand:
        return
    flows = own_flow(draft)
    widened = draft.copy()
    if not flows.converged[0]:
        return
    changes = [
        *_widen_slack(widened, flows),
        *_widen_voltages(widened, flows),
        *_widen_ratings(widened, flows),
    ]
    search_first = search_first and len(draft.definition().names) <= MOST_CONTROLS
    if changes and not (search_first and not violations_left(draft)):
        draft.controls = widened.controls
        draft.generators = widened.generators
        draft.keys = widened.keys
        notice(
            f"{draft.case.name} breaks its own limits on {listed(dict.fromkeys(changes))}, so the "
            "experiment widens them. Its comments say where."
        )


def _widen_slack(draft: Draft, flows: PowerFlowResults) -> list[str]:
    changes = []
    most = ample_output(draft)
    for key, columns, unit in (("p", [c.PMIN, c.PMAX], "MW"), ("q", [c.QMIN, c.QMAX], "MVAr")):
        for row in draft.topology.slack_gens.tolist():
            lowest, highest = draft.case.gen[row, columns]
            output = flows[f"{key}g"][row, 0]
            if not lowest <= output <= highest:
                # Amply, as a study may move load between the sources.
                wider = [
                    lowest if lowest < output else -most,
                    highest if highest > output else most,
                ]
                comment = f"the case's {lowest:g} to {highest:g} {unit} leaves out its {output:.4g}"
                limits = {key: np.clip(wider, -most, most).tolist()}
                draft.change_generator(draft.labels[row], comment, **limits)
                changes.append(f"the slack's {key.upper()}")
    return changes


def _widen_voltages(draft: Draft, flows: PowerFlowResults) -> list[str]:
    voltages = flows["vm"][draft.topology.pq, 0]
    lowest, highest = draft.case.bus[draft.topology.pq][:, [c.VMIN, c.VMAX]].T
    if ((lowest <= voltages) & (voltages <= highest)).all():
        return []
    limits = [
        min(float(lowest.min()), math.floor(100 * voltages.min()) / 100),
        max(float(highest.max()), math.ceil(100 * voltages.max()) / 100),
    ]
    comment = (
        f"As it stands, the case breaks its own {lowest.max():g} to {highest.min():g} p.u. "
        "Delete this to ask for those."
    )
    draft.keys["load_voltage"] = Noted(np.clip(limits, 0, PLAUSIBLE_VOLTAGES[1]).tolist(), comment)
    if draft.plants:
        draft.controls = [control for control in draft.controls if control.value["kind"] != "vg"]
        add_voltages(draft)
    return ["the load voltages"]


def _widen_ratings(draft: Draft, flows: PowerFlowResults) -> list[str]:
    ratings = draft.case.branch[:, c.RATE_A]
    loading = flows["mva"][:, 0]
    overloaded = np.flatnonzero((ratings > 0) & (loading > ratings)).tolist()
    if not overloaded:
        return []
    raised = {row + 1: {"rating": rounded(1.1 * loading[row], 3)} for row in overloaded}
    draft.keys["branches"] = Noted(raised, "As it stands, the case overloads these, in MVA.")
    return ["the branch flows"]
