"""What a kind of limit provides. Its numbers have a column per candidate."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from matbridge.arrays import Bools, Floats
from matbridge.files.models import SpecModel
from matbridge.optimization import Interval
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.shortcuts import Accumulator
from matbridge.problem.solved import BatchSolution
from matbridge.problem.violation import Violation

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective


class Constraint:
    generator_keys: ClassVar[type[SpecModel] | None] = None
    """The keys that it adds to the entries of `generators`."""
    reported_as: ClassVar[str] = "penalty"
    """The column of an audit that holds its penalty."""
    reads_only_monitored: ClassVar[bool] = False
    """True if it needs no flows beyond `Layout.monitored`, which makes a search quicker."""
    prohibited_zones: Mapping[int, list[Interval]] = {}
    """By generator: the open ranges of output that it forbids."""
    may_retry = False

    @classmethod
    def of(
        cls, context: Context, controls: VariableSet, objective: "Objective"
    ) -> "Constraint | None":
        """None where the problem has no such limit."""
        raise NotImplementedError

    def penalty(self, solved: BatchSolution) -> Floats:
        """Exactly 0 where it is met, and NaN where a flow diverged."""
        raise NotImplementedError

    def worst(self, solved: BatchSolution) -> Floats:
        """The largest violation in per unit, or 0."""
        raise NotImplementedError

    def constraint_values(self, solved: BatchSolution) -> Floats:
        """Rows of distances in per unit, negative beyond the limit."""
        raise NotImplementedError

    def violations(self, solved: BatchSolution) -> Iterator[tuple[int, Violation]]:
        """Each with its candidate."""
        raise NotImplementedError

    def shortcut(self) -> Accumulator | None:
        """What adds its `penalty` in a compiled loop, if it has one."""
        return None

    def repairer(self, compiled: bool) -> Callable[[Floats], None] | None:
        """What moves vectors inside it, in place and without a power flow."""
        return None

    def retry(self, points: Floats, solved: BatchSolution) -> Bools:
        """If it `may_retry`: change in place the vectors that deserve a second power flow."""
        raise NotImplementedError

    def as_matlab(self) -> dict[str, Any]:
        """Its `kind` in octave/matbridge_objective.m, and what that needs beside the case."""
        raise NotImplementedError
