"""A solved batch as smooth functions, for methods that use gradients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from matbridge.arrays import Floats, Ints, column_sums
from matbridge.optimization import Interval, SmoothFunctions, ZonedQuantity
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.formulation import Formulation
from matbridge.problem.gradients.squares import probes, squares
from matbridge.problem.gradients.starts import starts
from matbridge.problem.solved import BatchSolution

# A cost's slope at an edge is measured this share of the way back that the output is beyond it.
_BACK = 1e-3


class SmoothView:
    """Of the first objective."""

    def __init__(self, formulation: Formulation, tolerance: float) -> None:
        self.formulation = formulation
        self.terms = formulation.sums[0] if formulation.sums else []
        self.limits = formulation.limits
        self.tolerance = tolerance
        gaps: dict[int, list[Interval]] = {}
        zones = [
            _tolerated(limit.prohibited_zones, formulation, tolerance) for limit in self.limits
        ]
        for part in [*zones, *(term.discontinuities for _, term in self.terms)]:
            for row, intervals in part.items():
                gaps[row] = _merged([*gaps.get(row, ()), *intervals])
        self._gapped_rows = list(gaps)
        controls = formulation.controls
        self.zoned_outputs = []
        for row, intervals in gaps.items():
            columns = controls.setting(CaseEntry("pg", row))
            for column in [None] * controls.hours if columns is None else columns.tolist():
                self.zoned_outputs.append(
                    ZonedQuantity(intervals, column, formulation.case.base_mva)
                )

    def __call__(self, solved: BatchSolution) -> SmoothFunctions:
        intact = solved.intact()
        functions = SmoothFunctions(
            *self._costs(intact),
            np.vstack([limit.constraint_values(solved) for limit in self.limits]) + self.tolerance,
            solved.by_state(intact.flows["pg"][self._gapped_rows]),
            BatchHints(self, solved),
        )
        if not any(term.discontinuities for _, term in self.terms):
            return functions
        return replace(functions, continued=partial(self._continued, functions, intact))

    def _continued(
        self, given: SmoothFunctions, intact: BatchSolution, ranges: Floats
    ) -> SmoothFunctions:
        edge = given.zoned_outputs.clip(*ranges[..., None])
        if not (beyond := given.zoned_outputs - edge).any():
            return given
        altered = replace(intact.flows, table=intact.flows.table.copy())
        costs = []
        for outputs in (edge, edge - _BACK * beyond):
            altered["pg"][self._gapped_rows] = outputs.reshape(len(self._gapped_rows), -1)
            smooth, maxima = self._costs(replace(intact, flows=altered))
            costs.append([smooth, *maxima])
        smooth, *maxima = (at + (at - back) / _BACK for at, back in zip(*costs, strict=True))
        return replace(given, smooth=smooth, maxima=maxima)

    def _costs(self, intact: BatchSolution) -> tuple[Floats, list[Floats]]:
        """The smooth part, and the pieces of each kink."""
        smooth = np.zeros(len(intact.inputs))
        maxima = []
        for weight, term in self.terms:
            pieces = term.pieces(intact)
            smooth += weight * pieces.smooth
            maxima += [weight * rows for rows in pieces.maxima]
            if pieces.absolute is not None:
                maxima += [weight * np.stack([row, -row]) for row in pieces.absolute]
        by_hour = [hour for rows in maxima for hour in np.hsplit(rows, intact.hours)]
        return column_sums(intact.by_state(smooth)), by_hour

    @cached_property
    def starts(self) -> Floats:
        return starts(self.formulation)


@dataclass
class BatchHints:
    """The landscape's `ProblemStructure`."""

    view: SmoothView
    solved: BatchSolution

    @property
    def column_colours(self) -> Ints:
        """A variable has one number in all hours."""
        columns = self.view.formulation.controls.columns
        groups = np.empty(self.solved.points.shape[1], dtype=np.intp)
        groups[columns] = columns[0]
        return groups

    def recombined(self, points: Floats) -> SmoothFunctions:
        formulation = self.view.formulation
        sources = []
        for columns in formulation.controls.columns:
            had = {row: k for k, row in enumerate(_as_bytes(self.solved.points, columns))}
            sources.append(list(map(had.__getitem__, _as_bytes(points, columns))))
        by_state = np.array(sources)[[state.hour for state in formulation.states]]
        return self.view(_taken(self.solved, points, by_state))

    def gauss_newton_residuals(self) -> Floats:
        case = self.view.formulation.case
        intact = self.solved.intact()
        first = np.full(probes(case), intact.by_state(intact.flows.converged).all(axis=0).argmax())
        repeated = _taken(intact, intact.points[first], np.tile(first, (intact.hours, 1)))
        return squares(case, self.view.terms, intact, repeated)

    def warm_starts(self) -> Floats:
        return self.view.starts.copy()


def _as_bytes(points: Floats, columns: Ints) -> list[bytes]:
    return points.take(columns, axis=1).view(f"V{8 * len(columns)}").ravel().tolist()


def _taken(solved: BatchSolution, points: Floats, sources: Ints) -> BatchSolution:
    """`sources` says for each (state, point) whose flow it gets."""
    flows = solved.flows
    chosen = np.ravel(sources.T + solved.count * np.arange(len(sources)), "F")
    outcomes = (flows.converged[chosen], flows.iterations[chosen], flows.islanded[chosen])
    taken = PowerFlowResults(flows.layout, flows.table.take(chosen, axis=1), *outcomes)
    return BatchSolution(points, solved.inputs[chosen], taken, solved.hours)


def _tolerated(
    gaps: Mapping[int, list[Interval]], formulation: Formulation, tolerance: float
) -> dict[int, list[Interval]]:
    """Less the tolerance, except for a controlled unit, which is always moved out of its gaps."""
    narrower = {}
    for row, intervals in gaps.items():
        controlled = formulation.controls.setting(CaseEntry("pg", row)) is not None
        depth = 0 if controlled else tolerance * formulation.case.base_mva
        narrower[row] = [(a + depth, b - depth) for a, b in intervals if b - a > 2 * depth]
    return narrower


def _merged(intervals: list[Interval]) -> list[Interval]:
    """Rising, with those that overlap made one."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            low = merged[-1][0]
            high = max(high, merged.pop()[1])
        merged.append((low, high))
    return merged
