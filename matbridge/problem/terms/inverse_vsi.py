"""`inverse_vsi`: 1 over the least voltage stability index of a radial network's buses."""

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.grid.graph import Graph, parallel_branches
from matbridge.powerflow.engine import InputArrays, Inputs
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class InverseVsi(Term):
    """Across a branch, with P and Q arriving, the index is V⁴ − 4 (Px − Qr)² − 4 (Pr + Qx) V².

    V is the voltage at the sending end of the impedance. MATPOWER puts a transformer's ratio at
    the from end, so there V is the bus's voltage divided by the ratio.
    """

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.inputs = Inputs(context.case, controls.slots)
        slots = [slot for edit in controls.edits for slot in edit.slots]
        switches = {slot.row for slot in slots if slot.input == "status"}
        self.graph = Graph.with_parallels_joined(context.topology, switches)
        self.parallels = parallel_branches(context.topology, switches)
        self.has_ratios = _has_off_nominal_ratios(context, controls)
        if not switches and (loops := self.graph.shape(self.graph.closed).loops):
            message = (
                f"inverse_vsi needs a radial network, and this has {loops} loops. Use l_index."
            )
            raise SpecError(("case",), message)
        self.forwards = None if switches else self.graph.fed_forwards(self.graph.closed[:, None])

    @classmethod
    def correction(cls, context: Context, controls: VariableSet) -> str:
        affected = _has_off_nominal_ratios(context, controls)
        return "inverse_vsi ignored the transformers' ratios" if affected else ""

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        flows = solved.flows
        given = self.inputs.filled(solved.inputs)
        topology = self.context.topology
        closed = (given.status != 0) & self.graph.closed[:, None]
        forwards = self.graph.fed_forwards(closed) if self.forwards is None else self.forwards
        at_from_end = flows["vm"][topology.from_bus]
        if self.has_ratios:
            at_from_end /= np.where(given.ratio == 0, 1, given.ratio)
        sending = np.where(forwards, at_from_end, flows["vm"][topology.to_bus])
        p = np.where(forwards, flows["pt"], flows["pf"]) / -topology.case.base_mva
        q = np.where(forwards, flows["qt"], flows["qf"]) / -topology.case.base_mva
        index = _index(sending, p, q, given.r, given.x)
        for rows in self.parallels:
            index[rows[0]] = self._index_of_parallels(solved, given, rows, forwards[rows[0]])
        with np.errstate(divide="ignore"):  # past the point of collapse there is no cost
            inverses = 1 / np.maximum(index, 0)
        return PiecewiseSmoothCost(0.0 * flows["vm"][0], None, [np.where(closed, inverses, 0)])

    def _index_of_parallels(
        self, solved: BatchSolution, given: InputArrays, rows: list[int], first_forwards: Bools
    ) -> Floats:
        """Return the index of their Thévenin equivalent, as the receiving bus sees it.

        It is referred to the side of the ratios on which the impedances lie, as for one branch.
        """
        flows = solved.flows
        topology = self.context.topology
        starts = topology.from_bus[rows]
        forwards = (starts == starts[0])[:, None] == first_forwards
        ratio = np.where(given.ratio[rows] == 0, 1, given.ratio[rows])
        tap = ratio * np.exp(1j * np.radians(np.where(forwards, 1, -1) * given.shift[rows]))
        series = 1 / (given.r[rows] + 1j * given.x[rows])
        own = np.where(forwards, series, series / ratio**2).sum(axis=0)
        squared_ratio = np.abs(series.sum(axis=0) / own)
        ends = flows["vm"][[starts[0], topology.to_bus[rows[0]]]]
        source = np.where(first_forwards, *ends) * np.abs((series / tap).sum(axis=0) / own)
        impedance = 1 / (own * squared_ratio)
        base = -topology.case.base_mva
        p = np.where(forwards, flows["pt"][rows], flows["pf"][rows]).sum(axis=0) / base
        q = np.where(forwards, flows["qt"][rows], flows["qf"][rows]).sum(axis=0) / base
        return _index(source / np.sqrt(squared_ratio), p, q, impedance.real, impedance.imag)


def _has_off_nominal_ratios(context: Context, controls: VariableSet) -> bool:
    """Return whether a branch in service has, or can be given, a ratio other than 1."""
    ratios = context.case.branch[context.topology.branch_on, c.TAP]
    controlled = any(slot.input == "ratio" for slot in controls.slots)
    return controlled or not np.isin(ratios, (0, 1)).all()


def _index(sending: Floats, p: Floats, q: Floats, r: Floats, x: Floats) -> Floats:
    return sending**4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * sending**2
