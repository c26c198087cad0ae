"""Arrays that are bound once, and then passed to kernels as a single address.

numba unpacks each array at each call, and hands seven words on from kernel to kernel. For a short
row that costs more than the arithmetic. A kernel reads a bound tuple's fields as it would the
tuple's own, but it can neither index nor unpack it.
"""

from collections.abc import Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import pack_array
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Fields = TypeVar("Fields", bound=tuple)
_TYPES: dict[tuple, Any] = {}


class Bound(int):
    """The address of each array's address, shape and strides. It keeps those arrays alive."""

    fields: Any
    words: np.ndarray

    def __reduce_ex__(self, protocol: Any) -> tuple:
        """A copy must not keep the address."""
        return bound, (self.fields,)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.fields, name)


def bound(fields: Fields) -> Fields:
    """Bind a named tuple of contiguous arrays, None, bound tuples, and plain tuples of those."""
    words = np.array([*_words(fields)], np.uintp)
    result: Any = Bound(words.ctypes.data)
    result.fields, result.words = fields, words
    return result


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("Only contiguous arrays can be bound.")
        yield from (value.ctypes.data, *value.shape, *value.strides)
    elif isinstance(value, tuple):
        for item in value:
            yield from _words(item)
    elif value is not None:
        yield value


def _n_words(kind: Any) -> int:
    if hasattr(kind, "types"):
        return sum(map(_n_words, kind.types))
    return 1 + 2 * kind.ndim if isinstance(kind, types.Array) else int(kind != types.none)


class BoundType(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"bound({fields})")


register_model(BoundType)(models.OpaqueModel)


@typeof_impl.register(Bound)
def _type_bound(value: Bound, context: Any) -> BoundType:
    if (signature := _signature(value.fields)) not in _TYPES:
        _TYPES[signature] = BoundType(numba.typeof(value.fields))
    return _TYPES[signature]


def _signature(value: Any) -> Any:
    """Return what tells a value's type, far sooner than numba does."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    fields = value.fields if isinstance(value, Bound) else value
    return None if fields is None else (type(fields), *map(_signature, fields))


@unbox(BoundType)
def _unbox(kind: BoundType, value: Any, context: Any) -> Any:
    return NativeValue(context.pyapi.long_as_voidptr(value))


@infer_getattr
class _Fields(AttributeTemplate):
    key = BoundType

    def generic_resolve(self, kind: BoundType, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.fields.fields, kind.fields, strict=True)).get(name)


@lower_getattr_generic(BoundType)
def _field(context: Any, builder: Any, kind: BoundType, address: Any, name: str) -> Any:
    word, position = context.get_value_type(types.intp), kind.fields.fields.index(name)
    start = sum(map(_n_words, kind.fields.types[:position]))
    words, places = builder.bitcast(address, word.as_pointer()), iter(range(start, 2**16))

    def load() -> Any:
        value = builder.load(builder.gep(words, [word(next(places))]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    def build(own: Any) -> Any:
        if hasattr(own, "types"):  # a tuple
            return context.make_tuple(builder, own, [build(item) for item in own.types])
        if not isinstance(own, types.Array):
            nothing = own == types.none
            return context.get_dummy_value() if nothing else builder.inttoptr(load(), address.type)
        model, n_items = context.data_model_manager[own], word(1)
        array = ir.Constant(model.get_value_type(), None)  # so it has no owner to count references
        data = builder.inttoptr(load(), context.get_data_type(own.dtype).as_pointer())
        shape, strides = ([load() for _ in range(own.ndim)] for _ in range(2))
        for length in shape:
            n_items = builder.mul(n_items, length)
        members = {"data": data, "nitems": n_items, "shape": pack_array(builder, shape)}
        members |= {
            "strides": pack_array(builder, strides),
            "itemsize": word(context.get_abi_sizeof(context.get_data_type(own.dtype))),
        }
        for member, value in members.items():
            array = model.set(builder, array, value, member)
        return array

    return build(kind.fields.types[position])
