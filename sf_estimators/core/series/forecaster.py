"""All that a forecaster keeps. `intake` takes a row into it, and `forecasts` reads it.

A series' own views give a first forecast. A regressor learns, from all the series, how far that
misses in units of the series' typical error. So series of any size share it.
"""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ..runtime.parts import Part
from .bands import Errors, Widths
from .calendar import Moment
from .common import Common, Sums
from .outlook import History
from .regressors import Regressors
from .spacing import Spacing, find_season
from .tracks import Series, Track

#: A series keeps at least this many steps.
WINDOW = 384


class Forecaster(Part):
    _derived = ("seasons", "size", "patience")
    #: The series of the batch that is being learned, which are not forgotten meanwhile.
    held: Collection[Hashable] = ()

    def __init__(self, regressors: Regressors, seasons: tuple[int, ...]) -> None:
        self.regressors = regressors
        #: The seasons that the user gave, and the one that was found in the values.
        self.given, self.found = seasons, 1
        self.spacing, self.common = Spacing(), Common()
        self.errors, self.widths = Errors(), Widths()
        self.tracks: dict[Hashable, Track] = {}
        #: The values learned, and how often the newest time has advanced.
        self.rows, self.age = 0, 0
        self._derive()

    def trimmed(self) -> dict[str, Any]:
        tracks = [[name, track.saved()] for name in self.tracks if (track := self.track(name))]
        return self._saved() | {"tracks": tracks}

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

    def series(self) -> list[Series]:
        return [Series(name, t.key) for name, t in self.tracks.items() if self._is_live(name)]

    def track(self, name: Hashable) -> Track | None:
        known = name in self.tracks and self._is_live(name)
        return self.tracks[name].on(self.spacing.calendar, self.size) if known else None

    def start(self, series: Series, at: Moment | None) -> Track:
        """Return a series' track, to forecast from.

        An unknown series gets a blank one, whose next step is `at` or follows the newest of all.
        """
        if track := self.track(series.name):
            return track
        if at is None:
            return Track.new(series.key, self.spacing.calendar, self.common.track.last)
        self.check_time(at)
        calendar = self.spacing.after(None, at).calendar
        return Track.new(series.key, calendar, Track.new((), calendar, at).ahead(-1))

    def history(self, track: Track, last: int) -> History | None:
        """Return a series' history up to its latest value by a step, if it has one."""
        origin = track.past.latest(last)
        return None if origin is None else History(track, self.common, self.seasons, origin)

    def is_wild(self, track: Track, step: int) -> bool:
        history = self.history(track, track.past.end)
        return bool(history and history.is_wild(step))

    def check_time(self, at: Moment) -> None:
        if self.rows and at.kind != (kind := self.spacing.calendar.kind):
            raise ValueError(f"The time is {at.kind}, but each so far has been {kind}.")

    def with_spacing(self, spacing: Spacing) -> "Forecaster":
        """Return a variant on another calendar. Each track moves to that when it is next used."""
        if spacing is self.spacing:
            return self
        model = self.replaced(spacing=spacing)
        track = self.common.track.on(spacing.calendar, model.size)
        model.common = self.common.replaced(track=track)
        return model

    @contextmanager
    def batch(self, names: Collection[Hashable]) -> Iterator[None]:
        """Learn values of these series, and undo all of them after an error or Ctrl-C."""
        before, regressors = dict(vars(self)), self.regressors.trimmed()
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

    def share(self, track: Track, at: Moment, sums: Sums) -> None:
        """Add a value to the common sums. At some new steps, forget series and look for seasons."""
        newest = self.common.track.past.end
        self.common.add(track, at, sums, self.size)
        if self.common.track.past.end == newest:
            return
        self.age += 1
        if self.age % 32 == 0:
            self.tracks = {name: t for name, t in self.tracks.items() if self._is_live(name)}
            self.common.find_days()
        interval = 4 if self.age <= 64 else 16 if self.age <= 192 else 96
        if self.age % interval == 0 and not (self.given or self.spacing.calendar.seasons()):
            tracks = islice(filter(None, map(self.track, self.tracks)), 256)
            longest = sorted(tracks, key=lambda track: len(track.past.values))[-8:]
            histories = (self.history(track, track.past.end) for track in longest)
            self.found = find_season(history.values for history in histories if history)
            self._derive()
