"""Timing rivals side by side, on one core."""

import time
from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.opf.formulation import Formulation
from matbridge.opf.reader import ProblemSource, problem_document, read_problem


def best_times(rivals: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's shortest time. They take turns, so that a busy spell hits them all."""
    best = dict.fromkeys(rivals, np.inf)
    with threadpool_limits(1):
        for _ in range(rounds):
            for name, call in rivals.items():
                start = time.perf_counter()
                call()
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def formulation_of(problem: ProblemSource, scenario: int = 1) -> Formulation:
    return Formulation(read_problem(problem_document(problem), MatpowerSettings()), [], scenario)


def uniform_points(formulation: Formulation, count: int) -> Floats:
    controls = formulation.controls
    shape = (count, len(controls.names))
    return np.random.default_rng(1).uniform(controls.lower, controls.upper, shape)
