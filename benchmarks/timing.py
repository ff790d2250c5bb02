"""Timing rivals side by side, on one core."""

import time
import timeit
from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.problem.formulation import Formulation
from matbridge.problem.reader import ProblemSource, problem_document, read_problem


def best_times(
    rivals: Mapping[str, Callable[[], object]], rounds: int, streak: int = 1
) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a busy spell hits them all.

    A turn is `streak` calls in a row, which warms the caches as a search does.
    """
    best = dict.fromkeys(rivals, np.inf)
    with threadpool_limits(1):
        for _ in range(rounds):
            for name, call in rivals.items():
                best[name] = min(best[name], *timeit.repeat(call, number=1, repeat=streak))
    return best


def least_seconds(rivals: Mapping[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    """`best_times` in turns of three calls, for about that long.

    By the clock: a virtual machine can book a call less processor time than it took.
    """
    best = dict.fromkeys(rivals, np.inf)
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        best = {name: min(best[name], t) for name, t in best_times(rivals, 5, 3).items()}
    return best


def formulation_of(problem: ProblemSource, scenario: int = 1) -> Formulation:
    return read_problem(problem_document(problem), MatpowerSettings()).formulate([], scenario)


def uniform_points(formulation: Formulation, count: int) -> Floats:
    controls = formulation.controls
    shape = (count, len(controls.names))
    return np.random.default_rng(1).uniform(controls.lower, controls.upper, shape)
