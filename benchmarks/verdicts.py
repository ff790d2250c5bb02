"""Whether the engines converge exactly where one runpf per candidate does, on wild vectors.

Run: python benchmarks/verdicts.py [VECTORS PER CASE]. It exits with 1 if they disagree anywhere.
"""

import sys
from contextlib import closing

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid.case import Case
from matbridge.grid.load import load_case
from matbridge.powerflow.engine import Slot
from matbridge.powerflow.select import open_engine

# How wild the wildest vector is, so that many converge and many do not.
WILDNESS = {
    "case9": 5,
    "case14": 5,
    "case_ieee30": 4.5,
    "case57": 3,
    "case118": 3,
    "case300": 0.7,
}
# At a wildness of 1, each input is multiplied by exp(this times a normal deviate).
SPREAD = {"pg": 0.5, "pd": 0.5, "qd": 0.5, "x": 0.3, "vg": 0.05, "ratio": 0.05}


def wild_vectors(case: Case, wildness: float, count: int) -> tuple[list[Slot], Floats]:
    rng = np.random.default_rng(1)
    slots = [
        Slot(name, row) for name in SPREAD for row in range(len(getattr(case, Slot(name, 0).table)))
    ]
    stored = np.array([getattr(case, slot.table)[slot.row, slot.column] for slot in slots])
    spread = rng.uniform(0, wildness, (count, 1)) * [SPREAD[slot.input] for slot in slots]
    return slots, stored * np.exp(spread * rng.normal(size=spread.shape))


def main() -> int:
    count, settings, wrong = int(sys.argv[1]) if sys.argv[1:] else 1000, MatpowerSettings(), 0
    with closing(open_engine("matpower", MatpowerSettings(islands=False))) as judge:
        for name, wildness in WILDNESS.items():
            case = load_case(name, settings)
            slots, values = wild_vectors(case, wildness, count)
            theirs = judge.prepare(case, slots)(values)
            late = (theirs.converged & (theirs.iterations >= 8)).sum()
            print(
                f"{name}: runpf solves {theirs.converged.sum()} of {count}, {late} in 8 to 10 steps"
            )
            for engine, smooth in (("scipy", True), ("numba", True), ("numba", False)):
                ours = open_engine(engine, settings).prepare(case, slots, smooth=smooth)(values)
                differ = (ours.converged != theirs.converged).sum()
                gap = np.nanmax(np.abs(ours["vm"] - theirs["vm"]))
                wrong += differ + (gap > 1e-6)
                print(f"  {engine}, {smooth=}: {differ} verdicts differ, Vm by {gap:.1e} p.u.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
