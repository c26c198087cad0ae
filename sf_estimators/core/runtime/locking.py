"""One lock for each model, so that threads may share it and a process may fork."""

from __future__ import annotations

import functools
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])

_LOCKS: set[weakref.ref[Lock]] = set()
#: It has the locks that are `held` by a thread that is about to fork.
_FORK = threading.local()


class Lock:
    """Hold `mutex` to read briefly, and also call `drain` before writing.

    A long read holds a ticket instead, so that several run side by side. Only `with` takes a
    lock, so Ctrl-C cannot leave one held.
    """

    __slots__ = ("__weakref__", "mutex", "tickets")

    def __init__(self) -> None:
        self.mutex = threading.RLock()
        self.tickets: dict[int, threading.Lock] = {}
        _LOCKS.add(weakref.ref(self, _LOCKS.discard))

    def drain(self) -> None:
        """Wait for the long reads to end. No new one starts while the caller holds `mutex`."""
        for thread, ticket in self.tickets.copy().items():
            with ticket:
                self.tickets.pop(thread, None)

    def hold(self, held: ExitStack, patience: float) -> bool:
        """Take the model between two calls, unless that needs more seconds of patience."""

        def take(lock: Any) -> bool:
            if taken := lock.acquire(timeout=patience):
                held.callback(lock.release)
            return taken

        # Readers too, as one may be compiling. A thread cannot wait for its own read.
        return take(self.mutex) and all(
            thread == threading.get_ident() or take(ticket)
            for thread, ticket in self.tickets.copy().items()
        )


def writes(method: Method) -> Method:
    """Run a method while no other thread uses its model."""

    @functools.wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        with self._lock.mutex:
            self._lock.drain()
            return method(self, *args, **kwargs)

    return cast(Method, locked)


def reads(method: Method) -> Method:
    """Run a method while no thread changes its model. It may call no method that takes `mutex`."""

    @functools.wraps(method)
    def locked(self: Any, *args: Any, **kwargs: Any) -> Any:
        lock, thread, ticket = self._lock, threading.get_ident(), threading.Lock()
        held = lock.tickets.get(thread)
        if held is not None and held.locked():
            return method(self, *args, **kwargs)
        try:
            with ticket:
                with lock.mutex:
                    lock.tickets[thread] = ticket
                return method(self, *args, **kwargs)
        finally:
            lock.tickets.pop(thread, None)

    return cast(Method, locked)


def _before_fork() -> None:
    """Hold every model. One may be waiting for another, so whichever is late goes first."""
    _FORK.held = held = ExitStack()
    patience = 0.01
    locks = [lock for reference in _LOCKS.copy() if (lock := reference())]
    while late := next((lock for lock in locks if not lock.hold(held, patience)), None):
        held.close()
        locks.insert(0, locks.pop(locks.index(late)))
        patience = min(2 * patience, 1.0)


def _after_fork() -> None:
    _FORK.held.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork
    )
