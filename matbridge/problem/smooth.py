"""A solved batch as smooth functions, and the problem's structure, for gradient methods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from matbridge.arrays import Floats, Ints
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.optimization import Interval, SmoothFunctions, ZonedOutput
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.base.kinds import PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.formulation import Formulation
from matbridge.problem.warm_starts import warm_starts

# The slope of a cost at an edge is measured over this share of the output's distance from the edge.
_SLOPE_STEP = 1e-3
# Reactive losses cost nothing, but they curve the constraints. So x counts this much beside r.
_REACTIVE_SHARE = 0.02
_PROBE_PU = 1e-4


class SmoothModel:
    """Turns solutions into the `SmoothFunctions` of a formulation's first objective."""

    def __init__(self, formulation: Formulation, tolerance: float) -> None:
        self.formulation = formulation
        self.terms = formulation.terms[0] if formulation.terms else []
        self.tolerance = tolerance
        self.jumps_at_zero = sorted({k for _, term in self.terms for k in term.jumps_at_zero})
        by_row: dict[int, list[Interval]] = {}
        zones = [self._narrowed(each.prohibited_zones) for each in formulation.disjunctions]
        for part in [*zones, *(term.discontinuities for _, term in self.terms)]:
            for row, intervals in part.items():
                by_row[row] = _merged([*by_row.get(row, ()), *intervals])
        self._zoned_rows = list(by_row)
        self.zoned_outputs = []
        for row, intervals in by_row.items():
            columns = formulation.controls.columns_of(CaseEntry("pg", row))
            for point in formulation.context.base_cases:
                column = None if columns is None else int(columns[point.decision])
                self.zoned_outputs.append(ZonedOutput(intervals, column, formulation.case.base_mva))

    def _narrowed(self, zones: Mapping[int, list[Interval]]) -> dict[int, list[Interval]]:
        """Narrow the zones by the tolerance, except where a repair moves the output out of them."""
        narrower = {}
        for row, intervals in zones.items():
            repaired = self.formulation.controls.columns_of(CaseEntry("pg", row)) is not None
            depth = 0 if repaired else self.tolerance * self.formulation.case.base_mva
            narrower[row] = [(a + depth, b - depth) for a, b in intervals if b - a > 2 * depth]
        return narrower

    def __call__(self, solution: BatchSolution) -> SmoothFunctions:
        base = solution.base_cases()
        functions = SmoothFunctions(
            *self._costs(base),
            self.formulation.constraint_set.constraint_values(solution) + self.tolerance,
            solution.by_candidate(base.flows["pg"][self._zoned_rows]),
            _BatchStructure(self, solution),
        )
        if not any(term.discontinuities for _, term in self.terms):
            return functions
        return replace(functions, extrapolated=partial(self._extrapolated, functions, base))

    def _extrapolated(
        self, given: SmoothFunctions, base: BatchSolution, ranges: Floats
    ) -> SmoothFunctions:
        """Extend the cost linearly where an output is beyond its range, so that it has no jump."""
        edge = given.zoned_outputs.clip(*ranges[..., None])
        if not (beyond := given.zoned_outputs - edge).any():
            return given
        altered = replace(base.flows, table=base.flows.table.copy())
        costs = []
        for outputs in (edge, edge - _SLOPE_STEP * beyond):
            altered["pg"][self._zoned_rows] = outputs.reshape(len(self._zoned_rows), -1)
            smooth, maxima = self._costs(replace(base, flows=altered))
            costs.append([smooth, *maxima])
        smooth, *maxima = (at + (at - back) / _SLOPE_STEP for at, back in zip(*costs, strict=True))
        return replace(given, smooth=smooth, maxima=maxima)

    def _costs(self, base: BatchSolution) -> tuple[Floats, list[Floats]]:
        """Return the smooth part of the cost, and its maxima. |x| becomes max(x, −x)."""
        smooth, maxima = _weighted_parts(
            [each for each in self.terms if not each[1].is_counted_once], base
        )
        smooth = base.weighted_sum(np.broadcast_to(smooth, len(base.inputs)))
        maxima = [
            weight * part
            for rows in maxima
            for weight, part in zip(base.weights, np.hsplit(rows, len(base.weights)), strict=True)
        ]
        once, of_once = _weighted_parts(
            [each for each in self.terms if each[1].is_counted_once], base
        )
        return smooth + once, maxima + of_once

    @cached_property
    def warm_starts(self) -> Floats:
        return warm_starts(self.formulation)


def _weighted_parts(
    terms: Sequence[tuple[float, Term]], base: BatchSolution
) -> tuple[Floats | float, list[Floats]]:
    smooth: Floats | float = 0.0
    maxima = []
    for weight, term in terms:
        cost = term.cost(base)
        if weight < 0:  # Minus a maximum is no maximum, so it has to count as smooth.
            cost = PiecewiseSmoothCost(cost.total())
        smooth = smooth + weight * cost.smooth
        maxima += [weight * rows for rows in cost.maxima]
        if cost.absolute is not None:
            maxima += [weight * np.stack([row, -row]) for row in cost.absolute]
    return smooth, maxima


@dataclass
class _BatchStructure:
    """The `ProblemStructure` of a solved batch."""

    model: SmoothModel
    solution: BatchSolution

    @property
    def column_colours(self) -> Ints:
        """Give the copies of a variable in all decisions one colour."""
        columns = self.model.formulation.controls.columns
        colours = np.empty(self.solution.points.shape[1], dtype=np.intp)
        colours[columns] = columns[0]
        return colours

    def recombined(self, points: Floats) -> SmoothFunctions:
        formulation = self.model.formulation
        sources = []
        for columns in formulation.controls.columns:
            solved = {row: k for k, row in enumerate(_as_bytes(self.solution.points, columns))}
            sources.append(list(map(solved.__getitem__, _as_bytes(points, columns))))
        decisions = [point.decision for point in formulation.operating_points]
        return self.model(_gathered(self.solution, points, np.array(sources)[decisions]))

    def gauss_newton_residuals(self) -> Floats:
        """Return residuals for the curvature of the generators' costs and of the losses.

        A generator whose cost has the second derivative h gives √h Pg. A branch loses about
        r (P² + Q²), so at the marginal cost λ it gives √(2λr) P and √(2λr) Q.
        """
        case = self.model.formulation.case
        base = self.solution.base_cases()
        terms = [
            (a * b, each) for a, term in self.model.terms for b, each in term.terms_of_a_state()
        ]
        curvatures, marginal_cost = _curvatures_and_marginal_cost(case, terms, base)
        resistance = np.abs(case.branch[:, [c.BR_R, c.BR_X]]) @ [1, _REACTIVE_SHARE]
        of_losses = np.outer(2 * np.nan_to_num(resistance) / case.base_mva, marginal_cost)
        rows = []
        for quantity, weights in (
            (base.flows["pg"], curvatures),
            ((base.flows["pf"] - base.flows["pt"]) / 2, of_losses),
            ((base.flows["qf"] - base.flows["qt"]) / 2, of_losses),
        ):
            rows.append(np.sqrt(weights).reshape(-1, 1) * base.by_candidate(quantity))
        return np.vstack(rows)

    def warm_starts(self) -> Floats:
        return self.model.warm_starts.copy()


def _curvatures_and_marginal_cost(
    case: Case, terms: Sequence[tuple[float, Term]], base: BatchSolution
) -> tuple[Floats, Floats]:
    """Return each generator's d²cost/dPg², and the cost of one more MW of loss, by base case.

    They are finite differences of the terms at the first candidate that converged. Only the power
    flow results are altered, so this works for any term and solves no power flow.
    """
    count = len(case.gen)
    step = _PROBE_PU * case.base_mva
    # The copies are four for each generator, one with more loss, and one that stays as it is.
    copies = np.full(4 * count + 2, base.by_candidate(base.flows.converged).all(axis=0).argmax())
    probes = _gathered(base, base.points[copies], np.tile(copies, (len(base.weights), 1)))
    layout = probes.flows.layout
    table = probes.flows.table.reshape(layout.height, len(base.weights), -1)
    gens = np.arange(count)
    outputs = np.abs(table[layout.pg, :, 0]) + step
    for k, shift in enumerate((-2, -1, 1, 2)):
        table[layout.pg.start + gens, :, k * count + gens] += shift * step
    table[layout.pf.start, :, -2] += step
    totals = np.zeros(len(probes.inputs))
    for weight, term in terms:
        totals += weight * term.cost(probes).total()
    costs = base.weights[:, None] * probes.by_candidate(totals)
    changes = np.nan_to_num(costs - costs[:, -1:]).T / step
    far_down, down, up, far_up = changes[:-2].reshape(4, count, -1)
    # A kink or a jump can lie on only one side, so the smaller of the two sides is used.
    curvatures = np.minimum(far_down - 2 * down, far_up - 2 * up).clip(0) / step
    slopes = np.minimum(np.abs(down), np.abs(up))
    return curvatures, np.average(slopes, axis=0, weights=outputs) + np.abs(changes[-2])


def _as_bytes(points: Floats, columns: Ints) -> list[bytes]:
    return points.take(columns, axis=1).view(f"V{8 * len(columns)}").ravel().tolist()


def _gathered(solution: BatchSolution, points: Floats, sources: Ints) -> BatchSolution:
    """Give points[k] the power flow of the candidate sources[p, k] at each operating point p."""
    flows = solution.flows
    chosen = np.ravel(sources.T + solution.count * np.arange(len(sources)), "F")
    outcomes = (flows.converged[chosen], flows.iterations[chosen], flows.islanded[chosen])
    taken = PowerFlowResults(flows.layout, flows.table.take(chosen, axis=1), *outcomes)
    return BatchSolution(points, solution.inputs[chosen], taken, solution.weights)


def _merged(intervals: list[Interval]) -> list[Interval]:
    """Sort the intervals, and join those that overlap."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged
