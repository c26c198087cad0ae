"""Inferring the calendar from the times that have been learned."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from ..runtime.saving import Part
from .calendar import (
    EARLY,
    FIRST_BUSINESS_DAY,
    LAST_BUSINESS_DAY,
    MONTH,
    WEEK,
    Calendar,
    day_of,
    stamped,
)
from .moments import DAY, NUMBER, SECOND, Moment

#: The distinct times that are kept as evidence. While there are `FEW`, each one is weighed.
KEPT, FEW = 1024, 32
#: A slot of the week is open if it has had a value in this many weeks.
WEEKS = 8
#: Times that jitter are taken to aim at one of these lengths.
ROUND = [n * unit * SECOND for unit in (1, 60) for n in (1, 2, 5, 10, 15, 20, 30)]
ROUND += [n * 3600 * SECOND for n in (1, 2, 3, 4, 6, 8, 12, 24, 168)]


class Spacing(Part):
    """Never changed: a time that tells something new gives a new spacing."""

    _derived = ("calendar",)

    def __init__(self) -> None:
        #: For each recent time, the shortest gap that any series had before it.
        self.gaps: dict[Any, Any] = {}
        #: The calendar as plain data; empty until there has been a time.
        self.fields: tuple[Any, ...] = ()
        self._derive()

    def _derive(self) -> None:
        self.calendar = Calendar(*self.fields)

    def after(self, last: Moment | None, at: Moment) -> Spacing:
        """Return the spacing once a series, whose latest time was `last`, has had the time `at`."""
        if not self.fields:
            return self.replaced(fields=(at.kind, 1 if at.kind == NUMBER else DAY))
        old, gaps = self.calendar, self.gaps
        gap = math.inf if last is None else at.instant - last.instant
        if last and abs(gap) > 0.9 * DAY:  # a day is a day, even when summer time begins
            gap = at.wall - last.wall
        if last and gap < 0 and not gaps:  # a late value is evidence only for want of any other
            return self.after(at, last)
        closed = bool(old.open) and _weekly(at.wall, old.stride) not in old.open
        if not (closed or 0 < gap < gaps.get(at.wall, math.inf)):
            return self
        gaps = gaps | {at.wall: gap if gap > 0 else math.inf}
        if len(gaps) > KEPT:
            del gaps[next(iter(gaps))]
        if gap == old.stride and len(gaps) > FEW and not closed:
            return self.replaced(gaps=gaps)
        new = _inferred(old, gaps, at)
        return self.replaced(gaps=gaps, fields=tuple(new))


def _slots(wall: Any, stride: int) -> Any:
    return (wall / stride + EARLY) // 1


def _weekly(wall: int, stride: int) -> int:
    return int(_slots(wall, stride)) % (WEEK // stride)


def _inferred(old: Calendar, gaps: dict[Any, Any], at: Moment) -> Calendar:
    # Missing values lengthen gaps, so the stride is the shortest that is common.
    lengths = sorted(gap for gap in gaps.values() if gap < math.inf)
    short = lengths[len(lengths) // 5]
    alike = [gap for gap in lengths if 0.7 * short <= gap <= 1.4 * short]
    stride = alike[len(alike) // 2]
    if old.kind != NUMBER and (monthly := _monthly(old.kind, gaps, stride)):
        return monthly
    usual = set(lengths[len(lengths) // 10 : len(lengths) - len(lengths) // 10])
    if all(type(gap) is int for gap in usual) and short / 5 <= math.gcd(*usual) < short:
        stride = math.gcd(*usual)  # as for Mondays, Wednesdays and Fridays
    elif len(alike) >= 2 * alike.count(stride):  # the times jitter
        near = [] if old.kind == NUMBER else [n for n in ROUND if abs(stride / n - 1) < 0.15]
        kept = not old.months and abs(stride / old.stride - 1) < 0.1
        stride = near[0] if near else old.stride if kept else stride
    elif math.isclose(stride, old.stride):
        stride = old.stride
    if old.kind == NUMBER or stride > DAY or DAY % stride:
        return Calendar(old.kind, stride)
    return Calendar(old.kind, stride, _open(gaps, at, stride, old.open * (stride == old.stride)))


def _monthly(kind: str, gaps: dict[Any, Any], stride: int) -> Calendar | None:
    """Return a calendar of months, if the times keep to their place in the month."""
    months = round(stride / MONTH)
    if not months or abs(stride - months * MONTH) > 5 * DAY:
        return None
    ends = list(gaps.items())[-FEW:]
    pairs = [(day_of(wall - gap), day_of(wall)) for wall, gap in ends if gap < math.inf]
    steady = [a.day == b.day or max(a.day, b.day) <= 4 or min(a.day, b.day) >= 26 for a, b in pairs]
    if sum(steady) < 0.75 * len(pairs):
        return None
    days = {day for pair in pairs for day in pair}
    stamps = [1, 31, FIRST_BUSINESS_DAY, LAST_BUSINESS_DAY, 30, 29, 28]
    votes = Counter({s: sum(stamped(d.year, d.month, s) == d.day for d in days) for s in stamps})
    common = (stamp for stamp, n in votes.most_common() if 4 * n >= len(days))
    return Calendar(kind, months * MONTH, (), tuple(common))


def _open(gaps: dict[Any, Any], at: Moment, stride: int, known: tuple[int, ...]) -> tuple[int, ...]:
    """Return the open slots of the week. Others are closed once chance cannot explain them."""
    per_week, walls = WEEK // stride, np.array(list(gaps), float)
    recent = np.unique(_slots(walls[np.abs(walls - at.wall) < WEEKS * WEEK], stride))
    slots, counts = np.unique((recent % per_week).astype(int), return_counts=True)
    weeks = int(np.median(counts))
    missed = (np.maximum(weeks - counts, 0).sum() + 0.5) / (weeks * len(slots) + 1)
    if weeks >= 2 and per_week * missed**weeks < 0.02:
        known = tuple(slots.tolist())
    elif known:
        known = tuple(sorted({*known, _weekly(at.wall, stride)}))
    return known if len(known) < per_week else ()
