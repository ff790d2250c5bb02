"""The cost curves in a case's gencost table: of active power, then of reactive power if any."""

from dataclasses import replace

import numpy as np

from matbridge.arrays import BatchConstants, Floats
from matbridge.files.models import Model, Number
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.context import Context, SpecError


class QuadraticCost(Model):
    """a + bP + cP² in $/h, with P in MW."""

    a: Number = 0
    b: Number = 0
    c: Number = 0


class Segments:
    """A piecewise linear curve. Beyond its ends it continues, as in MATPOWER's totcost."""

    def __init__(self, outputs: Floats, costs: Floats) -> None:
        self.breaks = outputs[1:-1]
        self.slopes = np.diff(costs) / np.diff(outputs)
        self.intercepts = costs[:-1] - self.slopes * outputs[:-1]
        self.convex = bool((np.diff(self.slopes) >= 0).all())

    def lines(self, output: Floats) -> Floats:
        """A convex curve is the largest of these."""
        return self.intercepts[:, None] + self.slopes[:, None] * output

    def cost(self, output: Floats) -> Floats:
        segment = np.searchsorted(self.breaks, output)
        return self.intercepts[segment] + self.slopes[segment] * output


class CostCurves:
    """Its rows are those of gencost, which are also the first rows of a table of flows."""

    def __init__(self, context: Context, gencost: Floats) -> None:
        case = context.case
        polynomials = np.zeros((gencost.shape[1] - c.COST, len(gencost)))
        self.segments: dict[int, Segments] = {}
        for row in np.flatnonzero(np.resize(context.topology.gen_on, len(gencost))).tolist():
            model, count = gencost[row, [c.COST_MODEL, c.NCOST]]
            width = count * (2 if model == c.PIECEWISE_LINEAR else 1)
            fits = width in range(len(polynomials) + 1)
            numbers = gencost[row, c.COST : c.COST + int(width)] if fits else np.array([np.nan])
            rising = count >= 2 and (np.diff(numbers[::2]) > 0).all()
            if model == c.POLYNOMIAL and np.isfinite(numbers).all():
                polynomials[len(polynomials) - len(numbers) :, row] = numbers
            elif model == c.PIECEWISE_LINEAR and np.isfinite(numbers).all() and rising:
                self.segments[row] = Segments(numbers[::2], numbers[1::2])
            else:
                generator = row % len(case.gen)
                raise SpecError(
                    ("case",),
                    f"{case.label('gen', generator)} has no usable row in gencost. Correct the "
                    f"case, or write generators: {{{context.labels[generator]}: "
                    "{cost: {b: 2, c: 0.01}}}.",
                )
        used = np.flatnonzero(polynomials.any(axis=1))
        self.polynomials = polynomials[min([*used, len(polynomials) - 2]) :].copy()
        """By falling power, then row."""
        self._repeated = BatchConstants(self.polynomials)

    def polynomial_costs(self, table: Floats) -> Floats:
        outputs = table[: self.polynomials.shape[1]]
        highest, *middle, constant = self._repeated(table.shape[1])
        costs = highest * outputs
        for coefficients in middle:
            costs += coefficients
            costs *= outputs
        costs += constant
        return costs


def with_usable_costs(case: Case) -> Case:
    """For MATPOWER, which knows no cost model 0."""
    assert case.gencost is not None
    missing = case.gencost[:, c.COST_MODEL] == 0
    if (missing & np.resize(case.gen[:, c.GEN_STATUS] > 0, len(missing))).any():
        return replace(case, gencost=None)
    gencost = case.gencost.copy()
    gencost[np.ix_(missing, [c.COST_MODEL, c.NCOST])] = c.POLYNOMIAL, 1
    return replace(case, gencost=gencost)
