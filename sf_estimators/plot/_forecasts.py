"""A picture of time series and their forecasts."""

from typing import Any

import numpy as np

from ..core.runtime.validation import interval_levels
from ..river.series import SeriesForecaster
from ._canvas import Axes, canvas, legend, pyplot


def forecasts(
    model: SeriesForecaster,
    horizon: int,
    series: Any = None,
    coverage: float = 0.8,
    ax: Axes | None = None,
) -> Axes:
    """Draw the recent values of some series, their forecasts, and a band around those.

    `series` is a key or a list of keys, and a key of several columns is a tuple. `None` draws the
    model's first five series. The model is not changed.

    Examples
    --------
    >>> from river import datasets
    >>> from sf_estimators import plot
    >>> from sf_estimators.river import SeriesForecaster
    >>> model = SeriesForecaster(time="month")
    >>> for x, y in datasets.AirlinePassengers().take(48):
    ...     model.learn_one(y, x)
    >>> plot.forecasts(model, 12).get_xlabel()
    'month'
    """
    if not isinstance(model, SeriesForecaster):
        raise TypeError(f"model must be a SeriesForecaster; got {type(model).__name__}.")
    keys = series if series is None or isinstance(series, list) else [series]
    paths = model._paths(keys, horizon, interval_levels(coverage))
    if not paths:
        raise ValueError("There is no series to draw. Let the model learn some values first.")
    xlabel = "Step" if model.time is None else str(model.time)
    ax = canvas(ax, xlabel, f"Value, and forecast with its {100 * coverage:g}% band")
    shown = max(5 * horizon, 3 * min(model.seasons, default=0), 30)
    for key, (times, values, ahead) in paths.items():
        past, label = times[:-horizon][-shown:], ", ".join(map(str, key))
        (line,) = ax.plot(past, values[-shown:], ".-", linewidth=1, markersize=3, label=label)
        # The forecast and its band start at the last value, so that even one step can be seen.
        future = times[-horizon - 1 :]
        mean, lower, upper = np.vstack([[values[-1]] * 3, ahead]).T
        ax.plot(future, mean, "--", color=line.get_color(), linewidth=1.5)
        ax.fill_between(future, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
    if model.series is not None:
        legend(ax)
    if hasattr(past[-1], "year"):
        pyplot.setp(ax.get_xticklabels(), rotation=30, ha="right")
    return ax
