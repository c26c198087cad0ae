"""The recent past of one quantity, with a place for every step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array
from . import views


def mean(values: Array) -> float:
    """Return the mean of the values that are there, or NaN."""
    return views.mean.direct(values.copy(), 0, len(values))


class Window(NamedTuple):
    """Never changed. A step with no value holds NaN."""

    values: Array = np.empty(0)
    #: The step of the last value.
    end: int = 0

    @property
    def start(self) -> int:
        return self.end + 1 - len(self.values)

    def at(self, step: int) -> Any:
        i = step - self.end - 1
        return self.values[i] if -len(self.values) <= i < 0 else math.nan

    def span(self, start: int, end: int) -> Array:
        """Return a copy of the values from one step to another, both included."""
        low, high = start - self.start, end + 1 - self.start
        if low >= 0 and high <= len(self.values):
            return self.values[low:high].copy()
        values = np.empty((high - low, *self.values.shape[1:]))
        values.fill(math.nan)
        known = self.values[max(low, 0) : max(high, 0)]
        values[max(-low, 0) :][: len(known)] = known
        return values

    def latest(self, step: int) -> int | None:
        """Return the latest step with a value, up to this one."""
        steps = range(min(step, self.end), self.start - 1, -1)
        return next((t for t in steps if not math.isnan(self.at(t))), None)

    def put(self, step: int, value: Any, size: int) -> Window:
        """Return the window of at most `size` steps with this value too, unless it is too old."""
        if not len(self.values) or step - self.end >= size:
            return Window(np.array([value], float), step)
        if step == self.end + 1:
            return Window(np.concatenate([self.values[1 - size :], [value]]), step)
        if step <= self.end - size:
            return self
        end = max(step, self.end)
        start = max(min(step, self.start), end + 1 - size)
        values = self.span(start, end)
        values[step - start] = value
        return Window(values, end)

    def moved(self, new_step: Callable[[int], int], size: int) -> Window:
        """Return the window on other steps. Of two values that meet, the later stays."""
        if not len(self.values):
            return self
        is_known = ~np.isnan(self.values).reshape(len(self.values), -1)[:, 0]
        known = np.append(np.flatnonzero(is_known[:-1]), len(self.values) - 1)
        steps = np.array([new_step(self.start + i) for i in known.tolist()])
        kept = (steps > steps[-1] - size) & np.append(np.diff(steps) > 0, True)
        known, steps = known[kept], steps[kept]
        values = np.full((steps[-1] + 1 - steps[0], *self.values.shape[1:]), math.nan)
        values[steps - steps[0]] = self.values[known]
        return Window(values, int(steps[-1]))
