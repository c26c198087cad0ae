"""What the series have in common at each step, which a short or noisy one can borrow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..runtime.compiler import Array
from ..runtime.saving import Part
from .calendar import Calendar
from .moments import Moment
from .tracks import Track
from .windows import Window

#: Each step has a weighted sum of the values, each over its series' share; the sum of those
#: weights; a sum of errors, in units; and the number of values.
INDEX, WEIGHT, ERROR, COUNT = range(4)


class Common(Part):
    _derived = ("track",)

    def __init__(self) -> None:
        self.track = Track((), Calendar(), Moment(0), 0, Window(np.empty((0, 4))))
        #: The typical error one step ahead, as a share of a series' level, and its evidence.
        self.noise, self.count = 0.25, 1

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {"saved": (self.track.saved(), tuple(self.track.calendar))}

    def _derive(self) -> None:
        if saved := vars(self).pop("saved", None):
            self.track = Track.loaded(saved[0], Calendar(*saved[1]), 4)

    def on(self, calendar: Calendar, size: int) -> Common:
        if calendar == self.track.calendar:
            return self
        if not len(self.track.past.values):
            return self.replaced(track=self.track._replace(calendar=calendar))
        return self.replaced(track=self.track.on(calendar, size))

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
        return max(self._sums(end)[COUNT], self._sums(end - 1)[COUNT])

    def shape(self, step: int, period: int) -> float:
        """Return the index at a step's phase over its mean, in the latest seasons."""
        end = min(step - 1, self.track.past.end)
        index = self.index(end + 1 - 4 * period, end)
        alike = index[(step - end - 1) % period :: period]
        if np.isnan(alike).all() or not np.nanmean(index) > 0:
            return 1.0
        return float(np.nanmean(alike) / np.nanmean(index))

    def add(self, at: Moment, step: int, sums: list[float], size: int) -> None:
        """Add to a step's sums. The first series to have a value sets the index's scale."""
        known = self._sums(step)
        if not known[WEIGHT]:
            known[INDEX] = known[WEIGHT] = 1e-9
        track = self.track
        past = track.past.put(step, [a + b for a, b in zip(known, sums, strict=True)], size)
        if past.end == step and (past.end != track.past.end or len(past.values) == 1):
            calendar = track.calendar
            phase = calendar.phase(at)
            phase += calendar.length(step, calendar.step(calendar.position(at), phase))
            self.track = Track((), calendar, at, phase, past)
        else:
            self.track = Track(*track[:4], past)

    def note_error(self, share: float) -> None:
        self.count += 1
        self.noise += max(1 / self.count, 0.002) * (min(share, 2.0) - self.noise)
