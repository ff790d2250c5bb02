"""A whole run of each algorithm (100 trials, 100 × 500) against its bare power flows.

The run is `matbridge.run` on one worker, store and files included, without verification. The bare
flows are the time that the same run spends inside the engine. lightsim2grid's fastest route runs
just before and after: its mean is the like of a whole run, and its best call is stricter.
"""

import statistics
import tempfile
import time
import timeit
from unittest.mock import patch

from lightsim import Batch
from timing import best_times

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid.load import load_case
from matbridge.powerflow.compiled import numba_engine

ALGORITHMS = ("abc", "agdea", "deab", "dea", "bbo", "pso", "nsga2")
RIVAL_CALLS = 2000
EXPERIMENT = {"problem": "castanon2024", "scenarios": 20, "engine": "numba", "verify": False}


def timed_run(algorithm: str, generations: int) -> tuple[float, float, int]:
    """The seconds in all and in the engine, and the evaluations."""
    solve, inside = numba_engine._Solver.__call__, 0.0

    def timed(solver: numba_engine._Solver, values: object) -> object:
        nonlocal inside
        start = time.perf_counter()
        flows = solve(solver, values)
        inside += time.perf_counter() - start
        return flows

    keys = EXPERIMENT | {"algorithms": algorithm, "trials": 100, "generations": generations}
    with (
        tempfile.TemporaryDirectory() as out,
        patch.object(numba_engine._Solver, "__call__", timed),
    ):
        start = time.perf_counter()
        results = matbridge.run(keys, out, workers=1, progress=False)
        return time.perf_counter() - start, inside, results.trials["evaluations"].sum()


def main() -> None:
    routes = Batch.around(load_case("case_ieee30", MatpowerSettings()), 100).on_lightsim()
    timed_run("pso", 1)  # loads the compiled code
    speeds = best_times(routes, 4, 5)
    fastest = routes[min(speeds, key=speeds.__getitem__)]
    print("algorithm  seconds  µs per evaluation  over bare flows  of lightsim2grid  of its best")
    for algorithm in ALGORITHMS:
        calls = timeit.repeat(fastest, number=1, repeat=RIVAL_CALLS)
        whole, bare, evaluations = timed_run(algorithm, 500)
        calls += timeit.repeat(fastest, number=1, repeat=RIVAL_CALLS)
        sustained, best = (f(calls) / 100 * evaluations for f in (statistics.fmean, min))
        print(
            f"{algorithm:9} {whole:8.1f} {whole / evaluations * 1e6:18.2f} "
            f"{whole / bare:16.2f} {whole / sustained:17.3f} {whole / best:12.3f}"
        )


if __name__ == "__main__":
    main()
