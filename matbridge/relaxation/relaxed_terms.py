"""Each kind of term as costs of single quantities. A kind that is not listed here is refused."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.problem.terms.network import InverseVsi, LIndex, Loss, VoltageDeviation
from matbridge.problem.terms.renewables import RenewableCost, SolarCost, WindCost
from matbridge.problem.terms.thermal import Emission, FuelCost, ValvePointCost
from matbridge.relaxation.affine import Affine
from matbridge.relaxation.envelopes import Curve, Shape
from matbridge.relaxation.program import NoRelaxationError
from matbridge.relaxation.relaxed_state import RelaxedState

_MOST_VALVE_POINTS = 10_000


class StateCosts:
    """The curves of one intact state. Their arguments are in MW, MVAr and squared p.u."""

    def __init__(self, state: RelaxedState) -> None:
        self.state = state
        self.program = state.program
        self.base = state.case.base_mva
        self.curves: dict[tuple[str, int], tuple[Curve, Affine, float]] = {}
        """Each with its quantity, and the factor that makes that its argument."""

    def curve(self, name: str, row: int) -> Curve:
        state = self.state
        if (name, row) not in self.curves:
            label = state.case.label("bus" if name == "vm" else "gen", row)
            if name == "vm":
                self.curves[name, row] = Curve(label), state.products[row, row], 1
            elif row in getattr(state, name):
                self.curves[name, row] = Curve(label), getattr(state, name)[row], self.base
            else:
                raise NoRelaxationError(
                    f"{label} has a reactive cost, and shares a bus that has no finite Q limits. "
                    "Set them with 'q', or add reactive_costs to the problem's 'ignore'."
                )
        return self.curves[name, row][0]


def _fuel(costs: StateCosts, term: FuelCost, weight: float) -> None:
    count = len(costs.state.case.gen)

    def curve(row: int) -> Curve:
        return costs.curve("pg" if row < count else "qg", row % count)

    for row in np.flatnonzero(term.curves.polynomials.any(axis=0)).tolist():
        curve(row).add_polynomial(weight * term.curves.polynomials[::-1, row])
    for row, segments in term.curves.segments.items():
        curve(row).shapes.append((weight, Shape(segments.cost, segments.breaks)))
    for row, fuels in term.fuels.items():
        curve(row).shapes.append((weight, Shape(fuels.cost, fuels.breaks)))


def _valve_point(costs: StateCosts, term: ValvePointCost, weight: float) -> None:
    _fuel(costs, term, weight)
    for row, (d, e, lowest) in zip(term.rows, term.constants.T.tolist(), strict=True):
        ends = np.multiply(costs.program.range_of(costs.state.pg[row]), costs.base)
        first, last = (ends - lowest) * abs(e) / np.pi
        if not last - first < _MOST_VALVE_POINTS:
            costs.program.loosen("a ripple with too many valve points counts as 0")
        elif d and e:
            valves = lowest + np.arange(np.floor(first) - 1, last + 2) * np.pi / abs(e)
            shape = Shape(partial(_ripple, d, e, lowest), valves)
            costs.curve("pg", row).shapes.append((weight, shape))


def _ripple(d: float, e: float, lowest: float, output: Floats) -> Floats:
    return np.abs(d * np.sin(e * (lowest - output)))


def _loss(costs: StateCosts, _: Loss, weight: float) -> None:
    if costs.state.loss.factors:
        loss = Affine(0, {costs.program.equal_to(costs.state.loss): 1})
    else:
        loss = costs.state.loss
    costs.program.costs.append(loss * (weight * costs.base))


def _emission(costs: StateCosts, term: Emission, weight: float) -> None:
    for row, (*quadratic, omega, mu) in zip(term.rows, term.coefficients.T.tolist(), strict=True):
        curve = costs.curve("pg", row)
        curve.add_polynomial(0.01 * weight * np.array(quadratic) / costs.base ** np.arange(3))
        if omega:
            curve.shapes.append((weight * omega, Shape(partial(_growth, mu / costs.base))))


def _growth(rate: float, output: Floats) -> Floats:
    return np.exp(rate * output)


def _uncertain_output(costs: StateCosts, term: RenewableCost, weight: float) -> None:
    """The expected surplus is convex in the schedule, and the shortfall follows from it."""
    for row, plant in term.plants.items():
        curve = costs.curve("pg", row)
        line = [-plant.reserve * term.means[row], plant.direct + plant.reserve]
        curve.add_polynomial(weight * np.array(line))
        shape = Shape(partial(_surplus, plant.surplus))
        curve.shapes.append((weight * (plant.reserve + plant.penalty), shape))


def _surplus(of_plant: Callable[[Floats], Floats], schedule: Floats) -> Floats:
    return of_plant(np.maximum(schedule, 0)) - np.minimum(schedule, 0)


def _voltage_deviation(costs: StateCosts, _: VoltageDeviation, weight: float) -> None:
    shape = Shape(lambda square: np.abs(np.sqrt(np.maximum(square, 0)) - 1), [1.0])
    for bus in np.flatnonzero(costs.state.topology.pq).tolist():
        costs.curve("vm", bus).shapes.append((weight, shape))


# By exact class, because a subclass may compute anything.
RELAXED_TERMS: dict[type, Callable[[StateCosts, Any, float], None]] = {
    FuelCost: _fuel,
    ValvePointCost: _valve_point,
    Loss: _loss,
    Emission: _emission,
    WindCost: _uncertain_output,
    SolarCost: _uncertain_output,
    VoltageDeviation: _voltage_deviation,
}
NEVER_NEGATIVE = (LIndex, InverseVsi)
