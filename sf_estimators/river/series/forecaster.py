"""Many time series through one model."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, Self

import numpy as np
from river import base, time_series

from ...core.reading.change import InputChangeWarning
from ...core.reading.rules import warn
from ...core.runtime.locking import reads, writes
from ...core.runtime.saving import Saved
from ...core.runtime.validation import check_integer, check_levels
from ...core.series.errors import Quantiles
from ...core.series.forecaster import Forecaster, Series
from ...core.series.moments import Moment
from ...core.series.regressors import Regressors
from ...core.series.tracks import Track
from .. import _frames, _values
from .._base import NO_NEW_PARAMETERS
from ..adaptive import AdaptiveRegressor
from ._layout import Layout, Row, natural

Features = dict[Hashable, Any]
Steps = list[tuple[Moment, Features]]


class SeriesForecaster(Saved, time_series.base.Forecaster):
    """Forecasts of one time series or of many, from one model that never retrains.

    Each series keeps a window of its past. Exponential smoothers of that window give a first
    forecast, and a regressor that all the series share corrects it. The time for a row does not
    depend on the number of series.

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
    def learn_one(self, y: float, x: Features | None = None) -> None:
        """Learn one value. x holds its series' key, its time, and any other features."""
        row = self._layout.read(x)
        with _quiet():
            self._learn(row, y, lambda fault: warn(f"{self._describe(row)} {fault}."))

    def _describe(self, row: Row) -> str:
        return self._layout.describe(row.series.key, row.at and row.at.value)

    def _learn(self, row: Row, y: Any, notify: Any) -> None:
        with self._layout.naming(row.series.key, row.at):
            y = _values.target(y)
            self._core.learn(row.series, row.at, y, row.features, notify)
        if not row.features.keys() <= self._features.keys():
            self._features = self._features | dict.fromkeys(row.features)

    @writes
    def learn_many(self, X: Any, y: Any) -> None:
        """Learn a long table of pandas, polars or Arrow, as `learn_one` would in order of time.

        The rows may come in any order. After an error, none of them has been learned.
        """
        X, layout = _frames.frame(X), self._layout
        layout.require(X, [*layout.keys, layout.time])
        values = _frames.labels(y, len(X))  # each is checked with its row, which an error names
        rows: Any = list(zip(map(layout.read, layout.rows(X)), values, strict=True))
        if layout.time is not None:
            times = [row.at.instant for row, _ in rows]
            if any(a > b for a, b in pairwise(times)):
                order = {series: natural(series) for series in {row.series for row, _ in rows}}
                rows.sort(key=lambda pair: (pair[0].at.instant, order[pair[0].series]))
        faults: list[tuple[Row, str]] = []
        features = self._features
        try:
            with _quiet(), self._core.batch({row.series.name for row, _ in rows}):
                for row, value in rows:
                    self._learn(row, value, lambda fault, row=row: faults.append((row, fault)))
                if faults:
                    row, fault = faults[0]
                    more = f" In all, {len(faults):,} rows repeat a time or are out of order."
                    warn(f"{self._describe(row)} {fault}.{more * (len(faults) > 1)}")
                self._layout = layout.like(X)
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
        series, forecasts = known[0] if len(known) == 1 else None, []
        # Each series' track, and the lead that it has reached.
        places: dict[Hashable, tuple[Track, int]] = {}
        for x in [*given, *[None] * horizon][:horizon]:
            series, at, features = self._layout.read(x, False, series)
            with self._layout.naming(series.key, at):
                track, lead = places.get(series.name) or (self._core.start(series, at), 0)
                lead = lead + 1 if at is None else track.step(at) - track.step(track.last)
                places[series.name], at = (track, lead), at or track.ahead(lead)
            forecasts += next(self._forecasts(series, track, [(at, features)]))
        return forecasts

    def _forecasts(
        self, series: Series, track: Track, steps: Steps, quantiles: Quantiles | None = None
    ) -> Iterator[list[float]]:
        known = ((at, {key: x[key] for key in self._features if key in x}) for at, x in steps)
        forecasts = self._core.forecasts(track, known, quantiles)
        for at, _ in steps:
            with _quiet(), self._layout.naming(series.key, at):
                values = next(forecasts)
            yield values

    @reads
    def forecast_many(self, horizon: int, X: Any = None, quantiles: Any = None) -> Any:
        """Return a long table of each series' next `horizon` steps.

        Parameters
        ----------
        horizon
            The number of steps after each series' own latest value.
        X
            A table that names the series to forecast, which may be new, and holds the features
            that are known ahead. Its rows are matched to steps by their time, or else in order.
            Without the series' columns, it applies to all series. `None` forecasts all of them.
        quantiles
            Levels between 0 and 1.

        Returns
        -------
        The series' columns, the time (or `step`, from 1), `forecast`, and a column such as `q0.9`
        for each quantile. The library is that of X, or of the last table learned, or else pandas.
        """
        horizon, layout = check_integer("horizon", horizon), self._layout
        levels = [] if quantiles is None else list(dict.fromkeys(check_levels(quantiles).tolist()))
        bands = Quantiles(self._core.errors, np.array(levels)) if levels else None
        if X is not None:
            layout = layout.like(X := _frames.frame(X))
        keys: list[Any] = []
        times: list[Any] = []
        values: list[list[float]] = []
        for series, rows in self._plans(X):
            track, steps = self._steps(series, rows, horizon)
            values += self._forecasts(series, track, steps, bands)
            keys += [series.key] * horizon
            times += range(1, horizon + 1) if layout.time is None else [at.value for at, _ in steps]
        names = ["forecast", *(f"q{level}" for level in levels)]
        columns = np.array(values, float).reshape(-1, len(names)).T
        return layout.table(keys, times, dict(zip(names, columns, strict=True)))

    @reads
    def _paths(self, keys: list[Any] | None, horizon: int, levels: Any) -> dict[Any, Any]:
        """For a picture: each series' times, its kept values, and its forecasts with quantiles."""
        known = {series.name: series for series in self._core.series()}
        quantiles, paths = Quantiles(self._core.errors, levels), {}
        for key in [series.key for series in known.values()][:5] if keys is None else keys:
            key = key if isinstance(key, tuple) else (key,)
            if (series := known.get(self._layout.series(key).name)) is None:
                raise ValueError(f"The model knows no series {', '.join(map(repr, key))}.")
            track, steps = self._steps(series, [], check_integer("horizon", horizon))
            times = [track.ahead(n).value for n in range(1 - len(track.past.values), horizon + 1)]
            forecasts = np.array(list(self._forecasts(series, track, steps, quantiles)))
            paths[series.key] = times, track.past.values, forecasts
        return paths

    def _plans(self, X: Any) -> Iterable[tuple[Series, list[Row]]]:
        """Return the series to forecast, each with its rows of X."""
        layout, anyone = self._layout, Series((), ())
        rows = [] if X is None else layout.rows(X)
        if X is None or not set(layout.keys) & set(X.columns):
            shared = [layout.read(x, layout.time in x, anyone) for x in rows]
            everyone = self._core.series() if layout.keys else [anyone]
            return [(series, shared) for series in everyone]
        layout.require(X, layout.keys)
        plans: dict[Hashable, tuple[Series, list[Row]]] = {}
        for row in (layout.read(x, layout.time in x) for x in rows):
            plans.setdefault(row.series.name, (row.series, []))[1].append(row)
        return plans.values()

    def _steps(self, series: Series, rows: list[Row], horizon: int) -> tuple[Track, Steps]:
        """Return a series' track, and the time and the features of each of its next steps."""
        times = [row.at for row in rows if row.at]
        for at in times:
            with self._layout.naming(series.key, at):
                self._core.check_time(at)
        track = self._core.start(series, min(times, key=lambda at: at.instant, default=None))
        end, leads = track.step(track.last), range(1, horizon + 1)
        known = {track.step(r.at) - end if r.at else j: r.features for j, r in enumerate(rows, 1)}
        if times and self._features and known.keys().isdisjoint(leads):
            first = self._layout.describe(series.key, track.ahead(1).value)
            warn(f"{first} starts the forecast, and X has no features for any of its steps.")
        return track, [(track.ahead(lead), known.get(lead, {})) for lead in leads]


@contextmanager
def _quiet() -> Iterator[None]:
    """A regressor watches its inputs, but those that we derive are not the user's to mend."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Feature 'series\.", InputChangeWarning)
        yield
