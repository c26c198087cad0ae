"""The recent past of one quantity, with a place for every step."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array
from ..runtime.saving import require


def mean(values: Array) -> float | None:
    """Return the mean of the values that are there, if any are."""
    values = values[values == values]
    return float(values.sum()) / len(values) if len(values) else None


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
        values = np.full((end + 1 - start, *self.values.shape[1:]), math.nan)
        own = self.start
        low, high = max(start, own), min(end, self.end) + 1
        if low < high:
            values[low - start : high - start] = self.values[low - own : high - own]
        return values

    def latest(self, step: int) -> int | None:
        """Return the latest step with a value, up to this one."""
        if step >= self.end:
            return self.end if len(self.values) else None
        known = np.flatnonzero(~np.isnan(self.values[: max(step + 1 - self.start, 0)]))
        return self.start + int(known[-1]) if len(known) else None

    def put(self, step: int, value: Any, size: int) -> Window:
        """Return the window of at most `size` steps that also has this value, unless it is too old.

        A lone value gives way, as its time may have been a mistake.
        """
        if step <= self.end - size and len(self.values) > 1:
            return self
        if not len(self.values) or abs(step - self.end) >= size:
            return Window(np.array([value], float), step)
        end = max(step, self.end)
        start = max(min(step, self.start), end + 1 - size)
        values = self.span(start, end)
        values[step - start] = value
        return Window(values, end)

    def moved(self, new_step: Callable[[int], int], size: int) -> Window:
        """Return the window on other steps. Of two values that meet, the later stays."""
        if not len(self.values):
            return self
        known = np.flatnonzero(~np.isnan(self.values).reshape(len(self.values), -1)[:, 0])
        steps = np.array([new_step(self.start + i) for i in known.tolist()])
        kept = (steps > steps[-1] - size) & np.append(np.diff(steps) > 0, True)
        known, steps = known[kept], steps[kept]
        values = np.full((steps[-1] + 1 - steps[0], *self.values.shape[1:]), math.nan)
        values[steps - steps[0]] = self.values[known]
        return Window(values, int(steps[-1]))

    @staticmethod
    def loaded(values: Any, end: int, *shape: int) -> Window:
        values = np.array(values, float)
        require(values.ndim > 0 and values.shape[1:] == shape, "a window and its shape")
        return Window(values, end)
