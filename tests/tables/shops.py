"""A table with a number, two categories, a timestamp and gaps, whose law is known."""

import numpy as np
import pandas as pd

MAIN = [
    "AdaptiveVAWRegressor",
    "AKAARRegressor",
    "AdaptiveLogisticClassifier",
    "KernelLogisticClassifier",
    "AdaptiveRegressor",
    "AdaptiveClassifier",
]
TOWNS = {"Ash": -2.0, "Birch": 0.0, "Cedar": 3.0, "?": 1.0, None: -1.0}


def shops(n, seed=0):
    """Return the table, and a target whose noise has variance 0.09."""
    rng = np.random.default_rng(seed)
    towns = [list(TOWNS)[k] for k in [4, 3, *rng.integers(0, 5, n - 2)]]
    shop, price = rng.integers(0, 12, n), rng.normal(size=n).round(3)
    time = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(n) * 4111, "s")
    y = (
        2 * price
        + [TOWNS[t] for t in towns]
        + np.sin(shop * shop)
        + 2 * (time.hour.to_numpy() > 11)
    )
    frame = pd.DataFrame(
        {
            "price": price,
            "shop": [f"s{k}" for k in shop],
            "time": time,
            "town": pd.Series(towns, dtype=object),
        }
    )
    return frame, y + 0.3 * rng.normal(size=n)


def target_for(name, y):
    return y > 1 if "Classifier" in name else y


def outputs(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)
