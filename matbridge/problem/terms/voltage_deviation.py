"""`voltage_deviation`: the load buses' distances from 1 p.u., added up."""

from typing import ClassVar

from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class VoltageDeviation(Term):
    reads_only_monitored: ClassVar[bool] = True
    unit: ClassVar[str] = "p.u."

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(0.0, solved.flows["vm"][self.context.topology.pq] - 1)
