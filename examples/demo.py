"""Untuned models on raw real data: beside two tuned peers, and then quantiles and a forecast.

One peer is river's linear model behind encoders and a scaler, at the best of 11 rates. The other is
scikit-learn's gradient boosting, retrained at each 10% of growth, at its best number of trees.
"""

import math
from itertools import islice

import numpy as np
import pandas as pd
from matplotlib import pyplot
from river import compose, datasets, linear_model, optim, preprocessing
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.feature_extraction import DictVectorizer

from sf_estimators import plot
from sf_estimators import river as sf

SKIP = 100  # boosting needs some rows to start from
OPTIMIZERS = [
    *(optim.SGD(rate) for rate in (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)),
    *(optim.AdaGrad(rate) for rate in (0.1, 0.3, 1.0)),
    *(optim.Adam(rate) for rate in (0.003, 0.03)),
]
REGRESSION = linear_model.LinearRegression, sf.AdaptiveRegressor
CLASSES = linear_model.SoftmaxRegression, sf.AdaptiveClassifier
FLARES = ((x, y["c-class-flares"]) for x, y in datasets.SolarFlare())
TASKS = {
    "Trump approval: numbers": (datasets.TrumpApproval(), REGRESSION),
    "Solar flares: categories": (FLARES, REGRESSION),
    "Water flow: a timestamp": (datasets.WaterFlow(), REGRESSION),
    "Image segments: 7 classes": (datasets.ImageSegments().take(700), CLASSES),
}


def with_calendar(x):
    """Only the peers need this."""
    if (moment := x.get("Time")) is None:
        return x
    return {"t": moment.timestamp(), "hour": str(moment.hour), "day": str(moment.weekday())}


def linear_peer(kind, rows):
    rows, losses = [(with_calendar(x), y) for x, y in rows], []
    for optimizer in OPTIMIZERS:
        model = kind(optimizer.clone())
        if kind is linear_model.LinearRegression:
            model = preprocessing.TargetStandardScaler(model)
        numbers = compose.SelectType(int, float) | preprocessing.StandardScaler()
        levels = compose.SelectType(str) | preprocessing.OneHotEncoder(drop_zeros=True)
        losses.append(plot.progressive_losses(numbers + levels | model, rows)[SKIP:])
    return min(losses, key=np.mean)


def boosted_peer(kind, rows):
    X = DictVectorizer(sparse=False).fit_transform([with_calendar(x) for x, _ in rows])
    y, known, losses = np.array([y for _, y in rows]), SKIP, []
    while known < len(y):
        new = slice(known, math.ceil(1.1 * known))
        if kind is linear_model.LinearRegression:
            model = HistGradientBoostingRegressor(max_iter=60).fit(X[:known], y[:known])
            stages = ((forecast - y[new]) ** 2 for forecast in model.staged_predict(X[new]))
        else:
            model = HistGradientBoostingClassifier(max_iter=60).fit(X[:known], y[:known])
            truth = y[new, None] == model.classes_
            stages = (-np.log(P[truth]) for P in model.staged_predict_proba(X[new]))
        losses.append(list(islice(stages, 4, None, 5)))
        known = new.stop
    return min(np.hstack(losses), key=np.mean)  # the best number of trees


def compare(title, dataset, peer, estimator, ax):
    rows = list(dataset)
    measure = "Mean squared error" if peer is linear_model.LinearRegression else "Mean log loss"
    results = {
        "river, encoded and scaled, best of 11": linear_peer(peer, rows),
        "HistGradientBoosting, retrained": boosted_peer(peer, rows),
        "sf_estimators, raw and untuned": plot.progressive_losses(estimator(), rows)[SKIP:],
    }
    print(f"\n{f'{title} ({estimator.__name__})':<48}{measure:>20}")
    for name, losses in results.items():
        print(f"  {name:<46}{losses.mean():>20.4f}")
        counts = np.arange(1, len(losses) + 1)
        ax.semilogy(SKIP + counts[30:], (losses.cumsum() / counts)[30:], label=name)
    ax.set(title=title, xlabel="Rows seen", ylabel=measure)


def quantiles(ax):
    """Forecast each weighing's quantiles before learning it, in a random order."""
    rows, levels = list(datasets.ChickWeights()), [0.05, 0.5, 0.95]
    model, below = sf.AdaptiveRegressor(nominal_attributes=["diet"]), []
    for i in np.random.default_rng(0).permutation(len(rows)):
        x, grams = rows[i]
        x = {"time": x["time"], "diet": x["diet"]}
        below.append([grams <= q for q in model.predict_quantiles_one(x, levels).values()])
        model.learn_one(x, grams)
    print("\nChick weights: quantiles by age and diet")
    for level, share in zip(levels, np.mean(below[SKIP:], axis=0), strict=True):
        print(f"  {share:.0%} of the weights were below their {level:.0%} quantile")

    days, weights = zip(*((x["time"], y) for x, y in rows if x["diet"] == 1), strict=True)
    ax.plot(days, weights, "k.", markersize=3, label="Weighings")
    ages = sorted(set(days))
    curves = [model.predict_quantiles_one({"time": age, "diet": 1}, levels) for age in ages]
    for level in reversed(levels):
        ax.plot(ages, [curve[level] for curve in curves], label=f"{level:.0%} quantile")
    ax.set(title="Chick weights on one diet: quantiles", xlabel="Age in days", ylabel="Grams")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")


def series(ax):
    """Forecast the last two years from the ten before."""
    table = pd.DataFrame(x | {"passengers": y} for x, y in datasets.AirlinePassengers())
    past, future = table[:-24], table[-24:]
    model = sf.SeriesForecaster(time="month")
    model.learn_many(past[["month"]], past["passengers"])
    print("\nAirline passengers, two years ahead: mean absolute error")
    for name, forecasts in {
        "The last year, repeated": np.tile(past["passengers"][-12:], 2),
        "SeriesForecaster": model.forecast_many(24)["forecast"].to_numpy(),
    }.items():
        print(f"  {name:<46}{(future['passengers'] - forecasts).abs().mean():>20.1f}")

    plot.forecasts(model, 24, ax=ax).set_title("Airline passengers: two years ahead")
    ax.plot(future["month"], future["passengers"], "k.", markersize=3, label="What happened")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")


print("The first run compiles each estimator, which takes half a minute.")
figure, axes = pyplot.subplots(2, 2, figsize=(11, 7.5), layout="constrained")
for ax, (title, (dataset, kinds)) in zip(axes.flat, TASKS.items(), strict=True):
    compare(title, dataset, *kinds, ax)
figure.legend(handles=axes[0, 0].get_lines(), loc="outside upper center", ncols=3)
figure.savefig("learning_curves.png")

figure, (top, bottom) = pyplot.subplots(2, figsize=(10, 7.5), layout="constrained")
quantiles(top)
series(bottom)
figure.savefig("quantiles_and_forecast.png")
print("\nSaved learning_curves.png\nSaved quantiles_and_forecast.png")
