"""What a kind of control provides: its keys, its variables, and the inputs that they write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from matbridge.arrays import Floats, Ints
from matbridge.files.models import SpecModel
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid.case import Case
from matbridge.problem.context import Context, SpecError
from matbridge.problem.states.state import OperatingPoint
from matbridge.problem.violation import Violation

if TYPE_CHECKING:
    from matbridge.problem.limits.limit import Constraint

# Typed decimals miss a step's exact binary value by about this share.
ON_STEP = 1e-9


class Variable(NamedTuple):
    name: str
    lower: float
    upper: float
    unit: str = ""
    step: float = 0
    choices: tuple[int, ...] = ()
    """The values, rising, if it picks a bus or a branch."""
    hourly: bool = True
    """Whether each hour of a profile has its own."""
    positive: bool = False
    """Whether no power flow can be solved with 0 or less."""


class Edit(NamedTuple):
    """How a variable, times `factor`, reaches an input. Variables count within their control."""

    input: str
    how: Literal["set", "add", "scale"]
    """`scale` multiplies the input by 1 plus that product."""
    variable: int
    rows: Sequence[int]
    """The input's row; or, with a `place`, its row for each of that variable's choices."""
    factor: float = 1
    place: int | None = None


@dataclass
class Control:
    """One entry of `controls`. The methods are for the few that need more than edits."""

    variables: list[Variable] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)

    def repairer(self, columns: Ints, compiled: bool) -> Callable[[Floats], None] | None:
        """What makes all its variables, at `columns` of (hour, variable), solvable in place."""
        return None

    def faults(self, settings: Floats) -> list[Violation]:
        """Why one candidate's choices, each valid alone, cannot be solved together."""
        return []

    def limits(self, context: Context, columns: Ints) -> list["Constraint"]:
        return []

    def as_matlab(self, columns: Ints) -> list[dict[str, Any]]:
        """Its repair, for octave/matbridge_objective.m."""
        return []


class ControlSpec(SpecModel):
    """The YAML entry of a kind. `place` is where the entry stands, for errors."""

    kind: str

    def prepare(self, case: Case, place: KeyPath) -> None:
        """Edit the case, before anything is built on it."""

    def build(self, context: Context, place: KeyPath, earlier: Sequence["ControlSpec"]) -> Control:
        raise NotImplementedError

    def refuse_impossible(self, context: Context, states: Sequence[OperatingPoint]) -> None:
        """Raise a SpecError if no setting can be feasible. A stored problem is not asked."""

    def announce(self, context: Context, states: Sequence[OperatingPoint], original: Case) -> None:
        """Give a notice for what the user may not expect. `original` is the unedited case."""


def check_step(step: float | None, lower: float, upper: float, place: KeyPath) -> float:
    if step and step * (1 - ON_STEP) > upper - lower > 0:
        raise SpecError((*place, "step"), "it is larger than the range. Make it smaller.")
    return step or 0
