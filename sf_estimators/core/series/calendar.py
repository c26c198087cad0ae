"""The calendar of steps: which step a time falls on, and the time of a later step."""

from __future__ import annotations

import math
from bisect import bisect_left
from calendar import monthrange
from datetime import date
from typing import Any, NamedTuple

from .moments import DAY, EPOCH, NUMBER, SECOND, TICK, Moment

WEEK, MONTH = 7 * DAY, 2_629_746 * SECOND
#: Months may also be stamped on these days, besides 1 to 31.
FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY = -1, -2
#: A season is inferred only up to this many steps, as each series must hold one. A day may be
#: twice as long.
LONGEST_SEASON = 720
#: A time this share of a step early still belongs to the step.
EARLY = 0.02


def stamped(year: int, month: int, stamp: int) -> int:
    """Return the day of a month that has this stamp."""
    first, days = monthrange(year, month)
    if stamp == FIRST_BUSINESS_DAY:
        return 1 + (7 - first if first > 4 else 0)
    if stamp == LAST_BUSINESS_DAY:
        return days - max((first + days - 1) % 7 - 4, 0)
    return min(stamp, days)


def day_of(wall: Any) -> date:
    return date.fromordinal(EPOCH.toordinal() + int(wall // DAY))


class Calendar(NamedTuple):
    """Time is cut into slots of one length. The slots that are open are the steps."""

    kind: str = NUMBER
    #: The length of a slot, in microseconds or in the numbers' own unit.
    stride: Any = 1
    #: The slots of the week that are open, such as business days. Empty if all are.
    open: tuple[int, ...] = ()
    #: The days on which months are stamped, the commonest first.
    stamps: tuple[int, ...] = ()

    @property
    def months(self) -> int:
        """The months in a slot; 0 if it has a fixed length."""
        return 0 if self.kind == NUMBER or self.stride % MONTH else self.stride // MONTH

    @property
    def on_wall(self) -> bool:
        """Whether steps follow the wall clock. Otherwise, summer time adds or drops some."""
        return self.kind == NUMBER or self.stride >= DAY or bool(self.open)

    def position(self, at: Moment) -> Any:
        return at.wall if not at.offset or self.on_wall else at.instant

    def shift(self, offset: int) -> int:
        """Return how many steps a wall clock with this offset is ahead of the steps."""
        return 0 if not offset or self.on_wall else math.floor(offset / self.stride + 0.5)

    def phase(self, at: Moment) -> Any:
        """Return where in its slot a time falls. A series' steps are centred there."""
        if self.months:
            day = day_of(at.wall)
            return at.wall - (12 * (day.year - 1970) + day.month - 1) // self.months * self.stride
        return self.position(at) - math.floor(self.position(at) / self.stride + EARLY) * self.stride

    def step(self, position: Any, phase: Any) -> int:
        """Return the nearest step. A closed slot counts as the next open one."""
        slot = math.floor((position - phase) / self.stride + 0.5)
        if not self.open:
            return slot
        week, slot = divmod(slot, WEEK // self.stride)
        return week * len(self.open) + bisect_left(self.open, slot)

    def length(self, start: int, end: int) -> Any:
        """Return the time from one step to another."""
        if not self.open:
            return (end - start) * self.stride
        (first, i), (last, j) = divmod(start, len(self.open)), divmod(end, len(self.open))
        return (last - first) * WEEK + (self.open[j] - self.open[i]) * self.stride

    def after(self, at: Moment, step: int, n: int) -> Moment:
        """Return the time n steps after `at`, which is on `step`."""
        if not self.months:
            return at.later(self.length(step, step + n), self.on_wall)
        day = day_of(at.wall)
        fitting = (s for s in self.stamps if stamped(day.year, day.month, s) == day.day)
        year, month = divmod(12 * day.year + day.month - 1 + n * self.months, 12)
        then = date(year, month + 1, stamped(year, month + 1, next(fitting, day.day)))
        return at.later((then - day) // TICK, True)

    def year_before(self, at: Moment, step: int) -> tuple[int, int] | None:
        """For days, return the steps of the same weekday and of the same date a year earlier."""
        if self.kind == NUMBER or self.stride != DAY:
            return None
        day = day_of(at.wall)
        then = date(day.year - 1, day.month, stamped(day.year - 1, day.month, day.day))
        same_date = self.step(at.wall - (day - then) // TICK, self.phase(at))
        return step - 52 * (len(self.open) or 7), same_date

    def seasons(self) -> tuple[int, ...]:
        """Return the steps in the two longest of a minute, an hour, a day, a week and a year."""
        if self.kind == NUMBER:
            return ()
        if self.months:
            return (12 // self.months,) if self.months in (1, 2, 3, 4, 6) else ()
        lengths = [60 * SECOND, 3600 * SECOND, DAY, WEEK, 52 * WEEK]
        steps = {n: n // self.stride for n in lengths if n % self.stride == 0}
        if self.open:
            days = len({slot * self.stride // DAY for slot in self.open})
            week = len(self.open)
            steps = {DAY: 0 if week % days else week // days, WEEK: week, 52 * WEEK: 52 * week}
        return tuple(k for n, k in steps.items() if 1 < k <= LONGEST_SEASON * (1 + (n == DAY)))[-2:]
