"""`inverse_vsi`: 1 over the least voltage stability index of a radial network's buses."""

import numpy as np

from matbridge.powerflow.engine import Inputs
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import ControlSet
from matbridge.problem.graph import Graph
from matbridge.problem.solved import Solved
from matbridge.problem.terms.term import Pieces, Term


class InverseVsi(Term):
    """Across a branch from i, with P and Q arriving: Vi⁴ − 4 (Px − Qr)² − 4 (Pr + Qx) Vi²."""

    def __init__(self, context: Context, controls: ControlSet) -> None:
        super().__init__(context, controls)
        self.graph, self.inputs = Graph(context.topology), Inputs(context.case, controls.slots)
        switched = any(edit.slots[0].input == "status" for edit in controls.edits)
        if not switched and (loops := self.graph.shape(self.graph.closed).loops):
            message = (
                f"inverse_vsi needs a radial network, and this has {loops} loops. Use l_index."
            )
            raise SpecError(("case",), message)
        self.forwards = None if switched else self.graph.fed_forwards(self.graph.closed[:, None])

    def pieces(self, solved: Solved) -> Pieces:
        flows, given, topology = (
            solved.flows,
            self.inputs.filled(solved.inputs),
            self.context.topology,
        )
        closed = (given.status != 0) & self.graph.closed[:, None]
        forwards = self.graph.fed_forwards(closed) if self.forwards is None else self.forwards
        sending = np.where(forwards, flows["vm"][topology.from_bus], flows["vm"][topology.to_bus])
        p = np.where(forwards, flows["pt"], flows["pf"]) / -topology.case.base_mva
        q = np.where(forwards, flows["qt"], flows["qf"]) / -topology.case.base_mva
        r, x = given.r, given.x
        index = sending**4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * sending**2
        with np.errstate(divide="ignore"):  # past the point of collapse there is no cost
            inverses = 1 / np.maximum(index, 0)
        return Pieces(0.0 * flows["vm"][0], None, [np.where(closed, inverses, 0)])
