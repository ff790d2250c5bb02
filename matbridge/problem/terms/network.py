"""The terms that measure the network, such as its loss and its voltage stability."""

from functools import partial
from typing import ClassVar

import numpy as np

from matbridge.arrays import Bools, Floats, column_sums
from matbridge.grid import columns as c
from matbridge.grid.graph import Graph, parallel_branches
from matbridge.powerflow.engine import InputArrays, InputVector
from matbridge.powerflow.network import LinearSystems, Network, product, summation_matrix
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.base.context import Context
from matbridge.problem.base.kernels import Accumulator, compiled_loop
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet


class Loss(Term):
    """The active power that is lost in the branches, Σ (Pf + Pt)."""

    unit: ClassVar[str] = "MW"

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(solution.flows.loss())

    def compiled_kernel(self, weights: Floats) -> Accumulator:
        loop = partial(compiled_loop(_add_losses), weights)
        return lambda solution, totals: loop(solution.flows["pf"], solution.flows["pt"], totals)


def _add_losses(weights: Floats, pf: Floats, pt: Floats, totals: Floats) -> None:
    count = len(totals)
    loss = np.zeros(len(weights) * count)
    for row in range(len(pf)):
        for k in range(len(loss)):
            loss[k] += pf[row, k] + pt[row, k]
    for base_case, weight in enumerate(weights):
        for k in range(count):
            totals[k] += weight * loss[base_case * count + k]


class ReactiveLoss(Term):
    """The reactive power that the branches absorb, Σ (Qf + Qt). Line charging makes it smaller."""

    unit: ClassVar[str] = "MVAr"

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(column_sums(solution.flows["qf"] + solution.flows["qt"]))


class Import(Term):
    """The active power of the slack, which is negative where the network exports."""

    reads_only_monitored = True
    unit: ClassVar[str] = "MW"

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(
            column_sums(solution.flows["pg"][self.context.topology.slack_gens])
        )


class SquaredDeviation(Term):
    """The sum of (Vm − 1)² over the load buses."""

    reads_only_monitored = True
    unit: ClassVar[str] = "p.u."

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        deviations = solution.flows["vm"][self.context.topology.pq] - 1
        return PiecewiseSmoothCost(column_sums(deviations**2))


class LargestDeviation(Term):
    """The largest |Vm − 1| of a load bus."""

    reads_only_monitored = True
    unit: ClassVar[str] = "p.u."

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        if not context.topology.pq.any():
            message = "largest_deviation needs load buses, and there are none. Use another."
            raise SpecError(("case",), message)

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        deviations = solution.flows["vm"][self.context.topology.pq] - 1
        return PiecewiseSmoothCost(0.0, maxima=[np.vstack([deviations, -deviations])])


class VoltageDeviation(Term):
    """The sum of |Vm − 1| over the load buses."""

    reads_only_monitored = True
    unit: ClassVar[str] = "p.u."

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        return PiecewiseSmoothCost(0.0, absolute=solution.flows["vm"][self.context.topology.pq] - 1)


class LIndex(Term):
    """The L-index of voltage stability (Kessel and Glavitsch, 1986), at the worst load bus.

    With Ybus split into the load buses L and the generator buses G, it is the largest element of
    |1 + (Y_LL⁻¹ Y_LG V_G) / V_L|. It is 0 without load, and 1 at the point of collapse.
    """

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        loads = context.topology.pq
        if not loads.any():
            raise SpecError(("case",), "l_index needs load buses, and there are none. Use another.")
        self.network = Network(context.topology, controls.entries)
        self.inputs = InputVector(context.case, controls.entries)
        position = np.where(loads, np.cumsum(loads) - 1, -1)
        rows = position[self.network.row]
        self.y_ll = LinearSystems(rows, position[self.network.column], int(loads.sum()))
        self.in_y_lg = loads[self.network.row] & ~loads[self.network.column]
        self.sum_by_load = summation_matrix(rows[self.in_y_lg], int(loads.sum()))

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        ybus = self.network.ybus(self.inputs.for_batch(solution.inputs))
        voltage = solution.flows["v_real"] + 1j * solution.flows["v_imag"]
        sources = voltage[self.network.column[self.in_y_lg]]
        currents = self.sum_by_load @ product(ybus[self.in_y_lg], sources)
        with np.errstate(invalid="ignore"):  # A candidate that diverged is NaN.
            ratios = self.y_ll.solve(ybus, currents) / voltage[self.context.topology.pq]
            return PiecewiseSmoothCost(0.0, maxima=[np.abs(1 + ratios)])


class InverseVsi(Term):
    """The inverse of the least voltage stability index (VSI) of a radial network's buses.

    The index of Chakravorty and Das (2001) is V⁴ − 4 (Px − Qr)² − 4 (Pr + Qx) V², where P and Q
    arrive at the bus through the impedance r + jx, and V is the voltage at the sending end of that
    impedance. MATPOWER puts a transformer's ratio at the from end, so V there is the bus's voltage
    divided by the ratio.
    """

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.inputs = InputVector(context.case, controls.entries)
        entries = [entry for edit in controls.edits for entry in edit.entries]
        switches = {entry.row for entry in entries if entry.input == "status"}
        self.graph = Graph.with_parallels_joined(context.topology, switches)
        self.parallels = parallel_branches(context.topology, switches)
        self.has_ratios = _has_off_nominal_ratios(context, controls)
        if not switches and (loops := self.graph.connectivity(self.graph.closed).loops):
            message = f"inverse_vsi needs a radial network, and this has {loops} loops."
            raise SpecError(("case",), f"{message} Use l_index.")
        self.forwards = (
            None if switches else self.graph.from_end_is_upstream(self.graph.closed[:, None])
        )
        """Whether each branch is fed at its from end, or None if the switches decide that."""

    @classmethod
    def correction(cls, context: Context, controls: VariableSet) -> str:
        affected = _has_off_nominal_ratios(context, controls)
        return "inverse_vsi ignored the transformers' ratios" if affected else ""

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        flows = solution.flows
        given = self.inputs.for_batch(solution.inputs)
        topology = self.context.topology
        closed = (given.status != 0) & self.graph.closed[:, None]
        forwards = (
            self.graph.from_end_is_upstream(closed) if self.forwards is None else self.forwards
        )
        at_from_end = flows["vm"][topology.from_bus]
        if self.has_ratios:
            at_from_end /= np.where(given.ratio == 0, 1, given.ratio)
        sending = np.where(forwards, at_from_end, flows["vm"][topology.to_bus])
        p = np.where(forwards, flows["pt"], flows["pf"]) / -topology.case.base_mva
        q = np.where(forwards, flows["qt"], flows["qf"]) / -topology.case.base_mva
        index = _vsi(sending, p, q, given.r, given.x)
        for rows in self.parallels:
            index[rows[0]] = self._vsi_of_parallels(flows, given, rows, forwards[rows[0]])
        with np.errstate(divide="ignore"):  # Past the point of collapse, the cost is infinite.
            inverses = 1 / np.maximum(index, 0)
        nan_if_diverged = 0.0 * flows["vm"][0]
        return PiecewiseSmoothCost(nan_if_diverged, maxima=[np.where(closed, inverses, 0)])

    def _vsi_of_parallels(
        self, flows: PowerFlowResults, given: InputArrays, rows: list[int], first_forwards: Bools
    ) -> Floats:
        """Return the index of the Thévenin equivalent of parallel branches, seen from their load.

        It is referred to the side of the ratios on which the impedances lie, as for one branch.
        """
        topology = self.context.topology
        starts = topology.from_bus[rows]
        forwards = (starts == starts[0])[:, None] == first_forwards
        ratio = np.where(given.ratio[rows] == 0, 1, given.ratio[rows])
        tap = ratio * np.exp(1j * np.radians(np.where(forwards, 1, -1) * given.shift[rows]))
        series = 1 / (given.r[rows] + 1j * given.x[rows])
        admittance = np.where(forwards, series, series / ratio**2).sum(axis=0)
        squared_ratio = np.abs(series.sum(axis=0) / admittance)
        ends = flows["vm"][[starts[0], topology.to_bus[rows[0]]]]
        source = np.where(first_forwards, *ends) * np.abs((series / tap).sum(axis=0) / admittance)
        impedance = 1 / (admittance * squared_ratio)
        base = -topology.case.base_mva
        p = np.where(forwards, flows["pt"][rows], flows["pf"][rows]).sum(axis=0) / base
        q = np.where(forwards, flows["qt"][rows], flows["qf"][rows]).sum(axis=0) / base
        return _vsi(source / np.sqrt(squared_ratio), p, q, impedance.real, impedance.imag)


def _has_off_nominal_ratios(context: Context, controls: VariableSet) -> bool:
    """Return whether a branch in service has, or can be given, a ratio other than 1."""
    ratios = context.case.branch[context.topology.branch_on, c.TAP]
    controlled = any(entry.input == "ratio" for entry in controls.entries)
    return controlled or not np.isin(ratios, (0, 1)).all()


def _vsi(sending: Floats, p: Floats, q: Floats, r: Floats, x: Floats) -> Floats:
    return sending**4 - 4 * (p * x - q * r) ** 2 - 4 * (p * r + q * x) * sending**2
