"""The algorithms' steps under numba. It holds no rule of any algorithm."""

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
from numba.core.compiler import Compiler
from numba.extending import intrinsic, overload, register_jitable

from matbridge.algorithms.steps import Loop, Steps, copy_row, per_row, picked, where
from matbridge.arrays import Floats, Ints

# Without reference counts, which would cost more than a step's arithmetic.
_BARE = {"_nrt": False}
_INLINED = {"forceinline": True, "error_model": "numpy", **_BARE}

_ROWS_AHEAD = 6
_CACHE_LINE = 64


class CompiledSteps(Steps):
    def __init__(self, compiler: Callable[..., Any]) -> None:
        """`compiler` takes a function and options of njit."""
        self._compiler = compiler

    def over_cells(self, step: Callable[..., None]) -> Callable[..., None]:
        return _over_cells(self._compiler, step)

    def loop(self, function: Loop) -> Loop:
        return cast(Loop, _compiled(self._compiler, function))

    def drawer(self, streams: Sequence[np.random.Generator]) -> Callable[[Floats], None]:
        generators = [stream.bit_generator for stream in streams]
        if not all(map(_has_plain_state, generators)):
            return super().drawer(streams)
        states = np.array([generator.ctypes.state_address for generator in generators], np.intp)
        draw = partial(self.loop(_draw), states)
        draw.generators = generators  # type: ignore[attr-defined]  # keeps the states alive
        return draw


class _Unaliased(Compiler):
    """A step's tables do not overlap. Knowing that, LLVM takes several controls at once."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


@cache
def _compiled(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    return compiler(function, **_BARE)


@cache
def _over_cells(compiler: Callable[..., Any], step: Callable[..., None]) -> Callable[..., None]:
    _inline(step)

    def loop(*arguments: Any) -> None:
        rows, controls = arguments[0].shape
        for t in range(rows):
            step(t, 0, *arguments)  # apart, because `picked` does more there
            for k in range(1, controls):
                step(t, np.uintp(k), *arguments)

    # The name in numba's cache, which does not watch the step's file.
    files = sorted(Path(inspect.getfile(step)).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    loop.__qualname__ = f"{step.__name__}_{digest[:12]}"
    return cast(Callable[..., None], compiler(loop, pipeline_class=_Unaliased, **_BARE))


@cache
def _inline(function: Callable[..., Any]) -> None:
    """And the functions that it calls."""
    register_jitable(**_INLINED)(function)
    for called in map(function.__globals__.get, function.__code__.co_names):
        if inspect.isfunction(called) and called not in (where, per_row, picked):
            _inline(called)


@overload(where, jit_options=_INLINED, strict=False)
def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return lambda condition, chosen, otherwise: _select(condition, chosen, otherwise)


@overload(copy_row, jit_options=_INLINED, strict=False)
def _copy_row(target: Any, row: Any, source: Any, source_row: Any) -> Any:
    def copy_cells(target: Any, row: Any, source: Any, source_row: Any) -> None:
        for k in range(source.shape[1]):
            target[row, k] = source[source_row, k]

    return copy_cells


@overload(per_row, jit_options=_INLINED, strict=False)
def _per_row(value: Any) -> Any:
    return lambda value: value


@overload(picked, jit_options=_INLINED, strict=False)
def _picked(table: Any, rows: Any, t: Any, k: Any) -> Any:
    """Waiting for a row to come from memory takes several times as long as computing it."""

    def picked_and_announced(table: Any, rows: Any, t: Any, k: Any) -> Any:
        if k == 0 and t + _ROWS_AHEAD < len(rows):
            start = np.intp(table.ctypes.data) + rows[t + _ROWS_AHEAD] * table.strides[0]
            for line in range(start & -_CACHE_LINE, start + table.strides[0], _CACHE_LINE):
                _prefetch(line)
        return table[np.uintp(rows[t]), k]

    return picked_and_announced


@intrinsic
def _prefetch(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        pointer = builder.inttoptr(given[0], ir.IntType(8).as_pointer())
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(hint, [pointer, flag(0), flag(3), flag(1)])  # to read, soon, as data
        return context.get_dummy_value()

    return types.void(address), generate


@intrinsic
def _select(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Without a jump, which random conditions would mispredict."""
    both = typing.unify_types(chosen, otherwise)
    return both(types.boolean, both, both), lambda _, builder, __, given: builder.select(*given)


@intrinsic
def _words_at(typing: Any, address: Any) -> Any:
    pointer = types.CPointer(types.uint64)

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.inttoptr(given[0], context.get_value_type(pointer))

    return pointer(address), generate


def _has_plain_state(generator: np.random.BitGenerator) -> bool:
    """Whether it is SFC64 with its four words at its address, which NumPy does not promise."""
    if type(generator) is not np.random.SFC64:
        return False
    words = (ctypes.c_uint64 * 4).from_address(generator.ctypes.state_address)
    return list(words) == list(generator.state["state"]["state"])


def _draw(states: Ints, out: Floats) -> None:
    """SFC64 on the generators' own states, so they give and skip just what NumPy would."""
    word = np.uint64
    for row in range(out.shape[0]):
        for stream in range(out.shape[1]):
            state = _words_at(states[stream])
            a = state[0]
            b = state[1]
            c = state[2]
            counter = state[3]
            for k in range(out.shape[2]):
                bits = a + b + counter
                a = b ^ (b >> word(11))
                b = c + (c << word(3))
                c = ((c << word(24)) | (c >> word(40))) + bits
                counter = counter + word(1)
                out[row, stream, k] = np.int64(bits >> word(11)) * 2.0**-53
            state[0] = a
            state[1] = b
            state[2] = c
            state[3] = counter
