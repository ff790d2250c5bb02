"""`Lanes`: one number for each of WIDTH candidates, held in vector registers.

Compiled code does arithmetic on it as on a float, so the kernel reads like a solver of a single
power flow. Every lane sees the same instructions: a result cannot depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from matbridge.arrays import Floats

WIDTH = 8
ALL_LANES = 2**WIDTH - 1
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)

# A step of the kernel. It allocates nothing, so reference counting is switched off.
step = njit(_nrt=False, forceinline=True, error_model="numpy", no_cpython_wrapper=True)
# An index of this type spares the check for negative indices.
unsigned: Any = np.uintp


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def lane_table(rows: int) -> Floats:
    """Zeros in `rows` rows of lanes, aligned so that no row straddles a cache line."""
    spare = np.zeros((rows + 1) * WIDTH + 8)
    offset = -spare.ctypes.data % 64 // 8
    return spare[offset : offset + rows * WIDTH].reshape(rows, WIDTH)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """A row of a contiguous table that is WIDTH wide."""

    def generate(*call: Any) -> Any:
        return call[1].load(_address(*call), align=8)

    return _LANES(table, row), generate


@intrinsic
def store(_: Any, table: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _as_lanes(context, builder, value, arguments[2])
        builder.store(lanes, _address(context, builder, signature, arguments), align=8)

    return types.none(table, row, value), generate


@intrinsic
def store_at(_: Any, table: Any, position: Any, value: Any) -> Any:
    """Into WIDTH cells of any contiguous table, from a flat position on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(table)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        builder.store(arguments[2], address, align=8)

    return types.none(table, types.intp, value), generate


def _comparison(symbol: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered(symbol, *_all_as_lanes(context, builder, signature, arguments))
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return intrinsic(lambda _, left, right: (types.int64(left, right), generate))


# Each gives a bit for every lane in which it holds. Neither holds for NaN.
below = _comparison("<")
equal = _comparison("==")


@intrinsic
def select(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes whose bit is set, `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.bitcast(builder.trunc(arguments[0], ir.IntType(WIDTH)), _FLAGS)
        return builder.select(flags, *_all_as_lanes(context, builder, signature, arguments)[1:])

    return _LANES(types.int64, chosen, other), generate


def _all_as_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    pairs = zip(signature.args, arguments, strict=True)
    return [_as_lanes(context, builder, kind, value) for kind, value in pairs]


def _unary(build: Callable[[Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, _all_as_lanes(context, builder, signature, arguments)[0])

    return intrinsic(lambda _, value: (_LANES(value), generate))


def _llvm_function(name: str) -> Any:
    def call(builder: Any, value: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [value]
        )

    return _unary(call)


spread = _unary(lambda _, value: value)
sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
rounded = _llvm_function("rint")
_negated = _unary(lambda builder, value: builder.fneg(value))


@overload(operator.neg, jit_options={"forceinline": True})
def _negate(value):  # type: ignore[no-untyped-def]  # numba compares the signatures
    return (lambda value: _negated(value)) if value == _LANES else None


def _define_arithmetic(operators: tuple[Any, ...], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = _all_as_lanes(context, builder, signature, arguments)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    compute = intrinsic(lambda _, left, right: (_LANES(left, right), generate))

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        return (lambda left, right: compute(left, right)) if _LANES in (left, right) else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(choose)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv,), "fdiv")
