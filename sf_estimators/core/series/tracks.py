"""All that is kept of one series."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array, Indices
from .calendar import Calendar
from .features import REMEMBERED, Features, Memory, remembered
from .moments import Moment
from .windows import Window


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

    @staticmethod
    def new(key: tuple[Any, ...], calendar: Calendar, last: Moment) -> Track:
        return Track(key, calendar, last, calendar.phase(last))

    def step(self, at: Moment) -> int:
        return self.calendar.step(self.calendar.position(at), self.phase)

    def is_before(self, at: Moment) -> bool:
        return self.step(at) > self.past.end or not len(self.past.values)

    def repeats_hour(self, at: Moment) -> bool:
        """Say whether summer time has ended, so that the wall clock shows an hour again."""
        return at.offset < self.last.offset and at.instant > self.last.instant

    def ahead(self, n: int) -> Moment:
        """Return the time n steps after the latest."""
        return self.calendar.after(self.last, self.step(self.last), n)

    def clock(self, start: int, end: int, step: int, at: Moment) -> Indices:
        """Return the steps from `start` to `end`, then `step`, as the wall clock counts them."""
        shift = self.calendar.shift
        clock = np.arange(start, end + 2) + shift(self.last.offset)
        if self.turn and self.turn[0] > start:
            clock[: self.turn[0] - start] += shift(self.turn[1]) - shift(self.last.offset)
        clock[-1] = step + shift(at.offset)
        return clock

    def after(self, at: Moment, y: float, x: Features, size: int, age: float) -> Track:
        step = self.step(at)
        past = self.past.put(step, y, size)
        memory = remembered(self.memory, x, self.past, step) if x else self.memory
        last = at if past.end == step else self.last
        turn = self.turn if last.offset == self.last.offset else (step, self.last.offset)
        trials, signed = self.trials[self.trials[:, 0] > step], self.signed or y < 0
        return Track(*self[:2], last, self.phase, past, memory, turn, signed, trials, age)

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
            memory=_each(self.memory, Window, lambda window: window.moved(moved, REMEMBERED)),
            trials=self.trials[:0],
            turn=self.turn and (moved(self.turn[0]), self.turn[1]),
        )

    def saved(self) -> tuple[Any, ...]:
        """Return plain data, without the calendar."""
        memory = _each(self.memory, Window, list)
        return self.key, tuple(self.last), self.phase, tuple(self.past), memory, *self[6:]

    @staticmethod
    def loaded(saved: tuple[Any, ...], calendar: Calendar, *shape: int) -> Track:
        key, last, phase, (values, end), memory, turn, signed, trials, seen = saved
        rest = turn, signed, np.array(trials, float).reshape(-1, 3), seen
        memory = _each(memory, list, lambda window: Window.loaded(*window))
        past = Window.loaded(values, end, *shape)
        return Track(key, calendar, Moment(*last), phase, past, memory, *rest)


def _each(memory: Memory, kind: type, change: Callable[[Any], Any]) -> Memory:
    return {key: change(value) if type(value) is kind else value for key, value in memory.items()}
