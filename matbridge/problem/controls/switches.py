"""The control `open`: network reconfiguration, which opens branches until the network is radial.

A network with n independent loops has n variables, each the number of one open branch.
"""

from collections.abc import Sequence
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
from matbridge.problem.base.context import Context
from matbridge.problem.base.kernels import compiled_loop
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import ControlSpec
from matbridge.problem.base.rounding import Repair
from matbridge.problem.base.variables import Control, Edit
from matbridge.problem.base.violations import Violation
from matbridge.problem.controls.devices import location_variable

# Each loop is one bit of a 64-bit number.
MAX_LOOPS = 64


class OpenBranches(ControlSpec):
    """The open branches of a radial network. All branches that have a switch are closed first."""

    count: Annotated[Whole, Field(ge=1)] | None = None
    """Default: the number of loops. No other count leaves the network radial."""
    branches: Selection = None
    """The branches that have a switch, as rows from 1. Default: all."""

    def prepare(self, case: Case, key_path: KeyPath) -> None:
        for number in self.branches or ():
            if not 1 <= number <= len(case.branch):
                message = f"there is no branch {number}. Use rows from 1 to {len(case.branch)}."
                raise SpecError((*key_path, "branches"), message)
        rows = np.array(self.branches or range(1, len(case.branch) + 1)) - 1
        impedances = case.branch[np.ix_(rows, [c.BR_R, c.BR_X])]
        for row in rows[~impedances.any(axis=1) | ~np.isfinite(impedances).all(axis=1)].tolist():
            raise SpecError(
                key_path,
                f"{case.label('branch', row)} has no impedance, so it cannot be closed. Give it a "
                "small one under the problem's 'branches', or leave it out of the candidates.",
            )
        case.branch[rows, c.BR_STATUS] = 1

    def build(self, context: Context, key_path: KeyPath, earlier: Sequence[ControlSpec]) -> Control:
        if any(isinstance(spec, OpenBranches) for spec in earlier):
            raise SpecError(key_path, "open is listed twice. Give all switches in one entry.")
        rows = self._switches(context.case)
        graph = Graph.with_parallels_joined(context.topology, rows)
        loops = graph.connectivity(graph.closed).loops
        if not loops:
            message = "the network has no loop even with these closed. Add tie lines to the case."
            raise SpecError(key_path, message)
        if self.count not in (None, loops):
            raise SpecError(
                (*key_path, "count"),
                f"{self.count} open branches cannot leave this network radial, because it has "
                f"{loops} loops. Write {loops}, or leave the count out.",
            )
        if loops > MAX_LOOPS:
            message = f"the network has {loops} loops, and the limit is {MAX_LOOPS}. Split it."
            raise SpecError(key_path, message)
        if left := graph.connectivity(graph.closed_without(rows)).loops:
            message = f"{left} loops have none of these branches. Add a switch to each."
            raise SpecError((*key_path, "branches"), message)
        return _Switches(self.kind, graph, [row for row in rows if graph.closed[row]], loops)

    def _switches(self, case: Case) -> list[int]:
        return sorted(n - 1 for n in self.branches or range(1, len(case.branch) + 1))

    def _fatal_outages(self, context: Context) -> list[int]:
        """Return the rows of the branches that have an outage, and no parallel branch."""
        contingencies = context.operating_points[len(context.base_cases) :]
        changed = [entry for point in contingencies for entry in point.changes.entries]
        lost = {entry.row for entry in changed if entry.input == "status"}
        groups = parallel_branches(context.topology, self._switches(context.case))
        return sorted(lost.difference(*groups))

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        """A radial network survives an outage only if that branch is open or has a parallel one."""
        lost = self._fatal_outages(context)
        graph = Graph(context.topology)
        unswitched = set(lost) - set(self._switches(context.case))
        if unswitched or len(graph.connectivity(graph.closed_without(lost)).unsupplied):
            named = listed(row + 1 for row in sorted(unswitched) or lost)
            reason = "have no switch" if unswitched else "cannot be open together"
            raise SpecError(
                ("outages",),
                "the control 'open' makes the network radial, so the outage of a closed branch "
                f"cuts off a bus. No point can be feasible, because these branches {reason}: "
                f"{named}. Remove 'outages' or the control 'open'.",
            )

    def announce(self, context: Context) -> None:
        if lost := self._fatal_outages(context):
            notice(
                "The outage of a closed branch cuts off a bus of a radial network, so every "
                f"feasible point has branch {listed(row + 1 for row in lost)} open."
            )
        switches = set(self._switches(context.case))
        for rows in parallel_branches(Topology(context.original)):
            if switches.intersection(rows):
                notice(
                    f"Branches {listed(row + 1 for row in rows)} run in parallel in the case, but "
                    "the control 'open' takes them for a loop, which it opens. To keep them "
                    "closed, leave them out of its 'branches'."
                )


class _Switches(Control):
    def __init__(self, kind: str, graph: Graph, rows: list[int], count: int) -> None:
        branch = location_variable("", [row + 1 for row in rows])._replace(quantity="branch")
        names = [f"{kind}{k + 1}" for k in range(count)]
        super().__init__(
            [branch._replace(name=name, kind=kind, device=name) for name in names],
            [Edit("status", "set", k, rows, factor=0, location=k) for k in range(count)],
        )
        self.graph = graph
        self.numbers = np.add(rows, 1.0)
        self.loops = np.array(graph.fundamental_loops(), dtype=np.uint64)[rows]

    def repair(self, columns: Ints, compiled: bool) -> Repair:
        if compiled:
            loop = compiled_loop(_open_nearest)
            return partial(loop, self.numbers, self.loops, columns[0].copy())
        return partial(self._open_nearest, columns[0])

    def _open_nearest(self, columns: Ints, points: Floats) -> None:
        """Let each variable in turn open the branch of the nearest number that is still in a loop.

        So every vector gives a radial network, and a radial choice stays as it is. Each branch has
        a bit for each fundamental loop through it. Opening a branch is one step of Gaussian
        elimination over GF(2): its lowest bit is the pivot, and each branch that has this bit gets
        the exclusive or of the two. A branch with no bit left is in no loop.
        """
        loops = np.tile(self.loops, (len(points), 1))
        for column in columns:
            distance = np.abs(self.numbers - points[:, [column]])
            nearest = np.where(loops, distance, np.inf).argmin(axis=1)
            points[:, column] = self.numbers[nearest]
            opened = loops[np.arange(len(points)), nearest, None]
            loops ^= np.where(loops & opened & -opened, opened, 0)

    def conflicts(self, values: Floats) -> list[Violation]:
        unsupplied, loops = self.graph.connectivity(
            self.graph.closed_without(values.astype(int) - 1)
        )
        if not loops:
            return []
        buses = f"{len(unsupplied)} {'bus' if len(unsupplied) == 1 else 'buses'} unsupplied"
        noun = "loops" if loops > 1 else "loop"
        return [Violation(f"the network is not radial: {loops} {noun}, {buses}")]

    def as_matlab(self, columns: Ints) -> list[dict[str, Any]]:
        return [{"kind": "radial", "variables": columns[0] + 1}]


def _open_nearest(numbers: Floats, first_loops: np.ndarray, columns: Ints, points: Floats) -> None:
    """Do the same as `_Switches._open_nearest`, in a form that the compiler can vectorise.

    The candidates are the innermost loop, and bit masks replace each `if`.
    """
    count = len(points)
    loops = np.empty((len(numbers), count), np.uint64)
    opened = np.zeros(count, np.uint64)
    values = np.empty(count)
    least = np.empty(count)
    nearest = np.empty(count, np.intp)
    for row in range(len(numbers)):
        loops[row] = first_loops[row]
    for column in columns:
        for k in range(count):
            values[k] = points[k, column]
            least[k] = np.inf
            nearest[k] = 0
        for row, number in enumerate(numbers):
            through = loops[row]
            for k in range(count):
                pivot_row = opened[k]
                through[k] ^= pivot_row & -np.uint64(through[k] & pivot_row & -pivot_row != 0)
            for k in range(count):
                distance = abs(number - values[k])
                best = least[k]
                better = (through[k] != 0) & (distance < best)
                least[k] = distance if better else best
                nearest[k] += (row - nearest[k]) & -np.intp(better)
        for k in range(count):
            points[k, column] = numbers[nearest[k]]
            opened[k] = loops[nearest[k], k]
