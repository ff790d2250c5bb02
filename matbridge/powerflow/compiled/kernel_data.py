"""The case as the plain arrays that the kernel reads, and the tables that it works in.

What no slot changes is kept as one number for all lanes, so that large cases stay in the cache.
The `place` of an admittance is where its lanes are kept, or FIXED.
"""

from typing import NamedTuple

import numpy as np

from matbridge.arrays import Complexes, Floats, Ints
from matbridge.powerflow.compiled.elimination import Records
from matbridge.powerflow.compiled.lanes import Table

FIXED = -1


class Grid(NamedTuple):
    """Fields named after an input or a result hold its row in the table of those."""

    base_mva: float
    slot_rows: Ints
    buses: Records
    entries: Records
    """Of Ybus, row by row. One more, which is zero, stands for fill-in."""
    entry_places: Ints
    """Those that are not FIXED."""
    reported_buses: Records
    """In the order of the case."""
    gens: Records
    branches: Records
    varied_loads: Records
    varied_branches: Records
    """The k-th has the places from 4 k on, for y_ff, y_ft, y_tf and y_tt."""
    varied_shunts: Records
    sums: Records
    """The varied entries that have several parts: the sum of the fixed ones, and the others."""
    summands: Records
    switches: Records
    switched_rows: Ints
    """The statuses that vary, even those that cannot cut a bus off."""
    fed_zone: int
    monitored_only: bool
    idle_rows: Ints
    """The results of what is out of service."""


class Factors(NamedTuple):
    """Of the Jacobian: the inverse of each pivot, and each link's two blocks."""

    inverses: Table
    lower: Table
    upper: Table


class Typical(NamedTuple):
    """What all candidates borrow from one that is like them."""

    factors: Factors
    """Flat, and empty if that candidate has no plain solution."""
    statuses: Floats
    """Of `Grid.switched_rows`."""
    squared_pivots: Table
    """They are those of its network without load. The table is flat, with a pair for each bus."""
    squared_impedances: Table
    """They are 1 / |y_ft|² for each of `Grid.varied_branches`, or 0 for an open branch."""
    stiffness: Table
    """It is `basin.branch_stiffness`, with a number for each of `Grid.branches`."""


class Work(NamedTuple):
    """The tables of Newton's method, all in one precision. Pairs take two rows, blocks four."""

    fixed_ybus: Complexes
    admittances: Table
    """A pair for each place."""
    scheduled: Table
    voltage: Table
    injection: Table
    change: Table
    """Newton's step: in the angle, and in the magnitude as a share of itself."""
    factors: Factors


def records(**columns: np.ndarray) -> Records:
    """Plain indices become unsigned, which spares the kernel a check for negative ones."""
    kinds = [(name, np.uint32 if x.dtype == np.int64 else x.dtype) for name, x in columns.items()]
    table = np.empty(len(next(iter(columns.values()))), np.dtype(kinds, align=True))
    for name, column in columns.items():
        table[name] = column
    return table
