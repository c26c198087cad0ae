"""How kernels are compiled, and the types that they take."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
#: One element of a structured array, whose fields compiled code reads as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])

#: Loop bounds of this type spare the check for negative indices, so the loop vectorises.
unsigned: Callable[[int], int] = numba.uint64

# "contract" allows fused multiply-adds, and assumes nothing about NaN or infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use, and cache the result on disk if there is a writable place.

    Call each kernel with one set of argument types. It then compiles once, and processes that
    race to fill the cache all write the same thing.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
