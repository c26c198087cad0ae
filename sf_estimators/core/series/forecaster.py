"""A value's way through the forecaster.

A series' own views give a first forecast. A regressor learns, from all the series, how far that
misses in units of the series' typical error. So series of any size share it.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..runtime.compiler import Array
from ..runtime.parts import Part, array
from .bands import GOLDEN, N_LEADS, YOUNG, Errors, Widths
from .calendar import Moment
from .common import Common
from .outlook import History, Outlook, blank
from .spacing import Spacing, find_season
from .tracks import Track
from .windows import Features, with_zeros

#: A series keeps at least this many steps, and errors are measured up to `REACH` steps ahead.
WINDOW, REACH = 384, 128
#: The series of a step teach much the same. So only some are `STUDIED`, and some start `TRIALS`: so
#: many, and this share of all. Where a step is a week or more, there is time for more trials.
STUDIED, STUDIED_SHARE = 6, 0.12
TRIALS, SLOW_TRIALS, TRIAL_SHARE = 2, 16, 0.05
#: Up to this many steps, each value of a series tells of its effects and of the common index.
SETTLED = 32
REPEATED = "was given before, and the new value replaces the old"
LATE = "is out of order, and its value only fills its place in the history"
TOO_LATE = "is older than the history that is kept, and is ignored"
LEAP = "is far ahead of the other times, and is set aside unless the series goes on from there"
STRAY = "is far from the other times, and is ignored"
WILD = "has a value far from the others, which counts as a gap unless more like it follow"


class Series(NamedTuple):
    #: The same for 7, 7.0 and "7", which `key` tells apart.
    name: Hashable
    key: tuple[Any, ...]


class Fault(NamedTuple):
    series: Series
    at: Moment
    text: str


Warn = Callable[[Fault], Any]


#: A regressor's guess counts up to this many units.
FAR = 30.0
#: After this many steps, the second regressor's guess counts for half.
PROBATION = 50
#: A regressor is by now better than its record, which includes its youth.
OPTIMISM = 1.25


class Regressor(Protocol):
    def predict_one(self, x: Any) -> Any: ...

    def learn_one(self, x: Any, y: Any) -> Any: ...


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Lesson(NamedTuple):
    look: Outlook
    #: The regressor's guess when the forecast was made, and the true miss, in units.
    guess: float
    miss: float
    #: The unit, as a share of the size of the series' values.
    noise: float

    def weight(self, guess: float, limit: float = math.inf) -> float:
        """Return how much a guess's error counts, by Huber's loss. A slow seller's are large."""
        limit = min(2 + 40 * self.noise**2, limit)
        return limit / max(abs(self.miss - guess), limit)


class Regressors(Part):
    """Two regressors correct a first forecast: one for the next step, one for later ones."""

    #: For each, the recent means of its guess times the target, and of its squared guess.
    trust: Array = array(2, 2)

    def __init__(self, near: Regressor, far: Regressor) -> None:
        self.models = near, far
        self.trust = np.array([[0.002, 0.003], [0.001, 0.004]])

    def trimmed(self) -> dict[str, Any]:
        return copy.deepcopy(self._saved())  # the models go on learning once the lock is released

    def restore(self, saved: dict[str, Any]) -> None:
        """Go back to a copy of the attributes. In place, since a user may hold the first model."""
        self.trust = saved["trust"]
        for model, old in zip(self.models, saved["models"], strict=True):
            vars(model).clear()
            vars(model).update(vars(old))

    def check(self, x: Features) -> None:
        """Raise for features that a regressor cannot read, though it may not learn this row."""
        if not all(type(value) in (float, int, bool) for value in x.values()):
            self.models[0].predict_one(blank(x))

    def guess(self, look: Outlook) -> float:
        """Return by how many units the first forecast will miss. 0 if the model has diverged."""
        guess = self.models[look.lead > 1].predict_one(look.row)
        return clip(float(guess), FAR) if guess is not None and math.isfinite(guess) else 0.0

    def trusted(self, look: Outlook, guess: float, age: int) -> float:
        """Shrink a guess by least squares, so that a poor one does no harm.

        However many series there are, the first steps say little of how later ones will miss.
        """
        guess *= 1.0 if look.lead == 1 else age**2 / (age**2 + PROBATION**2)
        product, square = self.trust[int(look.lead > 1)].tolist()
        return guess * min(max(OPTIMISM * product / square, 0.0), 1.0)

    def learn(self, lesson: Lesson, rows: int) -> None:
        """While the model has had few `rows`, an outlier would sway it more."""
        look, guess, miss, _ = lesson
        target = guess + lesson.weight(guess, 1 + rows**0.3) * (miss - guess)
        self.models[look.lead > 1].learn_one(look.row, target)

    def score(self, lesson: Lesson, trusted: float, n_series: float) -> None:
        """Weigh a guess. The more series there are, the less: their errors go together."""
        trust, guess = self.trust[int(lesson.look.lead > 1)], lesson.guess
        evidence = np.array([guess * lesson.miss + 1e-4, guess * guess + 2e-4])
        trust += lesson.weight(trusted) * 0.02 / (20 + n_series) * (evidence - trust)


class Forecaster(Part):
    _derived = ("seasons", "size", "patience")
    #: The series of the batch that is being learned, which are not forgotten meanwhile.
    held: Collection[Hashable] = ()

    def __init__(self, regressors: Regressors, seasons: tuple[int, ...]) -> None:
        self.regressors, self.given, self.found = regressors, seasons, 1
        self.spacing, self.common = Spacing(), Common()
        self.errors, self.widths = Errors(), Widths()
        self.tracks: dict[Hashable, Track] = {}
        #: The values learned, and how often the newest time has advanced.
        self.rows, self.age = 0, 0
        self._derive()

    def trimmed(self) -> dict[str, Any]:
        tracks = ((name, self.track(name)) for name in self.tracks)
        return self._saved() | {"tracks": [[name, t.saved()] for name, t in tracks if t]}

    def _derive(self) -> None:
        calendar = self.spacing.calendar
        if isinstance(self.tracks, list):
            self.tracks = {name: Track.loaded(saved, calendar) for name, saved in self.tracks}
        seasons = self.given or calendar.seasons() or (self.found,)
        self.seasons = short, long = seasons[0], seasons[-1]
        #: The steps after which a series that has stopped is forgotten, and those that it keeps.
        self.patience = max(WINDOW, short + long + 16)
        self.size = max(self.patience, min(6 * long, 1092) + 4 * short, 2 * long)

    def _is_live(self, name: Hashable) -> bool:
        return self.age - self.tracks[name].seen <= self.patience or name in self.held

    def track(self, name: Hashable) -> Track | None:
        known = name in self.tracks and self._is_live(name)
        return self.tracks[name].on(self.spacing.calendar, self.size) if known else None

    def history(self, track: Track, last: int) -> History | None:
        """Return a series' history up to its latest value by a step, if it has one."""
        origin = track.past.latest(last)
        return None if origin is None else History(track, self.common, self.seasons, origin)

    def series(self) -> list[Series]:
        return [Series(name, t.key) for name, t in self.tracks.items() if self._is_live(name)]

    def check_time(self, at: Moment) -> None:
        if self.rows and at.kind != (kind := self.spacing.calendar.kind):
            raise ValueError(f"The time is {at.kind}, but each so far has been {kind}.")

    @contextmanager
    def batch(self, names: Collection[Hashable]) -> Iterator[None]:
        """Learn values of these series, and undo all of them after an error or Ctrl-C."""
        before, regressors = dict(vars(self)), copy.deepcopy(vars(self.regressors))
        self.common = self.common.replaced(effects=dict(self.common.effects))
        self.errors, self.widths = self.errors.copy(), self.widths.copy()
        self.tracks, self.held = self.tracks.copy(), names
        try:
            yield
            for name in self.tracks.keys() & names:
                self.tracks[name] = self.tracks[name]._replace(seen=self.age)
        except BaseException:
            vars(self).update(before)
            self.regressors.restore(regressors)
            raise
        finally:
            del self.held

    def learn(self, series: Series, at: Moment | None, y: float, x: Features, warn: Warn) -> None:
        """Learn a value, or a gap for NaN. All that may raise, as `warn` may, comes first."""
        track = self.track(series.name)
        at = at or Moment(track.last.wall + 1 if track else 0)
        self.check_time(at)
        self.regressors.check(x)
        if at.is_placeholder:
            return warn(Fault(series, at, STRAY))
        if track and self._must_wait(track, at):
            warn(Fault(series, at, LEAP))
            self.tracks[series.name] = track._replace(waiting=(tuple(at), y, tuple(x.items())))
            return None
        track = track and self._resumed(series, track, at, warn)
        # A new series' first time may be a mistake, which is not to move the common steps.
        is_trusted = track or not self.rows or self._is_current(at)
        model = self._with_time(track, at)
        calendar = model.spacing.calendar
        track = track.on(calendar, model.size) if track else Track.new(series.key, calendar, at)
        x = with_zeros(track.memory, model.common.with_days(at, x))
        step, after = track.step(at), track.after(at, y, x, model.size, self.age)
        is_new, terms = step > track.past.end or not len(track.past.values), [0.0, 0.0, 0.0, 1.0]
        if not (is_new or track.repeats_hour(at)):
            text = LATE if math.isnan(track.past.at(step)) else REPEATED
            warn(Fault(series, at, TOO_LATE if after.past is track.past else text))
        elif is_new and model._is_news(track, after) and (history := model.history(track, step)):
            after, terms = model._study(history, after, x, lambda: warn(Fault(series, at, WILD)))

        self.spacing, self.common, self.tracks[series.name] = model.spacing, model.common, after
        self.seasons, self.size, self.patience = model.seasons, model.size, model.patience
        self.rows += 1
        return self._share(after, at, terms) if is_new and is_trusted else None

    def _is_current(self, at: Moment) -> bool:
        return not self.spacing.is_leap(at.instant - self.common.track.last.instant)

    def _must_wait(self, track: Track, at: Moment) -> bool:
        gap = at.instant - track.last.instant
        is_leap = gap > 0 and self.spacing.is_leap(gap) and not self._is_current(at)
        return is_leap and not self._confirms(track, at)

    def _confirms(self, track: Track, at: Moment) -> bool:
        """Say whether a time goes on from the one that waits: soon after, or by a like leap."""
        if not track.waiting:
            return False
        first = Moment(*track.waiting[0]).instant
        gap, leap = at.instant - first, first - track.last.instant
        return gap > 0 and (not self.spacing.is_leap(gap) or 0.7 < gap / leap < 1.5)

    def _resumed(self, series: Series, track: Track, at: Moment, warn: Warn) -> Track | None:
        """Return the track with a waiting row that this time confirms, and with no stray first."""
        gap, is_lone = at.instant - track.last.instant, len(track.past.values) == 1
        if is_lone and gap < 0 and self.spacing.is_leap(gap):
            warn(Fault(series, track.last, STRAY))
            return None
        if not self._confirms(track, at):
            return track
        first, y, x = Moment(*track.waiting[0]), *track.waiting[1:]
        if is_lone and gap > 100 * (at.instant - first.instant):
            warn(Fault(series, track.last, STRAY))
            track = Track.new(series.key, track.calendar, first)
        return track.after(first, y, dict(x), self.size, self.age)

    def _with_time(self, track: Track | None, at: Moment) -> Forecaster:
        """Return the model with the calendar that a time tells. It is a twin if that is news."""
        spacing = self.spacing.after(track and track.last, at)
        if spacing is self.spacing:
            return self
        twin = self.replaced(spacing=spacing)
        twin.common = self.common.replaced(track=self.common.track.on(spacing.calendar, twin.size))
        return twin

    @property
    def _studied(self) -> tuple[bool, float]:
        """Whether the next row is studied, and the share that are."""
        share = min(STUDIED / self.common.n_series() + STUDIED_SHARE, 1.0)
        return self.rows * math.sqrt(3) % 1 < share, share

    def _is_news(self, track: Track, after: Track) -> bool:
        """Say whether there is more to do with a series' newest value than to keep it."""
        if math.isnan(after.past.values[-1]):
            return False
        is_awaited = len(after.trials) < len(track.trials)
        return (
            self._studied[0] or len(track.past.values) < SETTLED or is_awaited or after.stands_out()
        )

    def _is_wild(self, track: Track, step: int) -> bool:
        history = self.history(track, track.past.end)
        return bool(history and history.is_wild(step))

    def stands(self, fault: Fault) -> bool:
        """Say whether a fault is still one, now that later values may have cleared it."""
        track = self.track(fault.series.name)
        if not track or fault.text not in (LEAP, WILD):
            return True
        if (step := track.step(fault.at)) < track.past.start:
            return fault.text == WILD
        return self._is_wild(track, step) if fault.text == WILD else math.isnan(track.past.at(step))

    def _study(
        self, history: History, track: Track, x: Features, warn: Callable[[], Any]
    ) -> tuple[Track, list[float]]:
        """Learn from a track's newest value. Returns the track, and its common terms."""
        y, n_series = float(track.past.values[-1]), self.common.n_series()
        is_studied, share = self._studied
        fit, shared = history.effects.learned(track.memory, history.given, track.past)
        track, lift = track._replace(fit=fit), history.effects.lift(x)[0]
        if track.has_jumped() and self._is_wild(track, track.past.end):
            warn()
            return track, [0.0, 0.0, 0.0, 1.0]

        lessons, error = self._settled(history.track, track.last, y, x), 0.0
        if is_studied:
            look = history.outlook(track.last, x)
            if look.unit and look.lead < self.size:
                lessons.append(lesson := _lesson(history, look, self.regressors.guess(look), y))
                error = clip(lesson.miss, 5) / share
            track = track._replace(trials=self._trials(history, track, n_series * share))
        for lesson in lessons:
            self.regressors.learn(lesson, self.rows)

        self.common.effects |= shared
        for lesson in lessons:
            self._score(lesson, n_series * share)
        # Rows that stood out would bias the index.
        is_fair = is_studied or len(track.past.values) <= SETTLED
        return track, [*(history.index_terms(y, lift) if is_fair else (0.0, 0.0)), error, 1.0]

    def _settled(self, track: Track, at: Moment, y: float, x: Features) -> list[Lesson]:
        """Return the lessons of the trials that awaited a value."""
        guess, lessons = self.regressors.guess, []
        for _, origin, guessed in track.trials[track.trials[:, 0] == track.step(at)].tolist():
            history = self.history(track, int(origin))
            if history and (look := history.outlook(at, x)).unit:
                # The trial could not know this step's features, so their part is added now.
                part = guess(look) - guess(history.as_usual(look)) if x else 0.0
                lessons.append(_lesson(history, look, guessed + part, y))
        return lessons

    def _trials(self, history: History, track: Track, n_studied: float) -> Array:
        """Forecast some later steps, at leads that are log-uniform, to be learned when they come.

        In hindsight the regressor would know the steps between, and seem better than it is.
        """
        least = SLOW_TRIALS if track.calendar.is_slow else TRIALS
        rate = min((least + TRIAL_SHARE * self.common.n_series()) / n_studied, 2.0)
        n_trials = int(rate + self.rows * math.sqrt(2) % 1)
        short, long = self.seasons
        reach = min(REACH, max(24, 3 * short, long // 4), 2 * len(track.past.values))
        trials = [track.trials]
        for k in range(n_trials):
            lead = round(1.51 * (reach / 1.51) ** ((self.rows * GOLDEN + k / n_trials) % 1)) - 1
            guess = self.regressors.guess(history.outlook(track.ahead(lead), {}))
            trials.append(np.array([[track.past.end + lead, history.origin, guess]]))
        return np.concatenate(trials)

    def _score(self, lesson: Lesson, n_studied: float) -> None:
        look, width = lesson.look, self.widths.of(lesson.look.signs)
        trusted = self.regressors.trusted(look, lesson.guess, self.age)
        ratio = (lesson.miss - trusted) / width
        if width > 0.2:  # the hours at which a shop is shut say nothing of the others
            rivals = n_studied / (1 if look.lead == 1 else 2 * N_LEADS)
            self.errors.add(look.sample, ratio, rivals)
        if look.sample != YOUNG:
            self.widths.learn(look.signs, ratio)
        if look.lead == 1:
            self.common.add_noise(abs(lesson.miss) * lesson.noise)
        self.regressors.score(lesson, trusted, n_studied)

    def _share(self, track: Track, at: Moment, terms: list[float]) -> None:
        """Add a value to the common sums. At some new steps, forget series and look for seasons."""
        newest = self.common.track.past.end
        self.common.add(track, at, terms, self.size)
        if self.common.track.past.end == newest:
            return
        self.age += 1
        if self.age % 32 == 0:
            self.tracks = {name: t for name, t in self.tracks.items() if self._is_live(name)}
            self.common.find_days()
        due = self.age % (4 if self.age <= 64 else 16 if self.age <= 192 else 96) == 0
        if due and not (self.given or self.spacing.calendar.seasons()):
            tracks = islice(filter(None, map(self.track, self.tracks)), 256)
            longest = sorted(tracks, key=lambda track: len(track.past.values))[-8:]
            histories = (self.history(track, track.past.end) for track in longest)
            self.found = find_season(history.values for history in histories if history)
            self._derive()

    def start(self, series: Series, at: Moment | None = None) -> Track:
        """Return a series' track. An unknown series gets a blank one, whose next step is `at`, or
        else the one after the newest of all."""
        if track := self.track(series.name):
            return track
        if at is None:
            return Track.new(series.key, self.spacing.calendar, self.common.track.last)
        self.check_time(at)
        calendar = self.spacing.after(None, at).calendar
        return Track.new(series.key, calendar, Track.new((), calendar, at).ahead(-1))


def _lesson(history: History, look: Outlook, guess: float, y: float) -> Lesson:
    miss = (history.effects.moved(y, -look.lift) - look.forecast) / look.unit
    return Lesson(
        look, guess, clip(float(miss), 1e3), look.unit / (history.sizes.level + look.unit)
    )
