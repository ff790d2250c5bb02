"""A Monte Carlo power flow against a plain problem, and its memory against the number of samples.

Both solve the same number of power flows on case30. The plain problem has one state and many
vectors, and the Monte Carlo has one vector and many states. "evaluate" is a whole call of
`matbridge.evaluate`, which includes reading the table. "fitness" calls a loaded problem, as a
search does.
"""

import argparse
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import best_times

import matbridge

CONTROLS = [{"kind": "pg"}, {"kind": "vg"}, {"kind": "dg", "p": [0, 20]}]


def calls(folder: Path, samples: int, engine: str) -> dict[str, Callable[[], Any]]:
    rng = np.random.default_rng(1)
    table = folder / f"{samples}.csv"
    columns = {"load_percent": rng.normal(100, 5, samples), "pv": rng.beta(2, 2, samples)}
    pd.DataFrame(columns).to_csv(table, index=False)
    plain = {"case": "case30", "controls": CONTROLS}
    held = [each | {"hold": True} for each in CONTROLS[:2]] + [CONTROLS[2] | {"follows": "pv"}]
    sampled = {"case": "case30", "controls": held, "profile": {"table": str(table)}}
    vector = np.array([55, 23, 40, 16, 16, 1, 1, 1, 1, 1, 1, 8, 10], dtype=float)
    vectors = np.tile(vector, (samples, 1))
    vectors[:, -1] = 10 * columns["pv"]
    loaded = [matbridge.load_problem(keys, engine=engine) for keys in (plain, sampled)]
    return {
        "evaluate plain": lambda: matbridge.evaluate(plain, vectors, engine=engine),
        "evaluate sampled": lambda: matbridge.evaluate(sampled, vector, engine=engine),
        "fitness plain": lambda: loaded[0](vectors),
        "fitness sampled": lambda: loaded[1](vector),
    }


def peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    samples = parser.parse_args().samples
    with tempfile.TemporaryDirectory() as folder:
        for engine, rounds in (("numba", 7), ("scipy", 3)):
            seconds = best_times(calls(Path(folder), samples, engine), rounds)
            for call in ("evaluate", "fitness"):
                plain, sampled = (
                    1e6 * seconds[f"{call} {k}"] / samples for k in ("plain", "sampled")
                )
                print(
                    f"{engine}, {call}: {sampled:.1f} µs per flow, against {plain:.1f} µs for the "
                    f"plain problem; ratio {sampled / plain:.2f}"
                )
        for count in (samples // 4, samples, 4 * samples):
            peak = peak_megabytes(calls(Path(folder), count, "numba")["evaluate sampled"])
            print(f"{count:,} samples: {peak:.0f} MB, {1e3 * peak / count:.1f} kB for each")


if __name__ == "__main__":
    main()
