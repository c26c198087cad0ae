"""Many time series through one model."""

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice, pairwise, repeat
from typing import Any, Self

import numpy as np
from river import base, time_series

from ...core.reading.rules import warn
from ...core.reading.targets import number
from ...core.runtime.compiler import Array
from ...core.runtime.locking import reads, writes
from ...core.runtime.saving import Saved
from ...core.runtime.validation import check_flag, check_integer, check_levels
from ...core.series import intake
from ...core.series.calendar import Moment
from ...core.series.forecaster import Forecaster
from ...core.series.regressors import Regressors
from .. import _frames, _values
from .._base import NO_NEW_PARAMETERS, Features
from ..adaptive import AdaptiveRegressor
from ._layout import Layout, Row, natural
from ._plans import Planner, folds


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
        #: The features that have been learned, in their order.
        self._features: dict[Hashable, None] = {}

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {"regressor": self.regressor is not None}  # the core saves it

    def _derive(self) -> None:
        self.regressor = self._core.regressors.models[0] if self.regressor else None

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

    def _learn(self, row: Row, notify: intake.Warn) -> None:
        with self._layout.naming(row.series.key, row.at):
            intake.learn(self._core, row.series, row.at, _target(row.y), row.features, notify)
        if not row.features.keys() <= self._features.keys():
            self._features = self._features | dict.fromkeys(row.features)

    def _warn(self, faults: list[intake.Fault]) -> None:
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
        faults: list[intake.Fault] = []
        features = self._features
        try:
            with self._core.batch({row.series.name for row in rows}):
                for row in rows:
                    self._learn(row, faults.append)
                self._warn([fault for fault in faults if fault.stands(self._core)])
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
        given: Any = [] if xs is None else [xs] if isinstance(xs, Mapping) else xs
        planner = Planner(self._core, self._layout, self._features)
        plans = planner.for_dicts(list(islice(chain(given, repeat(None)), horizon)))
        return planner.forecasts(plans)[:, 0].tolist()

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
        horizon, levels = check_integer("horizon", horizon), _levels(quantiles, cumulative)
        layout = self._layout
        if X is not None:
            X = _frames.frame(X)
            layout = layout.like(X, not self._core.rows)
        planner = Planner(self._core, layout, self._features)
        plans = planner.for_table(X, horizon)
        keys = [plan.series.key for plan in plans for _ in plan.rows]
        times = {layout.time: [row.at.value for plan in plans for row in plan.rows]}
        if layout.time is None:
            times = {"step": [*range(1, horizon + 1)] * len(plans)}
        numbers = _by_name(planner.forecasts(plans, levels, cumulative), levels)
        return layout.table(keys, times, numbers)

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
        plans, starts, forecasts = [], [], []
        for origin, past, future in folds(rows, horizon, origins):
            model._learn_table(layout, past)
            planner = Planner(model._core, layout, model._features)
            new = planner.for_rows(future, horizon, origin)
            forecasts.append(planner.forecasts(new, levels, cumulative))
            plans += new
            starts += [origin.value] * (horizon * len(new))
        actual = np.array([[_actual(layout, row) for row in plan.rows] for plan in plans])
        numbers = {
            "step": np.tile(np.arange(1, horizon + 1), len(plans)),
            "actual": (actual.cumsum(axis=1) if cumulative else actual).ravel(),
            **_by_name(np.concatenate(forecasts), levels),
        }
        keys = [plan.series.key for plan in plans for _ in plan.rows]
        times = [row.at.value for plan in plans for row in plan.rows]
        name = "time" if layout.time is None else layout.time
        return layout.table(keys, {name: times, "origin": starts}, numbers)

    @reads
    def _paths(self, keys: list[Any] | None, horizon: int, levels: Any) -> dict[Any, Any]:
        """For a picture: each series' times, its kept values, and its forecasts with quantiles."""
        known = {series.name: series for series in self._core.series()}
        planner, paths = Planner(self._core, self._layout, self._features), {}
        for key in [series.key for series in known.values()][:5] if keys is None else keys:
            key = key if isinstance(key, tuple) else (key,)
            if (series := known.get(self._layout.series(key).name)) is None:
                raise ValueError(f"The model knows no series {', '.join(map(repr, key))}.")
            plan = planner.plan(series, [], check_integer("horizon", horizon))
            values = plan.track.past.values
            times = [plan.track.ahead(n).value for n in range(1 - len(values), horizon + 1)]
            paths[series.key] = times, values, planner.forecasts([plan], levels)
        return paths


def _target(y: Any) -> float:
    y = number("The target", y)
    return y if math.isnan(y) else _values.target(y)


def _actual(layout: Layout, row: Row) -> float:
    with layout.naming(row.series.key, row.at):
        return _target(row.y)


def _levels(quantiles: Any, cumulative: Any) -> list[float]:
    check_flag("cumulative", cumulative)
    return [] if quantiles is None else list(dict.fromkeys(check_levels(quantiles).tolist()))


def _by_name(forecasts: Array, levels: list[float]) -> dict[str, Array]:
    return dict(zip(["forecast", *(f"q{level}" for level in levels)], forecasts.T, strict=True))
