"""`open`: which branches are open, so that a meshed network runs radial."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from matbridge.arrays import Floats, Ints
from matbridge.errors import listed, notice
from matbridge.files.models import Selection, Whole
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.graph import Graph, parallel_branches
from matbridge.grid.topology import Topology
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control import Control, ControlSpec, Edit
from matbridge.problem.controls.placed.devices import choice
from matbridge.problem.shortcuts import compiled_loop
from matbridge.problem.states.state import OperatingPoint
from matbridge.problem.violation import Violation

# A loop is a bit of a 64-bit number.
MAX_LOOPS = 64


class OpenBranches(ControlSpec):
    """The open branches of a radial network. All candidates are closed first."""

    count: Annotated[Whole, Field(ge=1)] | None = None
    """Default: the number of loops, which is the only one that leaves the network radial."""
    branches: Selection = None
    """Those that have a switch, as rows from 1. Default: all."""

    def prepare(self, case: Case, place: KeyPath) -> None:
        for number in self.branches or ():
            if not 1 <= number <= len(case.branch):
                message = f"there is no branch {number}. Use rows from 1 to {len(case.branch)}."
                raise SpecError((*place, "branches"), message)
        rows = np.array(self.branches or range(1, len(case.branch) + 1)) - 1
        impedances = case.branch[np.ix_(rows, [c.BR_R, c.BR_X])]
        for row in rows[~impedances.any(axis=1) | ~np.isfinite(impedances).all(axis=1)].tolist():
            raise SpecError(
                place,
                f"{case.label('branch', row)} has no impedance, so it cannot be closed. Give it a "
                "small one under the problem's 'branches', or leave it out of the candidates.",
            )
        case.branch[rows, c.BR_STATUS] = 1

    def build(self, context: Context, place: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        if any(isinstance(keys, OpenBranches) for keys in earlier):
            raise SpecError(place, "open is listed twice. Give all switches in one entry.")
        rows = self._switches(context.case)
        graph = Graph.with_parallels_joined(context.topology, rows)
        loops = graph.shape(graph.closed).loops
        if not loops:
            message = "the network has no loop even with these closed. Add tie lines to the case."
            raise SpecError(place, message)
        if self.count not in (None, loops):
            raise SpecError(
                (*place, "count"),
                f"{self.count} open branches cannot leave this network radial, because it has "
                f"{loops} loops. Write {loops}, or leave the count out.",
            )
        if loops > MAX_LOOPS:
            message = f"the network has {loops} loops, and the limit is {MAX_LOOPS}. Split it."
            raise SpecError(place, message)
        if left := graph.shape(graph.without(rows)).loops:
            message = f"{left} loops have none of these branches. Add a switch to each."
            raise SpecError((*place, "branches"), message)
        return _Switches(graph, [row for row in rows if graph.closed[row]], loops)

    def _switches(self, case: Case) -> list[int]:
        return sorted(n - 1 for n in self.branches or range(1, len(case.branch) + 1))

    def _fatal_outages(self, context: Context, states: Sequence[OperatingPoint]) -> list[int]:
        """Return the rows of the lost branches that no parallel branch stands in for."""
        lost = {slot.row for state in states for slot in state.changes if slot.input == "status"}
        groups = parallel_branches(context.topology, self._switches(context.case))
        return sorted(lost.difference(*groups))

    def refuse_impossible(self, context: Context, states: Sequence[OperatingPoint]) -> None:
        """A radial network survives an outage only if that branch is open or has a parallel one."""
        lost = self._fatal_outages(context, states)
        graph = Graph(context.topology)
        unswitched = set(lost) - set(self._switches(context.case))
        if unswitched or len(graph.shape(graph.without(lost)).unsupplied):
            named = listed(row + 1 for row in sorted(unswitched) or lost)
            reason = "have no switch" if unswitched else "cannot be open together"
            raise SpecError(
                ("outages",),
                "the control 'open' makes the network radial, so the outage of a closed branch "
                f"cuts off a bus. No point can be feasible, because these branches {reason}: "
                f"{named}. Remove 'outages' or the control 'open'.",
            )

    def announce(self, context: Context, states: Sequence[OperatingPoint], original: Case) -> None:
        if lost := self._fatal_outages(context, states):
            notice(
                "The outage of a closed branch cuts off a bus of a radial network, so every "
                f"feasible point has branch {listed(row + 1 for row in lost)} open."
            )
        switches = set(self._switches(context.case))
        for rows in parallel_branches(Topology(original)):
            if switches.intersection(rows):
                notice(
                    f"Branches {listed(row + 1 for row in rows)} run in parallel in the case, but "
                    "the control 'open' takes them for a loop, which it opens. To keep them "
                    "closed, leave them out of its 'branches'."
                )


class _Switches(Control):
    def __init__(self, graph: Graph, rows: list[int], count: int) -> None:
        super().__init__(
            [choice(f"open{k + 1}", [row + 1 for row in rows]) for k in range(count)],
            [Edit("status", "set", k, rows, factor=0, place=k) for k in range(count)],
        )
        self.graph = graph
        self.numbers = np.add(rows, 1.0)
        self.loops = np.array(graph.loops_through(), dtype=np.uint64)[rows]

    def repairer(self, columns: Ints, compiled: bool) -> Callable[[Floats], None]:
        if compiled:
            return partial(
                compiled_loop(_open_nearest), self.numbers, self.loops, columns[0].copy()
            )
        return partial(self._open_nearest, columns[0])

    def _open_nearest(self, columns: Ints, points: Floats) -> None:
        """Each in turn opens the nearest branch that is still part of a loop.

        So every vector gives a radial network, and a radial choice is left as it is.
        """
        loops = np.tile(self.loops, (len(points), 1))
        candidates = np.arange(len(points))
        for column in columns:
            distance = np.abs(self.numbers - points[:, [column]])
            nearest = np.where(loops, distance, np.inf).argmin(axis=1)
            points[:, column] = self.numbers[nearest]
            # One of its loops is gone, and the others now run along the rest of that one.
            opened = loops[candidates, nearest, None]
            loops ^= np.where(loops & opened & -opened, opened, 0)

    def faults(self, settings: Floats) -> list[Violation]:
        unsupplied, loops = self.graph.shape(self.graph.without(settings.astype(int) - 1))
        if not loops:
            return []
        buses = f"{len(unsupplied)} bus{'es' * (len(unsupplied) != 1)} unsupplied"
        return [Violation(f"the network is not radial: {loops} loop{'s' * (loops > 1)}, {buses}")]

    def as_matlab(self, columns: Ints) -> list[dict[str, Any]]:
        return [{"variables": columns[0] + 1}]


def _open_nearest(numbers: Floats, own_loops: np.ndarray, columns: Ints, points: Floats) -> None:
    """With the candidates innermost, so that it takes several at once and guesses no jump."""
    count = len(points)
    loops = np.empty((len(numbers), count), np.uint64)
    opened = np.zeros(count, np.uint64)
    values = np.empty(count)
    least = np.empty(count)
    nearest = np.empty(count, np.intp)
    for row in range(len(numbers)):
        loops[row] = own_loops[row]
    for column in columns:
        for k in range(count):
            values[k] = points[k, column]
            least[k] = np.inf
            nearest[k] = 0
        for row, number in enumerate(numbers):
            through = loops[row]
            for k in range(count):
                gone = opened[k]
                through[k] ^= gone & -np.uint64(through[k] & gone & -gone != 0)
            for k in range(count):
                distance = abs(number - values[k])
                best = least[k]
                better = (through[k] != 0) & (distance < best)
                least[k] = distance if better else best
                nearest[k] += (row - nearest[k]) & -np.intp(better)
        for k in range(count):
            points[k, column] = numbers[nearest[k]]
            opened[k] = loops[nearest[k], k]
