"""`Lanes`: a SIMD vector that holds one number for each of WIDTH candidates.

Compiled code does arithmetic on `Lanes` as on a float, so the kernel reads like the solver of a
single power flow. All lanes execute the same instructions, and no lane affects another lane.

Lanes have the precision of the array that they were loaded from, float32 or float64. A plain number
in an operation takes the precision of the lanes. A `Mask` is a set of lanes, with a bit for each.

This module defines the type and its operations for numba, as LLVM instructions. The arguments of an
`@intrinsic` are numba's types, and its `generate` function emits the code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, njit, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The lanes fill one register of float32. With more, a 2×2 block would not fit into the registers.
WIDTH = 16 if "+avx512f" in _FEATURES else 8
ALL_LANES = 2**WIDTH - 1
_CACHE_LINE = 64
_MASK_TYPE = ir.VectorType(ir.IntType(1), WIDTH)

Lanes = Any
Mask = int
# A contiguous array with shape (values, WIDTH). With shape (values,), all lanes share each value.
LaneArray = np.ndarray

# This decorator compiles a function that is inlined into the kernel. Such a function allocates
# nothing, so reference counting is switched off.
inline_kernel = njit(
    _nrt=False,
    forceinline=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


def lane_array(rows: int, dtype: type = np.float64) -> LaneArray:
    """Return zeros with shape (rows, WIDTH), aligned with the cache lines."""
    buffer: LaneArray = np.zeros(rows * WIDTH + _CACHE_LINE, dtype)
    return np.ndarray((rows, WIDTH), dtype, buffer, -buffer.ctypes.data % _CACHE_LINE)


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


def _vector(dtype: Any) -> Any:
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), WIDTH)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, arg_type: Any) -> None:
        super().__init__(manager, arg_type, _vector(arg_type.dtype))


def _precision(*arg_types: Any) -> Any:
    """Return the highest precision of the arguments that are lanes."""
    dtypes = [arg_type.dtype for arg_type in arg_types if isinstance(arg_type, _LanesType)]
    return max(dtypes, default=types.double)


class _IntrinsicCall:
    """The arguments of one call of an intrinsic, while its code is generated."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context = context
        self.builder = builder
        self.arg_types = signature.args
        self.values = values

    def lanes(self, position: int, dtype: Any) -> Any:
        """Return the argument at this position as a vector of `dtype`."""
        arg_type = self.arg_types[position]
        value = self.values[position]
        builder = self.builder
        if not isinstance(arg_type, _LanesType):
            return self.broadcast(self.context.cast(builder, value, arg_type, dtype))
        if arg_type.dtype == dtype:
            return value
        convert = builder.fpext if arg_type.dtype < dtype else builder.fptrunc
        return convert(value, _vector(dtype))

    def broadcast(self, number: Any) -> Any:
        empty = ir.VectorType(number.type, WIDTH)(ir.Undefined)
        first = self.builder.insert_element(empty, number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def operands(self) -> list[Any]:
        return [self.lanes(k, _precision(*self.arg_types)) for k in range(len(self.arg_types))]

    def element_pointer(self, stride: int) -> Any:
        """Return the address of element `index * stride`, for the arguments (array, index, ...)."""
        array_struct = self.context.make_array(self.arg_types[0])
        data = array_struct(self.context, self.builder, self.values[0]).data
        position = self.context.cast(self.builder, self.values[1], self.arg_types[1], types.intp)
        return self.builder.gep(data, [self.builder.mul(position, position.type(stride))])

    def vector_pointer(self, stride: int) -> Any:
        pointer_type = _vector(self.arg_types[0].dtype).as_pointer()
        return self.builder.bitcast(self.element_pointer(stride), pointer_type)


def _lowered(signature: Any, generate: Callable[[_IntrinsicCall], Any]) -> Any:
    """Return what numba expects from an intrinsic: its signature and its code generator."""
    return signature, lambda *arguments: generate(_IntrinsicCall(*arguments))


@intrinsic
def unsigned(_: Any, index: Any) -> Any:
    """Return the index as an unsigned integer whose value is hidden from the optimiser.

    The optimiser then cannot unroll the loop. Unrolling slows down loops of two or three passes.
    """

    def generate(call: _IntrinsicCall) -> Any:
        value = call.context.cast(call.builder, call.values[0], index, types.uintp)
        function_type = ir.FunctionType(value.type, [value.type])
        same = call.builder.asm(function_type, "", "=r,0", [value], side_effect=False)
        same.attributes.add("readnone")
        same.attributes.add("nounwind")
        return same

    return _lowered(types.uintp(index), generate)


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return a row of a LaneArray."""

    def generate(call: _IntrinsicCall) -> Any:
        if array.ndim == 1:
            return call.broadcast(call.builder.load(call.element_pointer(1)))
        return call.builder.load(call.vector_pointer(WIDTH), align=4)

    return _lowered(_LanesType(array.dtype)(array, row), generate)


@intrinsic
def load_flat(_: Any, array: Any, position: Any) -> Any:
    """Return WIDTH consecutive elements of a contiguous array, from a flat position on."""
    signature = _LanesType(array.dtype)(array, position)
    return _lowered(signature, lambda call: call.builder.load(call.vector_pointer(1), align=4))


def _store_intrinsic(stride: int) -> Any:
    def generate(call: _IntrinsicCall) -> None:
        value = call.lanes(2, call.arg_types[0].dtype)
        call.builder.store(value, call.vector_pointer(stride), align=4)

    def typer(_: Any, array: Any, index: Any, value: Any) -> Any:
        return _lowered(types.none(array, index, value), generate)

    return intrinsic(typer)


# store(array, row, lanes) writes a row of a LaneArray, in that array's precision.
store = _store_intrinsic(WIDTH)
# store_flat(array, position, lanes) writes WIDTH consecutive elements of any contiguous array.
store_flat = _store_intrinsic(1)


@intrinsic
def prefetch(_: Any, array: Any, position: Any) -> Any:
    """Tell the processor that a flat position will be written. It may lie outside the array."""

    def generate(call: _IntrinsicCall) -> None:
        name = "llvm.prefetch.p0"
        word = ir.IntType(32)
        pointer = call.builder.bitcast(call.vector_pointer(1), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = cgutils.get_or_insert_function(call.builder.module, function_type, name)
        call.builder.call(function, [pointer, word(1), word(3), word(1)])

    return _lowered(types.none(array, position), generate)


@intrinsic
def cast_like(_: Any, array: Any, value: Any) -> Any:
    """Convert a number or lanes to lanes in the precision of an array."""
    signature = _LanesType(array.dtype)(array, value)
    return _lowered(signature, lambda call: call.lanes(1, array.dtype))


@intrinsic
def select(_: Any, mask: Any, if_set: Any, otherwise: Any) -> Any:
    """Return `if_set` in the lanes of the mask, and `otherwise` in the other lanes."""
    dtype = _precision(if_set, otherwise)

    def generate(call: _IntrinsicCall) -> Any:
        bits = call.builder.trunc(call.values[0], ir.IntType(WIDTH))
        flags = call.builder.bitcast(bits, _MASK_TYPE)
        return call.builder.select(flags, call.lanes(1, dtype), call.lanes(2, dtype))

    return _lowered(_LanesType(dtype)(types.int64, if_set, otherwise), generate)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """Return the larger value in each lane, or `right` if either value is NaN."""

    def generate(call: _IntrinsicCall) -> Any:
        both = call.operands()
        return call.builder.select(call.builder.fcmp_ordered(">", *both), *both)

    return _lowered(left(left, right), generate)


def _comparison(symbol: str) -> Any:
    def generate(call: _IntrinsicCall) -> Any:
        flags = call.builder.fcmp_ordered(symbol, *call.operands())
        return call.builder.zext(call.builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return intrinsic(lambda _, left, right: _lowered(types.int64(left, right), generate))


# Each returns the mask of the lanes in which the comparison is true. It is false for NaN.
less = _comparison("<")
equal = _comparison("==")


def _unary(generate: Callable[[_IntrinsicCall], Any]) -> Any:
    return intrinsic(lambda _, value: _lowered(value(value), generate))


def _llvm_function(name: str) -> Any:
    def generate(call: _IntrinsicCall) -> Any:
        vector = call.values[0].type
        bits = call.arg_types[0].dtype.bitwidth
        function_type = ir.FunctionType(vector, [vector])
        full_name = f"llvm.{name}.v{WIDTH}f{bits}"
        function = cgutils.get_or_insert_function(call.builder.module, function_type, full_name)
        return call.builder.call(function, call.values)

    return _unary(generate)


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
rint = _llvm_function("rint")


def _define_operator(function: Any, instruction: str, *operands: Any) -> None:
    """Define an arithmetic operator on lanes. LLVM may fuse a product with a sum.

    Emitting the instruction directly compiles far faster than an overload for each pair of types.
    """

    def result(left: Any, right: Any = None) -> Any:
        has_lanes = isinstance(left, _LanesType) or isinstance(right, _LanesType)
        return _LanesType(_precision(left, right)) if has_lanes else None

    def generate(*arguments: Any) -> Any:
        call = _IntrinsicCall(*arguments)
        return getattr(call.builder, instruction)(*call.operands(), flags=["contract"])

    type_callable(function)(lambda _: result)
    for arg_types in operands:
        lower_builtin(function, *arg_types)(generate)


_define_operator(operator.neg, "fneg", [_LanesType])
for _function, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _mixed = ([_LanesType, types.Number], [types.Number, _LanesType])
    _define_operator(_function, _instruction, [_LanesType, _LanesType], *_mixed)


@inline_kernel
def all_below(array: LaneArray, limit: float) -> Mask:
    """Return the lanes in which the absolute value of every row is below the limit."""
    mask = ALL_LANES
    for row in range(len(array)):
        mask &= less(absolute(load(array, row)), limit)
    return mask


@inline_kernel
def max_abs(array: LaneArray) -> Lanes:
    largest = cast_like(array, 0.0)
    for row in range(len(array)):
        largest = maximum(largest, absolute(load(array, row)))
    return largest


@inline_kernel
def fill(integers: np.ndarray, mask: Mask, value: int) -> None:
    """Set `integers[lane]` to the value, for each lane of the mask."""
    for lane in range(WIDTH):
        if mask >> lane & 1:
            integers[lane] = value


@inline_kernel
def increment(integers: np.ndarray, mask: Mask) -> None:
    """Add 1 to `integers[lane]`, for each lane of the mask."""
    for lane in range(WIDTH):
        integers[lane] += mask >> lane & 1
