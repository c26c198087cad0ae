"""Many series through one model, beside LightGBM, a pretrained model and mlforecast.

Usage: python -m benchmarks.series FOLDER [--only SECTION ...]

FOLDER has `long/regression/*.csv.gz` and `panels/*.csv.gz` with the columns series, time and
target, and the peers' losses in a `peers.json` in `long` and in `panels`.
"""

from __future__ import annotations

import json
import pickle
import time
import tracemalloc
import warnings
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from sf_estimators.river import AdaptiveMeanRegressor, SeriesForecaster

from .accuracy import report
from .tables import run_sections

#: Each panel is forecast from this many origins.
ORIGINS = 6
LEVELS = [k / 10 for k in range(1, 10)]
#: By the step in days: a panel's season and horizon.
PANEL_STEPS = {0: (24, 48), 1: (7, 28), 30: (12, 12), 91: (4, 8)}
WEEK = np.array([1.0, 0.9, 0.8, 1.0, 1.3, 1.7, 0.4])


def forecaster(regressor=None):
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


def step(folder: Path) -> None:
    """One step ahead on the long tables that are sets of series, over the best LightGBM."""
    peers, ratios = json.loads((folder / "long/peers.json").read_text())["regression"], {}
    for path in sorted(folder.glob("long/regression/*.csv.gz")):
        if "series" in pd.read_csv(path, nrows=0):
            name, table = path.name.removesuffix(".csv.gz"), pd.read_csv(path, parse_dates=["time"])
            ratios[name] = one_step(table) / min(peers[name]["boosted"].values())
    report("One step ahead", ratios)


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
    """Many steps ahead, over Chronos-2's recorded losses."""
    folder = folder / "panels"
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


def totals(folder: Path) -> None:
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


def speed(folder: Path) -> None:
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


def teach(model, names: range, days: range) -> None:
    """Teach counts with a weekly season."""
    rng = np.random.default_rng(0)
    for day in days:
        when = date(2024, 1, 1) + timedelta(day)
        for name, y in zip(names, rng.poisson(20 + day % 7, len(names)).tolist(), strict=True):
            model.learn_one(y, {"series": name, "time": when})


def weight(model) -> int:
    """Return the bytes that a loaded copy of a model takes."""
    data = pickle.dumps(model)
    tracemalloc.start()
    model, size = pickle.loads(data), tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return size


def size(folder: Path) -> None:
    """Weigh a series."""
    for n_series, n_days in (5000, 1), (200, 30), (10, 1200):
        pair = [forecaster(AdaptiveMeanRegressor()) for _ in range(2)]
        for model, n in zip(pair, (1, 1 + n_series), strict=True):
            teach(model, range(n), range(n_days))
        each = (weight(pair[1]) - weight(pair[0])) / n_series
        print(f"A series of {n_days} days takes {each / 1000:.1f} kB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_sections(__doc__, panels, step, totals, speed, size)
