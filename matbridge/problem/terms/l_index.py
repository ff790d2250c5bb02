"""`l_index`: Kessel and Glavitsch's indicator of voltage collapse, at the worst load bus."""

import numpy as np

from matbridge.powerflow.engine import Inputs
from matbridge.powerflow.network import Network, product, summing
from matbridge.powerflow.reference.linear import LinearSystems
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class LIndex(Term):
    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.loads = loads = context.topology.pq
        if not loads.any():
            raise SpecError(("case",), "l_index needs load buses, and there are none. Use another.")
        self.network = network = Network(context.topology, controls.slots)
        self.inputs = Inputs(context.case, controls.slots)
        position = np.where(loads, np.cumsum(loads) - 1, -1)
        size = int(loads.sum())
        self.systems = LinearSystems(position[network.row], position[network.column], size)
        self.feeding = loads[network.row] & ~loads[network.column]
        self.add_feeds = summing(position[network.row[self.feeding]], size)

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        ybus = self.network.ybus(self.inputs.filled(solved.inputs))
        voltage = solved.flows["v_real"] + 1j * solved.flows["v_imag"]
        sources = voltage[self.network.column[self.feeding]]
        fed = self.add_feeds @ product(ybus[self.feeding], sources)
        with np.errstate(invalid="ignore"):  # a diverged candidate is NaN
            indices = np.abs(1 + self.systems.solve(ybus, fed) / voltage[self.loads])
        return PiecewiseSmoothCost(0.0, None, [indices])
