"""numba's compiler, with three changes that make the first start about three times as quick.

1. numba optimises a function again inside each of its callers. Here only a kernel that Python
   calls is optimised, once, together with all that it calls.
2. A kernel that allocates no array counts no references. Counting is much of the code, and took
   half of a short row's time.
3. The result goes through our own `cache`.
"""

import gc
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from . import cache

ALLOCATORS = {"empty", "zeros", "ones", "full"}
#: The seconds of compiling after which the user is told.
PATIENCE = 3.0
NOTICE = (
    "sf_estimators is compiling, which takes some seconds at an estimator's first use and is then "
    "cached. `python -m sf_estimators.warm` does it ahead of time."
)

LOGGER = logging.getLogger("sf_estimators")
LOGGER.addHandler(logging.NullHandler())


class Library(JITCodeLibrary):
    """Only collects its code and its callees, until machine code is needed."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.modules: list[Any] = []
        self.callees: list[Any] = []
        self.enable_object_caching()

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def finalize(self) -> None:
        libraries = [self]
        for library in libraries:  # which grows, to all that can be reached
            if isinstance(library, Library):
                libraries += [c for c in dict.fromkeys(library.callees) if c not in libraries]
                for module in library.modules:
                    super().add_ir_module(module)
            else:
                super().add_linking_library(library)
        own = {
            function.name
            for module in self.modules
            for function in module.functions
            if function.blocks
        }
        for function in self.get_defined_functions():
            if function.name not in own:  # LLVM may then inline it, or drop its idle arguments
                function.linkage = "internal"
        super().finalize()


class Pipeline(Compiler):
    """numba runs one at a time, under its own lock."""

    _callees: ClassVar[dict[tuple, Any]] = {}

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        # A constant argument would otherwise get a copy of the kernel to itself.
        state.args = tuple(map(types.unliteral, state.args))
        if state.flags.no_cpython_wrapper:
            return self._callees.get((function, state.args)) or self._compile_callee(function)
        result = cache.load(function, state.args, state.targetctx)
        if result is None:
            with _compiling():
                result = self._compile(function)
            cache.save(function, state.args, result)
        return result

    def _compile(self, function: Any) -> Any:
        state = self.state
        state.flags.nrt = not ALLOCATORS.isdisjoint(function.__code__.co_names)
        state.targetctx = state.targetctx.subtarget(enable_nrt=state.flags.nrt)
        state.library = Library(state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)

    def _compile_callee(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        # There is no machine code to point to, and numba takes any distinct built-in as its key.
        result = self._compile(function)._replace(entry_point=[].append, metadata=None)
        result.target_context.insert_user_function(
            result.entry_point, result.fndesc, [result.library]
        )
        return self._callees.setdefault((function, self.state.args), result)


class Notice:
    """Tells the user once, when the process has been compiling for a while."""

    seconds, given = 0.0, False

    @classmethod
    def give(cls) -> None:
        if not cls.given:
            cls.given = True
            if "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()):
                print(NOTICE, file=sys.stderr, flush=True)
            else:
                LOGGER.warning(NOTICE)


@contextmanager
def _compiling() -> Iterator[None]:
    timer, start = threading.Timer(PATIENCE - Notice.seconds, Notice.give), time.perf_counter()
    collecting = gc.isenabled()
    gc.disable()  # the collector would spend a sixth of the time, and free little
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        Notice.seconds += time.perf_counter() - start
        if collecting:
            gc.enable()
