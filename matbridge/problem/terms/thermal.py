"""The terms of thermal generators: fuel, valve_point and emission."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from matbridge.arrays import BatchConstants, Floats, column_sums
from matbridge.files.models import Number, SpecModel, key_error
from matbridge.grid import columns as c
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import JUMP_WIDTH, CostCurves, varying_costs
from matbridge.problem.base.kernels import Accumulator, compiled_loop
from matbridge.problem.base.keys import BaseGeneratorSpec, QuadraticCostSpec, SpecError
from matbridge.problem.base.kinds import DeclaredKeys, PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet

# π is split in two, as by Cody and Waite (1980). Multiples of the first part are exact.
_PI_HEAD = 3.1415926534682512
_PI_TAIL = 1.2154201013012384e-10
# These are the sine's Taylor coefficients, highest first. Up to π/2 they are right to the last bit.
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


def coefficients(context: Context, key: str) -> tuple[list[int], Floats]:
    """Return the rows of the generators that have this key, and their coefficients.

    The coefficients have the shape (fields of the key's model, generators).
    """
    given = context.generators_with(key)
    if not given:
        message = f"no generator has '{key}' coefficients. Add them under 'generators'."
        raise SpecError(("generators",), message)
    numbers = [list(spec.model_dump().values()) for spec in given.values()]
    return list(given), np.array(numbers, dtype=float).T


def _matlab_rows(generators: Sequence[int], numbers: Floats) -> Floats:
    """Return a row for each generator: its row in the case, from 1, and then its coefficients."""
    return np.column_stack([np.add(generators, 1.0), numbers.T])


class FuelRangeSpec(QuadraticCostSpec):
    """The cost is a + bP + cP² in $/h, with P in MW."""

    up_to: Number | None = None
    """The largest output in MW that has this cost. The last range has none."""


class MultiFuelGeneratorSpec(BaseGeneratorSpec):
    fuels: Annotated[list[FuelRangeSpec], Field(min_length=2, max_length=20)] | None = None
    """A cost for each range of output, in place of the case's."""

    @model_validator(mode="after")
    def _check_fuels(self) -> Self:
        *ends, last = [fuel.up_to for fuel in self.fuels or ()] or [None]
        given = [end for end in ends if end is not None]
        if last is not None or len(given) < len(ends) or any(a >= b for a, b in pairwise(given)):
            message = "every range but the last needs an 'up_to', and they must rise. Correct them."
            raise key_error("fuels", message)
        if self.fuels and self.cost:
            message = "there is a 'cost' too. Remove it; if it is inherited, write 'cost: null'."
            raise key_error("fuels", message)
        return self

    def gencost_row(self) -> tuple[float, ...]:
        # gencost cannot hold several fuels, and must not show another cost. Model 0 means none.
        return (0,) if self.fuels else super().gencost_row()


class MultiFuelCurve:
    """The piecewise quadratic cost of a generator that changes its fuel with its output."""

    def __init__(self, ranges: list[FuelRangeSpec]) -> None:
        self.breaks = np.array([fuel.up_to for fuel in ranges[:-1]], dtype=float)
        self.curves = np.array([(fuel.a, fuel.b, fuel.c) for fuel in ranges], dtype=float)
        self.discontinuities = [(at, at + JUMP_WIDTH) for at in self.breaks.tolist()]

    def cost(self, output: Floats) -> Floats:
        constant, linear, quadratic = self.curves[self.breaks.searchsorted(output)].T
        return constant + (linear + quadratic * output) * output


class FuelCost(Term):
    """The sum of the generators' cost curves, as MATPOWER's totcost gives them."""

    reads_only_monitored = True
    unit: ClassVar[str] = "$/h"
    declared_keys: ClassVar[DeclaredKeys] = {"generators": MultiFuelGeneratorSpec}

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        assert context.case.gencost is not None
        self.fuels = {row: MultiFuelCurve(f) for row, f in context.generators_with("fuels").items()}
        gencost = context.case.gencost.copy()
        gencost[list(self.fuels), : c.COST + 1] = c.POLYNOMIAL, 0, 0, 1, 0
        self.curves = CostCurves(context, gencost)
        self.varying = varying_costs(context)
        self.discontinuities = {row: curve.discontinuities for row, curve in self.fuels.items()} | {
            row: curve.discontinuities
            for row, curve in self.curves.segments.items()
            if curve.discontinuities and row < len(context.case.gen)
        }

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        table = solution.flows.table
        smooth = column_sums(self.curves.polynomial_costs(table))
        maxima = []
        for row, segments in self.curves.segments.items():
            if segments.convex:
                maxima.append(segments.lines(table[row]))
            else:
                smooth += segments.cost(table[row])
        for row, curve in self.fuels.items():
            smooth += curve.cost(table[row])
        for row, power, by_state in self.varying:
            smooth += by_state.repeat(solution.count) * table[row] ** power
        return PiecewiseSmoothCost(smooth, maxima=maxima)

    def compiled_kernel(self, weights: Floats) -> Accumulator | None:
        if self.curves.segments or self.fuels or self.varying:
            return None
        loop = partial(compiled_loop(_add_polynomials), self.curves.polynomials, weights)
        return lambda solution, totals: loop(solution.flows.table, totals)

    def as_matlab(self) -> dict[str, Any]:
        fuels = [
            {"row": row + 1, "breaks": curve.breaks, "curves": curve.curves}
            for row, curve in self.fuels.items()
        ]
        return {"gencost": self.curves.gencost, "fuels": fuels}


def _add_polynomials(polynomials: Floats, weights: Floats, table: Floats, totals: Floats) -> None:
    count = len(totals)
    cost = np.zeros(len(weights) * count)
    horner = np.empty(len(cost))
    for row in range(polynomials.shape[1]):
        outputs = table[row]
        highest = polynomials[0, row]
        for k in range(len(cost)):
            horner[k] = highest
        for power in range(1, len(polynomials)):
            coefficient = polynomials[power, row]
            for k in range(len(cost)):
                horner[k] = horner[k] * outputs[k] + coefficient
        for k in range(len(cost)):
            cost[k] += horner[k]
    for base_case, weight in enumerate(weights):
        for k in range(count):
            totals[k] += weight * cost[base_case * count + k]


class ValvePointSpec(SpecModel):
    """The valve points add |d sin(e (Pmin − P))| in $/h, with P in MW."""

    d: Number
    e: Number


class ValvePointGeneratorSpec(SpecModel):
    valve_point: ValvePointSpec | None = None


class ValvePointCost(FuelCost):
    """The fuel cost with the valve-point effect of Walters and Sheblé (1993)."""

    declared_keys: ClassVar[DeclaredKeys] = {"generators": ValvePointGeneratorSpec}
    includes: ClassVar[tuple[str, ...]] = ("fuel",)

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.rows, self.coefficients = coefficients(context, "valve_point")
        self.constants = np.vstack([self.coefficients, context.case.gen[self.rows, c.PMIN]])
        """The rows are d, e and Pmin, with a column for each generator."""
        self._repeated = BatchConstants(self.constants)

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        d, e, p_min = self._repeated(len(solution.inputs))
        ripple = d * np.sin(e * (p_min - solution.flows["pg"][self.rows]))
        return super().cost(solution)._replace(absolute=ripple)

    def compiled_kernel(self, weights: Floats) -> Accumulator | None:
        if (add_fuel := super().compiled_kernel(weights)) is None:
            return None
        loop = compiled_loop(_add_ripple)
        valves = np.column_stack([self.rows, *self.constants])

        def add(solution: BatchSolution, totals: Floats) -> None:
            add_fuel(solution, totals)
            loop(valves, weights, solution.flows.table, totals)

        return add

    def as_matlab(self) -> dict[str, Any]:
        return super().as_matlab() | {"valves": _matlab_rows(self.rows, self.coefficients)}


def _add_ripple(valves: Floats, weights: Floats, table: Floats, totals: Floats) -> None:
    """Add the valve-point effect. The sine is a series, because the library's is not vectorised."""
    for v in range(len(valves)):
        row, d, e, p_min = valves[v]
        for base_case, weight in enumerate(weights):
            outputs = table[int(row), base_case * len(totals) :]
            for k in range(len(totals)):
                angle = e * (p_min - outputs[k])
                half_turns = np.rint(angle * (1 / math.pi))
                angle = angle - half_turns * _PI_HEAD - half_turns * _PI_TAIL
                series = 0.0
                for coefficient in _SINE_SERIES:
                    series = series * (angle * angle) + coefficient
                totals[k] += weight * abs(d * (angle * series))


class EmissionSpec(SpecModel):
    """The emission is 0.01 (alpha + beta p + gamma p²) + omega exp(mu p) in t/h, with p in p.u."""

    alpha: Number = 0
    beta: Number = 0
    gamma: Number = 0
    omega: Number = 0
    mu: Number = 0


class EmissionGeneratorSpec(SpecModel):
    emission: EmissionSpec | None = None


class Emission(Term):
    """The sum of the generators' emission curves."""

    reads_only_monitored = True
    unit: ClassVar[str] = "t/h"
    declared_keys: ClassVar[DeclaredKeys] = {"generators": EmissionGeneratorSpec}

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.rows, self.coefficients = coefficients(context, "emission")

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        alpha, beta, gamma, omega, mu = self.coefficients[..., None]
        p = solution.flows["pg"][self.rows] / self.context.case.base_mva
        with np.errstate(over="ignore", invalid="ignore"):  # A candidate that overflows fails.
            each = 0.01 * (alpha + beta * p + gamma * p**2) + omega * np.exp(mu * p)
            return PiecewiseSmoothCost(column_sums(each))

    def as_matlab(self) -> dict[str, Any]:
        return {"curves": _matlab_rows(self.rows, self.coefficients)}
