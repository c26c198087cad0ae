"""What the series have in common, which a short, noisy or new one can borrow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from itertools import compress
from typing import Any

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part
from .calendar import BUSINESS_DAYS, DAY, NUMBER, Calendar, Moment, day_of, stamped
from .effects import Shared
from .tracks import Track
from .windows import Features, Window, mean

#: Each step has a weighted sum of the values, each over its series' share; the sum of those
#: weights; a sum of errors, in units; and the number of values.
INDEX, WEIGHT, ERROR, COUNT = range(4)
#: A day of the month is special once its errors are this many standard errors from 0.
STAMPS, SIGNIFICANT, MOST_SPECIAL = (*range(1, 32), *BUSINESS_DAYS), 4.5, 12


class Common(Part):
    def __init__(self) -> None:
        self.track: Track = Track((), Calendar(), Moment(0), 0, Window(np.empty((0, 4))))
        #: The typical error one step ahead, as a share of a series' level, and its evidence.
        self.noise, self.count = 0.25, 1
        self.effects: Shared = {}
        #: The stamps of the special days of the month, each of which is a feature of every series.
        self.days: tuple[int, ...] = ()

    def trimmed(self) -> dict[str, Any]:
        return self._saved() | {"track": [self.track.saved(), tuple(self.track.calendar)]}

    def _derive(self) -> None:
        if not isinstance(self.track, Track):
            self.track = Track.loaded(self.track[0], Calendar(*self.track[1]))

    def index(self, start: int, end: int) -> Array:
        sums = self.track.past.span(start, end)
        return sums[:, INDEX] / sums[:, WEIGHT]

    def _sums(self, step: int) -> list[float]:
        sums = self.track.past.at(step)
        return [0.0] * 4 if isinstance(sums, float) or math.isnan(sums[0]) else sums.tolist()

    def error(self, step: int) -> float:
        """Return the series' mean error at a step, shrunk if they were few."""
        sums = self._sums(step)
        return sums[ERROR] / (sums[COUNT] + 1)

    def n_series(self) -> float:
        """Return about how many series have a value at each step."""
        end = self.track.past.end
        return max(self._sums(end)[COUNT], self._sums(end - 1)[COUNT], 1.0)

    def shape(self, step: int, period: int) -> float:
        """Return the index at a step's phase over its mean, in the latest seasons."""
        end = min(step - 1, self.track.past.end)
        index = self.index(end + 1 - 4 * period, end)
        ratio = mean(index[(step - end - 1) % period :: period]) / (mean(index) or math.nan)
        return ratio if ratio >= 0 else 1.0

    def add(self, track: Track, at: Moment, terms: list[float], size: int) -> None:
        """Add a series' terms to the sums of a step."""
        sums = self._sums(step := track.step(at))
        if not sums[WEIGHT]:  # a trace of the usual index, which stands if no series can tell
            usual = mean(self.index(step - 32, step - 1))
            sums[INDEX], sums[WEIGHT] = 1e-9 * (usual if usual > 0 else 1.0), 1e-9
        past = self.track.past.put(step, np.add(sums, terms), size)
        last, phase = (at, track.phase) if past.end == step else (self.track.last, self.track.phase)
        self.track = Track((), track.calendar, last, phase, past)

    def add_noise(self, share: float) -> None:
        self.count += 1
        self.noise += max(1 / self.count, 0.002) * (min(share, 2.0) - self.noise)

    def find_days(self) -> None:
        """Look for days of the month on which the series keep missing their forecasts one way."""
        calendar, sums = self.track.calendar, self.track.past.values[-400:]
        if calendar.kind == NUMBER or calendar.stride != DAY:
            return
        errors = sums[:, ERROR] / (sums[:, COUNT] + 1)
        days = [day_of(self.track.ahead(n).wall) for n in range(1 - len(errors), 1)]
        falls = np.array([_falls_on(day, STAMPS) for day in days]).T
        noise = 1.5 * mean(np.abs(errors))
        while len(self.days) < MOST_SPECIAL:
            is_open = ~np.isnan(errors) & ~falls[np.isin(STAMPS, self.days)].any(axis=0)
            sizes = [_consistent(errors[row & is_open]) for row in falls]
            if not max(sizes) > SIGNIFICANT * noise:
                break
            # The last day and the last business day may so far have been the same.
            self.days += tuple(compress(STAMPS, np.equal(sizes, max(sizes))))

    def with_days(self, at: Moment, x: Features) -> Features:
        """Return a row with a flag for each special day."""
        if not self.days:
            return x
        flags = zip(self.days, _falls_on(day_of(at.wall), self.days), strict=True)
        return {**x, **{f"series.day {stamp}": float(flag) for stamp, flag in flags}}


def _falls_on(day: date, stamps: Sequence[int]) -> list[bool]:
    return [stamped(day.year, day.month, stamp) == day.day for stamp in stamps]


def _consistent(errors: Array) -> float:
    """Return how far some errors are from 0, which a holiday among them does not change."""
    if len(errors) < 3:
        return 0.0
    return min(abs(np.median(errors)), abs(errors.mean())) * math.sqrt(len(errors))
