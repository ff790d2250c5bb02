"""`valve_point`: fuel with the ripple of the steam valves."""

import math
from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import BatchConstants, Floats
from matbridge.files.models import Number, SpecModel
from matbridge.grid import columns as c
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.fuel import Fuel
from matbridge.problem.terms.term import PiecewiseSmoothCost, coefficients, matlab_rows

# π in two parts, of which the first has so few bits that its multiples are exact.
_PI_HEAD = 3.1415926534682512
_PI_TAIL = 1.2154201013012384e-10
# The sine's series by falling power. Up to a quarter turn, the rest is below the last bit.
_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


class ValvePoint(SpecModel):
    """Adds |d sin(e (Pmin − P))| in $/h."""

    d: Number
    e: Number


class ValvePointKeys(SpecModel):
    valve_point: ValvePoint | None = None


class ValvePointCost(Fuel):
    generator_keys: ClassVar[type[SpecModel] | None] = ValvePointKeys
    includes: ClassVar[tuple[str, ...]] = ("fuel",)

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.rows, self.numbers = coefficients(context, "valve_point")
        self.constants = np.vstack([self.numbers, context.case.gen[self.rows, c.PMIN]])
        self._repeated = BatchConstants(self.constants)

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        smooth, _, maxima = super().pieces(solved)
        d, e, lowest = self._repeated(len(solved.inputs))
        return PiecewiseSmoothCost(
            smooth, d * np.sin(e * (lowest - solved.flows["pg"][self.rows])), maxima
        )

    def shortcut(self) -> Accumulator | None:
        if (fuel := super().shortcut()) is None:
            return None
        loop = compiled_loop(_add_ripple)
        valves = np.column_stack([self.rows, *self.constants])

        def add(solved: BatchSolution, weight: float, totals: Floats) -> None:
            fuel(solved, weight, totals)
            loop(solved.flows.table, solved.hours, valves, weight, totals)

        return add

    def as_matlab(self) -> dict[str, Any]:
        return super().as_matlab() | {"valves": matlab_rows(self.rows, self.numbers)}


def _add_ripple(table: Floats, hours: int, valves: Floats, weight: float, totals: Floats) -> None:
    """With a sine of its own, because the library's takes one candidate at a time."""
    for v in range(len(valves)):
        row = int(valves[v, 0])
        d = valves[v, 1]
        e = valves[v, 2]
        lowest = valves[v, 3]
        for hour in range(hours):
            outputs = table[row, hour * len(totals) :]
            for k in range(len(totals)):
                angle = e * (lowest - outputs[k])
                half_turns = np.rint(angle * (1 / math.pi))
                angle = angle - half_turns * _PI_HEAD - half_turns * _PI_TAIL
                series = 0.0
                for coefficient in _SERIES:
                    series = series * (angle * angle) + coefficient
                totals[k] += weight * abs(d * (angle * series))
