"""Compiled loops that stand in for a part's NumPy arithmetic beside the numba engine.

With power flows at about a microsecond, NumPy's cost per call would be a quarter of a run.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from matbridge.arrays import Floats
from matbridge.problem.solved import BatchSolution

# Adds its number for each candidate, times a weight, to the totals that it is given.
Accumulator = Callable[[BatchSolution, float, Floats], None]


@cache
def compiled_loop(loop: Callable[..., Any]) -> Callable[..., Any]:
    """numba is optional and slow to import, so a loop is compiled only when it is asked for."""
    from matbridge.powerflow.compiled.caching import compiled

    return compiled(loop)
