"""What the series have in common at each step, which a short or noisy one can borrow."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..runtime.compiler import Array
from ..runtime.saving import Part
from .calendar import Calendar
from .moments import Moment
from .tracks import Track
from .windows import Window, mean

if TYPE_CHECKING:
    from .outlook import Outlook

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
        alike, usual = mean(index[(step - end - 1) % period :: period]), mean(index)
        return alike / usual if usual and alike is not None else 1.0

    def add(
        self, track: Track, at: Moment, y: float, old: float, look: Outlook | None, size: int
    ) -> None:
        """Share a series' value. If it replaces an `old` one, take that back."""
        sums = self._sums(step := track.step(at))
        if not sums[WEIGHT]:  # a trace of the usual index, which stands if no series can tell
            usual = mean(self.index(step - 32, step - 1)) or 1.0
            sums[INDEX], sums[WEIGHT] = 1e-9 * usual, 1e-9
        for value, sign in [(y, 1)] if math.isnan(old) else [(y, 1), (old, -1)]:
            sums[COUNT] += sign
            if look and look.unit:
                sums[ERROR] += sign * min(max((value - look.forecast) / look.unit, -5), 5)
            if look and look.level and look.share > 0 and not track.signed:
                # A series counts by how clear it is, so that sparse ones do not swamp the rest.
                weight = sign / (0.01 + min(look.unit / look.level, 10) ** 2)
                sums[INDEX] += weight * min(value / look.share, 1e100)
                sums[WEIGHT] += weight
        past = self.track.past.put(step, sums, size)
        last, phase = (at, track.phase) if past.end == step else self.track[2:4]
        self.track = Track((), track.calendar, last, phase, past)
        if look and look.lead == 1 and look.level:
            self.count += 1
            share = min(abs(y - look.forecast) / look.level, 2.0)
            self.noise += max(1 / self.count, 0.002) * (share - self.noise)
