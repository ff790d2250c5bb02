"""Helpers that time several alternatives side by side, on one core."""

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
    calls: Mapping[str, Callable[[], object]], rounds: int, calls_per_turn: int = 1
) -> dict[str, float]:
    """Return each call's shortest time. The calls take turns, so other load affects all alike.

    A turn repeats one call several times, which warms the caches as a search does.
    """
    best = dict.fromkeys(calls, np.inf)
    with threadpool_limits(1):
        for _ in range(rounds):
            for name, call in calls.items():
                best[name] = min(best[name], *timeit.repeat(call, number=1, repeat=calls_per_turn))
    return best


def least_seconds(calls: Mapping[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    """Repeat `best_times`, with three calls in each turn, for about this many seconds.

    It uses wall-clock time, because a virtual machine can report too little processor time.
    """
    best = dict.fromkeys(calls, np.inf)
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        best = {name: min(best[name], t) for name, t in best_times(calls, 5, 3).items()}
    return best


def formulation_of(problem: ProblemSource, scenario: int = 1) -> Formulation:
    return read_problem(problem_document(problem), MatpowerSettings()).formulate([], scenario)


def uniform_points(formulation: Formulation, count: int) -> Floats:
    controls = formulation.controls
    shape = (count, len(controls.names))
    return np.random.default_rng(1).uniform(controls.lower, controls.upper, shape)
