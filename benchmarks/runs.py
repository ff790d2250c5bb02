"""The time of a run of each algorithm on f1 and f2, against the time of its power flows alone.

The run is `matbridge.run` of 100 trials on one worker, with the store and the files, but without
verification. The "bare flows" are the time that the same run spends inside the engine. All times
are processor times. The last line estimates the time of the paper's whole study.
`python benchmarks/runs.py 500` runs the paper's 500 generations.
"""

import sys
import tempfile
import time
from unittest.mock import patch

import matbridge
from matbridge.powerflow.compiled import numba_engine

ALGORITHMS = ("abc", "agdea", "deab", "dea", "bbo", "pso", "nsga2")
EXPERIMENT = {
    "problem": "castanon2024-as-run",
    "objectives": ["f1", "f2"],
    "scenarios": 20,
    "trials": 100,
    "engine": "numba",
    "verify": False,
}
PAPER_SCENARIOS = 25
PAPER_GENERATIONS = 500


def timed_run(algorithm: str, generations: int) -> tuple[float, float, int]:
    """Return the total seconds, the seconds inside the engine, and the number of evaluations."""
    solve = numba_engine._NumbaSolver.__call__
    inside = 0.0

    def timed(solver: numba_engine._NumbaSolver, values: object) -> object:
        nonlocal inside
        start = time.thread_time()
        flows = solve(solver, values)
        inside += time.thread_time() - start
        return flows

    keys = EXPERIMENT | {"algorithms": algorithm, "generations": generations}
    with (
        tempfile.TemporaryDirectory() as out,
        patch.object(numba_engine._NumbaSolver, "__call__", timed),
    ):
        start = time.thread_time()
        results = matbridge.run(keys, out, workers=1, progress=False)
        return time.thread_time() - start, inside, results.trials["evaluations"].sum()


def main(generations: int = 200) -> None:
    print("algorithm  seconds  µs per evaluation  in the engine  over bare flows")
    total = 0.0
    for algorithm in ALGORITHMS:
        timed_run(algorithm, 1)  # This loads the compiled code.
        whole, bare, evaluations = timed_run(algorithm, generations)
        fixed = timed_run(algorithm, 1)[0]
        total += fixed + (whole - fixed) * (PAPER_GENERATIONS - 1) / (generations - 1)
        print(
            f"{algorithm:9} {whole:8.1f} {whole / evaluations * 1e6:18.2f} "
            f"{bare / evaluations * 1e6:14.2f} {whole / bare:16.2f}"
        )
    minutes = total * PAPER_SCENARIOS / 60
    print(f"At that rate the paper's searches take {minutes:.0f} minutes of one core.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
