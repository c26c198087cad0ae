"""A row's way into a forecaster: its time is judged, and then it is placed, studied and shared."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .calendar import Moment
from .common import ONLY_COUNTED
from .forecaster import Forecaster
from .study import study
from .tracks import Series, Track
from .windows import Features, columns, with_zeros

REPEATED = "was given before, and the new value replaces the old"
LATE = "is out of order, and its value only fills its place in the history"
TOO_LATE = "is older than the history that is kept, and is ignored"
LEAP = "is far ahead of the other times, and is set aside unless the series goes on from there"
STRAY = "is far from the other times, and is ignored"
WILD = "has a value far from the others, which counts as a gap unless more like it follow"


class Fault(NamedTuple):
    series: Series
    at: Moment
    text: str

    def stands(self, model: Forecaster) -> bool:
        """Say whether it is still a fault, now that later values may have cleared it."""
        track = model.track(self.series.name)
        if not track or self.text not in (LEAP, WILD):
            return True
        step = track.step(self.at)
        if self.text == WILD:
            return step < track.past.start or model.is_wild(track, step)
        return step >= track.past.start and math.isnan(track.past.at(step))


Warn = Callable[[Fault], Any]


def learn(
    model: Forecaster, series: Series, at: Moment | None, y: float, x: Features, warn: Warn
) -> None:
    """Learn a value, or a gap for NaN. All that may raise, as `warn` may, comes first."""
    old = model.track(series.name)
    at = at or Moment(old.last.wall + 1 if old else 0)
    model.check_time(at)
    model.regressors.check(x)
    if at.is_placeholder:
        warn(Fault(series, at, STRAY))
        return
    if old and _must_wait(model, old, at):
        columns(old.memory, x)  # a bad feature must fail now, and not with each later row
        warn(Fault(series, at, LEAP))
        model.tracks[series.name] = old._replace(waiting=(tuple(at), y, tuple(x.items())))
        return
    old = _resumed(model, series, old, at, warn) if old else None
    # A new series' first time may be a mistake, which is not to move the common steps.
    is_trusted = old or not model.rows or _is_current(model, at)

    variant = model.with_spacing(model.spacing.after(old.last if old else None, at))
    calendar = variant.spacing.calendar
    old = old.on(calendar, variant.size) if old else Track.new(series.key, calendar, at)
    x = with_zeros(old.memory, variant.common.with_days(at, x))
    track, sums = old.after(at, y, x, variant.size, variant.age), ONLY_COUNTED
    step = old.step(at)
    is_newest = step > old.past.end or not len(old.past.values)
    if is_newest:
        track, sums = study(variant, old, track, x, lambda: warn(Fault(series, at, WILD)))
    elif not old.repeats_hour(at):
        text = LATE if math.isnan(old.past.at(step)) else REPEATED
        warn(Fault(series, at, TOO_LATE if track.past is old.past else text))

    model.become(variant)
    model.tracks[series.name] = track
    model.rows += 1
    if is_newest and is_trusted:
        model.share(track, at, sums)


def _is_current(model: Forecaster, at: Moment) -> bool:
    return not model.spacing.is_leap(at.instant - model.common.track.last.instant)


def _must_wait(model: Forecaster, track: Track, at: Moment) -> bool:
    gap = at.instant - track.last.instant
    is_leap = gap > 0 and model.spacing.is_leap(gap) and not _is_current(model, at)
    return is_leap and not _confirms(model, track, at)


def _confirms(model: Forecaster, track: Track, at: Moment) -> bool:
    """Say whether a time goes on from the one that waits: soon after, or by a like leap."""
    if not track.waiting:
        return False
    first = Moment(*track.waiting[0]).instant
    gap, leap = at.instant - first, first - track.last.instant
    return gap > 0 and (not model.spacing.is_leap(gap) or 0.7 < gap / leap < 1.5)


def _resumed(
    model: Forecaster, series: Series, track: Track, at: Moment, warn: Warn
) -> Track | None:
    """Return the track with a waiting row that this time confirms, and with no stray first."""
    gap, is_lone = at.instant - track.last.instant, len(track.past.values) == 1
    if is_lone and gap < 0 and model.spacing.is_leap(gap):
        warn(Fault(series, track.last, STRAY))
        return None
    if not _confirms(model, track, at):
        return track
    time, y, x = track.waiting
    first = Moment(*time)
    if is_lone and gap > 100 * (at.instant - first.instant):
        warn(Fault(series, track.last, STRAY))
        track = Track.new(series.key, track.calendar, first)
    return track.after(first, y, dict(x), model.size, model.age)
