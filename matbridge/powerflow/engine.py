"""What every engine offers: a batch of variants of one case in, a batch of solutions out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypedDict, Unpack

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.results import PowerFlowResults

# What the candidates of one batch may differ in, and its table and column in the case.
INPUTS = {
    "pg": ("gen", c.PG),
    "qg": ("gen", c.QG),
    "vg": ("gen", c.VG),
    "pd": ("bus", c.PD),
    "qd": ("bus", c.QD),
    "gs": ("bus", c.GS),
    "r": ("branch", c.BR_R),
    "x": ("branch", c.BR_X),
    "shift": ("branch", c.SHIFT),
    "status": ("branch", c.BR_STATUS),
    "bs": ("bus", c.BS),
    "ratio": ("branch", c.TAP),
}


class InputArrays(NamedTuple):
    """INPUTS in the units of the case, with a row per element and a column per candidate."""

    pg: Floats
    qg: Floats
    vg: Floats
    pd: Floats
    qd: Floats
    gs: Floats
    r: Floats
    x: Floats
    shift: Floats
    status: Floats
    bs: Floats
    ratio: Floats


class CaseEntry(NamedTuple):
    """One cell of the case: one of INPUTS, and a row of its table."""

    input: str
    row: int

    @property
    def table(self) -> str:
        return INPUTS[self.input][0]

    @property
    def column(self) -> int:
        return INPUTS[self.input][1]


# Takes a row per candidate, with a value for each slot. No two slots are the same cell.
Solver = Callable[[Floats], PowerFlowResults]


class SolveHints(TypedDict, total=False):
    """What lets an engine answer sooner, to the same tolerance. It may ignore all of this."""

    smooth: bool
    """False if the answers may be too ragged within the tolerance for finite differences."""
    monitored_only: bool
    """True if the table may end after `Layout.monitored`."""
    typical: Floats
    """Values of the slots that the candidates lie around. Default: the case's own."""


class Engine(Protocol):
    name: str
    batch_buses: int
    """Candidates times buses in a batch that it solves at its best rate."""
    compiles: bool
    """Whether numba is at work already, so that other parts may compile too."""

    def prepare(
        self, case: Case, slots: Sequence[CaseEntry], **leeway: Unpack[SolveHints]
    ) -> Solver: ...

    def versions(self) -> dict[str, str]: ...

    def close(self) -> None: ...


class Inputs:
    """The INPUTS columns of a case end to end, and where the slots lie among them."""

    def __init__(self, case: Case, slots: Sequence[CaseEntry]) -> None:
        parts = [getattr(case, table)[:, column] for table, column in INPUTS.values()]
        self.base = np.concatenate(parts)
        self.starts = np.cumsum([0, *map(len, parts)])
        rows = [self.starts[list(INPUTS).index(slot.input)] + slot.row for slot in slots]
        self.slot_rows = np.array(rows, dtype=np.intp)

    def filled(self, values: Floats) -> InputArrays:
        table = np.repeat(self.base[:, None], len(values), axis=1)
        table[self.slot_rows] = values.T
        return InputArrays(**dict(zip(INPUTS, np.split(table, self.starts[1:-1]), strict=True)))


def solve_case(engine: Engine, case: Case) -> PowerFlowResults:
    return engine.prepare(case, [])(np.empty((1, 0)))
