"""Machine code on disk: a file for each kernel, set of argument types and processor.

numba's own cache is ignored where it cannot be written, shares its files among processors, and
misses a change to a kernel's callees.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl
from numba.misc.appdirs import AppDirs

CONFIG: Any = numba.config
#: The code that a wheel from `make wheel` carries.
SHIPPED = Path(__file__).parents[1] / "kernels"
#: What x86-64-v3 adds: the vectors of nearly every such processor since 2015.
LEVEL_3 = ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
#: Whether portable code may stand in for this processor's own. `warm` says no.
accept_portable = True
#: Why files could not be written, which only `warm` minds.
failures: list[OSError] = []


class _Serialiser(CompileResultCacheImpl):
    def __init__(self) -> None:
        """numba's would look for a place to write."""


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()


@cache
def _version() -> str:
    """Hash all that the machine code depends on, but for the processor."""

    def sources(folder: Traversable) -> Iterator[bytes]:
        for item in sorted(folder.iterdir(), key=lambda item: item.name):
            if item.is_dir():
                yield from sources(item)
            elif item.name.endswith(".py"):
                yield item.read_bytes()

    tools = numba.__version__, np.__version__.split(".")[:2], sys.version_info[:2], sys.platform
    settings = platform.machine(), int(CONFIG.OPT), CONFIG.BOUNDSCHECK
    core = resources.files(__name__.rsplit(".", 2)[0])
    return _hash(repr((tools, settings)).encode() + b"".join(sources(core)))


def folders() -> Iterator[Path]:
    """Yield the places to read, in order. The last is the one to write, if any can be."""
    name, beside = f"sf_estimators-{_version()}", SHIPPED.with_name("__pycache__")
    yield SHIPPED / name
    for place in filter(None, (CONFIG.CACHE_DIR, beside, AppDirs("numba", False).user_cache_dir)):
        yield (folder := Path(place, name))
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return


def _file_name(function: Any, types: tuple, processor: str) -> str:
    key = f"{function.__module__}.{function.__qualname__}{types}".encode()
    return f"{function.__name__}-{_hash(key)}.{processor}.nbc"


def _processor(context: Any) -> str:
    _, name, features = context.codegen().magic_tuple()
    return f"{name}-{_hash(features.encode())}" if features else name


@cache
def portable_processors() -> list[str]:
    """Return the standard processors whose code runs on this one, the quickest first."""
    with contextlib.suppress(RuntimeError):  # where LLVM cannot tell the features
        if CONFIG.ENABLE_AVX and all(map(llvm.get_host_cpu_features().get, LEVEL_3)):
            return ["x86-64-v3", "generic"]
    return ["generic"]


def load(function: Any, types: tuple, context: Any) -> Any:
    """Return a kernel's compiled form; None if no sound file has it."""
    for processor in [_processor(context), *portable_processors() * accept_portable]:
        for folder in folders():
            with contextlib.suppress(OSError):
                data = (folder / _file_name(function, types, processor)).read_bytes()
                if data[:16] == _hash(data[16:]).encode():  # damaged code would crash the process
                    return _Serialiser().rebuild(context, pickle.loads(data[16:]))
    return None


def save(function: Any, types: tuple, result: Any) -> None:
    """Write the file in one step, as processes may race. A full disk is no error."""
    *_, folder = folders()
    data, draft = serialize.dumps(_Serialiser().reduce(result)), folder / uuid.uuid4().hex
    try:
        draft.write_bytes(_hash(data).encode() + data)
        draft.replace(folder / _file_name(function, types, _processor(result.target_context)))
    except OSError as error:
        failures.append(error)
        with contextlib.suppress(OSError):
            draft.unlink()
