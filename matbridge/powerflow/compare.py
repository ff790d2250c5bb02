"""The worst difference between an engine and MATPOWER, per quantity, and where it is."""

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
_QUANTITIES = {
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
    engine: str
    quantity: str
    difference: float
    tolerance: float
    unit: str
    where: str


def cost_tolerance(cost: Floats) -> Floats:
    return 1e-4 + 1e-7 * np.abs(cost)


def worst(ours: Floats, theirs: Floats, tolerance: Any) -> tuple[float, float, tuple[int, ...]]:
    """The difference that is largest for its tolerance, that tolerance, and the index.

    A number on one side only is infinitely far off; none on either side is agreement.
    """
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(np.abs(ours - theirs), nan=np.inf, posinf=np.inf)
    gaps[~np.isfinite(ours) & ~np.isfinite(theirs)] = 0
    allowed = np.broadcast_to(np.nan_to_num(tolerance, nan=1.0), gaps.shape)
    index = np.unravel_index(np.argmax(gaps / allowed), gaps.shape)
    return float(gaps[index]), float(allowed[index]), tuple(map(int, index))


def compare_flows(
    engine: str,
    case: Case,
    ours: PowerFlowResults,
    theirs: PowerFlowResults,
    candidate: Callable[[int], str],
) -> Iterator[Difference]:
    """`candidate` names a column, or gives "" if there is only one."""
    split = np.flatnonzero(ours.converged != theirs.converged)
    where = "" if theirs.converged.any() else "neither converges"
    if len(split):
        winner = engine if ours.converged[split[0]] else "MATPOWER"
        where = ", ".join(filter(None, [candidate(int(split[0])), f"only {winner} converges"]))
    yield Difference(engine, "converged", len(split), 0, "flows", where)
    both = np.flatnonzero(ours.converged & theirs.converged)
    if not len(both):
        return
    for quantity, (table, unit, tolerance) in _QUANTITIES.items():
        gaps = (ours[quantity] - theirs[quantity])[:, both]
        if quantity == "va":
            gaps = (gaps + 180) % 360 - 180
        if table == "bus":
            gaps[~Topology(case).bus_on] = 0
        size, _, (row, column) = worst(gaps, np.zeros_like(gaps), tolerance)
        where = ", ".join(filter(None, [candidate(int(both[column])), case.label(table, row)]))
        yield Difference(engine, quantity, size, tolerance, unit, where)


def tabulate(differences: list[Difference]) -> pd.DataFrame:
    """The worst row of each engine and quantity, and whether it is within its tolerance."""
    frame = pd.DataFrame(differences).astype({"difference": float, "tolerance": float})
    excess = frame["difference"] / frame["tolerance"].clip(lower=1e-300)
    rows = excess.groupby([frame["engine"], frame["quantity"]], sort=False).idxmax()
    frame = frame.loc[rows.to_numpy()].sort_values("engine", ascending=False, kind="stable")
    frame = frame.reset_index(drop=True)
    return frame.assign(agrees=frame["difference"] <= frame["tolerance"])
