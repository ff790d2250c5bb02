"""`fuel`: the generators' costs."""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats, column_sums
from matbridge.files.models import SpecModel
from matbridge.grid import columns as c
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.cost_curves import CostCurves
from matbridge.problem.terms.multi_fuel import FuelKeys, FuelRanges
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class Fuel(Term):
    reads_only_monitored: ClassVar[bool] = True
    unit: ClassVar[str] = "$/h"
    generator_keys: ClassVar[type[SpecModel] | None] = FuelKeys

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        assert context.case.gencost is not None
        self.fuels = {row: FuelRanges(f) for row, f in context.generators_with("fuels").items()}
        gencost = context.case.gencost.copy()
        gencost[list(self.fuels), : c.COST + 1] = c.POLYNOMIAL, 0, 0, 1, 0
        self.curves = CostCurves(context, gencost)
        self.discontinuities = {
            row: ranges.discontinuities for row, ranges in self.fuels.items()
        } | {
            row: segments.discontinuities
            for row, segments in self.curves.segments.items()
            if segments.discontinuities and row < len(context.case.gen)
        }

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        table = solved.flows.table
        smooth = column_sums(self.curves.polynomial_costs(table))
        maxima = []
        for row, segments in self.curves.segments.items():
            if segments.convex:
                maxima.append(segments.lines(table[row]))
            else:
                smooth += segments.cost(table[row])
        for row, ranges in self.fuels.items():
            smooth += ranges.cost(table[row])
        return PiecewiseSmoothCost(smooth, None, maxima)

    def shortcut(self) -> Accumulator | None:
        if self.curves.segments or self.fuels:
            return None
        loop = compiled_loop(_add_polynomials)
        polynomials = self.curves.polynomials
        return lambda solved, weight, totals: loop(
            solved.flows.table, solved.hours, polynomials, weight, totals
        )

    def as_matlab(self) -> dict[str, Any]:
        fuels = [
            {"row": row + 1, "breaks": f.breaks, "curves": f.curves}
            for row, f in self.fuels.items()
        ]
        return {"gencost": self.curves.gencost, "fuels": fuels}


def _add_polynomials(
    table: Floats, hours: int, polynomials: Floats, weight: float, totals: Floats
) -> None:
    count = len(totals)
    cost = np.zeros(hours * count)
    term = np.empty(hours * count)
    for row in range(polynomials.shape[1]):
        outputs = table[row]
        highest = polynomials[0, row]
        for k in range(len(cost)):
            term[k] = highest
        for power in range(1, len(polynomials)):
            coefficient = polynomials[power, row]
            for k in range(len(cost)):
                term[k] = term[k] * outputs[k] + coefficient
        for k in range(len(cost)):
            cost[k] += term[k]
    for hour in range(hours):
        for k in range(count):
            totals[k] += weight * cost[hour * count + k]
