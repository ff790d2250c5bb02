"""Compiled kernels: loops for numba that replace a kind's NumPy arithmetic on the numba engine.

A compiled power flow takes about a microsecond, so NumPy's overhead per call would take a quarter
of a run. A kernel is optional. The contract test compares it with the NumPy version.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from matbridge.arrays import Floats
from matbridge.problem.base.operating_points import BatchSolution

# An accumulator adds a value for each candidate of a solution to an array of shape (candidates,).
Accumulator = Callable[[BatchSolution, Floats], None]


@cache
def compiled_loop(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function. numba is imported only now, because it is optional and slow to import."""
    from matbridge.powerflow.compiled.caching import compiled

    return compiled(loop)


def has_kernel(part: object, numpy_method: str, kernel_method: str) -> bool:
    """Return whether the object's kernel was written for its NumPy method.

    A subclass that overrides the NumPy method must not inherit the kernel of its parent, which
    computes something else.
    """
    for cls in type(part).__mro__:
        if kernel_method in vars(cls) or numpy_method in vars(cls):
            return kernel_method in vars(cls)
    return False
