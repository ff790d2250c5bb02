"""One vector through Problem on the matpower engine, against one legacy runpf inside Octave."""

import contextlib
import time
from pathlib import Path

import numpy as np
import psutil
from timing import formulation_of, uniform_points

import matbridge
from matbridge.bridge.session import Session
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.values import as_bytes

ROUNDS = 30
STREAK = 20


def cpu_seconds() -> float:
    """Of this process, and of every Octave under it."""
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def main() -> None:
    formulation = formulation_of("ieee30")
    points = uniform_points(formulation, STREAK)
    cases = tuple(formulation.controls.edited_case(point).as_mpc() for point in points)
    with (
        matbridge.load_problem("ieee30", "fuel", engine="matpower") as problem,
        contextlib.closing(Session(MatpowerSettings())) as octave,
    ):
        folder = as_bytes(Path(__file__).parent.absolute()).tolist()
        octave.call("eval", f"struct('before', addpath(char({folder})))")

        def inside() -> list[float]:
            return list(octave.call("matbridge_bench_loop", cases)["seconds"].flat)

        def through() -> list[float]:
            seconds = []
            for point in points:
                start = time.perf_counter()
                problem(point)
                seconds.append(time.perf_counter() - start)
            return seconds

        inside(), through()
        wall = np.zeros((2, ROUNDS, STREAK))
        cpu = np.zeros(2)
        for turn in range(ROUNDS):  # in turns, so that a busy spell hits both
            for k, route in enumerate((inside, through)):
                start = cpu_seconds()
                wall[k, turn] = route()
                cpu[k] += (cpu_seconds() - start) / (ROUNDS * STREAK)
    for name, (theirs, ours) in (("best wall", wall.min(axis=1).mean(axis=1)), ("mean CPU", cpu)):
        print(
            f"{name:9} time: runpf {theirs * 1e3:.2f} ms, Problem {ours * 1e3:.2f} ms, "
            f"{ours / theirs:.2f} times as long"
        )


if __name__ == "__main__":
    main()
