"""A value's way through the forecaster.

A series' own views give a first forecast. A regressor learns, from all the series, how far that
misses in units of the series' typical error. So series of any size share it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..runtime.saving import Part
from .common import Common
from .errors import FORECASTS, GOLDEN, N_LEADS, VALUES, YOUNG, Errors, Quantiles, sample_of
from .features import Features, as_usual, with_zeros
from .moments import Moment
from .outlook import Outlook, blank, outlook
from .regressors import Regressors, clip
from .seasons import find_season
from .spacing import Spacing
from .tracks import Track

#: A series keeps at least this many steps, and errors are measured up to `REACH` steps ahead.
WINDOW, REACH = 384, 128
#: After this many values, only one in three starts a trial.
THOROUGH = 10_000
REPEATED = "was given before, and the new value replaces the old"
LATE = "is out of order, and its value only fills its place in the history"
TOO_LATE = "is older than the history that is kept, and is ignored"


class Series(NamedTuple):
    #: The same for 7, 7.0 and "7", which `key` tells apart.
    name: Hashable
    key: tuple[Any, ...]


class Forecaster(Part):
    _derived = ("seasons", "size")
    #: The series of the batch that is being learned, which are not forgotten meanwhile.
    held: Collection[Hashable] = ()

    def __init__(self, regressors: Regressors, seasons: tuple[int, ...]) -> None:
        self.regressors, self.given, self.found = regressors, seasons, 1
        self.spacing, self.common, self.errors = Spacing(), Common(), Errors()
        self.tracks: dict[Hashable, Track] = {}
        #: The values learned, how often the newest time has advanced, and that time.
        self.rows, self.age, self.newest = 0, 0, -math.inf
        self._derive()

    def _attributes(self) -> dict[str, Any]:
        tracks = ((name, self._track(name)) for name in self.tracks)
        return vars(self) | {"tracks": tuple((name, t.saved()) for name, t in tracks if t)}

    def _derive(self) -> None:
        calendar = self.spacing.calendar
        if isinstance(self.tracks, tuple):
            self.tracks = {name: Track.loaded(saved, calendar) for name, saved in self.tracks}
        seasons = self.given or calendar.seasons() or (self.found,)
        self.seasons = seasons[0], seasons[-1]
        #: The steps that a series keeps, and after which one that has stopped is forgotten.
        self.size = max(WINDOW, sum(self.seasons) + 16)

    def _is_live(self, name: Hashable) -> bool:
        return self.age - self.tracks[name].seen <= self.size or name in self.held

    def _track(self, name: Hashable) -> Track | None:
        known = name in self.tracks and self._is_live(name)
        return self.tracks[name].on(self.spacing.calendar, self.size) if known else None

    def series(self) -> list[Series]:
        return [Series(name, t.key) for name, t in self.tracks.items() if self._is_live(name)]

    def check_time(self, at: Moment) -> None:
        if self.rows and at.kind != (kind := self.spacing.calendar.kind):
            raise ValueError(f"The time is {at.kind}, but each so far has been {kind}.")

    @contextmanager
    def batch(self, names: Collection[Hashable]) -> Iterator[None]:
        """Learn values of these series, and undo all of them after an error or Ctrl-C."""
        before, regressors = dict(vars(self)), copy.deepcopy(vars(self.regressors))
        self.common, self.errors = self.common.replaced(), self.errors.copy()
        self.tracks, self.held = self.tracks.copy(), names
        try:
            yield
            self.tracks |= {name: self.tracks[name]._replace(seen=self.age) for name in names}
        except BaseException:
            vars(self).update(before)
            self.regressors.restore(regressors)
            raise
        finally:
            del self.held

    def learn(
        self, series: Series, at: Moment | None, y: float, x: Features, warn: Callable[[str], Any]
    ) -> None:
        """Learn a value. `warn` is told if it is not in order. All that may raise comes first."""
        track = self._track(series.name)
        at = at or Moment(track.last.wall + 1 if track else 0)
        self.check_time(at)
        model, spacing = self, self.spacing.after(track and track.last, at)
        if (calendar := spacing.calendar) != self.common.track.calendar:
            model = self.replaced(spacing=spacing)
            model.common = self.common.on(calendar, model.size)
        track = track.on(calendar, model.size) if track else Track.new(series.key, calendar, at)
        x = with_zeros(track.memory, x)
        after, look = track.after(at, y, x, model.size, self.age), model._outlook(track, at, x)

        lessons, old = [], float(track.past.at(track.step(at)))
        if not track.is_before(at):
            if not track.repeats_hour(at):
                lost = after.past is track.past
                warn(TOO_LATE if lost else LATE if math.isnan(old) else REPEATED)
        elif look and look.lead < model.size:
            lessons, after = model._lessons(track, look, at, x), model._with_trial(after, x)
        if x and not lessons:  # so that the features are checked all the same
            self.regressors.guess(blank(x))
        for lesson in lessons:
            self.regressors.learn(*lesson, y, self.rows)

        self.spacing, self.common, self.tracks[series.name] = spacing, model.common, after
        self.seasons, self.size, n_series = model.seasons, model.size, model.common.n_series()
        for lesson in lessons:
            self._score(*lesson, y, n_series)
        for sample, value in (VALUES, y), (FORECASTS, look.forecast if look else y):
            self.errors.add(sample, value, n_series / 8)
        self.common.add(after, at, y, old, look, self.size)
        self._advance(at)

    def _outlook(
        self, track: Track, at: Moment, x: Features, origin: int | None = None
    ) -> Outlook | None:
        """Look to a time from the latest value before it, or from the latest up to `origin`."""
        origin = track.past.latest(track.step(at) - 1 if origin is None else origin)
        return None if origin is None else outlook(track, self.common, self.seasons, origin, at, x)

    def _lessons(
        self, track: Track, look: Outlook, at: Moment, x: Features
    ) -> list[tuple[Outlook, float]]:
        """Return what a new value settles, each with its guess: the latest outlook, and trials."""
        guess, trials = self.regressors.guess, track.trials
        lessons = [(look, guess(look))]
        for _, origin, guessed in trials[trials[:, 0] == track.step(at)].tolist():
            if earlier := self._outlook(track, at, x, int(origin)):
                # The trial could not know this step's features, so their part is added now.
                part = guess(earlier) - guess(earlier.as_usual(track.memory)) if x else 0.0
                lessons.append((earlier, guessed + part))
        return [lesson for lesson in lessons if lesson[0].unit]

    def _with_trial(self, track: Track, x: Features) -> Track:
        """Forecast a later step, at a lead that is log-uniform, to be learned when it comes.

        In hindsight the regressor would know the steps between, and seem better than it is.
        """
        if self.rows > THOROUGH and self.rows * math.sqrt(2) % 1 > 1 / 3:
            return track
        reach, end = min(REACH, 2 * len(track.past.values)), track.past.end
        lead = round(1.51 * (reach / 1.51) ** (self.rows * GOLDEN % 1))
        if not (look := self._outlook(track, track.ahead(lead), as_usual(track.memory, x))):
            return track
        trial = end + lead, end, self.regressors.guess(look)
        return track._replace(trials=np.vstack([track.trials, trial]))

    def _score(self, look: Outlook, guess: float, y: float, n_series: float) -> None:
        error = clip((y - self.regressors.corrected(look, guess, self.age)) / look.unit, 1e3)
        self.errors.add(_sample(look), error, n_series / (1 if look.lead == 1 else 2 * N_LEADS))
        self.regressors.score(look, guess, y, n_series)

    def _advance(self, at: Moment) -> None:
        """Count a value, and at some new steps forget series and look for a season."""
        self.rows += 1
        if at.instant - self.newest < 0.5 * self.spacing.calendar.stride:
            return
        # One step at a time, so that a mistaken date cannot make the model forget everything.
        self.age, self.newest = self.age + 1, at.instant
        if self.age % 32 == 0:
            self.tracks = {name: t for name, t in self.tracks.items() if self._is_live(name)}
        due = self.age % (4 if self.age <= 64 else 16 if self.age <= 192 else 96) == 0
        if due and not (self.given or self.spacing.calendar.seasons()):
            tracks = islice(filter(None, map(self._track, self.tracks)), 256)
            self.found = find_season(sorted((t.past.values for t in tracks), key=len)[-8:])
            self._derive()

    def start(self, series: Series, at: Moment | None = None) -> Track:
        """Return a series' track. An unknown series gets a blank one, whose next step is `at`, or
        else the one after the newest of all."""
        if track := self._track(series.name):
            return track
        if at is None:
            return Track.new(series.key, self.spacing.calendar, self.common.track.last)
        self.check_time(at)
        calendar = self.spacing.after(None, at).calendar
        return Track.new(series.key, calendar, Track.new((), calendar, at).ahead(-1))

    def forecasts(
        self, track: Track, steps: Iterable[tuple[Moment, Features]], quantiles: Quantiles | None
    ) -> Iterator[list[float]]:
        """Yield a series' forecast, and its quantiles, at each of these times."""
        spread = np.zeros(len(quantiles.levels) if quantiles else 0)
        for at, x in steps:
            self.check_time(at)
            if not (look := self._outlook(track, at, x)):
                yield self._borrowed(track.step(at), quantiles)
                continue
            guess = self.regressors.guess(look)
            values = [forecast := self.regressors.corrected(look, guess, self.age)]
            if quantiles:
                median, spread = quantiles.widened(spread, _sample(look), look.unit)
                # Intermittent demand is exactly 0 so often that errors alone would not say it.
                zeros = (track.past.values[-32:] == 0).mean() * (forecast < 2 * look.unit)
                is_zero = (quantiles.levels < zeros - 0.1) & (not track.signed)
                values += np.where(is_zero, 0.0, forecast + median + spread).tolist()
            yield values if track.signed else [max(value, 0.0) for value in values]

    def _borrowed(self, step: int, quantiles: Quantiles | None) -> list[float]:
        """Forecast a series with no past from the others' recent values, and their season."""
        values, others = (self.errors.of(j) if self.rows else [0.0] for j in (VALUES, FORECASTS))
        spread: Any = np.quantile(values, quantiles.levels) if quantiles else []
        shape = self.common.shape(step, self.seasons[0]) if np.min(values) >= 0 else 1.0
        return [shape * float(value) for value in (np.median(others), *spread)]


def _sample(look: Outlook) -> int:
    return YOUNG if look.young else sample_of(look.lead)
