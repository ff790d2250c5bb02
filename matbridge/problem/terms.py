"""The terms that objectives are made of."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats, column_sums
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import Inputs, Slot
from matbridge.powerflow.flows import Flows
from matbridge.powerflow.network import Network, product, summing
from matbridge.powerflow.reference.linear import LinearSystems
from matbridge.problem.fuel import CostCurves
from matbridge.problem.problem_keys import GeneratorSpec, SpecError


class Parts(NamedTuple):
    """A term with its kinks laid open. Arrays have a column per candidate."""

    smooth: Floats | float
    absolute: Floats | None = None
    """The absolute value of each row is added."""
    maxima: Sequence[Floats] = ()
    """The largest row of each is added."""

    def total(self) -> Floats:
        total = self.smooth
        if self.absolute is not None:
            total = total + column_sums(np.abs(self.absolute))
        for pieces in self.maxima:
            total = total + pieces.max(axis=0)
        return np.asarray(total)


class Setting(NamedTuple):
    topology: Topology
    generators: Mapping[int, GeneratorSpec]
    slots: Sequence[Slot]

    def coefficients(self, key: str) -> tuple[list[int], Floats]:
        """The generators in service that have the key, and a row for each of its numbers."""
        given = {
            row: list(getattr(generator, key).model_dump().values())
            for row, generator in self.generators.items()
            if getattr(generator, key) and self.topology.gen_on[row]
        }
        if not given:
            message = f"no generator has '{key}' coefficients. Add them under 'generators'."
            raise SpecError(("generators",), message)
        return list(given), np.array(list(given.values()), dtype=float).T


# Takes the solved flows, and the values of the slots that led to them.
Term = Callable[[Flows, Floats], Parts]


def fuel(setting: Setting) -> Term:
    curves = CostCurves(setting.topology)

    def term(flows: Flows, _: Floats) -> Parts:
        pg = flows["pg"]
        smooth, maxima = column_sums(curves.polynomial_costs(pg)), []
        for row, segments in curves.segments.items():
            if segments.convex:
                maxima.append(segments.lines(pg[row]))
            else:
                smooth += segments.cost(pg[row])
        return Parts(smooth, None, maxima)

    return term


def valve_point(setting: Setting) -> Term:
    """Fuel with the ripple of the steam valves."""
    plain = fuel(setting)
    generators, (d, e) = setting.coefficients("valve_point")
    rows = np.array(generators)
    constants = BatchConstants([d, e, setting.topology.case.gen[rows, c.PMIN]])

    def term(flows: Flows, values: Floats) -> Parts:
        smooth, _, maxima = plain(flows, values)
        d, e, lowest = constants(len(values))
        return Parts(smooth, d * np.sin(e * (lowest - flows["pg"].take(rows, axis=0))), maxima)

    return term


def loss(_: Setting) -> Term:
    return lambda flows, _: Parts(flows.loss())


def emission(setting: Setting) -> Term:
    rows, coefficients = setting.coefficients("emission")
    alpha, beta, gamma, omega, mu = coefficients[..., None]

    def term(flows: Flows, _: Floats) -> Parts:
        p = flows["pg"][rows] / setting.topology.case.base_mva
        return Parts(column_sums(0.01 * (alpha + beta * p + gamma * p**2) + omega * np.exp(mu * p)))

    return term


def voltage_deviation(setting: Setting) -> Term:
    return lambda flows, _: Parts(0.0, flows["vm"][setting.topology.pq] - 1)


def l_index(setting: Setting) -> Term:
    """Kessel and Glavitsch's indicator of voltage collapse, at the worst load bus."""
    topology = setting.topology
    network, inputs, loads = Network(topology), Inputs(topology.case, setting.slots), topology.pq
    if not loads.any():
        raise SpecError(("case",), "l_index needs load buses, and there are none. Use another.")
    position = np.where(loads, np.cumsum(loads) - 1, -1)
    systems = LinearSystems(position[network.row], position[network.column], int(loads.sum()))
    feeding = loads[network.row] & ~loads[network.column]
    add_feeds = summing(position[network.row[feeding]], int(loads.sum()))

    def term(flows: Flows, values: Floats) -> Parts:
        *_, bs, tap = inputs.filled(values)
        ybus = network.matrix(network.admittances(tap, bs))
        voltage = flows["v_real"] + 1j * flows["v_imag"]
        fed = add_feeds @ product(ybus[feeding], voltage[network.column[feeding]])
        with np.errstate(invalid="ignore"):  # a diverged candidate is NaN
            return Parts(0.0, None, [np.abs(1 + systems.solve(ybus, fed) / voltage[loads])])

    return term


TERMS: dict[str, Callable[[Setting], Term]] = {
    make.__name__: make for make in (fuel, valve_point, loss, emission, l_index, voltage_deviation)
}
