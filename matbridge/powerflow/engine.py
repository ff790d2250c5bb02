"""The interface and options of a power flow engine, which solves a batch of variants of a case."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypedDict, Unpack

import numpy as np

from matbridge.arrays import Floats
from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.results import PowerFlowResults

# The quantities in which the candidates of a batch may differ, with their tables and columns.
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
    "b": ("branch", c.BR_B),
    "vm": ("bus", c.VM),
    "va": ("bus", c.VA),
}


class InputArrays(NamedTuple):
    """The values of INPUTS in the units of the case, each with shape (elements, candidates)."""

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
    b: Floats
    vm: Floats
    """With `va`, the voltage from which Newton's method starts."""
    va: Floats


class CaseEntry(NamedTuple):
    """One number of the case, given by a key of INPUTS and a row of that table, counted from 0."""

    input: str
    row: int

    @property
    def table(self) -> str:
        return INPUTS[self.input][0]

    @property
    def column(self) -> int:
        return INPUTS[self.input][1]


# A solver takes values with shape (candidates, case entries), in the units of the case. It returns
# one power flow for each candidate.
Solver = Callable[[Floats], PowerFlowResults]


class SolveHints(TypedDict, total=False):
    """What the caller needs, so that an engine can reach the same tolerance sooner."""

    smooth: bool
    """False allows errors within the tolerance that spoil finite differences. Default: True."""
    monitored_only: bool
    """True if only the rows in `ResultLayout.monitored` are needed. Default: False."""
    exact_iterations: bool
    """True if each power flow must take runpf's own steps, and count them. Default: False."""
    typical: Floats
    """A typical candidate, with shape (case entries,). Default: the values stored in the case."""


class Engine(Protocol):
    """An AC power flow solver that gives the results of MATPOWER's runpf."""

    name: str
    batch_buses: int
    """The size of a batch, as candidates × buses, at which the engine is fastest."""
    compiles: bool
    """True if the engine uses numba, so that other parts of a run may be compiled too."""

    def prepare(
        self, case: Case, entries: Sequence[CaseEntry], **hints: Unpack[SolveHints]
    ) -> Solver:
        """Return a solver for candidates that differ from the case only in these entries.

        No entry may be listed twice. Several threads may call the solver at once.
        """

    def versions(self) -> dict[str, str]:
        """Return the version of each program or library that the results depend on."""

    def close(self) -> None:
        """Release the engine's resources, such as its Octave process."""


class InputVector:
    """The INPUTS columns of a case, joined into the one vector `stored`.

    `varied_rows` holds the position of each case entry in that vector.
    """

    def __init__(self, case: Case, entries: Sequence[CaseEntry]) -> None:
        columns = [getattr(case, table)[:, column] for table, column in INPUTS.values()]
        self.stored = np.concatenate(columns)
        self._starts = np.cumsum([0, *map(len, columns[:-1])])
        self.first_row = dict(zip(INPUTS, self._starts, strict=True))
        rows = [self.first_row[entry.input] + entry.row for entry in entries]
        self.varied_rows = np.array(rows, dtype=np.intp)

    def for_batch(self, values: Floats) -> InputArrays:
        """Return each candidate's inputs, from values with shape (candidates, case entries)."""
        table = np.repeat(self.stored[:, None], len(values), axis=1)
        table[self.varied_rows] = values.T
        return InputArrays(**dict(zip(INPUTS, np.split(table, self._starts[1:]), strict=True)))


def solve_case(engine: Engine, case: Case) -> PowerFlowResults:
    """Solve the unchanged case, as a batch of one candidate."""
    return engine.prepare(case, [])(np.empty((1, 0)))


_USED_OPTIONS = ("pf.tol", "pf.nr.max_it", "pf.enforce_q_lims")


@dataclass(frozen=True)
class NewtonOptions:
    """MATPOWER's pf.tol (in p.u.), pf.nr.max_it and pf.enforce_q_lims."""

    tolerance: float = 1e-8
    max_iterations: int = 10
    q_limits: int = 0
    """0 ignores Q limits. 1 enforces all violated limits at once, and 2 the worst one first."""

    @property
    def is_tight(self) -> bool:
        """Return whether any point within the tolerance can replace the point where runpf stops."""
        return self.tolerance <= NewtonOptions.tolerance

    @classmethod
    def from_mpoption(cls, options: Mapping[str, float | str]) -> "NewtonOptions":
        """Read and check these settings in a mapping from mpoption names to values."""
        tolerance = options.get("pf.tol", cls.tolerance)
        iterations = options.get("pf.nr.max_it", cls.max_iterations)
        q_limits = options.get("pf.enforce_q_lims", cls.q_limits)
        if isinstance(tolerance, str) or not 0 < tolerance < 1:
            raise InputError(f"mpoption pf.tol is {tolerance}. Give a small number, such as 1e-8.")
        if iterations not in range(1, 10_001):
            raise InputError(f"mpoption pf.nr.max_it is {iterations}. Give 1 to 10000.")
        if q_limits not in (0, 1, 2):
            raise InputError(f"mpoption pf.enforce_q_lims is {q_limits}. Give 0, 1 or 2.")
        return cls(tolerance, int(iterations), int(q_limits))


def announce_unused_options(options: Mapping[str, float | str], engine: str) -> None:
    if others := [name for name in options if name not in _USED_OPTIONS]:
        notice(
            f"The {engine} engine does not use the mpoption {listed(others)}; only MATPOWER does. "
            f"It follows {listed(_USED_OPTIONS)}."
        )
