"""Times, and the calendar of steps: which step a time falls on, and the time of a later step."""

from __future__ import annotations

import math
import numbers
from bisect import bisect_left
from calendar import monthrange
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from ..reading import dates
from ..reading.cells import amount, plain

SECOND = 10**6
DAY = 86400 * SECOND
WEEK, MONTH = 7 * DAY, 2_629_746 * SECOND
EPOCH, TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
NUMBER, NAIVE, AWARE = "a number", "a timestamp with no zone", "a timestamp with a zone"
#: A stamp names a day of each month: 1 to 31, one of these, or one of the `WEEKDAYS`, which go from
#: the first Monday to the fifth or else last Sunday.
BUSINESS_DAYS = FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY = -1, -2
WEEKDAYS = range(100, 135)
#: A season is inferred only up to this many steps, as each series must hold one. A day may be
#: twice as long.
LONGEST_SEASON = 720
#: A time this share of a step early still belongs to the step.
EARLY = 0.02


class Moment(NamedTuple):
    #: The number itself, or the microseconds from 1970 on the timestamp's own wall clock.
    wall: Any
    kind: str = NUMBER
    #: How far that clock is ahead of UTC.
    offset: int = 0
    zone: tzinfo | None = None

    @property
    def instant(self) -> Any:
        return self.wall - self.offset

    @property
    def is_placeholder(self) -> bool:
        """Whether it is such as 9999-12-31, which databases write for "no date"."""
        return self.kind != NUMBER and self.wall > 7000 * 12 * MONTH

    @property
    def value(self) -> Any:
        """The number or the datetime."""
        if self.kind == NUMBER:
            return self.wall
        value = EPOCH + self.instant * TICK
        return value.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else value

    def later(self, length: Any, on_wall: bool) -> Moment:
        """Return the moment after so much time, as the wall clock shows it or as it passes."""
        if self.zone is None:
            return Moment(self.wall + length, self.kind)
        start = self.value if on_wall else self.value.astimezone(UTC)
        return moment((start + length * TICK).astimezone(self.zone))


def moment(given: Any, order: str | None = None) -> Moment:
    """Read a time of any library, or text that spells one."""
    value = plain(given)
    if when := dates.moment(value, order):
        time = 3600 * when.hour + 60 * when.minute + when.second
        wall = (when.toordinal() - EPOCH.toordinal()) * DAY + time * SECOND + when.microsecond
        if (offset := when.utcoffset()) is None:
            return Moment(wall, NAIVE)
        name = getattr(when.tzinfo, "zone", None)  # pytz's zones do not follow arithmetic
        return Moment(wall, AWARE, offset // TICK, ZoneInfo(name) if name else when.tzinfo)
    number = None if isinstance(value, bool) else amount(value)
    if number is None or not math.isfinite(number):
        raise ValueError(
            "The time must be a timestamp, a date, a finite number, or text that can mean only one "
            "of those, such as ISO 8601."
        )
    if isinstance(value, numbers.Integral):
        return Moment(int(value))
    return Moment(int(number) if number.is_integer() else number)


def stamped(year: int, month: int, stamp: int) -> int:
    """Return the day of a month that has this stamp."""
    first, days = monthrange(year, month)
    if stamp == FIRST_BUSINESS_DAY:
        return 1 + (7 - first if first > 4 else 0)
    if stamp == LAST_BUSINESS_DAY:
        return days - max((first + days - 1) % 7 - 4, 0)
    if stamp in WEEKDAYS:
        week, weekday = divmod(stamp - WEEKDAYS.start, 7)
        day = 1 + (weekday - first) % 7 + 7 * week
        return day if day <= days else day - 7
    return min(stamp, days)


def day_of(wall: Any) -> date:
    return date.fromordinal(EPOCH.toordinal() + int(wall // DAY))


@lru_cache(2**10)
def _last_year(days: int) -> int:
    """Return the time since the same date a year earlier."""
    day = day_of(days * DAY)
    return (day - date(day.year - 1, day.month, stamped(day.year - 1, day.month, day.day))) // TICK


class Calendar(NamedTuple):
    """Time is cut into slots of one length. The slots that are open are the steps."""

    kind: str = NUMBER
    #: The length of a slot, in microseconds or in the numbers' own unit.
    stride: Any = 1
    #: The slots of the cycle that are open, such as business days. Empty if all are.
    open: tuple[int, ...] = ()
    #: The days on which months are stamped, the commonest first; or the two of half-months.
    stamps: tuple[int, ...] = ()

    @property
    def months(self) -> int:
        """The months in a slot; 0 if it has a fixed length."""
        return 0 if self.kind == NUMBER or self.stride % MONTH else self.stride // MONTH

    @property
    def is_daily(self) -> bool:
        return self.kind != NUMBER and self.stride == DAY

    @property
    def is_slow(self) -> bool:
        return self.kind != NUMBER and self.stride >= WEEK

    @property
    def slack(self) -> Any:
        """How far a time may be from its step's, and still be plainly meant for it."""
        return self.stride / 4 if self.kind == NUMBER else min(self.stride, 3 * DAY) / 4

    @property
    def cycle(self) -> int:
        """The time after which the slots fall on the same weekdays again."""
        return math.lcm(self.stride, WEEK)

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
        week, slot = divmod(slot, self.cycle // self.stride)
        return week * len(self.open) + bisect_left(self.open, slot)

    def length(self, start: int, end: int) -> Any:
        """Return the time from one step to another."""
        if not self.open:
            return (end - start) * self.stride
        (first, i), (last, j) = divmod(start, len(self.open)), divmod(end, len(self.open))
        return (last - first) * self.cycle + (self.open[j] - self.open[i]) * self.stride

    def after(self, at: Moment, step: int, n: int) -> Moment:
        """Return the time n steps after `at`, which is on `step`."""
        if not (self.months or self.stamps):
            return at.later(self.length(step, step + n), self.on_wall)
        day = day_of(at.wall)
        if self.months:
            fitting = (s for s in self.stamps if stamped(day.year, day.month, s) == day.day)
            months, stamp = n * self.months, next(fitting, day.day)
        else:
            months, half = divmod(n + (2 * day.day > sum(self.stamps)), 2)
            stamp = self.stamps[half]
        year, month = divmod(12 * day.year + day.month - 1 + months, 12)
        then = date(year, month + 1, stamped(year, month + 1, stamp))
        return at.later((then - day) // TICK, True)

    def is_leap(self, gap: Any) -> bool:
        """Say whether a gap between two times is so long that one of them may be a mistake."""
        steps = abs(gap) / self.stride
        if self.kind != NUMBER and abs(gap) > 360 * DAY:
            return steps > 3.5
        return steps > max(28, 4 * min(self.seasons(), default=0))

    def year_before(self, at: Moment, step: int) -> tuple[int, int] | None:
        """For days, return the steps of the same weekday and of the same date a year earlier."""
        if not self.is_daily:
            return None
        same_date = self.step(at.wall - _last_year(at.wall // DAY), self.phase(at))
        return step - 52 * (len(self.open) or 7), same_date

    def seasons(self) -> tuple[int, ...]:
        """Return the steps in the two longest of a minute, an hour, a day, a week and a year."""
        if self.kind == NUMBER:
            return ()
        if self.months or self.stamps:
            return (12 * MONTH // self.stride,) if self.months in (0, 1, 2, 3, 4, 6) else ()
        if self.open and self.stride > DAY:
            return (len(self.open),)
        lengths = [60 * SECOND, 3600 * SECOND, DAY, WEEK, 52 * WEEK]
        steps = {n: n // self.stride for n in lengths if n % self.stride == 0}
        if self.open:
            days = len({slot * self.stride // DAY for slot in self.open})
            week = len(self.open)
            steps = {DAY: 0 if week % days else week // days, WEEK: week, 52 * WEEK: 52 * week}
        longest = dict.fromkeys(lengths, LONGEST_SEASON) | {DAY: 2 * LONGEST_SEASON}
        return tuple(n for length, n in steps.items() if 1 < n <= longest[length])[-2:]
