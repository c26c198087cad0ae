"""What the series have in common, which a short, noisy or new one can borrow."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part
from .calendar import BUSINESS_DAYS, Calendar, Moment, day_of, stamped
from .effects import Shared
from .tracks import Track
from .windows import Features, Window, mean

#: A day of the month is special once its errors are `SIGNIFICANT` standard errors from 0.
STAMPS = (*range(1, 32), *BUSINESS_DAYS)
SIGNIFICANT, MOST_SPECIAL = 4.5, 12


class Sums(NamedTuple):
    """What the series add up to at one step, or what one of them adds."""

    #: The weighted values, each over its series' share, and their weights. The ratio is the index.
    total: float = 0.0
    weight: float = 0.0
    #: The errors, in units.
    error: float = 0.0
    n_values: float = 0.0


ONLY_COUNTED = Sums(n_values=1.0)


class Common(Part):
    def __init__(self) -> None:
        #: Its values are each step's `Sums`.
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
        totals, weights, _, _ = self.track.past.span(start, end).T
        return totals / weights

    def _sums(self, step: int) -> Sums:
        sums = self.track.past.at(step)
        return Sums() if isinstance(sums, float) or math.isnan(sums[0]) else Sums(*sums.tolist())

    def error(self, step: int) -> float:
        """Return the series' mean error at a step, shrunk if they were few."""
        sums = self._sums(step)
        return sums.error / (sums.n_values + 1)

    def n_series(self) -> float:
        """Return about how many series have a value at each step."""
        end = self.track.past.end
        return max(self._sums(end).n_values, self._sums(end - 1).n_values, 1.0)

    def shape(self, step: int, period: int) -> float:
        """Return the index at a step's phase over its mean, in the latest seasons."""
        end = min(step - 1, self.track.past.end)
        index = self.index(end + 1 - 4 * period, end)
        ratio = mean(index[(step - end - 1) % period :: period]) / (mean(index) or math.nan)
        return ratio if ratio >= 0 else 1.0

    def add(self, track: Track, at: Moment, terms: Sums, size: int) -> None:
        """Add a series' terms to the sums of a step."""
        sums = self._sums(step := track.step(at))
        if not sums.weight:  # a trace of the usual index, which stands if no series can tell
            usual = mean(self.index(step - 32, step - 1))
            sums = sums._replace(total=1e-9 * (usual if usual > 0 else 1.0), weight=1e-9)
        past = self.track.past.put(step, np.add(sums, terms), size)
        last, phase = (at, track.phase) if past.end == step else (self.track.last, self.track.phase)
        self.track = Track((), track.calendar, last, phase, past)

    def add_noise(self, share: float) -> None:
        self.count += 1
        self.noise += max(1 / self.count, 0.002) * (min(share, 2.0) - self.noise)

    def find_days(self) -> None:
        """Look for days of the month on which the series keep missing their forecasts one way."""
        if not self.track.calendar.is_daily:
            return
        _, _, errors, counts = self.track.past.values[-400:].T
        errors = errors / (counts + 1)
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
