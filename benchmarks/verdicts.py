"""Check that the engines converge exactly where runpf does, and that they reach its solution.

The vectors are large random changes of the case, and phase shifts near the stability limit. Each
vector gets its own runpf.
Run: python benchmarks/verdicts.py [VECTORS PER CASE]. It exits with 1 if they disagree anywhere.
"""

import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.load import load_case
from matbridge.powerflow.engine import CaseEntry, solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.powerflow.select import open_engine

# The largest factor on SPREAD for each case. It is chosen so that many vectors converge, and many
# do not.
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
# Each of these cases gets a remote generator, whose tie line has about this angle in degrees.
TIE_ANGLES = {"case9": 70, "case14": 75, "case_ieee30": 80, "case118": 85}
# Near the stability limit, a mismatch within 1e-8 p.u. leaves about 1e-6 p.u. in the voltages.
LARGEST_GAP_PU = 1e-5


def wild_vectors(case: Case, wildness: float, count: int) -> tuple[list[CaseEntry], Floats]:
    rng = np.random.default_rng(1)
    entries = [
        CaseEntry(name, row)
        for name in SPREAD
        for row in range(len(getattr(case, CaseEntry(name, 0).table)))
    ]
    stored = np.array([getattr(case, entry.table)[entry.row, entry.column] for entry in entries])
    spread = rng.uniform(0, wildness, (count, 1)) * [SPREAD[entry.input] for entry in entries]
    return entries, stored * np.exp(spread * rng.normal(size=spread.shape))


def with_remote_generator(case: Case, degrees: float) -> Case:
    """Add a generator behind a weak tie to the last generator's bus, and store the solution."""
    near = case.bus_rows(case.gen[-1, c.GEN_BUS])
    number = case.bus[:, c.BUS_I].max() + 1
    reactance = 2.0
    bus = case.bus[near].copy()
    bus[[c.BUS_I, c.BUS_TYPE, c.PD, c.QD, c.GS, c.BS]] = number, c.PV, 0, 0, 0, 0
    bus[c.VA] += degrees
    gen = case.gen[-1].copy()
    gen[c.GEN_BUS] = number
    gen[c.PG] = case.base_mva * gen[c.VG] ** 2 * np.sin(np.radians(degrees)) / reactance
    tie = np.zeros(case.branch.shape[1])
    tie[[c.F_BUS, c.T_BUS, c.BR_X, c.BR_STATUS]] = number, case.bus[near, c.BUS_I], reactance, 1
    case = replace(
        case,
        bus=np.vstack([case.bus, bus]),
        gen=np.vstack([case.gen, gen]),
        branch=np.vstack([case.branch, tie]),
    )
    solved = solve_case(open_engine("scipy", MatpowerSettings()), case)
    case.bus[:, c.VM] = solved["vm"][:, 0]
    case.bus[:, c.VA] = solved["va"][:, 0]
    return case


def shifted_vectors(case: Case, degrees: float, count: int) -> tuple[list[CaseEntry], Floats]:
    """Shift the tie's phase so that runpf starts on either side of the stability limit."""
    rng = np.random.default_rng(1)
    entries, values = wild_vectors(case, 0.05, count)
    tie = len(case.branch) - 1
    shifts = rng.uniform(-1.5, 0.5, count) * (90 - degrees)
    return [*entries, CaseEntry("shift", tie)], np.column_stack([values, shifts])


def batches(count: int) -> Iterator[tuple[str, Case, list[CaseEntry], Floats]]:
    for name, wildness in WILDNESS.items():
        case = load_case(name, MatpowerSettings())
        yield name, case, *wild_vectors(case, wildness, count)
    for name, degrees in TIE_ANGLES.items():
        case = with_remote_generator(load_case(name, MatpowerSettings()), degrees)
        yield f"{name} with a tie at {degrees}°", case, *shifted_vectors(case, degrees, count)


def voltages(flows: PowerFlowResults) -> np.ndarray:
    return flows["v_real"] + 1j * flows["v_imag"]


def main() -> int:
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    wrong = 0
    with closing(open_engine("matpower", MatpowerSettings(islands=False))) as matpower:
        for name, case, entries, values in batches(count):
            theirs = matpower.prepare(case, entries)(values)
            late = (theirs.converged & (theirs.iterations >= 8)).sum()
            print(
                f"{name}: runpf solves {theirs.converged.sum()} of {count}, {late} in 8 to 10 steps"
            )
            for engine, smooth in (("scipy", True), ("numba", True), ("numba", False)):
                solve = open_engine(engine, MatpowerSettings()).prepare(
                    case, entries, smooth=smooth
                )
                ours = solve(values)
                convergence_differs = (ours.converged != theirs.converged).sum()
                gaps = np.abs(voltages(ours) - voltages(theirs)).max(axis=0)
                solution_differs = (gaps > LARGEST_GAP_PU).sum()
                wrong += convergence_differs + solution_differs
                print(
                    f"  {engine}, {smooth=}: {convergence_differs} verdicts and "
                    f"{solution_differs} solutions differ, "
                    f"the complex voltages by {np.nanmax(gaps):.1e} p.u. at most"
                )
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
