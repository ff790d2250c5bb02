"""The arrays that the compiled kernel reads, and the arrays that it works in.

An admittance that is the same for all candidates is stored as one number, so that large cases stay
in the processor's cache. Its `y_index` is FIXED. Any other admittance has a value for each lane,
and its `y_index` is its position in `Workspace.admittances`.
"""

from typing import NamedTuple

import numpy as np

from matbridge.arrays import Complexes, Floats, Ints
from matbridge.powerflow.compiled.lanes import LaneArray
from matbridge.powerflow.compiled.symbolic_lu import Records

FIXED = -1

# The outcome of a power flow is its number of iterations, or one of these codes.
ISLANDED = -1
DIVERGED = -2
# The method cannot tell whether runpf converges, so a more careful method must decide.
UNDECIDED = -3
# The chord method led to a solution, but runpf might reach another solution.
UNCONFIRMED = -4


class StoppingCriteria(NamedTuple):
    tolerance: float
    """The limit on each bus's P and Q mismatch, in p.u."""
    max_iterations: int
    smooth: bool
    """True if the solution must be accurate enough for finite differences."""


class Grid(NamedTuple):
    """The case, with its buses in the order of elimination. `model.py` lists each record's fields.

    A record's field that is named after an input, such as `pd`, holds a row of the kernel's
    `inputs`. A field that is named after a result, such as `pf`, holds a row of the results.
    """

    base_mva: float
    varied_rows: Ints
    """The row of `inputs` for each case entry that the candidates set."""
    buses: Records
    ybus_entries: Records
    """The nonzero entries of Ybus, row by row. One more entry is zero, and stands for fill-in."""
    varied_y_indices: Ints
    """The `y_index` of each entry of Ybus that is not FIXED."""
    reported_buses: Records
    """The buses in the order of the case."""
    gens: Records
    branches: Records
    varied_loads: Records
    """The buses that have a generator, or a load that differs between the candidates."""
    varied_branches: Records
    """The k-th of these branches has its y_ff, y_ft, y_tf and y_tt at `y_index` 4k to 4k + 3."""
    varied_shunts: Records
    ybus_sums: Records
    """The varied entries of Ybus with several terms: a fixed sum, and a range of `ybus_terms`."""
    ybus_terms: Records
    switches: Records
    """The switchable branches that join two zones. See `IslandDetector`."""
    status_rows: Ints
    """The rows of `inputs` of all statuses that vary, even those that cannot cut a bus off."""
    reference_zone: int
    monitored_only: bool
    out_of_service_rows: Ints
    """The rows of the results that belong to generators and branches out of service."""


class LuFactors(NamedTuple):
    """The 2×2 blocks of J = L U. The diagonal blocks of U are the identity."""

    inverse_pivots: LaneArray
    """The inverse of L's diagonal block, for each bus."""
    lower: LaneArray
    """L's block for each of `SymbolicLu.links`."""
    upper: LaneArray
    """U's block for each of `SymbolicLu.links`."""


class SharedFactorisation(NamedTuple):
    """The LU factors of a typical candidate's Jacobian, which the chord method uses for all.

    The last three fields serve `chord.within_basin`. All arrays are one-dimensional.
    """

    factors: LuFactors
    """The arrays are empty if the chord method is not used."""
    statuses: Floats
    """The typical candidate's values in `Grid.status_rows`."""
    squared_pivots: LaneArray
    """The squares of `chord.no_load_pivots`, a pair for each bus."""
    squared_impedances: LaneArray
    """1 / |y_ft|² for each of `Grid.varied_branches`, or 0 for an open branch."""
    stiffness: LaneArray
    """`chord.branch_stiffness` for each of `Grid.branches`."""


class Workspace(NamedTuple):
    """The arrays of Newton's method in p.u., either all in float32 or all in float64."""

    fixed_ybus: Complexes
    """The value of each of `Grid.ybus_entries`. It is read only where `y_index` is FIXED."""
    admittances: LaneArray
    sbus: LaneArray
    """The scheduled injection of each bus: its generation minus its load."""
    voltage: LaneArray
    injection: LaneArray
    """The calculated injection of each bus: V conj(Ybus V)."""
    dx: LaneArray
    """Newton's step at each bus: ΔVa in radians, and ΔVm / Vm."""
    factors: LuFactors


def records(**columns: np.ndarray) -> Records:
    """Return a structured array with these columns.

    Columns of int64 become unsigned, which saves the kernel a check for negative indices.
    """
    dtypes = [(name, np.uint32 if x.dtype == np.int64 else x.dtype) for name, x in columns.items()]
    table = np.empty(len(next(iter(columns.values()))), np.dtype(dtypes, align=True))
    for name, column in columns.items():
        table[name] = column
    return table
