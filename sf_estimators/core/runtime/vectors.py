"""Arithmetic that loops can vectorise, and vectors for the loops where that is not enough.

numba keeps a loop's running sums in memory, and checks each short loop's arrays for overlap. A
`Vector` stays in registers. It takes `+`, `-`, `*`, `abs`, `min`, `sum` and `math.sqrt`, and a
number stands for a vector of its copies. LLVM splits it to suit the processor.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.core.typeconv import Conversion
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from .compiler import Array, compiled, unsigned, vectorised

#: On shorter rows, setting up a vector loop costs more than it saves.
LONG = 24
_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
#: A sum with this is rounded to a whole number, and ends in the bits of a float's exponent.
_ROUNDER = 1.5 * 2**52 + 1023
#: These have no signature that a type checker could follow.
lowest_bit: Any = trailing_zeros
intrinsic: Any = extending.intrinsic


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


@lower_cast(types.Number, Vector)
def _copies(context: Any, builder: Any, given: Any, kind: Vector, value: Any) -> Any:
    empty, value = (
        context.get_value_type(kind)(None),
        context.cast(builder, value, given, kind.dtype),
    )
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), kind.count)(None))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    vector = args[-1].type
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    signature = ir.FunctionType(result, [each.type for each in args])
    function = get_or_insert_function(builder.module, signature, name)
    return builder.call(function, args, fastmath=["reassoc"] * (result != vector))


def _define(function: Any, emit: Any, n_args: int) -> None:
    def typer(a: Any, b: Any = None) -> Any:
        kind = next((each for each in (a, b) if isinstance(each, Vector)), None)
        return kind and (kind.dtype if function is sum else kind)(*[kind] * n_args)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[Vector] * n_args)(lambda _, builder, kinds, v: emit(builder, *v))


_define(operator.add, ir.IRBuilder.fadd, 2)
_define(operator.sub, ir.IRBuilder.fsub, 2)
_define(operator.mul, ir.IRBuilder.fmul, 2)
_define(min, lambda to, a, b: to.select(to.fcmp_ordered("<", a, b), a, b), 2)
_define(abs, lambda to, v: _call(to, "fabs", v.type, v), 1)
_define(math.sqrt, lambda to, v: _call(to, "sqrt", v.type, v), 1)
_define(sum, lambda to, v: _call(to, "vector.reduce.fadd", v.type.element, v.type.element(0), v), 1)


def _address(context: Any, builder: Any, array: Any, args: Any, kind: Any) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
    return builder.bitcast(first, context.get_value_type(kind).as_pointer())


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, start: Any, count: Any) -> Any:
    """Return `count` elements of a contiguous array, from a flat index on. Nothing is checked."""
    kind = Vector(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args, kind), align=4)

    return kind(array, types.intp, count), emit


@intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args, vector), align=4)

    return (types.none(array, types.intp, vector), emit) if isinstance(vector, Vector) else None


@intrinsic
def at_most(typing: Any, vector: Any, limit: Any) -> Any:
    """Return a bit for each element, the first one's lowest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *args), ir.IntType(vector.count))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(vector, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Have an element brought into the cache. It may lie past the array's end."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args, types.uint8)
        values = address, *map(ir.IntType(32), (0, 3, 1))  # to be read, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in values])
        builder.call(get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), values)

    return types.none(array, types.intp), emit


@intrinsic
def _as_exponent(typing: Any, number: Any) -> Any:
    """Return the powers of 2 whose exponents are the last bits of these floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = Vector(types.int64, number.count) if isinstance(number, Vector) else types.int64
        shift = context.cast(builder, ir.IntType(64)(52), types.int64, whole)
        bits = builder.shl(builder.bitcast(args[0], shift.type), shift)
        return builder.bitcast(bits, args[0].type)

    return number(number), emit


@vectorised
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(unsigned(len(a))):
        total += a[i] * b[i]
    return total


dot.fastmath.add("reassoc")  # the sum may be taken in any order


@compiled
def decay(r: float) -> float:
    """Return exp(-r), for r from 0 to 700. A call to the C library would keep a loop scalar."""
    rounded = _ROUNDER - r * (1 / _LOG_2)
    rest, total = (_ROUNDER - rounded) * _LOG_2 - r, 0.0
    for coefficient in _TAYLOR:
        total = total * rest + coefficient
    return total * _as_exponent(rounded)
