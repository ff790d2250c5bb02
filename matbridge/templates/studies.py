"""The studies with one operating point: the plain optimal power flow, new devices and new costs.

The sizes and prices that they choose are our own rules of thumb, scaled to the case.
"""

import numpy as np

from matbridge.arrays import Floats
from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.grid.graph import parallel_branches
from matbridge.grid.topology import Topology
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import CostCurves
from matbridge.problem.base.keys import SpecError
from matbridge.templates.dispatch import (
    add_dispatch,
    add_objectives,
    add_plant,
    add_voltage_controls,
    output_ceiling,
)
from matbridge.templates.draft import Draft, Plant, rounded
from matbridge.templates.feasibility import initial_power_flow, widen_limits

_NEW_DEVICES = 3
_BANK_SIZES = 8
# These prices are in $ a year: for each MW of loss, for a capacitor's site, and for each MVAr.
_LOSS_PRICE = 168_000
_SITE_PRICE = 300
_PRICE_PER_MVAR = 250
# The rating of a new plant, as a share of the load.
_PLANT_SHARE = 0.15
# The Weibull distribution of the wind speed, and the lognormal distribution of the irradiance.
_WEATHER: dict[str, dict[str, float]] = {
    "wind": {"scale": 9, "shape": 2},
    "solar": {"mu": 6, "sigma": 0.6},
}
# A plant's prices, as multiples of the median marginal cost of the case's generators.
_PRICE_FACTORS = {"direct": 0.6, "reserve": 1.1, "penalty": 0.5}
# The cost of the second fuel, as a multiple of the cost of the first.
_SECOND_FUEL_FACTOR = 1.25


def plain_opf(draft: Draft) -> None:
    """Set up an optimal power flow. A case with nothing to search gets compensators."""
    add_dispatch(draft)
    add_objectives(draft)
    controls = draft.as_problem().base_formulation.controls
    if not (controls.upper > controls.lower).any():
        _add_compensators(draft)
    widen_limits(draft)


def _add_compensators(draft: Draft) -> None:
    buses = sorted(draft.largest_loads(c.QD, 3))
    if not buses:
        raise draft.unsuitable_case(
            "there is nothing to search: the case fixes every output and voltage, and has no "
            "reactive load to compensate. Widen a limit, or try --study siting."
        )
    comment = "compensators at the largest reactive loads, in MVAr"
    draft.add_control(comment, kind="qc", buses=buses, bounds=[0, rounded(draft.load[1] / 2)])
    notice(
        f"{draft.case.name} leaves nothing to search, as it fixes every output and voltage, so the "
        "experiment adds compensators. For a feeder, see --study siting and reconfiguration."
    )


def siting(draft: Draft) -> None:
    draft.description = "Where to place new generators, and how large, for the least loss."
    count = new_generator_count(draft, _NEW_DEVICES)
    load_mw, load_mvar = draft.load
    # On a feeder, one unit may carry most of the load. Among other generators it carries little.
    share = 0.8 if draft.is_feeder else 0.1
    add_source_controls(draft)
    comment = "a bus and MW for each; 'power_factor: 0.9' or 'q: [0, 1]' adds MVAr"
    draft.add_control(comment, kind="dg", count=count, p=[0, rounded(share * load_mw)])
    bounds = [0, rounded(share * load_mvar)]
    draft.suggestions = [f"{{kind: cap, count: 2, bounds: {bounds}}}    # capacitors, in MVAr"]
    add_objectives(draft, first="loss")
    widen_limits(draft, search_first=False)


def new_generator_count(draft: Draft, most: int) -> int:
    """Return how many generators to place. Refuse a case that has no load bus for them."""
    count = min(most, int(draft.topology.pq.sum()))
    if not count or not draft.load[0]:
        reason = "siting needs load buses, and it has none. Choose another case."
        raise draft.unsuitable_case(reason)
    return count


def capacitors(draft: Draft) -> None:
    draft.description = (
        "Where to place capacitor banks of standard sizes, for the least yearly cost. The sizes "
        "and the prices are examples: put in your own."
    )
    count = min(_NEW_DEVICES, int(draft.topology.pq.sum()))
    if not count or not draft.load[1]:
        reason = "capacitors need buses with a reactive load, and it has none. Choose another case."
        raise draft.unsuitable_case(reason)
    step = rounded((0.5 if draft.is_feeder else 0.1) * draft.load[1] / _BANK_SIZES, 1)
    sizes = [rounded(k * step, 3) for k in range(_BANK_SIZES + 1)]
    prices = [rounded(_SITE_PRICE + _PRICE_PER_MVAR * size, 4) if size else 0 for size in sizes]
    add_source_controls(draft)
    comment = "MVAr, and $ a year for each size; the size 0 builds nothing"
    draft.add_control(comment, kind="cap", count=count, distinct=True, sizes=sizes, prices=prices)
    add_objectives(draft, first="loss")
    draft.objectives = {"cost": f"{_LOSS_PRICE}*loss + investment"} | draft.objectives
    widen_limits(draft, search_first=False)


def reconfiguration(draft: Draft) -> None:
    draft.description = (
        "Which branches to open, so that the feeder is radial and has the least loss."
    )
    topology = draft.topology
    usable = topology.bus_on[topology.from_bus] & topology.bus_on[topology.to_bus]
    # A tree has one branch for each bus but the slack. Branches that run in parallel in the case
    # stay closed, and count as one branch of the tree.
    parallels = parallel_branches(topology)
    closed_if_radial = int(topology.bus_on.sum() - topology.ref.sum())
    closed_if_radial += sum(len(rows) - 1 for rows in parallels)
    if usable.sum() <= closed_if_radial:
        raise draft.unsuitable_case(
            "it has no loop, so there is nothing to choose. Add its tie lines to the branch table, "
            "with status 0."
        )
    if topology.branch_on.sum() > closed_if_radial and not draft.is_feeder:
        raise draft.unsuitable_case(
            "it is a meshed network with several generators, and reconfiguration is for feeders "
            "that run radially. Give its tie lines status 0, or try case33bw."
        )
    add_source_controls(draft)
    comment = "every branch is closed first, and then this many are opened"
    keys: dict[str, object] = {"count": int(usable.sum()) - closed_if_radial}
    if parallels:
        switches = set(range(len(usable))).difference(*parallels)
        keys["branches"] = _as_ranges(sorted(row + 1 for row in switches))
        comment = "these are closed first, then 'count' are opened; parallel branches stay closed"
    draft.add_control(comment, kind="open", **keys)
    add_objectives(draft, first="loss")
    widen_limits(draft, search_first=False)


def _as_ranges(numbers: list[int]) -> list[int | str]:
    """Write increasing numbers such as 1, 3, 4, 5 as 1 and 3-5."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [f"{run[0]}-{run[-1]}" if len(run) > 1 else int(run[0]) for run in runs]


def add_source_controls(draft: Draft) -> None:
    """Add the usual controls, unless the case is a feeder without new plants.

    The source of such a feeder keeps its voltage, as in the literature, if its limits allow that.
    """
    case = draft.case
    rows = draft.topology.voltage_gens
    v_min, v_max = case.bus[draft.topology.gen_bus[rows]][:, [c.VMIN, c.VMAX]].T
    if not draft.is_feeder or draft.plants:
        add_dispatch(draft)
    elif ((case.gen[rows, c.VG] < v_min) | (case.gen[rows, c.VG] > v_max)).any():
        add_voltage_controls(draft)


def facts(draft: Draft) -> None:
    draft.description = "An optimal power flow that also places FACTS devices and sets them."
    topology = draft.topology
    add_dispatch(draft)
    has_bus = (topology.bus_on & ~np.isin(np.arange(len(topology.pq)), topology.gen_bus)).any()
    has_line = (topology.branch_on & np.isin(draft.case.branch[:, c.TAP], (0, 1))).any()
    if not has_bus and not has_line:
        raise draft.unsuitable_case("it has no load bus or line for a device. Choose another case.")
    if has_bus:
        mvar = rounded(min(0.1 * max(draft.load[1], 0.3 * draft.load[0]), 100), 1)
        comment = "a bus and MVAr at 1 p.u.; 'buses' narrows the choice"
        draft.add_control(comment, kind="svc", count=1, bounds=[-mvar, mvar])
    if has_line:
        comment = "a line, and the share of its x that is compensated"
        draft.add_control(comment, kind="tcsc", count=1, bounds=[0, 0.5])
        if has_loops(topology):  # In a radial network, a phase shift moves no power.
            comment = "a line and degrees; 'branches' narrows the choice"
            draft.add_control(comment, kind="tcps", count=1, bounds=[-5, 5])
    add_objectives(draft)
    widen_limits(draft)


def has_loops(topology: Topology) -> bool:
    islands = len(np.unique(topology.islands()[topology.bus_on]))
    return bool(topology.branch_on.sum() > topology.bus_on.sum() - islands)


def wind_solar(draft: Draft) -> None:
    draft.description = (
        "How much wind and sun to schedule, when a shortfall and a surplus both cost. The plants "
        "and their prices are examples, sized to the case: put in your own."
    )
    _, fits = _quadratic_cost_fits(draft, "wind-solar")
    marginal_costs = [abs(c1 + 2 * c2 * p.mean()) for p, (_, c1, c2) in fits.values()]
    price = float(np.median(marginal_costs or [1])) or 1
    prices = {name: rounded(factor * price) for name, factor in _PRICE_FACTORS.items()}
    draft.plants = draft.plants or _plants_at_largest_loads(draft)
    for plant in draft.plants:
        keys = {"rated_mw": plant.rated_mw, **_WEATHER[plant.kind], **prices}
        draft.change_generator(add_plant(draft, plant), "prices in $/MWh", **{plant.kind: keys})
    add_dispatch(draft)
    add_objectives(draft)
    kinds = dict.fromkeys(plant.kind for plant in draft.plants)
    draft.objectives = {"cost": " + ".join(["fuel", *kinds])} | draft.objectives
    widen_limits(draft)


def _plants_at_largest_loads(draft: Draft) -> list[Plant]:
    buses = draft.largest_loads(c.PD, 2)
    if not buses:
        reason = "it has no load bus for a plant. Add --wind BUS:MW or --solar BUS:MW."
        raise draft.unsuitable_case(reason)
    rated_mw = rounded(draft.device_size(_PLANT_SHARE))
    return [Plant("wind", buses[0], rated_mw), Plant("solar", buses[-1], rated_mw)]


def multi_fuel(draft: Draft) -> None:
    draft.description = (
        "An optimal power flow in which the largest generators change to a dearer fuel at high "
        "output. The breaks and the second fuels are examples: put in your own."
    )
    context, fits = _quadratic_cost_fits(draft, "multi-fuel")
    if len(fits) < 2 and not draft.plants:
        raise draft.unsuitable_case(
            "multi-fuel needs two generators to share the load between, each with a cost and a "
            "range of output. Choose another case, such as case30."
        )
    add_dispatch(draft)
    initial_pg = np.nan_to_num(initial_power_flow(Draft(context.case))["pg"][:, 0])
    for row in sorted(fits, key=lambda row: -initial_pg[row])[:2]:
        outputs, fit = fits[row]
        # The fuel changes below the generator's initial output, so that the change matters.
        up_to = np.clip(0.75 * initial_pg[row], outputs[1], outputs[-2])
        first, second = (
            {key: rounded(factor * value, 5) for key, value in zip("abc", fit, strict=True)}
            for factor in (1, _SECOND_FUEL_FACTOR)
        )
        fuels = [{"up_to": rounded(up_to, 3), **first}, second]
        draft.change_generator(context.labels[row], "a + bP + cP² in $/h", fuels=fuels)
    add_objectives(draft)
    widen_limits(draft)


def _quadratic_cost_fits(
    draft: Draft, study: str
) -> tuple[Context, dict[int, tuple[Floats, Floats]]]:
    """Fit a + bP + cP² by least squares to each generator that has a cost and a range of output.

    Return the context of the unchanged case, and the fits by generator row. Each fit has the nine
    outputs in MW at which the cost was taken, and the coefficients [a, b, c].
    """
    context = Draft(draft.case).as_problem().base_formulation.context
    case = context.case
    assert case.gencost is not None
    try:
        curves = CostCurves(context, case.gencost[: len(case.gen)])
    except SpecError:
        reason = f"{study} needs a cost for each generator. Add a gencost table to the case."
        raise draft.unsuitable_case(reason) from None
    p_min, p_max = np.clip(case.gen[:, [c.PMIN, c.PMAX]], 0, output_ceiling(draft)).T
    outputs = np.linspace(p_min, p_max, 9, axis=1)
    costs = curves.polynomial_costs(outputs)
    for row, segments in curves.segments.items():
        costs[row] = segments.cost(outputs[row])
    fits = {}
    can_fit = context.topology.gen_on & (p_max > p_min) & costs.any(axis=1)
    for row in np.flatnonzero(can_fit).tolist():
        fit = np.polynomial.polynomial.polyfit(outputs[row], costs[row], 2)
        fits[row] = outputs[row], fit.round(9) + 0  # Adding 0 turns −0.0 into 0.0.
    return context, fits
