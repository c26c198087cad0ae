"""Which steps to forecast, and which of the given rows belongs to each."""

from collections import defaultdict
from collections.abc import Collection, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core.reading.rules import warn
from ...core.runtime.compiler import Array
from ...core.series.calendar import Moment
from ...core.series.forecaster import Forecaster
from ...core.series.forecasts import Forecasts
from ...core.series.spacing import Spacing
from ...core.series.tracks import Series, Track
from ._layout import Layout, Row


class Plan(NamedTuple):
    series: Series
    track: Track
    #: The steps to forecast, each with its time and what was given for it.
    rows: list[Any]


class Planner(NamedTuple):
    core: Forecaster
    layout: Layout
    #: The features that have been learned. A forecast passes over any others.
    features: Collection[Hashable]

    def plan(self, series: Series, rows: list[Row], horizon: int, origin: Any = None) -> Plan:
        """Match rows to the steps after a series' latest, or after the time `origin`."""
        first = min((row.at for row in rows if row.at), key=lambda at: at.instant, default=None)
        track = self._start(series, first)
        start = 1 if origin is None else track.lead(origin) + 1
        leads = range(start, start + horizon)
        given = {self._lead(track, row) if row.at else j: row for j, row in enumerate(rows, 1)}
        if rows and self.features and given.keys().isdisjoint(leads):
            name = self.layout.describe(series.key, track.ahead(start).value)
            warn(f"{name} starts the forecast, and X has no features for any of its steps.")
        blank = Row(series, None, {})
        return Plan(series, track, [given.get(n, blank)._replace(at=track.ahead(n)) for n in leads])

    def for_dicts(self, xs: list[Any]) -> list[Plan]:
        """Plan a step for each dict or `None`. One that names no series goes on with the last."""
        known = self.core.series() if self.layout.keys and not (xs and xs[0]) else []
        series = known[0] if len(known) == 1 else None
        plans: list[Plan] = []
        # Each series' track, and the lead that it has reached.
        places: dict[Hashable, tuple[Track, int]] = {}
        for x in xs:
            row = self.layout.read(x, False, series)
            self._check_names(row.features)
            series = row.series
            track, reached = places.get(series.name) or (self._start(series, row.at), 0)
            lead = reached + 1 if row.at is None else self._lead(track, row)
            # Steps after a series' latest value share its history.
            if not plans or plans[-1].track is not track or min(lead, reached) < 1:
                plans.append(Plan(series, track, []))
            plans[-1].rows.append(row._replace(at=track.ahead(lead)))
            places[series.name] = track, lead
        return plans

    def for_table(self, X: Any, horizon: int) -> list[Plan]:
        """Plan the series that a table names. One that names none, or `None`, is for them all."""
        layout, anyone, rows = self.layout, Series((), ()), []
        is_keyed = X is not None and any(key in X.columns for key in layout.keys)
        if is_keyed:
            layout.require(X, layout.keys)
        if X is not None:
            rows = layout.rows(X, anyone)
            self._check_names([n for n in X.columns if n not in (*layout.keys, layout.time)])
        if self.core.spacing.is_irregular():
            warn(
                "The times follow no calendar that is known, so those of the forecasts may be "
                "wrong. Number the periods instead, or add the dates that are missing."
            )
        if is_keyed:
            return self.for_rows(rows, horizon)
        return [
            self.plan(series, [row._replace(series=series) for row in rows], horizon)
            for series in (self.core.series() if layout.keys else [anyone])
        ]

    def for_rows(self, rows: list[Row], horizon: int, origin: Any = None) -> list[Plan]:
        groups: dict[Hashable, list[Row]] = defaultdict(list)
        for row in rows:
            groups[row.series.name].append(row)
        return [self.plan(own[0].series, own, horizon, origin) for own in groups.values()]

    def forecasts(self, plans: list[Plan], levels: Any = (), cumulative: bool = False) -> Array:
        """Return a row for each of the plans' steps: its forecast, and then its quantiles."""
        forecasts = Forecasts(self.core, levels, cumulative)
        tables = [np.empty((0, 1 + len(levels)))]
        for series, track, rows in plans:
            steps = [
                (row.at, {k: row.features[k] for k in self.features if k in row.features})
                for row in rows
            ]
            tables.append(forecasts.of(track, steps, partial(self.layout.naming, series.key)))
        return np.concatenate(tables)

    def _check_names(self, names: Any) -> None:
        unknown = [name for name in names if name not in self.features]
        if unknown and (absent := [name for name in self.features if name not in names]):
            warn(
                f"The features {unknown} were never learned and are passed over, while {absent} "
                "are not given. Check how they are spelled."
            )

    def _start(self, series: Series, at: Moment | None) -> Track:
        with self.layout.naming(series.key, at):
            return self.core.start(series, at)

    def _lead(self, track: Track, row: Any) -> int:
        """Return how many steps after a series' latest a row belongs."""
        with self.layout.naming(row.series.key, row.at):
            self.core.check_time(row.at)
            lead = track.lead(row.at)
            offset = abs(track.ahead(lead).instant - row.at.instant)
        if row.features and offset > track.calendar.slack:
            lead = track.lead_within(row.at)
            warn(
                f"{self.layout.describe(row.series.key, row.at.value)} is not on one of its "
                f"steps, so its features are taken for those of {track.ahead(lead).value}."
            )
        return lead


def folds(rows: list[Any], horizon: int, n: int) -> list[tuple[Moment, list[Row], list[Row]]]:
    """For a backtest: n origins, each with the new rows up to it, and the rows of its horizon."""
    end = _end(rows)
    # Block 0 is the last horizon, and block -n has all up to the first origin. Later ones are wild.
    blocks: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        blocks[max(-(-end.lead(row.at) // horizon), -n)].append(row)
    if not blocks[-n]:
        raise ValueError(
            f"{n} origins, {horizon} steps apart, need a table of more than {n * horizon} steps. "
            "Ask for fewer, or for a shorter horizon."
        )
    return [(end.ahead(k * horizon), blocks[k], blocks[k + 1]) for k in range(-n, 0)]


def _end(rows: list[Any]) -> Track:
    """Return a blank track at the rows' last time that is not wild, on their calendar."""
    spacing, lasts = Spacing(), dict[Hashable, Moment]()
    for row in rows:
        spacing = spacing.after(lasts.get(row.series.name), row.at)
        lasts[row.series.name] = row.at
    times = sorted({row.at for row in rows}, key=lambda at: at.instant) or [Moment(0)]
    while len(times) > 1 and spacing.is_leap(times[-1].instant - times[-2].instant):
        times.pop()
    return Track.new((), spacing.calendar, times[-1])
