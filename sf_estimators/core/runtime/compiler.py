"""Kernels, which numba compiles at their first use, and the types that they take."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import is_jitted, typeof_impl
from numpy.typing import NDArray

from .pipeline import CachingDispatcher, Pipeline

Array: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
#: One element of a structured array, whose fields compiled code reads as attributes.
Record: TypeAlias = Any
Records: TypeAlias = NDArray[Any]

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: Loop bounds of this type spare the check for negative indices, so the loop vectorises.
unsigned: Any = numba.uint64

if not is_jitted(numba.njit(lambda: None)):
    raise ImportError("sf_estimators runs compiled code only. Unset NUMBA_DISABLE_JIT to use it.")


class Kernel(Generic[Arguments, Result]):
    """A function that Python or another kernel may call. It must return no array."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        update_wrapper(self, function)
        # "contract" allows fused multiply-adds, and assumes nothing about NaN or infinity.
        self.function, self.fastmath, self.nogil = function, {"contract"}, True
        #: Skips numba's inspection of the arguments, which costs as much as a short row's
        #: arithmetic. Every call must pass arrays of the same dtypes and dimensions, in C order.
        self.direct: Callable[Arguments, Result] = self._first_direct
        #: Where its machine code is, by the types of its arguments.
        self.addresses: dict[tuple, int] = {}

    def _options(self, **options: Any) -> dict[str, Any]:
        options |= {"nopython": True, "nogil": self.nogil, "error_model": "numpy"}
        return options | {"no_cfunc_wrapper": True, "fastmath": self.fastmath}

    @cached_property
    def for_python(self) -> Any:
        return CachingDispatcher(self.function, {}, self._options(), Pipeline)

    @cached_property
    def for_kernels(self) -> Any:
        options = self._options(no_cpython_wrapper=True)
        return numba.jit(pipeline_class=Pipeline, **options)(self.function)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return self.for_python(*args, **kwargs)

    def _first_direct(self, *args: Any, **kwargs: Any) -> Result:
        self.direct = self.for_python.compile(tuple(map(numba.typeof, args)))
        return self.direct(*args, **kwargs)


@typeof_impl.register(Kernel)
def _type_kernel(kernel: Kernel, context: Any) -> Any:
    return numba.typeof(kernel.for_kernels)


def compiled(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    return Kernel(function)


def exclusive(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """Make a kernel that keeps the interpreter's lock, so that threads may share its room."""
    kernel = Kernel(function)
    kernel.nogil = False
    return kernel


def vectorised(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
    """Make a kernel whose loops are hot. All others are compiled for size, which is quicker."""
    marked: Any = FunctionType(function.__code__, function.__globals__)
    marked.vectorised = True
    return Kernel(marked)
