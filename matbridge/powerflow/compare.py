"""The comparison of an engine's results with MATPOWER's results."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.results import PowerFlowResults

PER_UNIT_TOLERANCE = 1e-6
POWER_TOLERANCE = 1e-4
# The table, the unit and the tolerance of each quantity that is compared.
QUANTITIES = {
    "vm": ("bus", "p.u.", PER_UNIT_TOLERANCE),
    "va": ("bus", "degrees", float(np.degrees(PER_UNIT_TOLERANCE))),
    "pg": ("gen", "MW", POWER_TOLERANCE),
    "qg": ("gen", "MVAr", POWER_TOLERANCE),
    "pf": ("branch", "MW", POWER_TOLERANCE),
    "qf": ("branch", "MVAr", POWER_TOLERANCE),
    "pt": ("branch", "MW", POWER_TOLERANCE),
    "qt": ("branch", "MVAr", POWER_TOLERANCE),
}


class Difference(NamedTuple):
    """The largest difference from MATPOWER in one quantity, and where it occurs."""

    engine: str
    quantity: str
    difference: float
    tolerance: float
    unit: str
    where: str


def cost_tolerance(cost: Floats) -> Floats:
    return 1e-4 + 1e-7 * np.abs(cost)


def largest_difference(
    ours: Floats, theirs: Floats, tolerance: Any
) -> tuple[float, float, tuple[int, ...]]:
    """Find the difference that is largest relative to its tolerance.

    Return that difference, its tolerance and its index. A difference is infinite if only one of the
    two values is finite, and 0 if neither is finite.
    """
    with np.errstate(invalid="ignore"):
        differences = np.nan_to_num(np.abs(ours - theirs), nan=np.inf, posinf=np.inf)
    differences[~np.isfinite(ours) & ~np.isfinite(theirs)] = 0
    allowed = np.broadcast_to(np.nan_to_num(tolerance, nan=1.0), differences.shape)
    index = np.unravel_index(np.argmax(differences / allowed), differences.shape)
    return float(differences[index]), float(allowed[index]), tuple(map(int, index))


def compare_flows(
    engine: str,
    case: Case,
    ours: PowerFlowResults,
    theirs: PowerFlowResults,
    name_candidate: Callable[[int], str],
) -> Iterator[Difference]:
    """Yield the number of disagreements on convergence, then each quantity's largest difference.

    `name_candidate` returns the name of a column, or "" if there is only one column.
    """
    disputed = np.flatnonzero(ours.converged != theirs.converged)
    where = "" if theirs.converged.any() else "neither converges"
    if len(disputed):
        converging = engine if ours.converged[disputed[0]] else "MATPOWER"
        where = _joined(name_candidate(int(disputed[0])), f"only {converging} converges")
    yield Difference(engine, "converged", len(disputed), 0, "flows", where)
    both = np.flatnonzero(ours.converged & theirs.converged)
    if not len(both):
        return
    for quantity, (table, unit, tolerance) in QUANTITIES.items():
        differences = (ours[quantity] - theirs[quantity])[:, both]
        if quantity == "va":
            differences = (differences + 180) % 360 - 180
        if table == "bus":
            differences[~Topology(case).bus_on] = 0
        size, _, (row, column) = largest_difference(
            differences, np.zeros_like(differences), tolerance
        )
        where = _joined(name_candidate(int(both[column])), case.label(table, row))
        yield Difference(engine, quantity, size, tolerance, unit, where)


def _joined(candidate: str, detail: str) -> str:
    return f"{candidate}, {detail}" if candidate else detail


def tabulate(differences: list[Difference]) -> pd.DataFrame:
    """Return the worst row of each engine and quantity, and whether it is within its tolerance."""
    frame = pd.DataFrame(differences).astype({"difference": float, "tolerance": float})
    excess = frame["difference"] / frame["tolerance"].clip(lower=1e-300)
    rows = excess.groupby([frame["engine"], frame["quantity"]], sort=False).idxmax()
    frame = frame.loc[rows.to_numpy()].sort_values("engine", ascending=False, kind="stable")
    frame = frame.reset_index(drop=True)
    return frame.assign(agrees=frame["difference"] <= frame["tolerance"])
