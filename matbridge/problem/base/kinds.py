"""The four extension points of a problem: terms, constraints, controls and expansions.

A kind is a subclass of one of them that has a line in `problem/registry.py`. It declares its own
YAML keys and checks. docs/architecture.md lists the steps for a new kind.

The checks `refuse_impossible` and `announce` run when a user's problem is read. They do not run
for a problem from a results folder, which must open whatever it holds.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from matbridge.arrays import Bools, Floats, Ints, column_sums
from matbridge.files.models import SpecModel
from matbridge.files.yaml_reader import Document, KeyPath
from matbridge.grid.case import Case
from matbridge.optimization import Interval
from matbridge.problem.base.context import Context
from matbridge.problem.base.kernels import Accumulator
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.rounding import Repair
from matbridge.problem.base.variables import Control, VariableSet
from matbridge.problem.base.violations import Violation
from matbridge.problem.base.weighted_sum import WeightedSum
from matbridge.usercode.functions import UserFunction

# A kind can add keys to the problem itself, to `penalty`, and to the entries of the other two.
Section = Literal["problem", "penalty", "generators", "objectives"]
DeclaredKeys = Mapping[Section, type[SpecModel]]


class Component:
    """What terms and constraints have in common."""

    declared_keys: ClassVar[DeclaredKeys] = {}
    """The YAML keys that it adds. `Context.generators_with` and `Context.keys` read them."""
    reads_only_monitored: bool = False
    """True if it reads only pg, qg, vm and mva of the power flows, which makes a search faster."""
    user_functions: Sequence[UserFunction] = ()
    """The user's functions that it calls. They have no second version in Octave."""

    def __init__(self, context: Context, controls: VariableSet) -> None:
        """Prepare what all batches need. Raise a SpecError if the problem does not allow it."""
        self.context = context
        self.controls = controls

    @classmethod
    def announce_objective(cls, context: Context, name: str, objective: WeightedSum) -> None:
        """Give a notice if an objective leaves this kind out, where the user may expect it."""

    def as_matlab(self) -> dict[str, Any]:
        """Return the fields of its struct `data` in octave/matbridge_objective.m.

        Rows of the case count from 1 there. A constraint must include `kind`, which selects its
        `case` in the function `limit`. A term's `kind` is its name in the registry.
        """
        return {}


class PiecewiseSmoothCost(NamedTuple):
    """A cost split into a smooth part, absolute values and maxima, for gradient methods.

    cost = smooth + Σ_i |absolute[i]| + Σ_j max_i maxima[j][i]. Each array has a column for each
    power flow.
    """

    smooth: Floats | float
    absolute: Floats | None = None
    maxima: Sequence[Floats] = ()

    def total(self) -> Floats:
        total = self.smooth
        if self.absolute is not None:
            total = total + column_sums(np.abs(self.absolute))
        for rows in self.maxima:
            total = total + rows.max(axis=0)
        return np.asarray(total)


class Term(Component):
    """A term of an objective. Only `cost` is required."""

    unit: ClassVar[str] = ""
    """The unit of its value at one operating point, such as "MW" or "$/h"."""
    is_counted_once: ClassVar[bool] = False
    """True if it has one value for a candidate, such as a price, and not one for each state."""
    includes: ClassVar[tuple[str, ...]] = ()
    """The names of the terms that are part of it."""
    discontinuities: Mapping[int, list[Interval]] = {}
    """By generator row, the narrow ranges of output in MW across which it jumps."""
    jumps_at_zero: Sequence[int] = ()
    """The columns of the variables at whose value 0 it jumps, as a fixed price does."""

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        """Return its value for each power flow. It must be NaN where the power flow diverged.

        Args:
            solution: The base cases of a batch. `solution.flows[name]` has a row for each element
                of the case and a column for each power flow. The names are pg and qg for
                generators (MW, MVAr), vm and va for buses (p.u., degrees), and pf, qf, pt, qt and
                mva for branches (MW, MVAr, MVA). Elements out of service have rows too, so select
                rows with the masks of `self.context.topology`, such as `bus_on` or `pq`.

        Returns:
            The value without any weight, such as `PiecewiseSmoothCost(values)` for a smooth term,
            where `values` has the shape (power flows,). If it `is_counted_once`, the shape is
            (candidates,).
        """
        raise NotImplementedError

    def total(self, solution: BatchSolution) -> Floats:
        """Return its value for each candidate, which is the weighted sum over the base cases."""
        values = self.cost(solution.base_cases()).total()
        return values if self.is_counted_once else solution.weighted_sum(values)

    def terms_of_a_state(self) -> list[tuple[float, "Term"]]:
        """Return weighted terms whose sum over the base cases is about as curved as this term."""
        return [] if self.is_counted_once else [(1, self)]

    def compiled_kernel(self, weights: Floats) -> Accumulator | None:
        """Return a compiled function that adds Σ_b weights[b] × cost[b] for each candidate, if any.

        `weights` has the term's weight times the weight of each base case b. The function is given
        the whole solution, in which the base cases come first.
        """
        return None

    @classmethod
    def correction(cls, context: Context, controls: VariableSet) -> str:
        """Return what release 1.1.0 got wrong about this term in this problem, if anything."""
        return ""


class ExcessByPoint(NamedTuple):
    """How far the limits of a constraint are exceeded, at each of the first operating points."""

    excess: Floats
    """The shape is (limits, points, candidates). It is negative below a lower bound."""
    bases: Floats
    """For each limit, the size of 1 p.u. in the unit of its excess."""
    penalty: Floats
    """The shape is (points, candidates)."""
    violation: Callable[[int, int, float], Violation]
    """It describes an excess, given the limit, the point and the excess."""


class Constraint(Component):
    """A group of constraints. To keep quantities between bounds, start from `RangeConstraint`.

    The methods that take a solution are given all operating points of a batch.
    """

    penalty_column: ClassVar[str] = "penalty"
    """The column of `matbridge evaluate` that holds its penalty."""
    case_feature: ClassVar[str] = ""
    """If it comes from the case's own data, the value of `ignore` that leaves it out."""

    @classmethod
    def applies(cls, context: Context, controls: VariableSet) -> bool:
        """Return whether the problem has this constraint. Only then is it built."""
        return True

    def penalty(self, solution: BatchSolution) -> Floats:
        """Return the penalty of each candidate: exactly 0 if it is met, NaN if a flow diverged."""
        raise NotImplementedError

    def max_violation(self, solution: BatchSolution) -> Floats:
        """Return the largest violation of each candidate in per unit, or 0."""
        raise NotImplementedError

    def constraint_values(self, solution: BatchSolution) -> Floats:
        """Return g in per unit, with shape (constraints, candidates). It is met where g ≥ 0."""
        raise NotImplementedError

    def inequalities(self, solution: BatchSolution) -> Floats:
        """Return the rows that a user's algorithm gets, in per unit. They are met at 0 or below."""
        return -self.constraint_values(solution)

    def violations(self, solution: BatchSolution) -> Iterator[tuple[int, Violation]]:
        """Yield each violation with the index of its candidate."""
        raise NotImplementedError

    def excess_by_point(self, solution: BatchSolution) -> ExcessByPoint | None:
        """Return its excess, if it holds at each operating point apart from the others.

        Such a constraint has a probability of violation, and a chance constraint can excuse it.
        """
        return None

    def points_of_rows(self, rows: int) -> Ints | None:
        """Return the operating point of each row of `inequalities`, if it has `excess_by_point`."""
        return None

    def compiled_kernel(self) -> Accumulator | None:
        """Return a compiled function that adds `penalty`, if there is one."""
        return None

    def refuse_impossible(self) -> None:
        """Raise a SpecError if no candidate can meet it."""

    def announce(self) -> None:
        """Give a notice for what the user may not expect."""

    @classmethod
    def case_has_feature(cls, context: Context, controls: VariableSet) -> bool:
        """Return whether it makes a difference to ignore `case_feature`."""
        return False

    @classmethod
    def unusable_data(cls, context: Context) -> str:
        """Describe the data of `case_feature` that cannot be met, if any. The case is refused."""
        return ""

    @classmethod
    def doubtful_data(cls, context: Context) -> str:
        """Describe the data of `case_feature` that look like a mistake. `init` ignores them."""
        return ""


class DisjunctiveConstraint(Constraint):
    """A constraint that keeps generators' outputs out of intervals, and can repair a candidate."""

    prohibited_zones: Mapping[int, list[Interval]]
    """By generator row, the open intervals of output in MW."""
    may_retry: bool
    """True if `retry` is used, so that a candidate may take its power flows twice."""

    def repair(self, compiled: bool) -> Repair:
        """Return the function that moves vectors out of the intervals without a power flow."""
        raise NotImplementedError

    def retry(self, points: Floats, solution: BatchSolution) -> Bools:
        """Change the vectors that deserve a second power flow in place, and mark them."""
        raise NotImplementedError

    def constraint_values(self, solution: BatchSolution) -> Floats:
        """Return no rows. A zone has two allowed sides, so a solver reads `prohibited_zones`."""
        return np.empty((0, solution.count))


class ControlSpec(SpecModel):
    """An entry of `controls`. Its fields are its YAML keys, and only `build` is required.

    In the methods, `key_path` locates the entry in the YAML file, for a SpecError.
    """

    kind: str

    def prepare(self, case: Case, key_path: KeyPath) -> None:
        """Change the case in place, before anything is built on it."""

    def build(
        self, context: Context, key_path: KeyPath, earlier: Sequence["ControlSpec"]
    ) -> Control:
        """Return its variables and edits. `earlier` holds the entries that stand before it."""
        raise NotImplementedError

    def constraints(
        self, context: Context, controls: VariableSet, control: Control, columns: Ints
    ) -> list[Constraint]:
        """Return the constraints that it brings.

        `control` is from `build`. `columns` has the shape (decisions, variables of the control).
        """
        return []

    def profile_columns(self) -> list[str]:
        """Return the names of the profile's columns that it reads."""
        return []

    def refuse_impossible(self, context: Context, key_path: KeyPath) -> None:
        """Raise a SpecError if no setting can be feasible, or if a number is in the wrong unit."""

    def announce(self, context: Context) -> None:
        """Give a notice for what the user may not expect."""


class ExpansionSpec(SpecModel):
    """A key of the problem that adds operating points. Its fields are the keys below it."""

    @classmethod
    def with_files_read(cls, given: Any, document: Document) -> Any:
        """Return the value of its key, with the contents of any file in place of its name."""
        return given

    def expand(self, context: Context) -> Context:
        """Return the context with other `operating_points`, of which the base cases come first.

        Decisions must count from 0 without a gap, and each needs a different `tag`.
        """
        raise NotImplementedError

    def column_names(self) -> list[str]:
        """Return the names of the columns that it offers to the other keys."""
        return []

    def refuse_impossible(self, context: Context) -> None:
        """Raise a SpecError if its keys cannot be meant as they are written."""

    def announce(self, context: Context) -> None:
        """Give a notice for what the user may not expect."""
