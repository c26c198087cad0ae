"""Untuned models on raw real streams, beside two peers that are tuned in hindsight.

One is river's linear model behind encoders and a scaler, at the best of 11 rates. The other is
scikit-learn's gradient boosting, retrained whenever the data has grown by 10%.
"""

import math
import time
from itertools import islice

import numpy as np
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
REGRESSION = linear_model.LinearRegression, sf.AdaptiveVAWRegressor, sf.AdaptiveRegressor
CLASSES = linear_model.SoftmaxRegression, sf.AdaptiveLogisticClassifier, sf.AdaptiveClassifier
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


print("The first run compiles the learners, which takes up to a minute.")
figure, axes = pyplot.subplots(2, 2, figsize=(12, 8), layout="constrained")
for ax, (title, (dataset, (peer, *ours))) in zip(axes.flat, TASKS.items(), strict=True):
    rows, models = list(dataset), [estimator() for estimator in ours]
    measure = "Mean squared error" if peer is REGRESSION[0] else "Mean log loss"
    for model in models:
        plot.progressive_losses(model.clone(), rows[:20])  # compiles
    print(f"\n{title:<44}{measure:>20}{'Seconds':>10}")
    for name, model in {
        "river, encoded and scaled, best of 11": linear_peer,
        "HistGradientBoosting, retrained": boosted_peer,
        **{f"{model}, raw": model for model in models},
    }.items():
        start = time.perf_counter()
        losses = (
            model(peer, rows) if callable(model) else plot.progressive_losses(model, rows)[SKIP:]
        )
        print(f"  {name:<42}{losses.mean():>20.4f}{time.perf_counter() - start:>10.2f}")
        counts = np.arange(1, len(losses) + 1)
        ax.semilogy(SKIP + counts[30:], (losses.cumsum() / counts)[30:], label=name)
    if hasattr(models[-1], "regret"):
        regret, blind = models[-1].regret, rows[0][1] ** 2 / 2  # the first forecast is 0
        print(
            f"  Our regret against the best linear model in hindsight: {regret:,.0f}",
            f"(row 1 cost {blind:,.0f})",
        )
    ax.set(title=title, xlabel="Rows seen", ylabel=measure)
    ax.legend()

figure.savefig("learning_curves.png", dpi=110)
print("\nSaved learning_curves.png")
