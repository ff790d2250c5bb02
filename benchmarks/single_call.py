"""One vector through Problem on the matpower engine, against one legacy runpf inside Octave."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np

import matbridge
from matbridge.bridge.session import Session
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.values import as_bytes

ROUNDS, STREAK = 40, 5


def main() -> None:
    with (
        matbridge.load_problem({"case": "case_ieee30"}, engine="matpower") as problem,
        closing(Session(MatpowerSettings())) as octave,
    ):
        folder = as_bytes(Path(__file__).parent)
        octave.call("eval", f"struct('before', addpath(char({folder.tolist()})))")
        case = octave.call("loadcase", "case_ieee30")
        case = {key: case[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}
        x = (problem.lower + problem.upper) / 2
        inside, through = [], []
        for _ in range(ROUNDS):  # in turns, so that a busy spell hits both
            inside += list(octave.call("matbridge_bench_loop", (case,) * STREAK)["seconds"].flat)
            for _ in range(STREAK):
                start = time.perf_counter()
                problem(x)
                through.append(time.perf_counter() - start)
    for name, pick in (("best", np.min), ("median", np.median)):
        theirs, ours = pick(inside) * 1e3, pick(through) * 1e3
        print(f"{name:6}  runpf {theirs:.2f} ms, Problem {ours:.2f} ms: {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
