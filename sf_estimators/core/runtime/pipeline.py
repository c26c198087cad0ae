"""numba's compiler, changed so that the first start takes a third of the time.

1. numba optimises a function again inside each of its callers. Here only a kernel that Python
   calls is optimised, once, together with all that it calls.
2. Only the kernels that are marked `vectorised` get their loops unrolled and vectorised.
3. A kernel that allocates no array counts no references. Counting is much of the code, and took
   half of a short row's time.
4. The result goes through our own `cache`.
"""

import gc
import logging
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, ClassVar

from llvmlite import binding as llvm
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from . import cache

ALLOCATORS = {"empty", "zeros", "ones", "full"}
#: Passes for features that no kernel uses.
IDLE_PASSES = {"NopythonRewrites", "InlineClosureLikes", "WithLifting", "AnnotateTypes"}
IDLE_PASSES |= {"InlineInlinables", "LiteralUnroll", "LiteralPropagationSubPipelinePass"}
#: The seconds of compiling after which the user is told.
PATIENCE = 3.0
NOTICE = (
    "sf_estimators is compiling, which takes up to half a minute at an estimator's first use and "
    "is then cached. `python -m sf_estimators.warm` does it ahead of time."
)

LOGGER = logging.getLogger("sf_estimators")
LOGGER.addHandler(logging.NullHandler())


class Library(JITCodeLibrary):
    """Only collects its code and its callees, until machine code is needed."""

    def __init__(self, codegen: Any, function: Any) -> None:
        super().__init__(codegen, function.__name__)
        self.attribute = "noinline" if hasattr(function, "vectorised") else "optsize"
        self.modules: list[Any] = []
        self.callees: list[Any] = []
        self.enable_object_caching()

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            function.attributes.update([self.attribute] if function.blocks else [])
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def finalize(self) -> None:
        libraries, linked = [self], llvm.parse_assembly(str(self.create_ir_module("linked")))
        for library in libraries:  # which grows, to all that can be reached
            if isinstance(library, Library):
                libraries += [c for c in dict.fromkeys(library.callees) if c not in libraries]
                for module in library.modules:
                    linked.link_in(llvm.parse_assembly(str(module)))
            else:
                super().add_linking_library(library)
        own = {f.name for module in self.modules for f in module.functions if f.blocks}
        for function in linked.functions:
            if not (function.is_declaration or function.name in own):
                function.linkage = "internal"  # LLVM may then inline it, or drop idle arguments
        self.add_llvm_module(linked)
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
        with _compiling():
            result = self._compile(function)
        cache.save(function, state.args, result)
        return result

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        manager.passes[:] = [step for step in manager.passes if step[0].__name__ not in IDLE_PASSES]
        manager.finalize()
        return [manager]

    def _compile(self, function: Any) -> Any:
        state = self.state
        state.flags.nrt = not ALLOCATORS.isdisjoint(function.__code__.co_names)
        state.targetctx = state.targetctx.subtarget(enable_nrt=state.flags.nrt)
        state.library = Library(state.targetctx.codegen(), function)
        return super().compile_extra(function)

    def _compile_callee(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        # There is no machine code to point to, and numba takes any distinct built-in as its key.
        result = self._compile(function)._replace(entry_point=[].append, metadata=None)
        context = result.target_context
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return self._callees.setdefault((function, self.state.args), result)


class CachingDispatcher(CPUDispatcher):
    """Looks in the cache first, so that numba's events and counters tell a load from a compile."""

    def compile(self, sig: Any) -> Any:
        # Ctrl-C within numba would break it for the whole process, and reaches no other thread.
        done: Future[Any] = Future()

        def work() -> None:
            try:
                done.set_result(self._load_or_compile(sig))
            except BaseException as error:
                done.set_exception(error)

        threading.Thread(target=work).start()
        return done.result()

    def _load_or_compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            if (args := tuple(sig)) not in self.overloads:
                self.targetctx.refresh()
                if result := cache.load(self.py_func, args, self.targetctx):
                    self.add_overload(result)
            return super().compile(sig)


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
        if collecting and not gc.get_freeze_count():
            gc.freeze()  # and back again, which makes the new objects old without a pass over them
            gc.unfreeze()
        if collecting:
            gc.enable()
