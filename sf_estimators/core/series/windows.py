"""The recent past of a series' values and of its features, with a place for every step."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from ..reading.cells import amount, form_of, plain
from ..reading.rules import infinite_feature
from ..reading.text import CODE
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


#: The most levels of a feature, and the latest steps that say what is usual.
MOST_LEVELS, USUAL = 8, 32
Features = Mapping[Hashable, Any]
#: A column's name is a feature's key, and its level or None for a number.
Name = tuple[Hashable, Any]
#: A column holds its value while that has never changed, and then a `Window`.
Memory = dict[Name, Any]


def columns(memory: Memory, x: Features) -> dict[Name, float]:
    """Return the values of the columns that a row gives."""
    found: dict[Name, float] = {}
    for key, given in x.items():
        if type(given) in (float, int) and abs(given) < 1e300:
            found[key, None] = float(given)
            continue
        levels = [name for name in memory if name[0] == key and name[1] is not None]
        value = amount(given)
        if isinstance(given, str) and value == value and (levels or form_of(given) == CODE):
            value = None  # as "07" is, and "12" among such codes
        if value is None and isinstance(given, Hashable) and not isinstance(plain(given), date):
            found |= dict.fromkeys(levels, 0.0)
            found[key, given] = 1.0
        elif value is not None and math.isinf(value):
            raise infinite_feature(key)
        elif value is not None and not math.isnan(value):
            found[key, None] = value
    return found


def with_zeros(memory: Memory, x: Features) -> Features:
    """A number that a learned row leaves out is 0, as it is for the regressors."""
    numbers = (key for (key, level), known in memory.items() if level is None and known is not None)
    return dict.fromkeys(numbers, 0.0) | dict(x)


def remembered(memory: Memory, x: Features, past: Window, step: int, size: int) -> Memory:
    """Return the memory with a row's features. `past` has the series' values before the row."""
    found = columns(memory, x)
    # A timestamp or a gap leaves a mark, so that it is not taken to have been 0.
    given = {key for key, _ in found}
    memory = {(key, None): None for key in x if key not in given} | memory
    for name, value in found.items():
        if name not in memory and sum(key == name[0] for key, _ in memory) >= MOST_LEVELS:
            continue
        known = memory.setdefault(name, 0.0 if len(past.values) else value)
        if known == value:
            continue
        if not isinstance(known, Window):
            known = Window(0 * past.values + (math.nan if known is None else known), past.end)
        memory[name] = known.put(step, value, size)
    return memory


def usual(memory: Memory) -> Memory:
    """Return each column's recent mean, or its only value; None if it has had none."""
    means = {
        name: _trimmed_mean(known.values[-USUAL:]) if isinstance(known, Window) else known
        for name, known in memory.items()
    }
    return {name: value if value == value else None for name, value in means.items()}


def _trimmed_mean(values: Array) -> float:
    """Leave out the extremes, which may be mistakes or rare events."""
    ordered = np.sort(values[values == values])
    return mean(ordered[len(ordered) // 16 : len(ordered) - len(ordered) // 16])


def typical_row(means: Memory) -> dict[Hashable, Any]:
    """Return the row that has each number's usual value, and each category's commonest level."""
    row: dict[Hashable, Any] = {}
    shares: dict[Hashable, float] = {}
    for (key, level), value in means.items():
        if level is None:
            row.setdefault(key, value)
        elif (value or 0.0) >= shares.get(key, 0.0):
            row[key], shares[key] = level, value or 0.0
    return row
