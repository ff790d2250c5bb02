"""The bound of a problem: its relaxation, refined by splitting the ranges of nonconvex costs.

The open nodes always cover every feasible point, so the least of their bounds holds whenever the
search stops.
"""

import heapq
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats
from matbridge.optimization import Interval
from matbridge.powerflow.options import NewtonOptions
from matbridge.problem.formulation import Formulation
from matbridge.relaxation.assembly import Relaxation, relax
from matbridge.relaxation.conic_solver import ConicSolver
from matbridge.relaxation.envelopes import LINES, lines_below

# Branching ends when it could gain no more than this share of the bound.
_GAIN = 1e-5
# A certificate that is this share below the solver's objective is worth a remark.
_INACCURATE = 1e-3
# By default, the solves times the buses of each.
_WORK = 3000
_CUTS = LINES + 2


class Bound(NamedTuple):
    value: float
    """Infinite where no point is feasible, and minus that where nothing is proven."""
    remarks: list[str]


@dataclass(order=True)
class _Node:
    bound: float
    ranges: list[Interval] = field(compare=False)
    arguments: Floats = field(compare=False)
    """Of each curve, at the relaxation's optimum."""
    excess: Floats = field(compare=False)
    accurate: bool = field(compare=False, default=True)


def lower_bound(
    formulation: Formulation,
    solves: int | None = None,
    mismatch: float = NewtonOptions.tolerance,
    iterations: int = 200,
) -> Bound:
    """`mismatch` is the power flow's tolerance, and `iterations` the limit of each solve."""
    relaxation = relax(formulation)
    search = _Search(relaxation, mismatch, iterations)
    solves = solves or max(4, _WORK // max(relaxation.buses, 30))
    ranges = [envelope.range for envelope in relaxation.envelopes]
    middles = np.array([np.mean(ends) for ends in ranges])
    root = search.solved(ranges, _Node(-np.inf, ranges, middles, np.zeros(len(ranges))))
    if _can_gain(root) and solves > 1:
        root = search.solved(ranges, root)  # with the lines drawn where they matter
    nodes = [root]
    while _can_gain(nodes[0]) and search.solves + 2 <= solves:
        parent = heapq.heappop(nodes)
        k = int(parent.excess.argmax())
        for half in relaxation.envelopes[k].curve.halves(*parent.ranges[k], parent.arguments[k]):
            ranges = [*parent.ranges[:k], half, *parent.ranges[k + 1 :]]
            heapq.heappush(nodes, search.solved(ranges, parent))
    lowest = nodes[0]
    remarks = list(relaxation.program.loosened)
    if lowest.bound == np.inf:
        return Bound(np.inf, ["no point is feasible"])
    if _can_gain(lowest):
        remarks.append(f"branching stopped after {search.solves} solves")
    if not lowest.accurate:
        remarks.append("the solver's answer was inaccurate")
    return Bound(lowest.bound, remarks)


def _can_gain(node: _Node) -> bool:
    return bool(np.isfinite(node.bound) and node.excess.clip(0).sum() > _GAIN * abs(node.bound))


class _Search:
    def __init__(self, relaxation: Relaxation, mismatch: float, iterations: int) -> None:
        self.envelopes = relaxation.envelopes
        self.solves = 0
        pairs = np.array([(e.argument, e.value) for e in self.envelopes], dtype=np.intp)
        pairs = pairs.reshape(-1, 2).repeat(_CUTS, axis=0)
        self.solver = ConicSolver(relaxation.program, pairs, mismatch, iterations)

    def solved(self, ranges: list[Interval], parent: _Node) -> _Node:
        lower = self.solver.lower.copy()
        upper = self.solver.upper.copy()
        cuts = np.tile([0.0, 0.0, 1.0], (len(ranges), _CUTS, 1))
        for k, (curve, argument, unit, value, price, _) in enumerate(self.envelopes):
            at, values = curve.corners(*ranges[k])
            if not len(at):
                return _Node(np.inf, ranges, parent.arguments, parent.excess)
            slopes, intercepts = lines_below(at, values, parent.arguments[k])
            lower[argument], upper[argument] = ends = at[[0, -1]] / unit
            cuts[k, :2] = [1, 0, -ends[0]], [-1, 0, ends[1]]
            lines = np.column_stack([-slopes * unit, np.full(len(slopes), price), -intercepts])
            cuts[k, 2 : 2 + len(lines)] = lines / price
            # The variable stands for the highest line, which is no more than the cost.
            heights = (slopes[:, None] * at[[0, -1]] + intercepts[:, None]) / price
            lower[value] = heights.min(axis=1).max()
            upper[value] = heights.max()
        self.solves += 1
        bound, estimate, point = self.solver.solve(cuts.reshape(-1, 3), lower, upper)
        point = np.nan_to_num(point).clip(lower, upper)
        arguments = np.array([point[e.argument] * e.unit for e in self.envelopes])
        excess = [
            e.curve.excess(at, point[e.value] * e.price)
            for e, at in zip(self.envelopes, arguments, strict=True)
        ]
        accurate = abs(estimate - bound) <= _INACCURATE * abs(estimate) + 1e-6
        return _Node(max(bound, parent.bound), ranges, arguments, np.array(excess), accurate)
