"""How kernels are compiled, and the types that they take."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
#: One element of a structured array, whose fields compiled code reads as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

#: Loop bounds of this type spare the check for negative indices, so the loop vectorises.
unsigned: Any = numba.uint64

# "contract" allows fused multiply-adds, and assumes nothing about NaN or infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))
_DIGEST = f"{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result on disk if there is a writable place.

    Call each kernel with one set of argument types. It then compiles once, and processes that
    race to fill the cache all write the same thing.
    """
    # numba would miss a change to a kernel's callees in other files. This names its cache file.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def entry_point(kernel: Any, *example: Any) -> Callable[..., Any]:
    """Return a kernel's machine code for arguments like these, to call without numba's dispatch.

    Dispatch inspects each array on each call, which costs as much as a short row's arithmetic.
    The caller must pass arrays of the example's dtypes and dimensions, in C order.
    """
    return kernel.compile(tuple(map(numba.typeof, example)))


def _type_borrowed(typing_context: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for i, array in enumerate(arrays):
            owner = context.data_model_manager[array].get_field_position("meminfo")
            nobody = value.type.elements[i].elements[owner](None)
            value = builder.insert_value(value, nobody, [i, owner])
        return value

    return arrays(arrays), generate


#: In a kernel, returns a tuple of arrays as views that count no references. Counting is atomic,
#: and took half of a short row's time. Borrow only arguments, which the caller keeps alive, and
#: do not return the views.
borrowed: Any = intrinsic(_type_borrowed)
