"""Timing code that stays in this process by its processor time, which other work hardly moves."""

import time
import timeit
from collections.abc import Callable, Mapping

from threadpoolctl import threadpool_limits


def least_seconds(rivals: Mapping[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    """Each one's shortest call. They take turns, of three calls each, for about that long."""
    times: dict[str, list[float]] = {name: [] for name in rivals}
    end = time.process_time() + seconds
    with threadpool_limits(1):
        while time.process_time() < end:
            for name, call in rivals.items():
                times[name] += timeit.repeat(call, number=1, repeat=3)
    return {name: min(taken) for name, taken in times.items()}
