"""The studies with several operating points: outages, a day, and states of load and sun.

They use short searches to choose outages or loads at which the case is feasible.
"""

import itertools
from dataclasses import replace

import numpy as np

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry, solve_case
from matbridge.powerflow.select import open_engine
from matbridge.problem.expansions.outages import RATING_COLUMNS, emergency_ratings
from matbridge.templates.dispatch import add_dispatch, add_objectives, output_ceiling
from matbridge.templates.draft import CommentedValue, Draft, rounded
from matbridge.templates.feasibility import (
    is_quick_to_search,
    violations_after_search,
    widen_limits,
)
from matbridge.templates.studies import add_source_controls, has_loops, new_generator_count

_MAX_OUTAGES = 5
_MAX_SCREENED_BRANCHES = 240
_MAX_SEARCHES = 5
# After an outage the ratings rise by this factor, unless the case has emergency ratings.
_RATING_FACTOR = 1.2
# In p.u. A dispatch can make up for about this change in a voltage.
_MILD_VOLTAGE_CHANGE = 0.03

# The load in each hour, from 0 at the minimum of the night to 1 at the peak of the evening.
_LOAD_SHAPE = (
    *(0.12, 0.05, 0.02, 0, 0.02, 0.11, 0.3, 0.54, 0.7, 0.75, 0.77, 0.74),
    *(0.68, 0.65, 0.63, 0.67, 0.77, 0.93, 1, 0.95, 0.79, 0.58, 0.37, 0.21),
)
# The minimum loads to try, in per cent of the case's load.
_NIGHT_LOADS = (60, 75, 90, 97)
# A day gets fewer than 24 periods if it would have more variables than this.
_MAX_VARIABLES = 320
# The power of the storage unit, as a share of the load.
_STORAGE_SHARE = 0.05

_SOLAR_PLANTS = 2
# The probabilities of the lowest, the middle and the full load.
_LOAD_PROBABILITIES = (0.3, 0.5, 0.2)
# The probability of each output of a solar plant, which is a share of its rating.
_SUN_PROBABILITIES = {0: 0.5, 0.4: 0.3, 0.9: 0.2}


def secure(draft: Draft) -> None:
    """Set up a security-constrained optimal power flow with a few branch outages.

    While a short search finds no feasible point, the outages with the worst violations are dropped.
    When no outage remains, the next ones in the ranking are tried.
    """
    draft.description = (
        "One dispatch that meets the limits, intact and after any one of some outages."
    )
    if not has_loops(draft.topology):
        raise draft.unsuitable_case(
            "it is radial, so every outage cuts off a bus. Close its tie lines, or try --study "
            "reconfiguration."
        )
    add_dispatch(draft)
    add_objectives(draft)
    widen_limits(draft)
    ranked = _ranked_outages(draft)
    chosen = sorted(ranked[:_MAX_OUTAGES])
    for _ in range(_MAX_SEARCHES if is_quick_to_search(draft) else 0):
        _set_outages(draft, chosen, "A short search found a point that survives these. ")
        if not (violations := violations_after_search(draft)):
            return
        points = draft.as_problem().base_formulation.operating_points
        labels = [point.label for point in points if not point.is_base_case]
        worst = max(violation.per_unit for violation in violations)
        failed = {violation.when for violation in violations if violation.per_unit >= worst / 3}
        kept = [row for row, label in zip(chosen, labels, strict=True) if label not in failed]
        if kept == chosen:  # The worst violations are in the base case, so drop any outage.
            kept = kept[1:]
        ranked = [row for row in ranked if row not in chosen]
        chosen = kept or sorted(ranked[:_MAX_OUTAGES]) or chosen[:1]
    _set_outages(draft, chosen, "")
    notice(
        f"{draft.case.name}: no dispatch is known to survive the outages chosen. If the run finds "
        "none either, remove the outages that its violations name."
    )


def _set_outages(draft: Draft, rows: list[int], search_result: str) -> None:
    comment = f"Rows of the branch table, or all. {search_result}"
    if rating := _usable_emergency_rating(draft):
        keys: dict[str, object] = {"branches": rows, "rating": rating}
        comment += f"After each, the case's {rating} limits the flows."
    else:
        keys = {"branches": rows, "rating_factor": _RATING_FACTOR}
        comment += "The factor scales the ratings after each."
    draft.keys["outages"] = CommentedValue(keys, comment)


def _usable_emergency_rating(draft: Draft) -> str | None:
    """Return the first of rateB and rateC that the case has, and that is nowhere below rateA."""
    context = draft.as_problem().base_formulation.context
    branch = context.case.branch[context.topology.branch_on]
    for name in emergency_ratings(context):
        if (branch[:, RATING_COLUMNS[name]] >= branch[:, c.RATE_A]).all():
            return name
    return None


def _ranked_outages(draft: Draft) -> list[int]:
    """Return branch rows, counted from 1, with the outages that suit an example first.

    One power flow for each outage gives our own measure of its severity:

        max(1, largest |ΔVm| / _MILD_VOLTAGE_CHANGE, 2 × largest |ΔQg| / (Qmax − Qmin))

    The mild outages, of severity 1, come first, in order of decreasing flow. The others follow in
    order of increasing severity. An outage whose power flow diverges is left out.
    """
    case = draft.case
    topology = draft.topology
    engine = open_engine("scipy", MatpowerSettings())
    base = solve_case(engine, case)
    mva = np.where(topology.branch_on, np.nan_to_num(base["mva"][:, 0]), -1)
    by_flow = np.argsort(-mva, kind="stable")[: topology.branch_on.sum()]
    rows = by_flow[:_MAX_SCREENED_BRANCHES].tolist()
    flows = engine.prepare(case, [CaseEntry("status", row) for row in rows])(1 - np.eye(len(rows)))
    if not flows.converged.any():
        reason = "its power flow diverges after every outage. Check it with 'matbridge pf'."
        raise draft.unsuitable_case(reason)
    vm_change = np.abs(flows["vm"] - base["vm"])[topology.bus_on].max(axis=0)
    q_ranges = np.maximum(np.diff(case.gen[topology.gen_on][:, [c.QMIN, c.QMAX]]), 1)
    q_change = (np.abs(flows["qg"] - base["qg"])[topology.gen_on] / q_ranges).max(axis=0)
    severity = np.fmax(np.fmax(vm_change / _MILD_VOLTAGE_CHANGE, 2 * q_change), 1)
    return [rows[k] + 1 for k in np.argsort(severity, kind="stable") if flows.converged[k]]


def day(draft: Draft) -> None:
    """Set up a multi-period optimal power flow, with ramp limits and one storage unit."""
    draft.description = (
        "A dispatch for each hour, tied together by ramps and a store. The profile, the ramps and "
        "the store are examples, sized to the case: put in your own."
    )
    buses = draft.largest_loads(c.PD, 1)
    if not buses:
        raise draft.unsuitable_case("it has no load bus for a store. Choose another case.")
    add_dispatch(draft, taps=False)
    add_objectives(draft)
    widen_limits(draft)
    night_load = _feasible_night_load(draft)
    variables = len(draft.as_problem().names) + 1  # The storage unit adds one to each hour.
    hours = next((n for n in (24, 12, 8, 6, 4) if n * variables <= _MAX_VARIABLES), 3)
    # Fewer hours are evenly spaced samples of the same day, which always include its peak.
    stride = 24 // hours
    shape = np.array(_LOAD_SHAPE)[np.argmax(_LOAD_SHAPE) % stride :: stride]
    loads = np.round(night_load + (100 - night_load) * shape).astype(int).tolist()
    comment = "Scales Pd and Qd in each hour. A CSV file with a load_percent column also works."
    if hours < 24:
        comment += f" These are {hours} hours, as each adds {variables} variables to the search."
    draft.keys["profile"] = CommentedValue({"hours": hours, "load_percent": loads}, comment)
    if not draft.is_feeder:
        _add_ramps(draft, np.abs(np.diff(loads)).max() / 100)
    mw = rounded(draft.device_size(_STORAGE_SHARE), 1)
    energy = {"energy": [0, rounded(4 * mw)], "start": rounded(2 * mw), "efficiency": 0.95}
    comment = "MW, positive when it discharges, and MWh; it ends with no less than it starts"
    draft.add_control(comment, kind="storage", bus=buses[0], p=[-mw, mw], **energy)


def siting_pv(draft: Draft) -> None:
    """Set up the siting of solar plants, over independent states of the load and the sun."""
    draft.description = (
        "Where to place solar plants, and how large, for the least expected loss over states of "
        "load and sun. The states are examples: put in your own."
    )
    count = new_generator_count(draft, _SOLAR_PLANTS)
    add_source_controls(draft)
    add_objectives(draft, first="loss")
    widen_limits(draft, search_first=False)
    lowest = _feasible_night_load(draft) if draft.controls else _NIGHT_LOADS[0]
    loads = zip((lowest, (lowest + 100) // 2, 100), _LOAD_PROBABILITIES, strict=True)
    states = list(itertools.product(loads, _SUN_PROBABILITIES.items()))
    profile = {
        "load_percent": [load for (load, _), _ in states],
        "columns": {"pv": [sun for _, (sun, _) in states]},
        "weight": [rounded(p_load * p_sun) for (_, p_load), (_, p_sun) in states],
    }
    comment = "One value for each state. Or write {table: states.csv, weight: probability}."
    draft.keys["profile"] = CommentedValue(profile, comment)
    rating = rounded((0.5 if draft.is_feeder else 0.1) * draft.load[0])
    comment = "a bus and a rating in MW for each; a state injects the rating times its pv"
    draft.add_control(comment, kind="dg", count=count, p=[0, rating], follows="pv")
    draft.objectives |= {"worst": "max(loss)", "risk": "cvar(loss, 0.8)"}


def _feasible_night_load(draft: Draft) -> int:
    """Return the first of _NIGHT_LOADS at which a short search finds a feasible point."""
    if not is_quick_to_search(draft):
        return _NIGHT_LOADS[-2]
    for percent in _NIGHT_LOADS:
        night = draft.case.copy()
        night.bus[:, [c.PD, c.QD]] *= percent / 100
        if not violations_after_search(replace(draft, case=night)):
            return percent
    notice(
        f"{draft.case.name}: no dispatch is known that is feasible below the case's own load. If "
        "the run finds none either, widen the limits that its violations name."
    )
    return _NIGHT_LOADS[-1]


def _add_ramps(draft: Draft, load_step: float) -> None:
    """Add ramp limits with which the generators can follow twice the largest step of the load.

    `load_step` is a fraction of the peak load. Each ramp is the same share of a generator's range.
    """
    limits = np.clip(draft.case.gen[:, [c.PMIN, c.PMAX]], 0, output_ceiling(draft))
    ranges = np.diff(limits)[:, 0] * draft.topology.gen_on
    share = max(0.1, 2 * load_step * draft.load[0] / max(ranges.sum(), 1e-9), 2 * load_step)
    for row in np.flatnonzero(ranges > 0).tolist():
        draft.change_generator(draft.labels[row], "MW per hour", ramp=rounded(share * ranges[row]))
