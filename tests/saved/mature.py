"""Mature models as commit f5183b1 pickled them, with their forecasts and their later loss.

That commit's package wrote `format_3_mature` with `python -m tests.saved.mature`.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from river import linear_model, preprocessing

from sf_estimators import river, sklearn
from tests import tickets

FOLDER = Path(__file__).parent / "format_3_mature"
SAVED_AT, N_ROWS, N_PROBES = 1200, 1500, 20
SAVED_ON_DAY, N_DAYS = 120, 150
#: What each story passes to `tickets`. That commit failed on a horizon with gaps that matter.
STORIES = {
    "plain": {},
    "horizon": {"gap_effect": 0.0},
    "late": {"gap_effect": 0.0, "wander": 8.0},
}
#: A name is an adapter, a class and a story.
NAMES = [
    "river-AdaptiveRegressor-plain",
    "river-AdaptiveRegressor-late",
    "river-AdaptiveClassifier-plain",
    "river-AdaptiveVAWRegressor-plain",
    "river-AKAARRegressor-plain",
    "river-SparseLinearRegressor-plain",
    "river-SparseLinearClassifier-plain",
    "sklearn-AdaptiveRegressor-plain",
    "sklearn-AdaptiveRegressor-horizon",
    "sklearn-AdaptiveClassifier-late",
    "sklearn-AdaptiveLogisticClassifier-plain",
    "sklearn-KernelLogisticClassifier-plain",
    "sklearn-AdaptiveMeanRegressor-plain",
    "sklearn-SparseLinearRegressor-plain",
    "sklearn-SparseLinearClassifier-plain",
]


def models():
    """Yield each model of the table of tickets, after its name."""
    small = {"budget": 16, "memory": 256, "forest_memory": 1024}
    for name in NAMES:
        adapter, class_name, story = name.split("-")
        kind = getattr({"river": river, "sklearn": sklearn}[adapter], class_name)
        params = {key: small[key] for key in small if hasattr(kind(), key)}
        yield name, kind(**params, **({} if story == "plain" else {"horizon": 20}))
    for name, ours, theirs in [
        ("Regressor", river.AdaptiveVAWRegressor("fast"), linear_model.LinearRegression()),
        ("Classifier", river.AdaptiveLogisticClassifier("fast"), linear_model.SoftmaxRegression()),
    ]:
        members = [ours, preprocessing.StandardScaler() | theirs]
        yield f"river-Aggregated{name}-plain", getattr(river, f"Aggregated{name}")(members)


def table(name):
    adapter, kind, story = name.split("-")
    n_classes = {"river": 3, "sklearn": 2}[adapter] if "Classifier" in kind else 0
    X, y, weights = tickets.tickets(N_ROWS, n_classes, **STORIES[story])
    if "Aggregated" in kind:
        X = X[["age", "cost", "size"]]
    if "Sparse" in kind:
        X = X.drop(columns="time").assign(year=2000 + X["size"])
    return X, y, weights


def teach(name, model, span):
    return tickets.teach(model, *(part[span] for part in table(name)))


def answers(name, model):
    return tickets.answers(model, table(name)[0][-N_PROBES:])


def sales():
    """Return three shops' sales on business days, with a price, a promotion and a region."""
    rng = np.random.default_rng(3)
    days = pd.bdate_range("2024-01-01", periods=N_DAYS)
    frame = pd.DataFrame({"shop": ["a", "b", "c"] * N_DAYS, "day": days.repeat(3)})
    frame["price"] = rng.uniform(1, 2, len(frame))
    frame["promotion"] = rng.choice(["none", "none", "leaflet", "radio"], len(frame))
    frame["region"] = ["north", "north", "south"] * N_DAYS
    usual = np.tile([30, 200, 900], N_DAYS) * (1 + 0.5 * (frame["day"].dt.day_of_week == 4))
    rate = usual * (1 + 0.4 * (frame["promotion"] == "radio")) / frame["price"]
    return frame, rng.poisson(rate).astype(float)


def outlook(forecaster):
    ahead = sales()[0][3 * SAVED_ON_DAY :][:15]
    frame = forecaster.forecast_many(5, ahead, quantiles=[0.1, 0.9])
    return {
        "forecasts": frame["forecast"].to_numpy(),
        "quantiles": frame[["q0.1", "q0.9"]].to_numpy(),
    }


def go_on_selling(forecaster):
    """Forecast and learn the later days, and return the sum of the squared relative errors."""
    X, y = (part[3 * SAVED_ON_DAY :] for part in sales())
    loss = 0.0
    for x, sold in zip(X.to_dict("records"), y.tolist(), strict=True):
        loss += (forecaster.forecast(1, [x])[0] / sold - 1) ** 2
        forecaster.learn_one(sold, x)
    return loss


def write(name, **record):
    (FOLDER / f"{name}.pkl.xz").write_bytes(lzma.compress(pickle.dumps(record)))


def read(name):
    """Return the pickled `model`, its `answers`, and the `loss` of the rows after it was saved."""
    return pickle.loads(lzma.decompress((FOLDER / f"{name}.pkl.xz").read_bytes()))


if __name__ == "__main__":
    FOLDER.mkdir()  # fails if the fixtures exist, as they must stay as they are
    for name, model in models():
        if name.startswith("sklearn") and name.endswith("plain"):
            before = model.fit(*(part[:SAVED_AT] for part in table(name))).cumulative_loss_
        else:
            before = teach(name, model, slice(SAVED_AT))
        assert model.__getstate__()["format"] == 3
        saved, said = pickle.dumps(model), answers(name, model)
        loss = teach(name, model, slice(SAVED_AT, None)) - before
        write(name, model=saved, answers=said, loss=loss)
    model = river.SeriesForecaster(series="shop", time="day")
    model.learn_many(*(part[: 3 * SAVED_ON_DAY] for part in sales()))
    saved, said = pickle.dumps(model), outlook(model)
    write("river-SeriesForecaster", model=saved, answers=said, loss=go_on_selling(model))
