"""The time of a value: a number, or a timestamp with or without a zone."""

from __future__ import annotations

import math
import numbers
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from ..reading.cells import amount, plain
from ..reading.dates import timestamp

SECOND = 10**6
DAY = 86400 * SECOND
EPOCH, TICK = datetime(1970, 1, 1), timedelta(microseconds=1)
NUMBER, NAIVE, AWARE = "a number", "a timestamp with no zone", "a timestamp with a zone"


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


def moment(given: Any) -> Moment:
    """Read a time of any library, or text that spells one."""
    value = plain(given)
    if isinstance(value, str):
        value = timestamp(value) or value
    if isinstance(value, datetime):
        time = 3600 * value.hour + 60 * value.minute + value.second
        wall = (value.toordinal() - EPOCH.toordinal()) * DAY + time * SECOND + value.microsecond
        if (offset := value.utcoffset()) is None:
            return Moment(wall, NAIVE)
        name = getattr(value.tzinfo, "zone", None)  # pytz's zones do not follow arithmetic
        return Moment(wall, AWARE, offset // TICK, ZoneInfo(name) if name else value.tzinfo)
    if isinstance(value, date):
        return Moment((value.toordinal() - EPOCH.toordinal()) * DAY, NAIVE)
    number = None if isinstance(value, bool) else amount(value)
    if number is None or not math.isfinite(number):
        raise ValueError(
            "The time must be a timestamp, a date, a finite number, or text that can mean only one "
            "of those, such as ISO 8601."
        )
    if isinstance(value, numbers.Integral):
        return Moment(int(value))
    return Moment(int(number) if number.is_integer() else number)
