"""A solved batch as smooth functions, for methods that use gradients."""

import numpy as np

from matbridge.arrays import column_sums
from matbridge.landscape import Interval, SmoothFunctions, ZonedQuantity
from matbridge.powerflow.engine import Slot
from matbridge.problem.formulation import Formulation
from matbridge.problem.solved import Solved


class SmoothView:
    """Of the first objective."""

    def __init__(self, formulation: Formulation, tolerance: float) -> None:
        self.terms = formulation.sums[0] if formulation.sums else []
        self.limits, self.tolerance = formulation.limits, tolerance
        gaps: dict[int, list[Interval]] = {}
        for part in [*(limit.gaps for limit in self.limits), *(t.jumps for _, t in self.terms)]:
            for row, intervals in part.items():
                gaps[row] = _merged([*gaps.get(row, ()), *intervals])
        self._gapped_rows, controls = list(gaps), formulation.controls
        self.gapped = []
        for row, intervals in gaps.items():
            columns = controls.setting(Slot("pg", row))
            for column in [None] * controls.hours if columns is None else columns.tolist():
                self.gapped.append(ZonedQuantity(intervals, column, formulation.case.base_mva))

    def __call__(self, solved: Solved) -> SmoothFunctions:
        intact, maxima = solved.intact(), []
        smooth = np.zeros(len(intact.inputs))
        for weight, term in self.terms:
            pieces = term.pieces(intact)
            smooth += weight * pieces.smooth
            maxima += [weight * rows for rows in pieces.maxima]
            if pieces.absolute is not None:
                maxima += [weight * np.stack([row, -row]) for row in pieces.absolute]
        return SmoothFunctions(
            column_sums(solved.by_state(smooth)),
            [hour for rows in maxima for hour in np.hsplit(rows, solved.hours)],
            np.vstack([limit.margins(solved) for limit in self.limits]) + self.tolerance,
            solved.by_state(intact.flows["pg"][self._gapped_rows]),
        )


def _merged(intervals: list[Interval]) -> list[Interval]:
    """Rising, with those that overlap made one."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low < merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged
