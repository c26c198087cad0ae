"""Inferring the calendar from the times that have been learned, or a season from the values."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part
from . import calendar
from .calendar import DAY, EARLY, MONTH, NUMBER, SECOND, WEEK, Calendar, Moment, day_of, stamped

#: The distinct times that are kept as evidence. While there are `FEW`, each one is weighed.
KEPT, FEW = 1024, 32
#: A slot of the week is open if it has had a value in this many weeks.
WEEKS = 8
#: Times that jitter are taken to aim at one of these lengths.
ROUND = [n * unit * SECOND for unit in (1, 60) for n in (1, 2, 5, 10, 15, 20, 30)]
ROUND += [n * 3600 * SECOND for n in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
STAMPS = [1, 31, *calendar.BUSINESS_DAYS, 30, 29, 28]
#: The longest season that is looked for in the values.
LONGEST = 168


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
        return self.replaced(gaps=gaps, fields=tuple(_inferred(old, gaps, at)))

    def is_leap(self, gap: Any) -> bool:
        """As for a calendar, if the times have told one yet."""
        own = self.calendar
        if len(self.gaps) >= 3:
            return own.is_leap(gap)
        if own.kind != NUMBER:
            return abs(gap) > 400 * DAY
        return bool(self.gaps) and abs(gap) > 400 * own.stride

    def is_irregular(self) -> bool:
        """Say whether the calendar would have got many of the latest dates wrong."""
        own = self.calendar
        if own.kind == NUMBER or own.stride < DAY:
            return False
        leads, wrong = [], 0
        for before, wall in _latest_pairs(self.gaps):
            at = Moment(before, own.kind)
            phase = own.phase(at)
            step = own.step(before, phase)
            leads.append(own.step(wall, phase) - step)
            wrong += abs(own.after(at, step, leads[-1]).wall - wall) >= DAY
        return len(leads) >= 6 and (4 * wrong > len(leads) or 1 not in leads)


def _latest_pairs(gaps: dict[Any, Any]) -> list[tuple[Any, Any]]:
    return [(wall - gap, wall) for wall, gap in list(gaps.items())[-FEW:] if gap < math.inf]


def _slots(wall: Any, stride: int) -> Any:
    return (wall / stride + EARLY) // 1


def _weekly(wall: int, stride: int) -> int:
    return int(_slots(wall, stride)) % (math.lcm(stride, WEEK) // stride)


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
    if old.kind == NUMBER or (DAY % stride and stride != 2 * DAY):
        return Calendar(old.kind, stride)
    known = old.open if stride == old.stride else ()
    return Calendar(old.kind, stride, _open(gaps, at, stride, known))


def _monthly(kind: str, gaps: dict[Any, Any], stride: int) -> Calendar | None:
    """Return a calendar of months or half-months, if the times keep to their places in them."""
    halves = round(2 * stride / MONTH)
    if not halves or abs(stride - halves * MONTH / 2) > 5 * DAY:
        return None
    pairs = [(day_of(before), day_of(wall)) for before, wall in _latest_pairs(gaps)]
    days = {day for pair in pairs for day in pair}

    def common(stamps: Iterable[int], share: float) -> tuple[int, ...]:
        votes = Counter(s for s in stamps for d in days if stamped(d.year, d.month, s) == d.day)
        return tuple(stamp for stamp, n in votes.most_common() if n >= share * len(days))

    if halves % 2:
        stamps = tuple(sorted(common([31, *range(1, 28)], 0.35)))
        return Calendar(kind, MONTH // 2, (), stamps) if (halves, len(stamps)) == (1, 2) else None
    # Four weeks apart, several times in a row have the same weekday of their months.
    stamps = common(calendar.WEEKDAYS, 0.9) if any((b - a).days != 28 for a, b in pairs) else ()
    steady = [a.day == b.day or max(a.day, b.day) <= 4 or min(a.day, b.day) >= 26 for a, b in pairs]
    if not stamps and sum(steady) < 0.75 * len(pairs):
        return None
    return Calendar(kind, halves // 2 * MONTH, (), stamps or common(STAMPS, 0.25))


def _open(gaps: dict[Any, Any], at: Moment, stride: int, known: tuple[int, ...]) -> tuple[int, ...]:
    """Return the open slots of the week. Others are closed once chance cannot explain them."""
    per_week, walls = math.lcm(stride, WEEK) // stride, np.array(list(gaps), float)
    recent = np.unique(_slots(walls[np.abs(walls - at.wall) < WEEKS * WEEK], stride))
    slots, counts = np.unique((recent % per_week).astype(int), return_counts=True)
    weeks = int(np.median(counts))
    missed = (np.maximum(weeks - counts, 0).sum() + 0.5) / (weeks * len(slots) + 1)
    if weeks >= 2 and per_week * missed**weeks < 0.02:
        known = tuple(slots.tolist())
    elif known:
        known = tuple(sorted({*known, _weekly(at.wall, stride)}))
    return known if len(known) < per_week else ()


def find_season(histories: Iterable[Array]) -> int:
    """Return the period that classical decomposition fits best by BIC; 1 if none pays."""
    gains = np.zeros(LONGEST + 1)
    for values in histories:
        known = np.flatnonzero(~np.isnan(values))
        y = np.interp(np.arange(known[0], len(values)), known, values[known] - values[known[0]])
        if not y.any():
            continue
        y /= np.abs(y).max()
        sums = np.append(0, y.cumsum())
        for m in range(2, min(int(len(y) / 2.6), len(y) - 8, LONGEST) + 1):
            trend = (sums[m:] - sums[:-m]) / m
            rest = y[m // 2 :][: len(trend)] - trend
            n, phases = len(rest), np.arange(len(rest)) % m
            profile = np.bincount(phases, rest) / np.bincount(phases)
            ratio = (rest.var() + 1e-12) / ((rest - profile[phases]).var() + 1e-12)
            gains[m] += (n - m / 2) * math.log(ratio) - (m - 1) * math.log(n)
    return max(int(gains.argmax()), 1)
