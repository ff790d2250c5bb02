"""The relaxation of each kind of term, as a sum of costs of one variable each.

RELAXED_TERMS, at the end, says how to add a kind.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.problem.terms.devices import Capacity, Investment
from matbridge.problem.terms.network import (
    Import,
    InverseVsi,
    LargestDeviation,
    LIndex,
    Loss,
    ReactiveLoss,
    SquaredDeviation,
    VoltageDeviation,
)
from matbridge.problem.terms.renewables import PlantSpec, RenewableCost, SolarCost, WindCost
from matbridge.problem.terms.thermal import Emission, FuelCost, ValvePointCost
from matbridge.relaxation.envelopes import CostComponent, UnivariateCost
from matbridge.relaxation.program import Affine
from matbridge.relaxation.relaxed_network import RelaxedNetwork

_MAX_VALVE_POINTS = 10_000


def _fuel(term: FuelCost, network: RelaxedNetwork, weight: float) -> None:
    """Add each generator's polynomial cost, piecewise linear cost, or cost of several fuels."""
    count = len(network.case.gen)

    def cost(row: int) -> UnivariateCost:
        # As in gencost, the rows for P come first, and any rows for Q follow.
        return network.cost_of("pg" if row < count else "qg", row % count)

    for row in np.flatnonzero(term.curves.polynomials.any(axis=0)).tolist():
        cost(row).add_polynomial(weight * term.curves.polynomials[::-1, row])
    for row, segments in term.curves.segments.items():
        cost(row).components.append(CostComponent(weight, segments.cost, segments.breaks))
    for row, fuels in term.fuels.items():
        cost(row).components.append(CostComponent(weight, fuels.cost, fuels.breaks))
    for row, power, by_state in term.varying:
        cost(row).add_polynomial(weight * by_state[network.point.period] * np.eye(3)[power])


def _valve_point(term: ValvePointCost, network: RelaxedNetwork, weight: float) -> None:
    """Add the fuel cost and the ripple |d sin(e (Pmin − P))|.

    The ripple is concave between its zeros, the valve points P = Pmin + k π / |e|.
    """
    _fuel(term, network, weight)
    for row, (d, e, p_min) in zip(term.rows, term.constants.T.tolist(), strict=True):
        p_range = np.multiply(network.program.range_of(network.pg[row]), network.case.base_mva)
        k_first, k_last = (p_range - p_min) * abs(e) / np.pi
        if not k_last - k_first < _MAX_VALVE_POINTS:
            network.program.add_remark("a ripple with too many valve points counts as 0")
        elif d and e:
            valve_points = p_min + np.arange(np.floor(k_first) - 1, k_last + 2) * np.pi / abs(e)
            ripple = CostComponent(weight, partial(_ripple, d, e, p_min), valve_points)
            network.cost_of("pg", row).components.append(ripple)


def _ripple(d: float, e: float, p_min: float, p: Floats) -> Floats:
    return np.abs(d * np.sin(e * (p_min - p)))


def _loss(_: Loss, network: RelaxedNetwork, weight: float) -> None:
    """Add the active loss in MW, which is linear in W."""
    _add_power(network, network.loss.real, weight)


def _reactive_loss(_: ReactiveLoss, network: RelaxedNetwork, weight: float) -> None:
    _add_power(network, network.loss.imag, weight)


def _import(_: Import, network: RelaxedNetwork, weight: float) -> None:
    for row in network.topology.slack_gens.tolist():
        _add_power(network, network.pg[row], weight)


def _add_power(network: RelaxedNetwork, per_unit: Affine, weight: float) -> None:
    """Add the weight times a power in MW or MVAr, which is given in per unit."""
    if not per_unit.is_constant:
        per_unit = Affine(0, {network.program.as_variable(per_unit): 1})
    network.program.costs.append(per_unit * (weight * network.case.base_mva))


def _capacity(term: Capacity, network: RelaxedNetwork, weight: float) -> None:
    """Add each unit's size. That of a dispatched unit is a variable above each of its outputs."""
    program = network.program
    for columns in term.units:
        size, *others = (network.controls.variable(column) for column in columns.tolist())
        if others:
            outputs = [size, *others]
            size = program.bounded(*program.range_of(size))
            program.inequalities += [size - output for output in outputs]
        _add_power(network, size, weight)


def _investment(term: Investment, network: RelaxedNetwork, weight: float) -> None:
    """Add for each device its size times the lowest price per unit that any of its sizes has."""
    program = network.program
    program.add_remark("each device has its lowest price per unit of size")
    for columns, price in term.devices:
        variable = term.controls.variables[columns[0]]
        largest = max(abs(variable.lower), abs(variable.upper))
        rates = [
            cost / abs(size) for size, cost in zip(price.sizes, price.prices, strict=True) if size
        ]
        if largest and variable.unit in ("MW", "MVAr", "MWh"):  # The relaxation has no others.
            magnitude = program.bounded(0, largest / network.case.base_mva)
            for setting in map(network.controls.variable, columns.tolist()):
                program.inequalities += [magnitude - setting, magnitude + setting]
            rate = min(rates, default=price.per_unit + price.fixed / largest)
            _add_power(network, magnitude, weight * rate)


def _emission(term: Emission, network: RelaxedNetwork, weight: float) -> None:
    """Add 0.01 (α + β p + γ p²) + ω exp(μ p), where p = P / baseMVA."""
    base = network.case.base_mva
    for row, (*quadratic, omega, mu) in zip(term.rows, term.coefficients.T.tolist(), strict=True):
        cost = network.cost_of("pg", row)
        cost.add_polynomial(0.01 * weight * np.array(quadratic) / base ** np.arange(3))
        if omega:
            cost.components.append(CostComponent(weight * omega, partial(_exponential, mu / base)))


def _exponential(rate: float, p: Floats) -> Floats:
    return np.exp(rate * p)


def _renewable(term: RenewableCost, network: RelaxedNetwork, weight: float) -> None:
    """Add direct P + reserve shortfall(P) + penalty surplus(P), for the scheduled power P.

    The expected surplus is convex in P. The expected shortfall is surplus(P) + P − the mean
    available power. So the cost is a line plus (reserve + penalty) surplus(P).
    """
    for row, plant in term.plants.items():
        cost = network.cost_of("pg", row)
        line = [-plant.reserve * term.means[row], plant.direct + plant.reserve]
        cost.add_polynomial(weight * np.array(line))
        price = weight * (plant.reserve + plant.penalty)
        cost.components.append(CostComponent(price, partial(_expected_surplus, plant)))


def _expected_surplus(plant: PlantSpec, schedule: Floats) -> Floats:
    return plant.surplus(np.maximum(schedule, 0)) - np.minimum(schedule, 0)


def _voltage_deviation(_: VoltageDeviation, network: RelaxedNetwork, weight: float) -> None:
    """Add |√W_ii − 1| for each PQ bus. It is convex below W_ii = 1, and concave above."""
    deviation = CostComponent(weight, lambda w_ii: np.abs(np.sqrt(np.maximum(w_ii, 0)) - 1), [1.0])
    for bus in np.flatnonzero(network.topology.pq).tolist():
        network.cost_of("vm", bus).components.append(deviation)


def _squared_deviation(_: SquaredDeviation, network: RelaxedNetwork, weight: float) -> None:
    """Add (√W_ii − 1)² for each PQ bus, which is convex in W_ii."""
    square = CostComponent(weight, lambda w_ii: (np.sqrt(np.maximum(w_ii, 0)) - 1) ** 2)
    for bus in np.flatnonzero(network.topology.pq).tolist():
        network.cost_of("vm", bus).components.append(square)


# By the exact class of a term, the function that adds its relaxation to the cost. A subclass needs
# its own entry, because it may compute anything. `matbridge bound` refuses a class that is neither
# here nor in NONNEGATIVE_TERMS.
#
# A function is called once for each base case, as f(term, network, weight), and returns nothing.
#   term     The `Term` of the problem.
#   network  The `RelaxedNetwork` of that base case.
#   weight   The term's weight in the objective, times the weight of the base case.
# A term that is counted once is called for the first base case alone, with its own weight.
#
# It must add weight × the term, in the term's own unit, in either of two ways:
#   1. For a function of one output or one voltage, get `network.cost_of(name, row)`. Call its
#      `add_polynomial`, or append a `CostComponent` to its `components`. The function need not be
#      convex, but a component must list its breakpoints.
#   2. For a linear cost, append an `Affine` to `network.program.costs`. The network's quantities,
#      such as `network.pg[row]` and `network.w[i, j]`, are in per unit.
#
# It may add less than the term, and should then say so with `network.program.add_remark`. It must
# never add more at a feasible point, or the bound is wrong. It may raise a NoRelaxationError.
RELAXED_TERMS: dict[type, Callable[[Any, RelaxedNetwork, float], None]] = {
    FuelCost: _fuel,
    ValvePointCost: _valve_point,
    Loss: _loss,
    Emission: _emission,
    WindCost: _renewable,
    SolarCost: _renewable,
    VoltageDeviation: _voltage_deviation,
    SquaredDeviation: _squared_deviation,
    ReactiveLoss: _reactive_loss,
    Import: _import,
    Capacity: _capacity,
    Investment: _investment,
}
# The relaxation of these terms is also valid with a negative weight.
LINEAR_TERMS = (Loss, ReactiveLoss, Import, Capacity)
# These terms have no relaxation, but they are never negative. So they can count as 0 in a sum.
NONNEGATIVE_TERMS = (LIndex, InverseVsi, LargestDeviation)
