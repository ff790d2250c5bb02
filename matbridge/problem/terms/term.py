"""What a kind of term provides. It is given the intact states, and has a value for each flow."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from matbridge.arrays import Floats, column_sums
from matbridge.files.models import SpecModel
from matbridge.optimization import Interval
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.shortcuts import Accumulator
from matbridge.problem.solved import BatchSolution


class PiecewiseSmoothCost(NamedTuple):
    """A term with its kinks laid open. Arrays have a column per flow."""

    smooth: Floats | float
    absolute: Floats | None = None
    """The absolute value of each row is added."""
    maxima: Sequence[Floats] = ()
    """The largest row of each is added."""

    def total(self) -> Floats:
        total = self.smooth
        if self.absolute is not None:
            total = total + column_sums(np.abs(self.absolute))
        for pieces in self.maxima:
            total = total + pieces.max(axis=0)
        return np.asarray(total)


class Term:
    unit: ClassVar[str] = ""
    generator_keys: ClassVar[type[SpecModel] | None] = None
    """The keys that it adds to the entries of `generators`."""
    includes: ClassVar[tuple[str, ...]] = ()
    """The terms that are part of it."""
    reads_only_monitored: ClassVar[bool] = False
    """True if it needs no flows beyond `Layout.monitored`, which makes a search quicker."""
    discontinuities: Mapping[int, list[Interval]] = {}
    """By generator: narrow ranges of output, across which it is discontinuous."""

    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.context = context

    @classmethod
    def correction(cls, context: Context, controls: VariableSet) -> str:
        """Return what release 1.1.0 got wrong about this term in this problem, if anything."""
        return ""

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        raise NotImplementedError

    def total(self, solved: BatchSolution) -> Floats:
        return self.pieces(solved).total()

    def shortcut(self) -> Accumulator | None:
        """A compiled `total`, if it has one."""
        return None

    def as_matlab(self) -> dict[str, Any]:
        """What octave/matbridge_objective.m needs for it, beside the case."""
        return {}


def coefficients(context: Context, key: str) -> tuple[list[int], Floats]:
    """The generators in service that have the key, and a row for each of its numbers."""
    given = context.generators_with(key)
    if not given:
        message = f"no generator has '{key}' coefficients. Add them under 'generators'."
        raise SpecError(("generators",), message)
    numbers = [list(keys.model_dump().values()) for keys in given.values()]
    return list(given), np.array(numbers, dtype=float).T


def matlab_rows(generators: Sequence[int], numbers: Floats) -> Floats:
    """Rows of a generator, counted from 1, and its `coefficients`."""
    return np.column_stack([np.add(generators, 1.0), numbers.T])
