"""Virtual calls, which numba lacks. A *stage* is a kernel together with the part that it works on.

So a kernel can run any list of stages, and each of those is compiled once, alone. numba's public
`cfunc` would do the same, but it swallows exceptions and has a cache of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import Indices, Kernel, compiled


class Stage(int):
    """The address of two more: the kernel's machine code, and its first argument."""

    held: tuple


class _Table(np.ndarray):
    held: Sequence[Stage]


def stage(kernel: Kernel, own: Any, *examples: Any) -> Stage:
    """Return `kernel(own, ...)`. The other arguments must always have the examples' types."""
    signature = tuple(map(numba.typeof, (own, *examples)))
    if signature not in kernel.addresses:
        kernel.for_python.compile(signature)
        code = kernel.for_python.overloads[signature]
        name = code.fndesc.llvm_func_name
        kernel.addresses[signature] = code.library.get_pointer_to_function(name)
    words = np.array([kernel.addresses[signature], own], np.intp)
    result = Stage(words.ctypes.data)
    result.held = words, own
    return result


def python_stage(function: Callable[..., None], *examples: Any) -> Stage:
    """Return a stage that calls back to Python. What that raises reaches the kernel's caller."""
    result = stage(_in_python, id(function), examples)  # a tuple is passed as its items are
    result.held += (function,)
    return result


def table_of(stages: Sequence[Stage]) -> Indices:
    """Return an array of stages, which keeps them alive."""
    table = np.array(stages, np.intp).view(_Table)
    table.held = stages
    return table


def _call(typing: Any, stage: Any, *arguments: Any) -> Any:
    """In a kernel, `call(stage, ...)` runs a stage, which returns nothing."""
    given = types.StarArgTuple.from_types(tuple(map(types.unliteral, arguments)))

    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        word, kinds = context.get_value_type(types.intp), (types.intp, *given)
        words = builder.inttoptr(values[0], word.as_pointer())
        code, own = (builder.load(builder.gep(words, [word(i)])) for i in range(2))
        pointer = context.call_conv.get_function_type(types.none, kinds).as_pointer()
        passed = [own, *cgutils.unpack_tuple(builder, values[1])]
        status, _ = context.call_conv.call_function(
            builder, builder.inttoptr(code, pointer), types.none, kinds, passed
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.intp, given), lower


def _call_object(typing: Any, address: Any, arguments: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: list) -> Any:
        python, environment = context.get_python_api(builder), context.get_env_manager(builder)
        lock = python.gil_ensure()
        context.nrt.incref(builder, arguments, values[1])  # boxing takes a reference
        boxed = python.from_native_value(arguments, values[1], environment)
        result = python.call(builder.inttoptr(values[0], python.pyobj), boxed)
        python.decref(boxed)
        python.decref(result)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(address, arguments), lower


call: Any = intrinsic(_call)
call_object: Any = intrinsic(_call_object)


@compiled
def _in_python(function: int, arguments: tuple) -> None:
    np.empty(0)  # only a kernel that allocates can hand arrays to Python
    call_object(function, arguments)
