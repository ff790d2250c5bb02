"""The time that a .m algorithm spends on each call of fobj, with named pipes and plain files."""

import os
import time
from contextlib import closing
from unittest import mock

import numpy as np

import matbridge
from matbridge.bridge.session import Session
from matbridge.bridge.settings import MatpowerSettings

CALLS = 2000


def round_trips(objective, lower, upper) -> np.ndarray:
    """Return the seconds from each call of fobj to the next, in a loop that does nothing else."""
    arrivals = []

    def answer(question):
        arrivals.append(time.perf_counter())
        return [0, objective(question[1:])]

    loop = np.frombuffer(b"x = (lb + ub) / 2; for k = 1:T, fobj(x); end", dtype=np.uint8)
    with closing(Session(MatpowerSettings())) as session:
        session.call("matbridge_search", loop, 1, CALLS, lower, upper, np.eye(5), answer=answer)
    return np.diff(arrivals)


def main() -> None:
    with matbridge.load_problem("ieee30", "fuel", engine="numba") as problem:
        bounds = problem.lower, problem.upper
        seconds = {
            "round trip, named pipes": round_trips(lambda _: 0, *bounds),
            "with the numba engine's answer": round_trips(problem, *bounds),
        }
        with mock.patch.object(os, "mkfifo", side_effect=OSError, create=True):
            seconds["round trip, plain files"] = round_trips(lambda _: 0, *bounds)
    for name, each in seconds.items():
        print(f"{name:32} median {np.median(each) * 1e3:.3f} ms, mean {each.mean() * 1e3:.3f} ms")


if __name__ == "__main__":
    main()
