"""The generators' cost curves, from a case's gencost table."""

import numpy as np

from matbridge.arrays import BatchConstants, Floats
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.problem.edits import generator_labels
from matbridge.problem.problem_keys import SpecError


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
    def __init__(self, topology: Topology) -> None:
        case = topology.case
        assert case.gencost is not None
        polynomials = np.zeros((case.gencost.shape[1] - c.COST, len(case.gen)))
        self.segments: dict[int, Segments] = {}
        for row in np.flatnonzero(topology.gen_on).tolist():
            model, count = case.gencost[row, [c.COST_MODEL, c.NCOST]]
            width = count * (2 if model == c.PIECEWISE_LINEAR else 1)
            fits = width in range(len(polynomials) + 1)
            numbers = (
                case.gencost[row, c.COST : c.COST + int(width)] if fits else np.array([np.nan])
            )
            rising = count >= 2 and (np.diff(numbers[::2]) > 0).all()
            if model == c.POLYNOMIAL and np.isfinite(numbers).all():
                polynomials[len(polynomials) - len(numbers) :, row] = numbers
            elif model == c.PIECEWISE_LINEAR and np.isfinite(numbers).all() and rising:
                self.segments[row] = Segments(numbers[::2], numbers[1::2])
            else:
                raise SpecError(
                    ("case",),
                    f"{case.label('gen', row)} has no usable row in gencost. Correct the case, or "
                    f"write generators: {{{generator_labels(case)[row]}: "
                    "{cost: {b: 2, c: 0.01}}}.",
                )
        used = np.flatnonzero(polynomials.any(axis=1))
        self.polynomials = polynomials[min([*used, len(polynomials) - 2]) :]
        """By falling power, then generator."""
        self._repeated = BatchConstants(self.polynomials)

    def polynomial_costs(self, pg: Floats) -> Floats:
        highest, *middle, constant = self._repeated(pg.shape[1])
        costs = highest * pg
        for coefficients in middle:
            costs += coefficients
            costs *= pg
        costs += constant
        return costs
