"""Studies that change the costs: uncertain wind and sun, and several fuels."""

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import CostCurves
from matbridge.problem.base.keys import SpecError
from matbridge.templates.dispatch import add_dispatch, add_objectives, ample_output
from matbridge.templates.draft import Draft, Plant, rounded
from matbridge.templates.plants import add_plant
from matbridge.templates.widening import own_flow, widen_limits

_PLANT_SHARE = 0.15
_RESOURCES: dict[str, dict[str, float]] = {
    "wind": {"scale": 9, "shape": 2},
    "solar": {"mu": 6, "sigma": 0.6},
}
# As shares of the cost of a MWh from the case's own generators.
_PRICES = {"direct": 0.6, "reserve": 1.1, "penalty": 0.5}
_SECOND_FUEL = 1.25


def wind_solar(draft: Draft) -> None:
    draft.about = (
        "How much wind and sun to schedule, when a shortfall and a surplus both cost. The plants "
        "and their prices are examples, sized to the case: put in your own."
    )
    _, curves = _cost_curves(draft, "wind-solar")
    price = float(np.median([abs(b + 2 * c * p.mean()) for p, (_, b, c) in curves.values()] or [1]))
    prices = {name: rounded(share * (price or 1)) for name, share in _PRICES.items()}
    draft.plants = draft.plants or _plants_at_largest_loads(draft)
    for plant in draft.plants:
        keys = {"rated_mw": plant.rating, **_RESOURCES[plant.kind], **prices}
        label = add_plant(draft, plant)
        draft.change_generator(label, "prices in $/MWh", **{plant.kind: keys})
    add_dispatch(draft)
    kinds = dict.fromkeys(plant.kind for plant in draft.plants)
    add_objectives(draft)
    draft.objectives = {"cost": " + ".join(["fuel", *kinds])} | draft.objectives
    widen_limits(draft)


def _plants_at_largest_loads(draft: Draft) -> list[Plant]:
    buses = draft.largest_loads(c.PD, 2)
    if not buses:
        raise draft.unsuitable(
            "it has no load bus for a plant. Add --wind BUS:MW or --solar BUS:MW."
        )
    rating = rounded(_PLANT_SHARE * draft.load[0] / max(1, draft.topology.gen_on.sum() / 6))
    return [Plant("wind", buses[0], rating), Plant("solar", buses[-1], rating)]


def multi_fuel(draft: Draft) -> None:
    draft.about = (
        "An optimal power flow in which the largest generators change to a dearer fuel at high "
        "output. The breaks and the second fuels are examples: put in your own."
    )
    context, curves = _cost_curves(draft, "multi-fuel")
    if len(curves) < 2 and not draft.plants:
        raise draft.unsuitable(
            "multi-fuel needs two generators to share the load between, each with a cost and a "
            "range of output. Choose another case, such as case30."
        )
    add_dispatch(draft)
    usual = np.nan_to_num(own_flow(Draft(context.case))["pg"][:, 0])
    for row in sorted(curves, key=lambda row: -usual[row])[:2]:
        outputs, curve = curves[row]
        # Below the unit's usual output, so that the break matters.
        up_to = np.clip(0.75 * usual[row], outputs[1], outputs[-2])
        first, second = (
            {key: rounded(factor * value, 5) for key, value in zip("abc", curve, strict=True)}
            for factor in (1, _SECOND_FUEL)
        )
        fuels = [{"up_to": rounded(up_to, 3), **first}, second]
        draft.change_generator(context.labels[row], "a + bP + cP² in $/h", fuels=fuels)
    add_objectives(draft)
    widen_limits(draft)


def _cost_curves(draft: Draft, study: str) -> tuple[Context, dict[int, tuple[Floats, Floats]]]:
    """By row, for each generator that can move: outputs across its range, and a, b and c."""
    context = Draft(draft.case).definition().base_formulation.context
    case = context.case
    on = context.topology.gen_on
    assert case.gencost is not None
    try:
        curves = CostCurves(context, case.gencost[: len(case.gen)])
    except SpecError:
        raise draft.unsuitable(
            f"{study} needs a cost for each generator. Add a gencost table to the case."
        ) from None
    lowest, highest = np.clip(case.gen[:, [c.PMIN, c.PMAX]], 0, ample_output(draft)).T
    outputs = np.linspace(lowest, highest, 9, axis=1)
    costs = curves.polynomial_costs(outputs)
    for row, segments in curves.segments.items():
        costs[row] = segments.cost(outputs[row])
    fits = {}
    for row in np.flatnonzero(on & (highest > lowest) & costs.any(axis=1)).tolist():
        curve = np.polynomial.polynomial.polyfit(outputs[row], costs[row], 2)
        fits[row] = outputs[row], curve.round(9) + 0
    return context, fits
