"""What every engine offers: a batch of variants of one case in, a batch of solutions out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.flows import Flows

# The columns in which the candidates of one batch may differ.
INPUTS = (
    ("gen", c.PG),
    ("gen", c.QG),
    ("gen", c.VG),
    ("bus", c.PD),
    ("bus", c.QD),
    ("bus", c.BS),
    ("branch", c.TAP),
)


class Slot(NamedTuple):
    """One cell of the case, in a column of INPUTS."""

    table: str
    row: int
    column: int


# Takes a row per candidate, with a value for each slot.
Solver = Callable[[Floats], Flows]


class Engine(Protocol):
    name: str
    batch_buses: int
    """Candidates times buses in a batch that it solves at its best rate."""

    def prepare(self, case: Case, slots: Sequence[Slot]) -> Solver: ...

    def versions(self) -> dict[str, str]: ...

    def close(self) -> None: ...


class Inputs:
    """The INPUTS columns of a case end to end, and where the slots lie among them."""

    def __init__(self, case: Case, slots: Sequence[Slot]) -> None:
        parts = [getattr(case, table)[:, column] for table, column in INPUTS]
        self.base = np.concatenate(parts)
        self.starts = np.cumsum([0, *map(len, parts)])
        rows = [self.starts[INPUTS.index((slot.table, slot.column))] + slot.row for slot in slots]
        self.slot_rows = np.array(rows, dtype=np.intp)

    def filled(self, values: Floats) -> list[Floats]:
        """Each of INPUTS with a column per candidate."""
        table = np.repeat(self.base[:, None], len(values), axis=1)
        table[self.slot_rows] = values.T
        return np.split(table, self.starts[1:-1])


def solve_case(engine: Engine, case: Case) -> Flows:
    return engine.prepare(case, [])(np.empty((1, 0)))
