"""Dispatch under outages, with outages that the case can survive."""

import numpy as np

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry, solve_case
from matbridge.powerflow.select import open_engine
from matbridge.problem.expansions.outages import RATING_COLUMNS, emergency_ratings
from matbridge.templates.dispatch import add_dispatch, add_objectives
from matbridge.templates.draft import Draft, Noted
from matbridge.templates.network_studies import has_loops
from matbridge.templates.trial_run import MOST_CONTROLS, violations_left
from matbridge.templates.widening import widen_limits

_OUTAGES = 5
_CANDIDATES = 240
_SEARCHES = 5
_RATING_FACTOR = 1.2
# In p.u.: about what a dispatch can make up for in voltage.
_MILD_DROP = 0.03


def secure(draft: Draft) -> None:
    draft.about = "One dispatch that meets the limits, intact and after any one of some outages."
    if not has_loops(draft.topology):
        raise draft.unsuitable(
            "it is radial, so every outage cuts off a bus. Close its tie lines, or try --study "
            "reconfiguration."
        )
    add_dispatch(draft)
    add_objectives(draft)
    widen_limits(draft)
    ranked = _ranked_outages(draft)
    chosen = sorted(ranked[:_OUTAGES])
    searches = _SEARCHES * (len(draft.definition().names) <= MOST_CONTROLS)
    for _ in range(searches):
        _set_outages(draft, chosen, "A short search found a point that survives these. ")
        if not (left := violations_left(draft)):
            return
        states = [
            state.label
            for state in draft.definition().base_formulation.operating_points
            if not state.is_base_case
        ]
        worst = max(violation.per_unit for violation in left)
        blamed = {violation.when for violation in left if violation.per_unit >= worst / 3}
        kept = [row for row, state in zip(chosen, states, strict=True) if state not in blamed]
        ranked = [row for row in ranked if row not in chosen]
        chosen = (kept if kept != chosen else kept[1:]) or sorted(ranked[:_OUTAGES]) or chosen[:1]
    _set_outages(draft, chosen, "")
    notice(
        f"{draft.case.name}: no dispatch is known to survive the outages chosen. If the run finds "
        "none either, remove the outages that its violations name."
    )


def _set_outages(draft: Draft, rows: list[int], finding: str) -> None:
    keys: dict[str, object] = {"branches": rows}
    comment = f"Rows of the branch table, or all. {finding}"
    if rating := _complete_emergency_rating(draft):
        keys["rating"] = rating
        comment += f"After each, the case's {rating} limits the flows."
    else:
        keys["rating_factor"] = _RATING_FACTOR
        comment += "The factor scales the ratings after each."
    draft.keys["outages"] = Noted(keys, comment)


def _complete_emergency_rating(draft: Draft) -> str | None:
    """Return the first of rateB and rateC that the case has, if it is nowhere below rateA."""
    context = draft.definition().base_formulation.context
    branch = context.case.branch[context.topology.branch_on]
    for name in emergency_ratings(context):
        if (branch[:, RATING_COLUMNS[name]] >= branch[:, c.RATE_A]).all():
            return name
    return None


def _ranked_outages(draft: Draft) -> list[int]:
    """Rows from 1: by loading, those whose loss moves voltages and Q little; then by harm."""
    case = draft.case
    engine = open_engine("scipy", MatpowerSettings())
    intact = solve_case(engine, case)
    loading = np.where(draft.topology.branch_on, np.nan_to_num(intact["mva"][:, 0]), -1)
    by_loading = np.argsort(-loading, kind="stable")[: draft.topology.branch_on.sum()]
    rows = by_loading[:_CANDIDATES].tolist()
    flows = engine.prepare(case, [CaseEntry("status", row) for row in rows])(1 - np.eye(len(rows)))
    if not flows.converged.any():
        raise draft.unsuitable(
            "its power flow diverges after every outage. Check it with 'matbridge pf'."
        )
    on = draft.topology.bus_on
    drop = np.abs(flows["vm"] - intact["vm"])[on].max(axis=0)
    gen = case.gen[draft.topology.gen_on]
    ranges = np.maximum(gen[:, c.QMAX] - gen[:, c.QMIN], 1)[:, None]
    swing = (np.abs(flows["qg"] - intact["qg"])[draft.topology.gen_on] / ranges).max(axis=0)
    severity = np.fmax(np.fmax(drop / _MILD_DROP, 2 * swing), 1)
    return [rows[k] + 1 for k in np.argsort(severity, kind="stable") if flows.converged[k]]
