"""The cost curves in a case's gencost table: those of active power, then any of reactive power."""

from dataclasses import replace

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError

# For gradient methods, the two sides of a jump in a cost are this many MW apart.
JUMP_WIDTH = 1e-6


class PiecewiseLinearCurve:
    """A piecewise linear curve. Beyond its ends it continues, as in MATPOWER's totcost.

    Two points at one output are a jump. As in totcost, that output has the second point's cost.
    """

    def __init__(self, outputs: Floats, costs: Floats) -> None:
        starts = np.flatnonzero(np.diff(outputs))
        self.slopes = np.diff(costs)[starts] / np.diff(outputs)[starts]
        self.intercepts = costs[starts] - self.slopes * outputs[starts]
        breaks = outputs[starts[1:]]
        jumps = np.diff(starts) > 1
        self.breaks = np.where(jumps, np.nextafter(breaks, -np.inf), breaks)
        """The outputs between the segments. Each belongs to the segment below it."""
        self.discontinuities = [(at - JUMP_WIDTH, at) for at in breaks[jumps].tolist()]
        self.convex = bool((np.diff(self.slopes) >= 0).all()) and not self.discontinuities

    def lines(self, output: Floats) -> Floats:
        """Return each segment's line at the outputs. A convex curve is the maximum of its lines."""
        return self.intercepts[:, None] + self.slopes[:, None] * output

    def cost(self, output: Floats) -> Floats:
        segment = np.searchsorted(self.breaks, output)
        return self.intercepts[segment] + self.slopes[segment] * output


class CostCurves:
    """The polynomial and piecewise linear curves of the generators in service, by row of gencost.

    A table of power flow results starts with Pg and then Qg, so its rows match those of gencost.
    """

    def __init__(self, context: Context, gencost: Floats) -> None:
        polynomials = np.zeros((gencost.shape[1] - c.COST, len(gencost)))
        self.segments: dict[int, PiecewiseLinearCurve] = {}
        self.gencost = gencost.copy()
        """The table without repeated points, at which MATPOWER's totcost can give NaN."""
        for row in np.flatnonzero(np.resize(context.topology.gen_on, len(gencost))).tolist():
            try:
                numbers = _parameters(gencost[row])
            except ValueError as fault:
                raise _unusable(context, row, str(fault)) from None
            if gencost[row, c.COST_MODEL] == c.POLYNOMIAL:
                polynomials[len(polynomials) - len(numbers) :, row] = numbers
            elif len(numbers):
                self.segments[row] = PiecewiseLinearCurve(numbers[::2], numbers[1::2])
                self.gencost[row, c.NCOST] = len(numbers) // 2
                self.gencost[row, c.COST : c.COST + len(numbers)] = numbers
        used = np.flatnonzero(polynomials.any(axis=1))
        self.polynomials = polynomials[min([*used, len(polynomials) - 2]) :].copy()
        """The coefficients: a row for each power, highest first, and a column for each curve."""
        self._repeated = BatchConstants(self.polynomials)

    def polynomial_costs(self, table: Floats) -> Floats:
        """Return each polynomial's cost in each power flow, by Horner's rule."""
        outputs = table[: self.polynomials.shape[1]]
        highest, *middle, constant = self._repeated(table.shape[1])
        costs = highest * outputs
        for coefficients in middle:
            costs += coefficients
            costs *= outputs
        costs += constant
        return costs


def _parameters(row: Floats) -> Floats:
    """Return the coefficients or points in a row of gencost. A ValueError names its fault."""
    model, count = row[[c.COST_MODEL, c.NCOST]]
    if model not in (c.POLYNOMIAL, c.PIECEWISE_LINEAR):
        raise ValueError(f"its model is {model:g}, and not 1 or 2" if model else "")
    width = count * (2 if model == c.PIECEWISE_LINEAR else 1)
    if count % 1 or width not in range(len(row) - c.COST + 1):
        raise ValueError(f"n is {count:g}, which does not fit its {len(row) - c.COST} numbers")
    numbers = row[c.COST : c.COST + int(width)]
    if not np.isfinite(numbers).all():
        raise ValueError("a number is not finite")
    return numbers if model == c.POLYNOMIAL or not count else _distinct_points(numbers)


def _distinct_points(numbers: Floats) -> Floats:
    """Leave out each point that repeats the one before it, as when a short curve is padded."""
    points = numbers.reshape(-1, 2)
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    widths = np.diff(points[:, 0])
    if (widths < 0).any() or not widths.any():
        raise ValueError("the outputs of its points do not rise")
    if not widths[-1]:
        raise ValueError(f"its last output, {points[-1, 0]:g}, has two costs")
    # After a jump at the first output, no output has the cost before it.
    return points[np.argmax(widths > 0) :].ravel()


def _unusable(context: Context, row: int, fault: str) -> SpecError:
    reactive, generator = divmod(row, len(context.case.gen))
    label = context.case.label("gen", generator)
    reason = f" ({fault})" if fault else ""
    if reactive:
        what = f"the reactive cost of {label}"
        remedy = context.ignore_key("reactive_costs")
    else:
        what = label
        remedy = f"generators: {{{context.labels[generator]}: {{cost: {{b: 2, c: 0.01}}}}}}"
    message = f"{what} has no usable row in gencost{reason}. Correct the case, or write {remedy}."
    return SpecError(("case",), message)


def unusable_reactive_costs(context: Context) -> list[int]:
    """Return the generators in service whose row in the second half of gencost is unusable."""
    assert context.case.gencost is not None
    found = []
    for generator, row in enumerate(context.case.gencost[len(context.case.gen) :]):
        try:
            _parameters(row)
        except ValueError:
            found.append(generator)
    return [generator for generator in found if context.topology.gen_on[generator]]


def with_usable_costs(case: Case) -> Case:
    """Return the case for MATPOWER, which does not know our cost model 0 for a missing cost."""
    assert case.gencost is not None
    missing = case.gencost[:, c.COST_MODEL] == 0
    if (missing & np.resize(case.gen[:, c.GEN_STATUS] > 0, len(missing))).any():
        return replace(case, gencost=None)
    gencost = case.gencost.copy()
    gencost[np.ix_(missing, [c.COST_MODEL, c.NCOST])] = c.POLYNOMIAL, 1
    return replace(case, gencost=gencost)


def varying_costs(context: Context) -> list[tuple[int, int, Floats]]:
    """Return the cost coefficients that name a column of the profile. In gencost they are 0.

    Each is a generator's row, the power of P that it multiplies, and its value in each state.
    """
    return [
        (
            row,
            "abc".index(key),
            context.column(name, ("generators", context.labels[row], "cost", key)),
        )
        for row, cost in context.generators_with("cost").items()
        for key, name in cost.columns.items()
    ]


def write_varying_costs(gencost: Floats, context: Context, states: Ints | int) -> None:
    """Write the coefficients of a state into a table. For several, it has one more axis."""
    for row, power, values in varying_costs(context):
        gencost[row, c.COST + 2 - power] = values[states]
