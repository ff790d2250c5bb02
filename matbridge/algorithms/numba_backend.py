"""The numba backend for the update rules and loops of `backend.py`. It holds no algorithm.

Two optimisations go beyond plain compilation, and change no result. Without them, the runs of
`benchmarks/runs.py` take about 5 % and 10 % longer.

- Prefetching: `_gather` loads the rows of randomly chosen individuals before they are needed.
- Random numbers: `_fill_from_sfc64` draws for all trials in one call, and not in one for each.
"""

import ctypes
import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from matbridge.algorithms.backend import Loop, NumpyBackend, copy_row, gather, per_row, where
from matbridge.arrays import Floats, Ints

# Counting references to arrays would cost more than a rule's arithmetic. Without numba's runtime
# (NRT), which does the counting, compiled code cannot allocate an array.
_NO_RUNTIME = {"_nrt": False}
_INLINED = {"forceinline": True, "error_model": "numpy", **_NO_RUNTIME}

_PREFETCH_DISTANCE = 6  # rows
_CACHE_LINE = 64  # bytes


class NumbaBackend(NumpyBackend):
    """The backend that compiles update rules and loops with numba."""

    def __init__(self, compiler: Callable[..., Any]) -> None:
        """`compiler(function, **options)` must compile a function, as `numba.njit` does."""
        self._compiler = compiler

    def elementwise(self, update_rule: Callable[..., None]) -> Callable[..., None]:
        return _compile_rule(self._compiler, update_rule)

    def loop(self, function: Loop) -> Loop:
        return cast(Loop, _compile_loop(self._compiler, function))

    def uniform_sampler(self, streams: Sequence[np.random.Generator]) -> Callable[[Floats], None]:
        generators = [stream.bit_generator for stream in streams]
        if not all(map(_has_sfc64_state, generators)):
            return super().uniform_sampler(streams)
        addresses = np.array([each.ctypes.state_address for each in generators], np.intp)
        fill = partial(self.loop(_fill_from_sfc64), addresses)
        fill.generators = generators  # type: ignore[attr-defined]  # keeps the addresses valid
        return fill


@cache
def _compile_loop(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    return compiler(function, **_NO_RUNTIME)


@cache
def _compile_rule(compiler: Callable[..., Any], rule: Callable[..., None]) -> Callable[..., None]:
    _register_inline(rule)

    def loop(*arguments: Any) -> None:
        rows, variables = arguments[0].shape
        for i in range(rows):
            # `gather` prefetches at j = 0. A separate call keeps that out of the inner loop.
            rule(i, 0, *arguments)
            for j in range(1, variables):
                rule(i, np.uintp(j), *arguments)

    # numba's cache does not notice an edit to the rule's file, so the name includes a digest.
    files = sorted(Path(inspect.getfile(rule)).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    loop.__qualname__ = f"{rule.__name__}_{digest[:12]}"
    return cast(Callable[..., None], compiler(loop, **_NO_RUNTIME))


@cache
def _register_inline(function: Callable[..., Any]) -> None:
    """Let numba inline the function, and every function that it calls."""
    register_jitable(**_INLINED)(function)
    for called in map(function.__globals__.get, function.__code__.co_names):
        if inspect.isfunction(called) and called not in (where, per_row, gather):
            _register_inline(called)


# Each overload returns the version of a function of `backend.py` that numba compiles.


@overload(where, jit_options=_INLINED, strict=False)
def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return lambda condition, if_true, if_false: _select(condition, if_true, if_false)


@overload(copy_row, jit_options=_INLINED, strict=False)
def _copy_row(target: Any, row: Any, source: Any, source_row: Any) -> Any:
    def copy_elements(target: Any, row: Any, source: Any, source_row: Any) -> None:
        for j in range(source.shape[1]):
            target[row, j] = source[source_row, j]

    return copy_elements


@overload(per_row, jit_options=_INLINED, strict=False)
def _per_row(value: Any) -> Any:
    return lambda value: value


@overload(gather, jit_options=_INLINED, strict=False)
def _gather(array: Any, rows: Any, i: Any, j: Any) -> Any:
    """Read an element, and at the start of each row prefetch a row that is needed later.

    The rows are random, so the processor cannot predict them. Waiting for a row to come from
    memory takes several times as long as the arithmetic on it.
    """

    def prefetch_and_read(array: Any, rows: Any, i: Any, j: Any) -> Any:
        if j == 0 and i + _PREFETCH_DISTANCE < len(rows):
            start = np.intp(array.ctypes.data) + rows[i + _PREFETCH_DISTANCE] * array.strides[0]
            first_line = start & -_CACHE_LINE  # rounded down to the start of a cache line
            for address in range(first_line, start + array.strides[0], _CACHE_LINE):
                _prefetch(address)
        return array[np.uintp(rows[i]), j]

    return prefetch_and_read


# Each intrinsic returns its signature, and a function that generates its LLVM instructions.


@intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    """Ask the processor to load the memory at an address into its cache, without waiting."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        int32 = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, int32, int32, int32])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], signature)
        # The flags mean: for reading (0), into the nearest cache (3), as data (1).
        builder.call(prefetch, [pointer, int32(0), int32(3), int32(1)])
        return context.get_dummy_value()

    return types.void(address), generate


@intrinsic
def _select(typing: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose a value without a branch, because the processor mispredicts random conditions."""
    result = typing.unify_types(if_true, if_false)
    signature = result(types.boolean, result, result)
    return signature, lambda _, builder, __, arguments: builder.select(*arguments)


@intrinsic
def _uint64_pointer(typing: Any, address: Any) -> Any:
    pointer = types.CPointer(types.uint64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return pointer(address), generate


def _has_sfc64_state(generator: np.random.BitGenerator) -> bool:
    """Return whether it is an SFC64 generator whose address holds the four words of its state.

    NumPy does not promise this layout, so it is checked before it is used.
    """
    if type(generator) is not np.random.SFC64:
        return False
    words = (ctypes.c_uint64 * 4).from_address(generator.ctypes.state_address)
    return list(words) == list(generator.state["state"]["state"])


def _fill_from_sfc64(addresses: Ints, out: Floats) -> None:
    """Fill an array of shape (rows, streams, columns) from U(0, 1), exactly as NumPy would.

    This is Doty-Humphrey's Small Fast Chaotic generator, as in `numpy.random.SFC64`. The top 53
    bits of each output make one number. It advances the states of NumPy's own generators in place,
    so their next draws continue the same streams.
    """
    uint64 = np.uint64
    for row in range(out.shape[0]):
        for stream in range(out.shape[1]):
            state = _uint64_pointer(addresses[stream])
            a = state[0]
            b = state[1]
            c = state[2]
            counter = state[3]
            for column in range(out.shape[2]):
                bits = a + b + counter
                a = b ^ (b >> uint64(11))
                b = c + (c << uint64(3))
                c = ((c << uint64(24)) | (c >> uint64(40))) + bits
                counter = counter + uint64(1)
                out[row, stream, column] = np.int64(bits >> uint64(11)) * 2.0**-53
            state[0] = a
            state[1] = b
            state[2] = c
            state[3] = counter
