"""Seeded streams, ordinary and hard, and ways to run a river model over them."""

import math
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from river import base
from sklearn.base import is_classifier
from sklearn.metrics import log_loss, mean_squared_error


def regression(n_rows=3000, n_features=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    return X, X @ np.resize([2.0, -1.0, 0.5], n_features) + 3 + 0.5 * rng.normal(size=n_rows)


def classification(n_rows=3000, n_features=3, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    X, W = rng.normal(size=(n_rows, n_features)), rng.normal(size=(n_features, n_classes))
    W[0] = np.linspace(-1.5, 1.5, n_classes)  # the hard inputs spoil column 0, so it must matter
    return X, (X @ W + rng.gumbel(size=(n_rows, n_classes))).argmax(axis=1)


def shops(n_rows, seed, n_classes=0):
    rng = np.random.default_rng(seed)
    shop, hours, a = (
        rng.integers(12, size=n_rows),
        rng.integers(2000, size=n_rows),
        rng.normal(size=n_rows),
    )
    frame = pd.DataFrame(
        {"a": 1e4 * a, "b": rng.normal(size=n_rows), "shop": [f"s{k}" for k in shop]}
    )
    frame["time"] = [datetime(2024, 1, 1) + timedelta(hours=int(h)) for h in hours]
    y = 2 * a + 1.5 * (shop % 3 - 1) + 2 * (hours % 24 < 12) - 1 + rng.logistic(size=n_rows)
    labels = np.array(["low", "high", "top"])
    return frame, labels[np.digitize(y, [0, 2][: n_classes - 1])] if n_classes else 100 + y


def loss(model, X, y):
    if is_classifier(model):
        return log_loss(y, model.predict_proba(X), labels=model.classes_)
    return mean_squared_error(y, model.predict(X))


def rows(X):
    return [dict(enumerate(x)) for x in X.tolist()]


def forecasts(model, X, y, weights=None):
    """Predict and then learn each row; return the forecasts, or the true labels' probabilities."""
    given, played = rows(X) if isinstance(X, np.ndarray) else X, []
    for t, (x, target) in enumerate(zip(given, np.asarray(y).tolist(), strict=True)):
        if not isinstance(model, base.Regressor):
            played.append(model.predict_proba_one(x).get(target, math.nan))
        else:
            played.append(model.predict_one(x))
        model.learn_one(x, target, **({} if weights is None else {"w": float(weights[t])}))
    return np.array(played)


def _with(X, where, values):
    X = X.copy()
    X[where, 0] = values
    return X


def _late(X, first):
    return _with(_with(X, slice(400), 0.0), 400, first)


#: Each spoils the features of a clean stream, but leaves its later rows learnable.
HARD_FEATURES = {
    "huge trend": lambda X: np.c_[X, 1.7e9 + 60.0 * np.arange(len(X))],
    "exponential trend": lambda X: np.c_[X, 1.01 ** np.arange(len(X))],
    "sentinel at 0": lambda X: _with(X, 0, 1e9),
    "sentinel at 1": lambda X: _with(X, 1, 1e9),
    "sentinel at 400": lambda X: _with(X, 400, 1e9),
    "largest float": lambda X: _with(X, [0, 2, 400], [1.7e308, -1.7e308, -1.7e308]),
    "tiny first offset": lambda X: _with(X, [0, 1], [0, 1e-30]),
    "small first offset": lambda X: _with(X, [0, 1], [0, 1e-8]),
    "overflowing first offset": lambda X: _with(X, [0, 1], [0, 1e-160]),
    "late column, tiny first": lambda X: _late(X, 1e-30),
    "late column, huge first": lambda X: _late(X, 1e9),
    "late column, far away": lambda X: _with(X + 1e6, slice(400), 0.0),
    "missing at first": lambda X: _with(X, slice(600), np.nan),
    "recurring sentinel": lambda X: _with(X, slice(7, 1500, 23), -9999.0),
    "stuck on a sentinel": lambda X: _with(X, slice(500, 600), -9999.0),
    "stuck at first": lambda X: _with(X, slice(200), -9999.0),
    "off at first": lambda X: _with(X + 1013, slice(200), 0.0),
    "recalibrated": lambda X: _with(X, slice(500, None), X[500:, 0] + 1000),
    "larger unit": lambda X: _with(X, slice(500, None), X[500:, 0] * 1e-4),
    "somewhat larger unit": lambda X: _with(X, slice(700, None), X[700:, 0] / 100),
    "smaller unit": lambda X: _with(X, slice(500, None), X[500:, 0] * 1e4),
    "duplicate and constant columns": lambda X: np.c_[X, X[:, 0], np.full(len(X), 7.0)],
    "extreme units": lambda X: X * [1e-250, 1e250, 1],
}

HARD_WEIGHTS = {
    "tiny": lambda n: np.full(n, 1e-30),
    "huge": lambda n: np.full(n, 1e12),
    "some vanishing": lambda n: np.where(np.arange(n) % 10 == 0, 1e-300, 1.0),
}


def as_the_bound_reads(X):
    """Replace each missing value by its column's first observed one."""
    first = X[np.isfinite(X).argmax(axis=0), np.arange(X.shape[1])]
    return np.where(np.isnan(X), first, X)
