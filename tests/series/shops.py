"""Small long tables, and a forecaster that is quick."""

import numpy as np
import pandas as pd

from sf_estimators.river import AdaptiveVAWRegressor, SeriesForecaster

WEEK = np.array([1.0, 0.9, 0.8, 1.0, 1.3, 1.7, 0.4])


def quick(series="shop", time="day", **options):
    return SeriesForecaster(AdaptiveVAWRegressor("fast", drift=False), series, time, **options)


def sales(n_shops=3, n_days=30, noise=0.03):
    """Return rows in order of time, of shops that differ in size and share a week."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=n_days)
    table = pd.DataFrame(
        [(f"s{j}", day, 100 * 2**j * WEEK[day.weekday()]) for day in days for j in range(n_shops)],
        columns=["shop", "day", "mean"],
    )
    return table.assign(y=table["mean"] * (1 + noise * rng.normal(size=len(table))))


def taught(table, *features, model=None):
    model = model or quick()
    model.learn_many(table[["shop", "day", *features]], table["y"])
    return model


def single(times, values, **options):
    model = quick(None, "day", **options)
    for time, value in zip(times, values, strict=True):
        model.learn_one(value, {"day": time})
    return model
