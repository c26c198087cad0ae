"""Many series through one model, beside the usual forecasters.

Usage: python -m benchmarks.series [FOLDER] [--only PART ...] [--models NAME ...] [--cache FOLDER]

FOLDER has `long/regression/*.csv.gz` and `panels/*.csv.gz` with the columns series, time and
target, and the peers' losses in a `peers.json` in `long` and in `panels`. Without it, river's
airline and water series are used.
"""

from __future__ import annotations

import argparse
import json
import pickle
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

#: Each series is forecast a season ahead from this many origins, a season and a step apart.
ORIGINS = 6
LEVELS = [k / 10 for k in range(1, 10)]
#: By the step in days: a panel's season and horizon.
PANEL_STEPS = {0: (24, 48), 1: (7, 28), 30: (12, 12), 91: (4, 8)}
WEEK = np.array([1.0, 0.9, 0.8, 1.0, 1.3, 1.7, 0.4])
PARTS = ["panels", "step", "season", "totals", "speed", "scaling"]


def tables(folder: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    if folder is None:
        from river import datasets

        for data in (datasets.AirlinePassengers(), datasets.WaterFlow()):
            times, values = zip(*((*x.values(), y) for x, y in data), strict=True)
            times = pd.to_datetime(times, utc=True).tz_localize(None)
            table = pd.DataFrame({"series": "one", "time": times, "target": values})
            yield type(data).__name__, table
    for path in sorted(folder.glob("long/regression/*.csv.gz")) if folder else ():
        if "series" in pd.read_csv(path, nrows=0):
            yield path.name.removesuffix(".csv.gz"), pd.read_csv(path, parse_dates=["time"])


def forecaster(regressor=None):
    from sf_estimators.river import SeriesForecaster

    return SeriesForecaster(regressor, "series", "time")


def one_step(table: pd.DataFrame) -> float:
    """Forecast all the rows of a time and then learn them. Return the second half's loss."""
    model, y = forecaster(), table["target"].to_numpy(float)
    rows, forecasts = table[["series", "time"]].to_dict("records"), np.zeros(len(y))
    for group in table.groupby("time").indices.values():
        if group[-1] >= len(y) // 2:
            forecasts[group] = [model.forecast(1, [rows[t]])[0] for t in group]
        for t in group:
            model.learn_one(y[t], rows[t])
    return float(np.mean((forecasts - y)[len(y) // 2 :] ** 2))


def regular(table: pd.DataFrame) -> tuple[pd.DataFrame, int, str]:
    """Return the table with a row for every step, its season, and its frequency.

    `left` counts the steps to the series' end. `filled` bridges the gaps, as the peers need.
    """
    hours = table["time"].drop_duplicates().diff().median() / pd.Timedelta(hours=1)
    season, frequency = (24, "h") if hours < 24 else (7, "D") if hours < 48 else (12, "MS")
    parts = []
    for name, part in table.drop_duplicates(["series", "time"], keep="last").groupby("series"):
        part = part.set_index("time")[["target"]].astype(float).asfreq(frequency).reset_index()
        left = np.arange(len(part))[::-1]
        parts.append(part.assign(series=name, left=left, filled=part["target"].ffill()))
    return pd.concat(parts, ignore_index=True), season, frequency


def origins(season: int) -> list[int]:
    return [season + k * (season + 1) for k in reversed(range(ORIGINS))]


def rolling(table: pd.DataFrame, season: int, lefts: list[int]) -> Iterator[pd.DataFrame]:
    """Yield our forecasts from each origin. The model goes on learning from one to the next."""
    model, learned, table = forecaster(), np.inf, table.dropna(subset="target")
    for left in lefts:
        new, learned = table[(table["left"] >= left) & (table["left"] < learned)], left
        model.learn_many(new[["series", "time"]], new["target"])
        # A series whose last values are missing needs more steps to reach the same time.
        yield model.forecast_many(season + 3).assign(origin=left)


def ours(table: pd.DataFrame, season: int, frequency: str) -> Iterator[pd.DataFrame]:
    return rolling(table, season, origins(season))


def pinball(table: pd.DataFrame) -> tuple[float, float]:
    """Return the pinball loss, over each series' seasonal naive error; and the 80% band's share."""
    steps = table["time"].rank(method="dense").astype(int) - 1
    days = table["time"].drop_duplicates().diff().mean() / pd.Timedelta(days=1)
    (season, horizon), n = PANEL_STEPS[round(days)], steps.max() + 1
    firsts = np.linspace(n - horizon, min(n - 2 * horizon, 0.7 * n), ORIGINS).astype(int)[::-1]
    model, X, parts = forecaster(), table.drop(columns="target"), []
    for learned, first in zip([0, *firsts], firsts, strict=False):
        new, ahead = steps.between(learned, first - 1), steps.between(first, first + horizon - 1)
        model.learn_many(X[new], table["target"][new])
        parts.append(model.forecast_many(horizon, X[ahead], LEVELS))
    rows, past = pd.concat(parts).merge(table), table[steps < firsts[0]]
    units = past.groupby("series")["target"].apply(lambda y: y.diff(season).abs().mean())
    errors = rows[["target"]].to_numpy() - rows[[f"q{level}" for level in LEVELS]].to_numpy()
    errors /= rows["series"].map(units).to_numpy()[:, None]
    loss = 2 * np.maximum(errors * LEVELS, errors * LEVELS - errors).mean()
    return loss, rows["target"].between(rows["q0.1"], rows["q0.9"]).mean()


def panels(folder: Path) -> None:
    peers, ratios = json.loads((folder / "peers.json").read_text()), []
    for name, peer in peers.items():
        loss, held = pinball(pd.read_csv(folder / f"{name}.csv.gz", parse_dates=["time"]))
        ratios.append(loss / peer["chronos_2"]["pinball"])
        print(
            f"{name}: {ratios[-1]:.3f} of Chronos-2's loss; 80% bands hold {held:.0%}", flush=True
        )
    print(f"Geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def sales(rates: np.ndarray, n_days: int, drift: float = 0.0) -> tuple[pd.DataFrame, np.ndarray]:
    """Return daily counts that follow the week, a promotion, a price and a drifting level."""
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-01", periods=n_days)
    X = pd.MultiIndex.from_product([days, range(len(rates))]).to_frame(False, ["time", "series"])
    X["promotion"], X["price"] = 1 * (rng.random(len(X)) < 0.12), rng.uniform(4, 6, len(X))
    levels = rates * np.exp(drift * rng.normal(size=(n_days, len(rates))).cumsum(axis=0))
    means = levels.ravel() * WEEK[X["time"].dt.day_of_week] * (1 + X["promotion"]) * 5 / X["price"]
    return X, rng.poisson(means)


def totals() -> None:
    """Say how often the 90% quantile of a 14-day total holds, by the daily rate of sales."""
    rates = np.repeat([0.1, 0.5, 3, 20, 200], 6)
    for drift in (0.0, 0.02):
        X, y = sales(rates, 330, drift)
        steps, sums = (forecaster().backtest(X, y, 14, 15, [0.9], flag) for flag in (False, True))
        sums["daily"] = steps.groupby(["series", "origin"])["q0.9"].cumsum()
        sums = sums[sums["step"] == 14].assign(held=sums["actual"] <= sums["q0.9"])
        means = sums.groupby(rates[sums["series"]])[["held", "q0.9", "daily"]].mean()
        for rate, (held, total, daily) in means.iterrows():
            print(
                f"Drift {drift}, {rate} a day: holds {held:.0%}, at {total / daily:.2f} of the sum "
                "of the daily quantiles"
            )


def speed() -> None:
    """Time a year of 40 series with two features, and a forecast of 28 days, beside mlforecast."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast

    X, y = sales(np.geomspace(5, 500, 40), 365 + 28)
    past, plan = X[: 40 * 365].assign(target=y[: 40 * 365]), X[40 * 365 :]
    model, warm = forecaster(), forecaster()
    warm.learn_many(X[:4000], y[:4000])
    warm.forecast_many(2, quantiles=[0.5])
    trees = LGBMRegressor(n_estimators=200, n_jobs=1, verbose=-1)
    peer = MLForecast(trees, "D", lags=[*range(1, 9), 14], date_features=["dayofweek"])
    calls = {
        "learn_many": lambda: model.learn_many(past[X.columns], past["target"]),
        "forecast_many": lambda: model.forecast_many(28, plan, [0.1, 0.9]),
        "mlforecast's fit": lambda: peer.fit(past, "series", "time", "target", static_features=[]),
        "mlforecast's predict": lambda: peer.predict(28, X_df=plan),
    }
    for name, call in calls.items():
        start = time.process_time()
        call()
        print(f"{name} takes {time.process_time() - start:.3f} s")


def pasts(table: pd.DataFrame, season: int) -> Iterator[pd.DataFrame]:
    """Yield the past of each origin, for the series that have two seasons of it."""
    for left in origins(season):
        past = table.loc[table["left"] >= left, ["series", "time", "filled"]]
        yield past[past.groupby("series")["time"].transform("size") > 2 * season + 2]


def boosted(table: pd.DataFrame, season: int, frequency: str) -> Iterator[pd.DataFrame]:
    """Yield mlforecast's forecasts, with LightGBM fitted anew at each origin."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import Differences, LocalStandardScaler

    dates = {"h": ["hour", "dayofweek"], "D": ["dayofweek", "dayofyear"], "MS": ["month"]}
    model = MLForecast(
        {"forecast": LGBMRegressor(n_estimators=200, learning_rate=0.05, n_jobs=1, verbose=-1)},
        frequency,
        lags=sorted({*range(1, season + 2), 2 * season, *[168] * (season == 24)}),
        lag_transforms={1: [RollingMean(season)]},
        date_features=dates[frequency],
        target_transforms=[Differences([season]), LocalStandardScaler()],
    )
    for past in pasts(table, season):
        yield model.fit(past, "series", "time", "filled", dropna=False).predict(season)


def local(name: str, table: pd.DataFrame, season: int, frequency: str) -> Iterator[pd.DataFrame]:
    """Yield statsforecast's forecasts. It is fitted anew when a series has grown by 10%."""
    from statsforecast import models

    fitted = {}
    for past in pasts(table, season):
        parts = []
        for key, part in past.groupby("series"):
            y, (model, n) = part["filled"].to_numpy(), fitted.get(key, (None, 0))
            if len(y) > 1.1 * n:
                model, n = fitted[key] = getattr(models, name)(season_length=season).fit(y), len(y)
            times = pd.date_range(part["time"].iloc[-1], periods=season + 1, freq=frequency)[1:]
            forecasts = model.forward(y, season)["mean"]
            parts.append(pd.DataFrame({"series": key, "time": times, "forecast": forecasts}))
        yield pd.concat(parts)


def online(name: str, table: pd.DataFrame, season: int, frequency: str) -> Iterator[pd.DataFrame]:
    """Yield the forecasts of one of river's models for each series."""
    from river import time_series

    results = {left: [] for left in origins(season)}
    for _, part in table.groupby("series"):
        if name == "SNARIMAX":
            model = time_series.SNARIMAX(p=2, d=0, q=1, m=season, sd=1, sq=1)
        else:
            model = time_series.HoltWinters(0.3, 0.01, 0.2, season)
        unit = part["filled"].head(season).abs().mean() or 1  # SGD's steps have a unit
        for t, (y, left) in enumerate(zip(part["filled"], part["left"], strict=True)):
            model.learn_one(y / unit)
            if left in results and t > 2 * season + 1:
                forecasts = unit * np.array(model.forecast(season))
                ahead = part.iloc[t + 1 : t + 1 + season][["series", "time"]]
                results[left].append(ahead.assign(forecast=forecasts))
    return map(pd.concat, results.values())


MODELS = {
    "SeasonalNaive": partial(local, "SeasonalNaive"),
    "AutoETS": partial(local, "AutoETS"),
    "mlforecast": boosted,
    "SNARIMAX": partial(online, "SNARIMAX"),
    "HoltWinters": partial(online, "HoltWinters"),
    "SeriesForecaster": ours,
}


def a_season_ahead(name: str, table: pd.DataFrame, cache: Path | None, models: list[str]) -> None:
    table, season, frequency = regular(table)
    scored = None
    for model in models:
        path = cache and model != "SeriesForecaster" and cache / f"{name}-{model}.csv"
        if path and path.exists():
            result = pd.read_csv(path, parse_dates=["time"])
        else:
            parts = zip(MODELS[model](table, season, frequency), origins(season), strict=True)
            result = pd.concat(part.assign(origin=left) for part, left in parts)
            if path:
                result.to_csv(path, index=False)
        if scored is None:  # the rows that the batch peers can forecast
            scored = result[["series", "time", "origin"]].merge(table.dropna(subset="target"))
        rows = scored.merge(result)
        errors = (rows["forecast"] - rows["target"]).abs()
        losses = np.array(
            [(errors**2).mean(), errors.mean(), *errors.groupby(rows["series"]).mean()]
        )
        if model == models[0]:
            naive = losses
        mse, mae, *each = losses / naive
        typical = np.exp(np.log(each).mean())
        print(f"  {model:17} MSE {mse:9.3g}  MAE {mae:9.3g}  by series {typical:9.3g}", flush=True)


def teach(model, names: range, days: range) -> float:
    """Teach counts with a weekly season. Return the microseconds that a row took."""
    rng, start = np.random.default_rng(days.start), time.thread_time()
    for day in days:
        when = date(2024, 1, 1) + timedelta(day)
        for name, y in zip(names, rng.poisson(20 + day % 7, len(names)).tolist(), strict=True):
            model.learn_one(y, {"series": name, "time": when})
    return 1e6 * (time.thread_time() - start) / len(names) / len(days)


def weight(model) -> int:
    """Return the bytes that a loaded copy of a model takes."""
    data = pickle.dumps(model)
    tracemalloc.start()
    model, size = pickle.loads(data), tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size


def scaling() -> None:
    """Time the rows of 100 series, alone and among 100,000 in turn; and weigh a series."""
    from sf_estimators.river import AdaptiveMeanRegressor

    models = forecaster(), forecaster()
    teach(models[1], range(100, 100_000), range(1))
    for model in models:
        teach(model, range(100), range(105))
    times = [
        [teach(model, range(100), range(t, t + 1)) for model in models] for t in range(105, 135)
    ]
    few, many = np.median(times, axis=0)
    print(f"A row takes {few:.0f} µs among 100 series, and {many:.0f} µs among 100,000")
    for n_series, n_days in (5000, 1), (200, 30), (10, 1200):
        pair = [forecaster(AdaptiveMeanRegressor()) for _ in range(2)]
        for model, n in zip(pair, (1, 1 + n_series), strict=True):
            teach(model, range(n), range(n_days))
        size = (weight(pair[1]) - weight(pair[0])) / n_series
        print(f"A series of {n_days} days takes {size / 1000:.1f} kB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--models", nargs="+", default=list(MODELS), help="the first is the base")
    parser.add_argument("--cache", type=Path, help="where to keep the peers' forecasts")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name, table in tables(options.folder):
        if "step" in options.only and options.folder:
            peers = json.loads((options.folder / "long/peers.json").read_text())["regression"]
            ratio = one_step(table) / min(peers[name]["boosted"].values())
            print(f"{name}, one step ahead, over the best LightGBM: {ratio:.3f}", flush=True)
        if "season" in options.only:
            print(f"{name}, a season ahead, over {options.models[0]}:")
            a_season_ahead(name, table, options.cache, options.models)
    if "panels" in options.only and options.folder:
        panels(options.folder / "panels")
    for part in (totals, speed, scaling):
        if part.__name__ in options.only:
            part()


if __name__ == "__main__":
    main()
