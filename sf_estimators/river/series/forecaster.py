"""Many time series through one model."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from river import base, time_series

from ...core.reading.rules import warn
from ...core.reading.targets import number
from ...core.runtime.compiler import Array
from ...core.runtime.locking import reads, writes
from ...core.runtime.saving import Saved
from ...core.runtime.validation import check_flag, check_integer, check_levels
from ...core.series.calendar import Moment
from ...core.series.forecaster import Fault, Forecaster, Regressors, Series, Warn
from ...core.series.forecasts import Forecasts
from ...core.series.spacing import Spacing
from ...core.series.tracks import Track
from .. import _frames, _values
from .._base import NO_NEW_PARAMETERS
from ..adaptive import AdaptiveRegressor
from ._layout import Layout, Row, natural

Features = dict[Hashable, Any]


class Plan(NamedTuple):
    series: Series
    track: Track
    #: The steps to forecast, each with its time and what was given for it.
    rows: list[Any]


class SeriesForecaster(Saved, time_series.base.Forecaster):
    """Forecasts of one time series or of many, from one model that never retrains.

    Each series keeps a window of its past. Exponential smoothers of that window give a first
    forecast, and a regressor that all the series share corrects it. Features' effects are shared
    too, and a wild value or time is passed over with a warning. The time for a row does not depend
    on the number of series.

    Parameters
    ----------
    regressor
        Any river regressor. It learns the next step, and a clone of it the later ones. The default
        is an `AdaptiveRegressor` without drift and neighbour experts.
    series
        The column that names a row's series, or a list of such columns. `None` means one series.
    time
        The column of timestamps, dates or numbers. `None` means that each row of a series comes
        one step after the last.
    season
        The steps in a season, or in a short and a long one. `None` infers them from the spacing of
        the timestamps, or else from the values. 1 means that there is none.

    Examples
    --------
    >>> from river import datasets
    >>> from sf_estimators.river import SeriesForecaster

    >>> model = SeriesForecaster(time="month")
    >>> for x, y in datasets.AirlinePassengers():
    ...     model.learn_one(y, x)
    >>> model.forecast_many(2, quantiles=[0.1, 0.9]).round({"forecast": -1, "q0.1": -1, "q0.9": -1})
           month  forecast   q0.1   q0.9
    0 1961-01-01     4...
    1 1961-02-01     4...
    """

    def __init__(
        self,
        regressor: base.Regressor | None = None,
        series: Hashable | Sequence[Hashable] | None = None,
        time: Hashable | None = None,
        season: int | Sequence[int] | None = None,
    ):
        if not (regressor is None or isinstance(regressor, base.Regressor)):
            raise TypeError(f"regressor must be a river regressor, or None; got {regressor!r}.")
        seasons: Any = [] if season is None else season if np.ndim(season) else [season]
        if season is not None and len(seasons) not in (1, 2):
            raise ValueError(f"season must be one number of steps, or two; got {season!r}.")
        self.regressor = regressor
        self.series = _values.kept(series)
        self.time = time
        self.season = _values.kept(season)
        self._layout = Layout(series, time)
        seasons = tuple(sorted(check_integer("season", m, 1, 10**6) for m in seasons))
        if regressor is None:
            regressor = AdaptiveRegressor(drift=False, memory=0, forest_memory=2**15)
        self._core = Forecaster(Regressors(regressor, regressor.clone()), seasons)
        #: The features that have been learned. A forecast passes over any others.
        self._features: dict[Hashable, None] = {}

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {"regressor": self.regressor is not None}  # the core saves it

    def _derive(self) -> None:
        self.regressor = self._core.regressors.models[0] if self.regressor else None  # type: ignore

    @writes
    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh forecaster, or with `include_attributes` a copy with its learning."""
        if include_attributes and self._core.rows:
            if new_params:
                raise ValueError(NO_NEW_PARAMETERS)
            return copy.deepcopy(self)
        return super().clone(new_params)

    @property
    @reads
    def seasons(self) -> tuple[int, ...]:
        """The steps in each season that is in use, given or inferred."""
        return tuple(sorted(set(self._core.seasons) - {1}))

    @writes
    def learn_one(self, y: float | None, x: Features | None = None) -> None:
        """Learn one value, or a gap if it is missing. x holds its key, time and other features."""
        layout = self._layout
        if isinstance(x, Mapping):
            layout = layout.proved_by([x.get(layout.time)], not self._core.rows)
        self._learn(layout.read(x)._replace(y=y), lambda fault: self._warn([fault]))
        self._layout = layout

    def _learn(self, row: Row, notify: Warn) -> None:
        with self._layout.naming(row.series.key, row.at):
            self._core.learn(row.series, row.at, _target(row.y), row.features, notify)
        if not row.features.keys() <= self._features.keys():
            self._features = self._features | dict.fromkeys(row.features)

    def _warn(self, faults: list[Fault]) -> None:
        """Warn once of each kind of fault, with its first row and their number."""
        for text in dict.fromkeys(fault.text for fault in faults):
            first, *rest = (fault for fault in faults if fault.text == text)
            more = f" In all, {1 + len(rest):,} rows are like it." if rest else ""
            warn(f"{self._layout.describe(first.series.key, first.at.value)} {text}.{more}")

    @writes
    def learn_many(self, X: Any, y: Any) -> None:
        """Learn a long table of pandas, polars or Arrow, as `learn_one` would in order of time.

        The rows may come in any order. After an error, none of them has been learned.
        """
        self._learn_table(*self._read_table(X, y))

    def _read_table(self, X: Any, y: Any) -> tuple[Layout, list[Any]]:
        """Return the layout that suits a table, and its rows in order of time."""
        layout = self._layout.like(X := _frames.frame(X), not self._core.rows)
        layout.require(X, [*layout.keys, layout.time])
        values = _frames.labels(y, len(X))  # each is checked with its row, which an error names
        rows: Any = [row._replace(y=y) for row, y in zip(layout.rows(X), values, strict=True)]
        if layout.time is not None and any(a.at.instant > b.at.instant for a, b in pairwise(rows)):
            order = {series: natural(series) for series in {row.series for row in rows}}
            rows.sort(key=lambda row: (row.at.instant, order[row.series]))
        return layout, rows

    def _learn_table(self, layout: Layout, rows: list[Row]) -> None:
        faults: list[Fault] = []
        features = self._features
        try:
            with self._core.batch({row.series.name for row in rows}):
                for row in rows:
                    self._learn(row, faults.append)
                self._warn(list(filter(self._core.stands, faults)))
                self._layout = layout
        except BaseException:
            self._features = features
            raise

    @reads
    def forecast(
        self, horizon: int, xs: Iterable[Features] | Features | None = None
    ) -> list[float]:
        """Return a forecast for each of the next `horizon` steps.

        `xs` has a dict for each step, with the series' key and the features that are known. A dict
        with a time is forecast for that time. `xs` may be shorter than the horizon, and a dict that
        names no series goes on with the one before it.
        """
        horizon = check_integer("horizon", horizon, 0)
        given = [] if xs is None else [xs] if isinstance(xs, Mapping) else list(xs)
        known = self._core.series() if self._layout.keys and not (given and given[0]) else []
        series, plans = known[0] if len(known) == 1 else None, list[Plan]()
        # Each series' track, and the lead that it has reached.
        places: dict[Hashable, tuple[Track, int]] = {}
        for x in [*given, *[None] * horizon][:horizon]:
            row = self._layout.read(x, False, series)
            self._check_names(row.features)
            series = row.series
            track, lead = places.get(series.name) or (self._start(row), 0)
            lead = lead + 1 if row.at is None else self._lead(track, row)
            # Steps after a series' latest value share its history.
            if not plans or plans[-1].track is not track or min(lead, places[series.name][1]) < 1:
                plans.append(Plan(series, track, []))
            plans[-1].rows.append(row._replace(at=track.ahead(lead)))
            places[series.name] = track, lead
        return self._columns(plans, Forecasts(self._core))["forecast"].tolist()

    def _columns(self, plans: list[Plan], forecasts: Forecasts) -> dict[str, Array]:
        """Return the forecasts of all the plans' steps, and each of their quantiles."""
        names = ["forecast", *(f"q{level}" for level in forecasts.levels.tolist())]
        tables = [np.empty((0, len(names)))]
        for series, track, rows in plans:
            steps = [
                (row.at, {k: row.features[k] for k in self._features if k in row.features})
                for row in rows
            ]
            tables.append(forecasts.of(track, steps, partial(self._layout.naming, series.key)))
        return dict(zip(names, np.concatenate(tables).T, strict=True))

    def _check_names(self, names: Any) -> None:
        unknown = [name for name in names if name not in self._features]
        if unknown and (absent := [name for name in self._features if name not in names]):
            warn(
                f"The features {unknown} were never learned and are passed over, while {absent} "
                "are not given. Check how they are spelled."
            )

    def _start(self, row: Row) -> Track:
        with self._layout.naming(row.series.key, row.at):
            return self._core.start(row.series, row.at)

    def _lead(self, track: Track, row: Any) -> int:
        """Return how many steps after a series' latest a plan's row belongs."""
        with self._layout.naming(row.series.key, row.at):
            self._core.check_time(row.at)
            lead = track.lead(row.at)
            offset = abs(track.ahead(lead).instant - row.at.instant)
        if row.features and offset > track.calendar.slack:
            lead = track.lead_within(row.at)
            warn(
                f"{self._layout.describe(row.series.key, row.at.value)} is not on one of its "
                f"steps, so its features are taken for those of {track.ahead(lead).value}."
            )
        return lead

    def _plan(self, series: Series, rows: list[Row], horizon: int, origin: Any = None) -> Plan:
        """Match rows to the steps after a series' latest, or after the time `origin`."""
        first = min((row.at for row in rows if row.at), key=lambda at: at.instant, default=None)
        track = self._start(Row(series, first, {}))
        start = 1 if origin is None else track.lead(origin) + 1
        leads = range(start, start + horizon)
        given = {self._lead(track, row) if row.at else j: row for j, row in enumerate(rows, 1)}
        if rows and self._features and given.keys().isdisjoint(leads):
            name = self._layout.describe(series.key, track.ahead(start).value)
            warn(f"{name} starts the forecast, and X has no features for any of its steps.")
        blank = Row(series, None, {})
        return Plan(series, track, [given.get(n, blank)._replace(at=track.ahead(n)) for n in leads])

    @reads
    def forecast_many(
        self, horizon: int, X: Any = None, quantiles: Any = None, cumulative: bool = False
    ) -> Any:
        """Return a long table of each series' next `horizon` steps.

        Parameters
        ----------
        horizon
            The number of steps after each series' own latest row.
        X
            A table that names the series to forecast, which may be new, and holds the features
            that are known ahead. Its rows are matched to steps by their time, or else in order.
            Without the series' columns, it applies to all series. `None` forecasts all of them.
        quantiles
            Levels between 0 and 1.
        cumulative
            Whether each row is the series' total up to that step, with the quantiles of that total.

        Returns
        -------
        The series' columns, the time (or `step`, from 1), `forecast`, and a column such as `q0.9`
        for each quantile. The library is that of X, or of the last table learned, or else pandas.
        """
        horizon, layout = check_integer("horizon", horizon), self._layout
        forecasts = Forecasts(self._core, _levels(quantiles, cumulative), cumulative)
        rows, anyone = [], Series((), ())
        is_keyed = False
        if X is not None:
            layout = layout.like(X := _frames.frame(X), not self._core.rows)
            is_keyed = any(key in X.columns for key in layout.keys)
            layout.require(X, layout.keys * is_keyed)
            rows = layout.rows(X, anyone)
            self._check_names(
                [name for name in X.columns if name not in (*layout.keys, layout.time)]
            )
        if is_keyed:
            groups = _by_series(rows)
        else:
            everyone = self._core.series() if layout.keys else [anyone]
            groups = {one: [row._replace(series=one) for row in rows] for one in everyone}
        if self._core.spacing.is_irregular():
            warn(
                "The times follow no calendar that is known, so those of the forecasts may be "
                "wrong. Number the periods instead, or add the dates that are missing."
            )
        plans = [self._plan(series, rows, horizon) for series, rows in groups.items()]
        keys = [plan.series.key for plan in plans for _ in plan.rows]
        times = {layout.time: [row.at.value for plan in plans for row in plan.rows]}
        if layout.time is None:
            times = {"step": [*range(1, horizon + 1)] * len(plans)}
        return layout.table(keys, times, self._columns(plans, forecasts))

    @reads
    def backtest(
        self,
        X: Any,
        y: Any,
        horizon: int,
        origins: int = 5,
        quantiles: Any = None,
        cumulative: bool = False,
    ) -> Any:
        """Return the forecasts that a fresh clone would have made from some past origins.

        The clone learns the table in order of time, and is told the features of the steps that it
        forecasts. The origins are a horizon apart, and the last horizon ends at the table's end.
        The other arguments are those of `learn_many` and `forecast_many`.

        Returns
        -------
        A table of X's library: the series' columns, the time, `origin` (the last time that had been
        learned), `step` (from 1), `actual` (missing at a gap), `forecast`, and the quantiles.
        """
        horizon, origins = check_integer("horizon", horizon), check_integer("origins", origins)
        model, levels = super().clone(), _levels(quantiles, cumulative)
        layout, rows = model._read_table(X, y)
        if layout.time is None:
            counters: dict[Hashable, Iterator[int]] = defaultdict(count)
            rows = [row._replace(at=Moment(next(counters[row.series.name]))) for row in rows]
        end = _end(rows)
        # The rows up to the first origin, those of each horizon, and any whose time is wild.
        blocks: dict[int, list[Row]] = defaultdict(list)
        for row in rows:
            blocks[max(-(-end.lead(row.at) // horizon), -origins)].append(row)
        if not blocks[-origins]:
            raise ValueError(
                f"{origins} origins, {horizon} steps apart, need a table of more than "
                f"{origins * horizon} steps. Ask for fewer, or for a shorter horizon."
            )
        plans, starts, parts = list[Plan](), [], []
        for k in range(-origins, 0):
            model._learn_table(layout, blocks[k])
            origin, groups = end.ahead(k * horizon), _by_series(blocks[k + 1])
            new = [model._plan(series, rows, horizon, origin) for series, rows in groups.items()]
            parts.append(model._columns(new, Forecasts(model._core, levels, cumulative)))
            plans += new
            starts += [origin.value] * (horizon * len(new))
        actual = np.array([[_target(row.y) for row in plan.rows] for plan in plans])
        numbers = {
            "step": np.tile(np.arange(1, horizon + 1), len(plans)),
            "actual": (actual.cumsum(axis=1) if cumulative else actual).ravel(),
            **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        }
        keys = [plan.series.key for plan in plans for _ in plan.rows]
        times = [row.at.value for plan in plans for row in plan.rows]
        name = "time" if layout.time is None else layout.time
        return layout.table(keys, {name: times, "origin": starts}, numbers)

    @reads
    def _paths(self, keys: list[Any] | None, horizon: int, levels: Any) -> dict[Any, Any]:
        """For a picture: each series' times, its kept values, and its forecasts with quantiles."""
        known = {series.name: series for series in self._core.series()}
        forecasts, paths = Forecasts(self._core, levels), {}
        for key in [series.key for series in known.values()][:5] if keys is None else keys:
            key = key if isinstance(key, tuple) else (key,)
            if (series := known.get(self._layout.series(key).name)) is None:
                raise ValueError(f"The model knows no series {', '.join(map(repr, key))}.")
            plan = self._plan(series, [], check_integer("horizon", horizon))
            values = plan.track.past.values
            times = [plan.track.ahead(n).value for n in range(1 - len(values), horizon + 1)]
            columns = self._columns([plan], forecasts).values()
            paths[series.key] = times, values, np.column_stack([*columns])
        return paths


def _target(y: Any) -> float:
    y = number("The target", y)
    return y if math.isnan(y) else _values.target(y)


def _levels(quantiles: Any, cumulative: Any) -> list[float]:
    check_flag("cumulative", cumulative)
    return [] if quantiles is None else list(dict.fromkeys(check_levels(quantiles).tolist()))


def _by_series(rows: list[Row]) -> dict[Series, list[Row]]:
    groups: dict[Hashable, list[Row]] = defaultdict(list)
    for row in rows:
        groups[row.series.name].append(row)
    return {group[0].series: group for group in groups.values()}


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
