"""One lock for each model, so that threads may share it."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


class Lock:
    """Hold `mutex` to read briefly, and also call `drain` before writing.

    A long read holds a ticket instead, so that several run side by side. Only `with` takes a
    lock, so Ctrl-C cannot leave one held.
    """

    __slots__ = ("mutex", "tickets")

    def __init__(self) -> None:
        self.mutex = threading.RLock()
        self.tickets: dict[int, threading.Lock] = {}

    def drain(self) -> None:
        """Wait for the long reads to end. No new one starts while the caller holds `mutex`."""
        for thread, ticket in self.tickets.copy().items():
            with ticket:
                self.tickets.pop(thread, None)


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
