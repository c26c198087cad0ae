"""A seeded table with every kind of column. Recorded forecasts rest on it: do not change it."""

import functools

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier

WORDS = "the my our printer screen login invoice cable order is was not very slow broken".split()  # noqa: SIM905
TAGS = ["billing", "hardware", "access", "urgent", "new"]
LABELS = np.array(["low", "high", "top"])
QUANTILES = [0.1, 0.5, 0.9]


@functools.cache
def tickets(n_rows, n_classes=0, gap_effect=3.0, wander=0.0):
    """Return a frame, its targets and their weights. Errors come in runs if targets `wander`."""
    rng = np.random.default_rng(7)
    age, size = rng.normal(size=(2, n_rows))
    team, gap = rng.integers(12, size=n_rows), rng.random(n_rows) < 0.15
    hours = np.cumsum(rng.integers(1, 6, size=n_rows))
    texts = [" ".join(rng.choice(WORDS, 6)) for _ in range(n_rows)]
    tags = [rng.choice(TAGS, 2, replace=False).tolist() for _ in range(n_rows)]
    frame = pd.DataFrame(
        {
            "age": 500 + 1e4 * age,
            "cost": np.where(gap, np.nan, rng.lognormal(size=n_rows)),
            "size": size,
            "tags": tags,
            "team": [f"t{k}" for k in team],
            "text": texts,
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"),
        }
    )
    score = 1.5 * age + 3 * np.sign(age * size) + 1.5 * (team % 3 - 1) + 2 * (hours % 24 < 12)
    score += [2 * ("broken" in text) for text in texts]
    score += [2 * ("urgent" in row) for row in tags]
    score += gap_effect * gap + wander * np.sin(np.arange(n_rows) / 15)
    score += 0.5 * rng.logistic(size=n_rows) - 2.5
    y = LABELS[np.digitize(score, [0, 3][: n_classes - 1])] if n_classes else 100 + score
    return frame, y, rng.choice([0.5, 1.0, 1.0, 2.0], n_rows)


def teach(model, X, y, weights):
    """Learn these rows in order, and return the cumulative loss."""
    if isinstance(model, BaseEstimator):
        classes = {"classes": np.unique(y)} if is_classifier(model) else {}
        return model.partial_fit(X, y, sample_weight=weights, **classes).cumulative_loss_
    for x, target, weight in zip(X.to_dict("records"), y.tolist(), weights.tolist(), strict=True):
        model.learn_one(x, target, w=weight)
    return model.cumulative_loss


def answers(model, X):
    """Return the rows' `forecasts`, and a regressor's `quantiles`."""
    classifies = "Classifier" in type(model).__name__
    if isinstance(model, BaseEstimator):
        if classifies:
            return {"forecasts": model.predict_proba(X)}
        return {"forecasts": model.predict(X), "quantiles": model.predict_quantiles(X, QUANTILES)}
    rows = X.to_dict("records")
    if classifies:
        chances = [model.predict_proba_one(x) for x in rows]
        return {"forecasts": np.array([[p.get(k, 0.0) for k in LABELS] for p in chances])}
    quantiles = [list(model.predict_quantiles_one(x, QUANTILES).values()) for x in rows]
    return {
        "forecasts": np.array([model.predict_one(x) for x in rows]),
        "quantiles": np.array(quantiles),
    }
