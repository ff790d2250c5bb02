"""`Lanes`: one number for each of WIDTH candidates, held in vector registers.

Compiled code does arithmetic on it as on a float, so the kernel reads like a solver of a single
power flow. Every lane sees the same instructions: a result cannot depend on its neighbours.

Lanes have the precision of the table that they come from, single or double. A plain number takes
the precision of the lanes that it meets. A set of lanes is an integer with a bit for each.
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
# One register of single precision. With more, a 2×2 block no longer fits into the registers.
WIDTH = 16 if "+avx512f" in _FEATURES else 8
ALL_LANES = 2**WIDTH - 1
_CACHE_LINE = 64
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)

Lanes = Any
# Contiguous, with a row of WIDTH numbers for each value. A flat one has a number for all lanes.
Table = np.ndarray

# A step of the kernel. It allocates nothing, so reference counting is switched off.
step = njit(
    _nrt=False,
    forceinline=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


def lane_table(rows: int, dtype: type = np.float64) -> Table:
    """Zeros in `rows` rows of lanes, aligned with the cache lines."""
    spare: Table = np.zeros(rows * WIDTH + _CACHE_LINE, dtype)
    return np.ndarray((rows, WIDTH), dtype, spare, -spare.ctypes.data % _CACHE_LINE)


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


def _vector(dtype: Any) -> Any:
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), WIDTH)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.dtype))


def _precision(*kinds: Any) -> Any:
    return max((kind.dtype for kind in kinds if isinstance(kind, _LanesType)), default=types.double)


class _Call:
    """One call of an intrinsic, while its code is generated."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context = context
        self.builder = builder
        self.kinds = signature.args
        self.values = values

    def lanes(self, position: int, dtype: Any) -> Any:
        kind = self.kinds[position]
        value = self.values[position]
        builder = self.builder
        if not isinstance(kind, _LanesType):
            return self.repeated(self.context.cast(builder, value, kind, dtype))
        if kind.dtype == dtype:
            return value
        return (builder.fpext if kind.dtype < dtype else builder.fptrunc)(value, _vector(dtype))

    def repeated(self, number: Any) -> Any:
        empty = ir.VectorType(number.type, WIDTH)(ir.Undefined)
        first = self.builder.insert_element(empty, number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    def operands(self) -> list[Any]:
        return [self.lanes(k, _precision(*self.kinds)) for k in range(len(self.kinds))]

    def cell(self, stride: int) -> Any:
        """The first two arguments are a table and a position in it."""
        data = self.context.make_array(self.kinds[0])(
            self.context, self.builder, self.values[0]
        ).data
        position = self.context.cast(self.builder, self.values[1], self.kinds[1], types.intp)
        return self.builder.gep(data, [self.builder.mul(position, position.type(stride))])

    def address(self, stride: int) -> Any:
        return self.builder.bitcast(self.cell(stride), _vector(self.kinds[0].dtype).as_pointer())


def _generated(signature: Any, generate: Callable[[_Call], Any]) -> Any:
    return signature, lambda *arguments: generate(_Call(*arguments))


@intrinsic
def unsigned(_: Any, index: Any) -> Any:
    """An index that is not negative, and that the optimiser cannot follow.

    So it leaves the loop as written. Unrolling costs time in loops of two or three turns.
    """

    def generate(call: _Call) -> Any:
        value = call.context.cast(call.builder, call.values[0], index, types.uintp)
        kind = ir.FunctionType(value.type, [value.type])
        same = call.builder.asm(kind, "", "=r,0", [value], side_effect=False)
        same.attributes.add("readnone")
        same.attributes.add("nounwind")
        return same

    return _generated(types.uintp(index), generate)


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    def generate(call: _Call) -> Any:
        if table.ndim == 1:
            return call.repeated(call.builder.load(call.cell(1)))
        return call.builder.load(call.address(WIDTH), align=4)

    return _generated(_LanesType(table.dtype)(table, row), generate)


@intrinsic
def load_at(_: Any, table: Any, position: Any) -> Any:
    """What `store_at` wrote."""
    signature = _LanesType(table.dtype)(table, position)
    return _generated(signature, lambda call: call.builder.load(call.address(1), align=4))


def _storing(stride: int) -> Any:
    def generate(call: _Call) -> None:
        call.builder.store(call.lanes(2, call.kinds[0].dtype), call.address(stride), align=4)

    return intrinsic(lambda _, table, at, value: _generated(types.none(table, at, value), generate))


store = _storing(WIDTH)
# Into WIDTH cells of any contiguous array, from a flat position on.
store_at = _storing(1)


@intrinsic
def prefetch(_: Any, table: Any, position: Any) -> Any:
    """Announce a write to a flat position. One outside the table does no harm."""

    def generate(call: _Call) -> None:
        word = ir.IntType(32)
        address = call.builder.bitcast(call.address(1), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(call.builder.module, kind, "llvm.prefetch.p0")
        call.builder.call(function, [address, word(1), word(3), word(1)])

    return _generated(types.none(table, position), generate)


@intrinsic
def as_in(_: Any, table: Any, value: Any) -> Any:
    """A number or lanes, as lanes in the precision of a table."""
    signature = _LanesType(table.dtype)(table, value)
    return _generated(signature, lambda call: call.lanes(1, table.dtype))


@intrinsic
def select(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes whose bit is set, `other` in the rest."""
    dtype = _precision(chosen, other)

    def generate(call: _Call) -> Any:
        flags = call.builder.bitcast(call.builder.trunc(call.values[0], ir.IntType(WIDTH)), _FLAGS)
        return call.builder.select(flags, call.lanes(1, dtype), call.lanes(2, dtype))

    return _generated(_LanesType(dtype)(types.int64, chosen, other), generate)


@intrinsic
def larger(_: Any, one: Any, other: Any) -> Any:
    """`other` where either is NaN."""

    def generate(call: _Call) -> Any:
        both = call.operands()
        return call.builder.select(call.builder.fcmp_ordered(">", *both), *both)

    return _generated(one(one, other), generate)


def _comparison(symbol: str) -> Any:
    def generate(call: _Call) -> Any:
        flags = call.builder.fcmp_ordered(symbol, *call.operands())
        return call.builder.zext(call.builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return intrinsic(lambda _, left, right: _generated(types.int64(left, right), generate))


# Each gives the lanes in which it holds. Neither holds for NaN.
below = _comparison("<")
equal = _comparison("==")


def _unary(generate: Callable[[_Call], Any]) -> Any:
    return intrinsic(lambda _, value: _generated(value(value), generate))


def _llvm_function(name: str) -> Any:
    def generate(call: _Call) -> Any:
        vector = call.values[0].type
        bits = call.kinds[0].dtype.bitwidth
        kind = ir.FunctionType(vector, [vector])
        full_name = f"llvm.{name}.v{WIDTH}f{bits}"
        function = cgutils.get_or_insert_function(call.builder.module, kind, full_name)
        return call.builder.call(function, call.values)

    return _unary(generate)


sqrt = _llvm_function("sqrt")
absolute = _llvm_function("fabs")
rounded = _llvm_function("rint")


def _define_operator(function: Any, instruction: str, *operands: Any) -> None:
    """Lowered in place, which compiles far faster than an overload for each pair of types."""

    def result(left: Any, right: Any = None) -> Any:
        ours = isinstance(left, _LanesType) or isinstance(right, _LanesType)
        return _LanesType(_precision(left, right)) if ours else None

    def generate(*arguments: Any) -> Any:
        call = _Call(*arguments)
        return getattr(call.builder, instruction)(*call.operands(), flags=["contract"])

    type_callable(function)(lambda _: result)
    for kinds in operands:
        lower_builtin(function, *kinds)(generate)


_define_operator(operator.neg, "fneg", [_LanesType])
for _function, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _mixed = ([_LanesType, types.Number], [types.Number, _LanesType])
    _define_operator(_function, _instruction, [_LanesType, _LanesType], *_mixed)
