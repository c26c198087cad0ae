"""How kernels are compiled, and the types that they take."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic, is_jitted, overload
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
#: One element of a structured array, whose fields compiled code reads as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

Arrays = TypeVar("Arrays", bound=tuple)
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

if not is_jitted(numba.njit(lambda: None)):
    raise ImportError("sf_estimators runs compiled code only. Unset NUMBA_DISABLE_JIT to use it.")


def compiled(function: Function) -> Function:
    """Make a kernel, which other kernels call. Python calls it through an `Entry`."""
    # A call copies the headers of its arrays, which costs more than most kernels' work.
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def compiled_stage(function: Function) -> Function:
    """Make a kernel that mostly calls others. Pasted into its callers, it compiles faster.

    It must not use `borrowed`, as nothing would keep its arguments alive.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def compiled_apart(function: Function) -> Function:
    """Make a long kernel that has several callers, and so is not worth inlining."""
    return numba.njit(**_OPTIONS)(function)


def compiled_sum(function: Function) -> Function:
    """Make a kernel whose sums may be taken in any order, so that they vectorise."""
    options: dict[str, Any] = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return numba.njit(forceinline=True, **options)(function)


class Entry:
    """Python's way into a kernel, compiled on first use and cached on disk if that works.

    Call it with one set of argument types. It then compiles once, and processes that race to
    fill the cache all write the same thing.
    """

    def __init__(self, kernel: Any) -> None:
        self.kernel = kernel
        self._dispatcher: Any = None
        #: Skips numba's inspection of the arguments, which costs as much as a short row's
        #: arithmetic. Every call must pass arrays of the same dtypes and dimensions, in C order.
        self.direct: Callable[..., Any] = self._first_direct

    def checked(self, *args: Any) -> Any:
        if self._dispatcher is None:
            self._dispatcher = _load(self.kernel, _types(args))
        return self._dispatcher(*args)

    def _first_direct(self, *args: Any) -> Any:
        result = self.checked(*args)
        code = self._dispatcher.compile(_types(args))
        self.direct = code if callable(code) else self._dispatcher
        return result


def _types(args: tuple) -> tuple:
    return tuple(map(numba.typeof, args))


def _load(kernel: Any, types: tuple) -> Any:
    """Return a dispatcher that holds the kernel's machine code, whatever state the cache is in."""
    function = kernel.py_func
    # numba would miss a change to a kernel's callees in other files. This names its cache file.
    function.__qualname__ = f"{function.__name__}_{_digest()}"
    with contextlib.suppress(Exception):  # a real error is raised again below
        cached = numba.njit(cache=True, **_OPTIONS)(function)
        with contextlib.suppress(Exception):
            cached.compile(types)  # on a full disk this compiles, and then fails to save
        if not cached.signatures:
            cached.recompile()  # discards a damaged cache
            cached.compile(types)
        return cached
    kernel.compile(types)
    return kernel


@cache
def _digest() -> str:
    def sources(folder: Traversable) -> Iterator[bytes]:
        for item in sorted(folder.iterdir(), key=lambda item: item.name):
            if item.is_dir():
                yield from sources(item)
            elif item.name.endswith(".py"):
                yield item.read_bytes()

    return f"{zlib.crc32(b''.join(sources(resources.files(__name__.rsplit('.', 2)[0])))):08x}"


def borrowed(arrays: Arrays) -> Arrays:
    """In a kernel, return a tuple of arrays, or of such tuples, as views that count no references.

    Counting is atomic, and took half of a short row's time. Borrow only arguments, which the
    caller keeps alive, and do not return the views.
    """
    return arrays


@overload(borrowed)
def _compile_borrowed(arrays):  # type: ignore[no-untyped-def]  # numba compares the signatures
    return (lambda arrays: _borrow(arrays)) if _can_borrow() else (lambda arrays: arrays)


@cache
def _can_borrow() -> bool:
    """Say whether this numba lays arrays out as `_borrow` expects, which it does not promise."""
    try:
        return numba.njit(lambda arrays: _borrow(arrays)[0][1])((np.arange(3.0),)) == 1
    except Exception:
        return False


def _leaves(kind: Any, *path: int) -> list[tuple[tuple[int, ...], Any]]:
    if isinstance(kind, numba.types.Array):
        return [(path, kind)]
    return [leaf for i, item in enumerate(kind) for leaf in _leaves(item, *path, i)]


def _type_borrowed(typing_context: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for path, array in _leaves(arrays):
            owner = [*path, context.data_model_manager[array].get_field_position("meminfo")]
            nobody = builder.extract_value(value, owner).type(None)
            value = builder.insert_value(value, nobody, owner)
        return value

    return arrays(arrays), generate


_borrow: Any = intrinsic(_type_borrowed)
