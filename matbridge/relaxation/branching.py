"""Spatial branch and bound on the arguments of the nonconvex costs (Falk and Soland, 1969).

A node gives the argument z_k of each such cost f_k an interval, and replaces f_k by lines below it
on that interval. Let z_k and t_k be the argument and the relaxed cost at the optimum of the node.
Each step takes the open node with the lowest bound, and splits the interval with the largest gap
f_k(z_k) − t_k. The open nodes always cover every feasible point. So the lowest of their bounds is
valid whenever the search stops.

The search does not branch on the voltages, so any gap of the semidefinite relaxation remains.
"""

import heapq
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats
from matbridge.optimization import Interval
from matbridge.powerflow.engine import NewtonOptions
from matbridge.problem.formulation import Formulation
from matbridge.relaxation.assembly import Relaxation, relax
from matbridge.relaxation.conic_solver import ConicSolver
from matbridge.relaxation.envelopes import MAX_LINES, supporting_lines

# Branching ends when the sum of the gaps is at most this fraction of the bound.
_RELATIVE_GAP = 1e-5
# The user gets a remark if the certified bound and the solver's objective differ by this fraction.
_INACCURACY = 1e-3
# By default, the number of solves times the number of buses is about this.
_DEFAULT_WORK = 3000
# An envelope has two cuts for the ends of its interval, and one for each line.
_CUTS_PER_ENVELOPE = 2 + MAX_LINES


class LowerBound(NamedTuple):
    value: float
    """It is infinity if no point is feasible, and minus infinity if nothing is proven."""
    remarks: list[str]


@dataclass(order=True)
class _Node:
    """A solved node. `intervals`, `z` and `gaps` have an entry for each envelope."""

    bound: float
    intervals: list[Interval] = field(compare=False)
    z: Floats = field(compare=False)
    gaps: Floats = field(compare=False)
    is_accurate: bool = field(compare=False, default=True)

    def can_improve(self) -> bool:
        total_gap = self.gaps.clip(0).sum()
        return bool(np.isfinite(self.bound) and total_gap > _RELATIVE_GAP * abs(self.bound))


def lower_bound(
    formulation: Formulation,
    max_solves: int | None = None,
    pf_tolerance: float = NewtonOptions.tolerance,
    max_iterations: int = 200,
) -> LowerBound:
    """Return a certified lower bound on the cost of every feasible point.

    Args:
        formulation: A problem with one objective, in one scenario.
        max_solves: The limit on the number of relaxations to solve. The default is 100 up to 30
            buses, and fewer for larger problems.
        pf_tolerance: The power mismatch that a feasible point may have at each bus, in per unit.
        max_iterations: The limit on the iterations of the conic solver in each solve.
    """
    relaxation = relax(formulation)
    solver = _NodeSolver(relaxation, pf_tolerance, max_iterations)
    max_solves = max_solves or max(4, _DEFAULT_WORK // max(relaxation.buses, 30))
    intervals = [envelope.interval for envelope in relaxation.envelopes]
    middles = np.array([np.mean(interval) for interval in intervals])
    root = solver.solve(intervals, _Node(-np.inf, intervals, middles, np.zeros(len(intervals))))
    if root.can_improve() and max_solves > 1:
        root = solver.solve(intervals, root)  # The lines are now densest around the optimum.
    open_nodes = [root]
    while open_nodes[0].can_improve() and solver.solves + 2 <= max_solves:
        parent = heapq.heappop(open_nodes)
        k = int(parent.gaps.argmax())
        for half in relaxation.envelopes[k].cost.split(*parent.intervals[k], parent.z[k]):
            intervals = [*parent.intervals[:k], half, *parent.intervals[k + 1 :]]
            heapq.heappush(open_nodes, solver.solve(intervals, parent))
    lowest = open_nodes[0]
    if lowest.bound == np.inf:
        return LowerBound(np.inf, ["no point is feasible"])
    if lowest.can_improve():
        relaxation.program.add_remark(f"branching stopped after {solver.solves} solves")
    if not lowest.is_accurate:
        relaxation.program.add_remark("the solver's answer was inaccurate")
    return LowerBound(lowest.bound, list(relaxation.program.remarks))


class _NodeSolver:
    """The solver of the relaxation at each node. It counts its solves."""

    def __init__(self, relaxation: Relaxation, pf_tolerance: float, max_iterations: int) -> None:
        self.envelopes = relaxation.envelopes
        self.solves = 0
        pairs = np.array([(each.z_index, each.t_index) for each in self.envelopes], dtype=np.intp)
        cut_variables = pairs.reshape(-1, 2).repeat(_CUTS_PER_ENVELOPE, axis=0)
        self.solver = ConicSolver(relaxation.program, cut_variables, pf_tolerance, max_iterations)

    def solve(self, intervals: list[Interval], parent: _Node) -> _Node:
        """Return the node with these intervals. Its lines are densest around the parent's z."""
        lower = self.solver.form.lower.copy()
        upper = self.solver.form.upper.copy()
        # A cut [a, b, c] means a x[z_index] + b x[t_index] + c ≥ 0. An unused cut says 1 ≥ 0.
        cuts = np.tile([0.0, 0.0, 1.0], (len(intervals), _CUTS_PER_ENVELOPE, 1))
        for k, (cost, z_index, z_scale, t_index, t_scale, _) in enumerate(self.envelopes):
            z, values = cost.underestimator(*intervals[k])
            if not len(z):  # The interval lies inside a prohibited zone.
                return _Node(np.inf, intervals, parent.z, parent.gaps)
            lower[z_index], upper[z_index] = z[[0, -1]] / z_scale
            cuts[k, :2] = [[1, 0, -lower[z_index]], [-1, 0, upper[z_index]]]
            slopes, intercepts = supporting_lines(z, values, parent.z[k])
            lines = np.column_stack([-slopes * z_scale, np.full(len(slopes), t_scale), -intercepts])
            cuts[k, 2 : 2 + len(lines)] = lines / t_scale
            # At a feasible point, t can be taken as the highest line, which is at most the cost.
            # So the heights of the lines at the ends of the interval give bounds on t.
            heights = (slopes[:, None] * z[[0, -1]] + intercepts[:, None]) / t_scale
            lower[t_index] = heights.min(axis=1).max()
            upper[t_index] = heights.max()
        self.solves += 1
        bound, objective, x = self.solver.solve(cuts.reshape(-1, 3), lower, upper)
        x = np.nan_to_num(x).clip(lower, upper)
        z = np.array([x[each.z_index] * each.z_scale for each in self.envelopes])
        gaps = [
            envelope.cost.relaxation_gap(z[k], x[envelope.t_index] * envelope.t_scale)
            for k, envelope in enumerate(self.envelopes)
        ]
        is_accurate = abs(objective - bound) <= _INACCURACY * abs(objective) + 1e-6
        return _Node(max(bound, parent.bound), intervals, z, np.array(gaps), is_accurate)
