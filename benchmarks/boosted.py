"""LightGBM as a practitioner would run it, at every setting of a small grid."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

TREES = (25, 50, 100, 200, 400)
SKIP = 100


def features(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a frame with native categories, and calendar columns in place of `time`."""
    frame = frame.copy()
    if "time" in frame:
        time = pd.to_datetime(frame.pop("time"), format="ISO8601")
        seconds = (time - time.iloc[0]).dt.total_seconds()
        frame = frame.assign(
            t=seconds, h=time.dt.hour, d=time.dt.day_of_week, s=time.dt.day_of_year
        )
    frame = frame.astype({c: "category" for c in frame if frame[c].dtype.kind not in "fiub"})
    return frame.set_axis([f"x{j}" for j in range(frame.shape[1])], axis=1)


def _losses(X: pd.DataFrame, y: Any, train: Any, test: Any, leaves: int) -> Iterator[np.ndarray]:
    """Yield the test rows' losses for each number of trees."""
    import lightgbm  # only here, as recorded losses need none

    options: dict[str, Any] = {
        "num_leaves": leaves,
        "learning_rate": 0.05,
        "verbose": -1,
        "num_threads": 1,
    }
    if y.dtype != float:
        options |= (
            {"objective": "multiclass", "num_class": y.max() + 1}
            if y.max() > 1
            else {"objective": "binary"}
        )
    model = lightgbm.train(options, lightgbm.Dataset(X.iloc[train], y[train]), TREES[-1])
    for trees in TREES:
        P, truth = np.asarray(model.predict(X.iloc[test], num_iteration=trees)), y[test]
        if y.dtype == float:
            yield (P - truth) ** 2
        else:
            P = np.c_[1 - P, P] if P.ndim == 1 else P
            losses = -np.log(P[np.arange(len(truth)), truth].clip(1e-15))
            yield np.where(np.isin(truth, y[train]), losses, math.log(P.shape[1]))


def boosted(frame: pd.DataFrame, y: Any, start: int = SKIP) -> dict[str, float]:
    """Return mean losses from row `start` on, retraining whenever the data has grown by 10%."""
    X, results = features(frame), {}
    for leaves in (6, 31):
        known, totals = start, np.zeros(len(TREES))
        while known < len(y):
            upto = min(math.ceil(1.1 * known), len(y))
            totals += [
                each.sum() for each in _losses(X, y, slice(known), slice(known, upto), leaves)
            ]
            known = upto
        results |= {
            f"{leaves}x{t}": total / (len(y) - start)
            for t, total in zip(TREES, totals, strict=True)
        }
    return results


def boosted_batch(frame: pd.DataFrame, y: Any) -> dict[str, float]:
    train, test = np.split(np.random.default_rng(0).permutation(len(y)), [int(0.75 * len(y))])
    return {
        f"{leaves}x{trees}": float(losses.mean())
        for leaves in (6, 15, 31)
        for trees, losses in zip(
            TREES, _losses(features(frame), y, train, test, leaves), strict=True
        )
    }
