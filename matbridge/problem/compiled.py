"""The commonest scoring in compiled loops, for use beside the numba engine.

With power flows at about a microsecond, NumPy's cost per call would be a quarter of a run. This
covers polynomial fuel costs with or without valve points; `Formulation` is the reference.
"""

import math

import numpy as np
from numba import njit

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.problem.formulation import Formulation
from matbridge.problem.fuel import CostCurves

_compiled = njit(cache=True, error_model="numpy")


@_compiled
def _repair(points: Floats, zones: Floats) -> None:
    for z in range(len(zones)):
        column, low, high = int(zones[z, 0]), zones[z, 1], zones[z, 2]
        for k in range(len(points)):
            output = points[k, column]
            if low < output < high:
                points[k, column] = zones[z, 4 if output - low > high - output else 3]


@_compiled
def _costs(table: Floats, polynomials: Floats, valves: Floats) -> Floats:
    cost, term = np.zeros(table.shape[1]), np.empty(table.shape[1])
    for row in range(polynomials.shape[1]):
        term[:] = 0
        for power in range(len(polynomials)):
            coefficient = polynomials[power, row]
            for k in range(len(cost)):
                term[k] = term[k] * table[row, k] + coefficient
        cost += term
    for v in range(len(valves)):
        row, d, e, lowest = int(valves[v, 0]), valves[v, 1], valves[v, 2], valves[v, 3]
        for k in range(len(cost)):
            cost[k] += abs(d * math.sin(e * (lowest - table[row, k])))
    return cost.reshape(1, -1)


@_compiled
def _penalties(
    table: Floats, limits: Floats, zones: Floats, zone_weight: float, barrier: bool
) -> Floats:
    penalty = np.zeros(table.shape[1])
    for row in range(len(limits)):
        lower, upper, weight, flat = limits[row, 0], limits[row, 1], limits[row, 2], limits[row, 3]
        for k in range(len(penalty)):
            excess = table[row, k] - min(max(table[row, k], lower), upper)
            penalty[k] += excess * excess * weight + (flat if excess > 0 else 0.0)
    for z in range(len(zones)):
        row, low, high = int(zones[z, 0]), zones[z, 1], zones[z, 2]
        for k in range(len(penalty)):
            depth = max(min(table[row, k] - low, high - table[row, k]), 0.0)
            penalty[k] += zone_weight * ((high - low) ** 2 if barrier and depth > 0 else depth)
    return penalty


class CompiledScoring:
    def __init__(self, formulation: Formulation) -> None:
        limits, zones = formulation.limits, formulation.zones
        self._polynomials = np.ascontiguousarray(CostCurves(formulation.topology).polynomials)
        self._valves = np.zeros((0, 4))
        if _sums(formulation) == ["valve_point"]:
            rows, (d, e) = formulation.setting.coefficients("valve_point")
            self._valves = np.column_stack([rows, d, e, formulation.case.gen[rows, c.PMIN]])
        flat = np.zeros_like(limits.weights)
        flat[limits.layout.mva] = limits.overload
        self._limits = np.hstack([limits.lower, limits.upper, limits.weights, flat])
        self._moved = zones.moved if zones else np.zeros((0, 5))
        self._penalised = zones.penalised if zones else np.zeros((0, 3))
        self._zone_rule = (formulation.zone_weight, formulation.spec.slack_zones == "barrier")

    @staticmethod
    def covers(formulation: Formulation) -> bool:
        return (
            _sums(formulation) in (["fuel"], ["valve_point"])
            and formulation.spec.slack_zones != "squared"
            and not CostCurves(formulation.topology).segments
        )

    def repair(self, points: Floats) -> None:
        _repair(points, self._moved)

    def cost_and_penalty(self, table: Floats) -> tuple[Floats, Floats]:
        cost = _costs(table, self._polynomials, self._valves)
        return cost, _penalties(table, self._limits, self._penalised, *self._zone_rule)


def _sums(formulation: Formulation) -> list[str]:
    return [objective.sum for objective in formulation.objectives.values()]
