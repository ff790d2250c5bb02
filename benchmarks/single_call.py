"""One vector through Problem on the matpower engine, against one legacy runpf inside Octave."""

import contextlib
import time
from pathlib import Path

import numpy as np
import psutil
from timing import formulation_of, uniform_points

import matbridge
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.session import Session
from matbridge.bridge.settings import MatpowerSettings

ROUNDS = 30
CALLS_PER_TURN = 20


def cpu_seconds() -> float:
    """Return the processor time of this process, and of every Octave that it has started."""
    children = psutil.Process().children(recursive=True)
    return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)


def main() -> None:
    formulation = formulation_of("ieee30")
    points = uniform_points(formulation, CALLS_PER_TURN)
    cases = tuple(formulation.controls.edited_case(point).as_mpc() for point in points)
    with (
        matbridge.load_problem("ieee30", "fuel", engine="matpower") as problem,
        contextlib.closing(Session(MatpowerSettings())) as octave,
    ):
        folder = as_bytes(Path(__file__).parent.absolute()).tolist()
        octave.call("eval", f"struct('before', addpath(char({folder})))")

        def time_runpf() -> list[float]:
            return list(octave.call("matbridge_bench_loop", cases)["seconds"].flat)

        def time_problem() -> list[float]:
            seconds = []
            for point in points:
                start = time.perf_counter()
                problem(point)
                seconds.append(time.perf_counter() - start)
            return seconds

        time_runpf()  # The first calls load the code, and are not counted.
        time_problem()
        wall = np.zeros((2, ROUNDS, CALLS_PER_TURN))
        cpu = np.zeros(2)
        for turn in range(ROUNDS):  # They alternate, so that other load affects both alike.
            for k, route in enumerate((time_runpf, time_problem)):
                start = cpu_seconds()
                wall[k, turn] = route()
                cpu[k] += (cpu_seconds() - start) / (ROUNDS * CALLS_PER_TURN)
    for name, (theirs, ours) in (("best wall", wall.min(axis=1).mean(axis=1)), ("mean CPU", cpu)):
        print(
            f"{name:9} time: runpf {theirs * 1e3:.2f} ms, Problem {ours * 1e3:.2f} ms, "
            f"{ours / theirs:.2f} times as long"
        )


if __name__ == "__main__":
    main()
