"""Many series through two regressors: one for the next step, and one for those after it.

A series' own views give a first forecast. A regressor learns, from all the series, how far that
misses in units of the series' typical error. So series of any size share it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..runtime.saving import Part, expect
from .common import Common
from .errors import FORECASTS, GOLDEN, N_LEADS, VALUES, YOUNG, Errors, Quantiles, sample_of
from .features import Features, with_zeros
from .moments import Moment
from .outlook import NAMES, Outlook, outlook
from .seasons import find_season
from .spacing import Spacing
from .tracks import Track

#: A series keeps at least this many steps, and errors are measured up to `REACH` steps ahead.
WINDOW, REACH = 384, 128
#: After this many values, only every third is also forecast from further back.
THOROUGH = 10_000
#: A regressor's forecast counts up to `FAR` units, and its error up to `OUTLIER`.
FAR, OUTLIER = 30.0, 10.0
REPEATED, LATE, TOO_LATE = (
    "was given before, and the new value replaces the old",
    "is out of order, and its value only fills its place in the history",
    "is older than the history that is kept, and is ignored",
)


class Regressor(Protocol):
    def predict_one(self, x: Any) -> Any: ...

    def learn_one(self, x: Any, y: float) -> Any: ...


class Series(NamedTuple):
    #: The same for 7, 7.0 and "7", which `key` tells apart.
    name: Hashable
    key: tuple[Any, ...]


class Forecaster(Part):
    """The regressors are its owner's, and are passed to each call."""

    def __init__(self, seasons: tuple[int, ...]) -> None:
        self.given, self.found = seasons, 1
        self.spacing, self.common, self.errors = Spacing(), Common(), Errors()
        self.tracks: dict[Hashable, Track] = {}
        #: The values learned, the steps by which the newest time has advanced, and that time.
        self.rows, self.age, self.newest = 0, 0, -math.inf
        #: For each regressor, discounted sums of forecast times target and of squared forecast.
        self.trust = np.ones((2, 2))
        self._derive()

    _derived = ("seasons", "size")

    def _attributes(self) -> dict[str, Any]:
        calendar = self.spacing.calendar
        tracks = [(name, t.on(calendar, self.size).saved()) for name, t in self.tracks.items()]
        return vars(self) | {"tracks": tuple(tracks)}

    def _check(self) -> None:
        expect(self.trust, 2, 2)

    def _derive(self) -> None:
        calendar = self.spacing.calendar
        if isinstance(self.tracks, tuple):
            self.tracks = {name: Track.loaded(saved, calendar) for name, saved in self.tracks}
        seasons = self.given or calendar.seasons() or (self.found,)
        self.seasons = seasons[0], seasons[-1]
        #: The steps that a series keeps.
        self.size = max(WINDOW, sum(self.seasons) + 16)

    def checkpoint(self) -> Forecaster:
        common, errors = self.common.replaced(), self.errors.copy()
        tracks, trust = self.tracks.copy(), self.trust.copy()
        return self.replaced(common=common, errors=errors, tracks=tracks, trust=trust)

    def track(self, name: Hashable) -> Track | None:
        track = self.tracks.get(name)
        if track is None or self.age - track.seen > self.size:
            return None
        return track.on(self.spacing.calendar, self.size)

    def series(self) -> list[Series]:
        tracks = self.tracks.items()
        return [Series(name, t.key) for name, t in tracks if self.age - t.seen <= self.size]

    def check_time(self, at: Moment) -> None:
        if self.rows and at.kind != (kind := self.spacing.calendar.kind):
            raise ValueError(f"The time is {at.kind}, but each so far has been {kind}.")

    def learn(
        self,
        regressors: Sequence[Regressor],
        series: Series,
        at: Moment | None,
        y: float,
        x: Features,
        warn: Any,
    ) -> None:
        """Learn a value. `warn` is told if it is not in order. All that may raise comes first."""
        track = self.track(series.name)
        x = with_zeros(track.memory, x) if track else x
        at = at or Moment(track.last.wall + 1 if track else 0)
        self.check_time(at)
        model, spacing = self, self.spacing.after(track and track.last, at)
        if (calendar := spacing.calendar) != self.common.track.calendar:
            model = self.replaced(spacing=spacing)
            model.common = self.common.on(calendar, model.size)
        track = track.on(calendar, model.size) if track else model._new_track(series, at)
        step, after = track.step(at), track.after(at, y, x, model.size, self.age)
        old, origin = float(track.past.at(step)), track.past.latest(step - 1)
        in_order = not len(track.past.values) or step > track.past.end
        # When summer time ends, an hour of a calendar that follows the wall clock comes twice.
        if not in_order and not (at.offset < track.last.offset and at.instant > track.last.instant):
            warn(TOO_LATE if after.past is track.past else LATE if math.isnan(old) else REPEATED)

        looks = []
        if origin is not None and step - origin < model.size:
            looks = [outlook(track, model.common, model.seasons, origin, at, x)]
            if in_order and (earlier := self._earlier(track, origin, step)) is not None:
                looks.append(outlook(track, model.common, model.seasons, earlier, at, x))
        lessons = [look for look in looks if look.unit and in_order]
        guesses = [_guess(regressors, look) for look in lessons]
        if x and not lessons:  # so that the features are checked all the same
            regressors[0].predict_one(dict.fromkeys(NAMES, 0.0) | x)
        for look, guess in zip(lessons, guesses, strict=True):
            error = _clip((y - look.forecast) / look.unit - guess, OUTLIER)
            regressors[look.lead > 1].learn_one(look.row, guess + error)

        self.spacing, self.common = spacing, model.common
        self.seasons, self.size, self.tracks[series.name] = model.seasons, model.size, after
        for look, guess in zip(lessons, guesses, strict=True):
            self._score(look, guess, y)
        self._pool(after, looks[0] if looks else None, at, y, old)
        self._advance(at)

    def _new_track(self, series: Series, at: Moment) -> Track:
        calendar = self.spacing.calendar
        return Track(series.key, calendar, at, calendar.phase(at))

    def _earlier(self, track: Track, origin: int, step: int) -> int | None:
        """Choose an earlier origin to forecast a value from, at a lead that is log-uniform."""
        reach = min(REACH, (step - track.past.start) * 2 // 3)
        if reach < 2 or (self.rows > THOROUGH and self.rows * math.sqrt(2) % 1 > 1 / 3):
            return None
        lead = round(1.5 * (reach / 1.5) ** (self.rows * GOLDEN % 1))
        return track.past.latest(min(step - lead, origin - 1))

    def _corrected(self, look: Outlook, guess: float) -> float:
        """Shrink a regressor's guess by least squares, so that a poor one does no harm."""
        product, square = self.trust[int(look.lead > 1)].tolist()
        return look.forecast + look.unit * guess * min(max(product / square, 0.0), 1.0)

    def _score(self, look: Outlook, guess: float, y: float) -> None:
        error = (y - self._corrected(look, guess)) / look.unit
        rivals = self.common.n_series() / (1 if look.lead == 1 else 2 * N_LEADS)
        self.errors.add(_sample(look), _clip(error, 1e3), rivals)
        target, trust = _clip((y - look.forecast) / look.unit, FAR), self.trust[int(look.lead > 1)]
        trust += guess * target - 0.001 * trust[0], guess * guess + 0.001 * (1e-3 - trust[1])

    def _pool(self, track: Track, look: Outlook | None, at: Moment, y: float, old: float) -> None:
        """Share a value with the other series. If it replaces an `old` one, take that back."""
        sums = np.zeros(4)
        for value, sign in [(y, 1)] if math.isnan(old) else [(y, 1), (old, -1)]:
            weight = error = ratio = 0.0
            if look and look.unit:
                error = _clip((value - look.forecast) / look.unit, 5.0)
            if look and look.share > 0 and not track.signed:
                # A series counts by how clear it is, so that sparse ones do not swamp the rest.
                weight = 1 / (0.01 + min(look.unit / (look.level or 1), 10) ** 2)
                ratio = min(value / look.share, 1e100)
            sums += sign * weight * ratio, sign * weight, sign * error, sign
        self.common.add(at, track.step(at), sums.tolist(), self.size)
        for sample, value in (VALUES, y), (FORECASTS, look.forecast if look else y):
            self.errors.add(sample, value, self.common.n_series() / 8)
        if look and look.lead == 1 and look.level:
            self.common.note_error(abs(y - look.forecast) / look.level)

    def _advance(self, at: Moment) -> None:
        self.rows += 1
        if at.instant - self.newest < 0.5 * self.spacing.calendar.stride:
            return
        # One step at a time, so that a mistaken date cannot make the model forget everything.
        self.age, self.newest = self.age + 1, at.instant
        if self.age % 32 == 0:
            self.tracks = {series.name: self.tracks[series.name] for series in self.series()}
        due = self.age % (4 if self.age <= 48 else 32 if self.age <= 192 else 192) == 0
        if due and not (self.given or self.spacing.calendar.seasons()):
            tracks = (self.track(name) for name in reversed(self.tracks))
            pasts = [track.past.values for track in islice(filter(None, tracks), 256)]
            self.found = find_season(sorted(pasts, key=len)[-8:])
            self._derive()

    def keep(self, names: Iterable[Hashable], age: float | None = None) -> None:
        """Count these series as last seen at this age, or else now."""
        for name in names:
            if track := self.tracks.get(name):
                self.tracks[name] = track._replace(seen=self.age if age is None else age)

    def start(self, series: Series, at: Moment | None = None) -> Track:
        """Return a series' track. An unknown one gets a blank track whose next time is `at`, or
        else follows the newest of all."""
        if track := self.track(series.name):
            return track
        if at is None:
            return self._new_track(series, self.common.track.last)
        blank = self if self.rows else self.replaced(spacing=self.spacing.after(None, at))
        return blank._new_track(series, blank._new_track(series, at).ahead(-1))

    def forecasts(
        self,
        regressors: Sequence[Regressor],
        track: Track,
        steps: Iterable[tuple[Moment, Features]],
        quantiles: Quantiles | None = None,
    ) -> Iterator[list[float]]:
        """Yield a series' forecast, and its quantiles, at each time. Bands never narrow."""
        spread = np.zeros(len(quantiles.levels) if quantiles else 0)
        for at, x in steps:
            self.check_time(at)
            step = track.step(at)
            if (origin := track.past.latest(step - 1)) is None:
                yield self._borrowed(step, quantiles)
                continue
            look = outlook(track, self.common, self.seasons, origin, at, x)
            forecast = self._corrected(look, _guess(regressors, look))
            values = [forecast]
            if quantiles:
                median, spread = quantiles.widened(spread, _sample(look), look.unit)
                values += (forecast + median + spread).tolist()
            yield values if track.signed else [max(value, 0.0) for value in values]

    def _borrowed(self, step: int, quantiles: Quantiles | None) -> list[float]:
        """Forecast a series with no past from the others' recent values and their season."""
        values, others = (self.errors.of(j) if self.rows else [0.0] for j in (VALUES, FORECASTS))
        spread = np.quantile(values, quantiles.levels) if quantiles else []
        shape = self.common.shape(step, self.seasons[0]) if min(values) >= 0 else 1.0
        return [shape * float(value) for value in (np.median(others), *spread)]


def _sample(look: Outlook) -> int:
    return YOUNG if look.young else sample_of(look.lead)


def _guess(regressors: Sequence[Regressor], look: Outlook) -> float:
    guess = regressors[look.lead > 1].predict_one(look.row)
    return _clip(float(guess), FAR) if guess is not None and math.isfinite(guess) else 0.0


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
