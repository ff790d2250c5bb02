"""`loss`: the active power lost in the branches."""

from typing import ClassVar

import numpy as np

from matbridge.arrays import Floats
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class Loss(Term):
    unit: ClassVar[str] = "MW"

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(solved.flows.loss())

    def shortcut(self) -> Accumulator:
        loop = compiled_loop(_add_losses)
        return lambda solved, weight, totals: loop(
            solved.flows["pf"], solved.flows["pt"], solved.hours, weight, totals
        )


def _add_losses(pf: Floats, pt: Floats, hours: int, weight: float, totals: Floats) -> None:
    count = len(totals)
    loss = np.zeros(hours * count)
    for row in range(len(pf)):
        for k in range(len(loss)):
            loss[k] += pf[row, k] + pt[row, k]
    for hour in range(hours):
        for k in range(count):
            totals[k] += weight * loss[hour * count + k]
