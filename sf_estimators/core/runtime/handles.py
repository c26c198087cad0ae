"""A part as compiled code takes it: one address, behind which its attributes are laid out.

numba unpacks each array at each call, and hands seven words on from kernel to kernel. For a short
row that costs more than the arithmetic.
"""

from __future__ import annotations

import hashlib
import struct
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import pack_array
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    box,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_TYPES: dict[tuple, HandleType] = {}


class Handle(int):
    """The address of its `words`: its own id, and then each value. It keeps those values alive."""

    words: np.ndarray
    values: dict[str, Any]
    kind: HandleType

    @classmethod
    def of(cls, values: dict[str, Any]) -> Any:
        """Lay out contiguous arrays, numbers and other handles."""
        words = np.array([0, *(word for v in values.values() for word in _words(v))], np.intp)
        handle, signature = cls(words.ctypes.data), (*values, *map(_kind, values.values()))
        if signature not in _TYPES:
            _TYPES[signature] = HandleType({k: _numba_type(v) for k, v in values.items()})
        words[0], handle.words, handle.values = id(handle), words, values
        handle.kind = _TYPES[signature]
        return handle

    def __getattr__(self, name: str) -> Any:
        try:
            return self.values[name]
        except KeyError:
            raise AttributeError(name) from None

    def __reduce_ex__(self, protocol: Any) -> Any:
        raise TypeError("A handle is an address, and cannot be copied.")


def _words(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("A handle takes contiguous arrays only.")
        return value.ctypes.data, *value.shape, *value.strides
    return struct.unpack("n", struct.pack("d", value)) if isinstance(value, float) else (value,)


def _kind(value: Any) -> Any:
    """Return what tells a value's type, far sooner than numba does."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    return value.kind.name if isinstance(value, Handle) else isinstance(value, float)


def _numba_type(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, Handle):
        return value.kind
    return types.float64 if isinstance(value, float) else types.intp


class HandleType(types.Type):
    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields
        layout = str([f"{key}: {kind}" for key, kind in fields.items()])
        super().__init__(f"Handle_{hashlib.blake2b(layout.encode(), digest_size=8).hexdigest()}")

    def offset(self, name: str) -> int:
        before = list(self.fields.values())[: list(self.fields).index(name)]
        return 1 + sum(1 + 2 * getattr(kind, "ndim", 0) for kind in before)


register_model(HandleType)(models.OpaqueModel)


@typeof_impl.register(Handle)
def _type_handle(handle: Handle, context: Any) -> HandleType:
    return handle.kind


@unbox(HandleType)
def _unbox(kind: HandleType, value: Any, context: Any) -> Any:
    return NativeValue(context.pyapi.long_as_voidptr(value))


@box(HandleType)
def _box(kind: HandleType, address: Any, context: Any) -> Any:
    handle = context.builder.load(context.builder.bitcast(address, context.pyapi.pyobjptr))
    context.pyapi.incref(handle)
    return handle


@infer_getattr
class _Fields(AttributeTemplate):
    key = HandleType

    def generic_resolve(self, kind: HandleType, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name)


@lower_getattr_generic(HandleType)
def _field(context: Any, builder: Any, kind: HandleType, address: Any, name: str) -> Any:
    word, own = context.get_value_type(types.intp), kind.fields[name]
    words = builder.bitcast(address, word.as_pointer())
    places = iter(range(kind.offset(name), 2**16))

    def load() -> Any:
        value = builder.load(builder.gep(words, [word(next(places))]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(own, HandleType):
        return builder.inttoptr(load(), address.type)
    if not isinstance(own, types.Array):
        return builder.bitcast(load(), context.get_value_type(own))
    item, n_items = context.get_data_type(own.dtype), word(1)
    data = builder.inttoptr(load(), item.as_pointer())
    shape, strides = ([load() for _ in range(own.ndim)] for _ in range(2))
    for length in shape:
        n_items = builder.mul(n_items, length)
    members = {
        "data": data,
        "nitems": n_items,
        "shape": pack_array(builder, shape),
        "strides": pack_array(builder, strides),
        "itemsize": word(context.get_abi_sizeof(item)),
    }
    model = context.data_model_manager[own]
    array = ir.Constant(model.get_value_type(), None)  # so it has no owner to count references
    for member, value in members.items():
        array = model.set(builder, array, value, member)
    return array
