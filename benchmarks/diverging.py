"""The numba engine's time on case300 for vectors that diverge, and for vectors that converge."""

from functools import partial

import numpy as np
from timing import formulation_of, least_seconds, uniform_points

from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.select import open_engine

BATCH = 400


def main() -> None:
    problem = formulation_of({"case": "case300"})
    case = problem.case
    entries = problem.controls.entries
    solve = open_engine("numba", MatpowerSettings()).prepare(case, entries, smooth=False)
    uniform = problem.controls.inputs(uniform_points(problem, BATCH))
    stored = np.array([getattr(case, entry.table)[entry.row, entry.column] for entry in entries])
    batches = {"near the case's dispatch": stored + 0.01 * (uniform - stored), "uniform": uniform}
    best = least_seconds({name: partial(solve, values) for name, values in batches.items()}, 6)
    for name, values in batches.items():
        each = best[name] / BATCH * 1e6
        converged = solve(values).converged.sum()
        print(f"{name:25} {each:6.1f} µs, {converged} of {BATCH} converge")
    print(f"Ratio: {best['uniform'] / min(best.values()):.1f}")


if __name__ == "__main__":
    main()
