"""All that is kept of one series."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array
from .calendar import Calendar, Moment
from .effects import NO_FIT, Fit
from .windows import Features, Memory, Window, remembered


class Series(NamedTuple):
    #: The same for 7, 7.0 and "7", which `key` tells apart.
    name: Hashable
    key: tuple[Any, ...]


class Track(NamedTuple):
    """Never changed, so that a failed batch is undone by keeping the old ones."""

    #: The series' key, as it was first given.
    key: tuple[Any, ...]
    calendar: Calendar
    #: The latest time, and where in their slots the times fall.
    last: Moment
    phase: Any
    past: Window = Window()
    memory: Memory = {}  # noqa: RUF012
    #: The step at which the wall clock's offset last changed, and the offset before that.
    turn: tuple[int, int] | None = None
    signed: bool = False
    #: Trial forecasts that await their values: the step, the origin, and the regressor's guess.
    trials: Array = np.empty((0, 3))
    #: The model's age when it last had a value of this series.
    seen: float = 0.0
    #: A row so far ahead that it waits for a later one: its time, value and features, as tuples.
    waiting: tuple[Any, ...] = ()
    fit: Fit = NO_FIT

    @staticmethod
    def new(key: tuple[Any, ...], calendar: Calendar, last: Moment) -> Track:
        return Track(key, calendar, last, calendar.phase(last))

    def step(self, at: Moment) -> int:
        return self.calendar.step(self.calendar.position(at), self.phase)

    def lead(self, at: Moment) -> int:
        return self.step(at) - self.step(self.last)

    def lead_within(self, at: Moment) -> int:
        """Return the lead of the day, the month or other slot that a time is in."""
        step = self.calendar.step(self.calendar.position(at), self.calendar.phase(at))
        return step - self.step(self.last)

    def has_jumped(self) -> bool:
        """Say quickly whether the newest value could be wild."""
        y, before = self.past.at(self.past.end), self.past.at(self.past.end - 1)
        if abs(y - before) <= 2 * min(abs(y), abs(before)):
            return False
        return bool((np.abs(self.past.values[-17:-1] - y) <= abs(y) / 4).sum() < 3)

    def stands_out(self) -> bool:
        """Say whether the newest value has jumped, or a feature has a new or a large change."""
        spreads = dict(zip(self.fit.names, self.fit.spreads.tolist(), strict=False))
        return self.has_jumped() or any(
            abs(known.at(known.end) - known.at(known.end - 1)) > 0.6 * spreads.get(name, 0.0)
            for name, known in self.memory.items()
            if type(known) is Window
        )

    def repeats_hour(self, at: Moment) -> bool:
        """Say whether summer time has ended, so that the wall clock shows an hour again."""
        return at.offset < self.last.offset and at.instant > self.last.instant

    def ahead(self, n: int) -> Moment:
        """Return the time n steps after the latest."""
        return self.calendar.after(self.last, self.step(self.last), n)

    def shift(self, step: int) -> int:
        """Return how many steps the wall clock was ahead at a past step."""
        if self.turn and step < self.turn[0]:
            return self.calendar.shift(self.turn[1])
        return self.calendar.shift(self.last.offset)

    def on_wall(self, values: Array, end: int) -> Array:
        """Return the values up to a step, with a place for each hour that the wall clock shows."""
        start = end + 1 - len(values)
        if not self.turn or not (change := self.shift(end) - self.shift(start)):
            return values
        before, after = np.split(values, [self.turn[0] - start])
        return np.concatenate([before[: max(len(before) + change, 0)], [np.nan] * change, after])

    def after(self, at: Moment, y: float, x: Features, size: int, age: float) -> Track:
        """Return the track with one more row."""
        step = self.step(at)
        past = self.past.put(step, y, size)
        last = at if past.end == step else self.last
        return self._replace(
            last=last,
            past=past,
            memory=remembered(self.memory, x, self.past, step, size) if x else self.memory,
            turn=self.turn if last.offset == self.last.offset else (step, self.last.offset),
            signed=self.signed or y < 0,
            trials=self.trials[self.trials[:, 0] > step],
            seen=age,
            waiting=(),
        )

    def on(self, calendar: Calendar, size: int) -> Track:
        """Return the track on the steps of another calendar."""
        old = self.calendar
        if calendar == old:
            return self
        phase, end = calendar.phase(self.last), self.step(self.last)

        def moved(step: int) -> int:
            return calendar.step(calendar.position(self.last) + old.length(end, step), phase)

        return self._replace(
            calendar=calendar,
            phase=phase,
            past=self.past.moved(moved, size),
            memory=_each(self.memory, Window, lambda window: window.moved(moved, size)),
            trials=self.trials[:0],
            turn=self.turn and (moved(self.turn[0]), self.turn[1]),
        )

    def saved(self) -> list[Any]:
        """Return plain data, without the calendar; and the fit, if there is one."""
        memory = tuple(_each(self.memory, Window, list).items())
        rest = self.turn, self.signed, self.trials, self.seen, self.waiting
        own = self.key, tuple(self.last), self.phase, tuple(self.past), memory, *rest
        return [own, self.fit] if self.fit.names else [own]

    @staticmethod
    def loaded(saved: list[Any], calendar: Calendar) -> Track:
        (key, last, phase, past, memory, *rest), *fit = saved
        memory = _each(dict(memory), list, Window._make)
        return Track(key, calendar, Moment(*last), phase, Window(*past), memory, *rest, *fit)


def _each(memory: Memory, kind: type, change: Callable[[Any], Any]) -> Memory:
    return {key: change(value) if type(value) is kind else value for key, value in memory.items()}
