"""The data sets of the accuracy benchmark and the demo, and how a stream is scored."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from river import base, datasets
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits

from sf_estimators.plot import progressive_losses


def _from_river(dataset: Any) -> pd.DataFrame:
    return pd.DataFrame([{**x, "target": y} for x, y in dataset])


BUNDLED = {
    "regression": {
        "diabetes": lambda: load_diabetes(as_frame=True, scaled=False).frame,
        "trump_approval": lambda: _from_river(datasets.TrumpApproval()),
    },
    "classification": {
        "breast_cancer": lambda: load_breast_cancer(as_frame=True).frame,
        "digits": lambda: load_digits(as_frame=True).frame,
        "phishing": lambda: _from_river(datasets.Phishing()),
        "segment": lambda: _from_river(datasets.ImageSegments()),
    },
}


def tables(folder: Path | None, task: str) -> Iterator[tuple[str, np.ndarray, np.ndarray, int]]:
    """Yield each table's name, features, target and number of classes (0 for regression)."""
    if folder is None:
        frames = {name: load() for name, load in BUNDLED[task].items()}
    else:
        paths = sorted((folder / task).glob("*.csv.gz"))
        frames = {path.name.removesuffix(".csv.gz"): pd.read_csv(path) for path in paths}
    for name, frame in frames.items():
        y, X = frame.pop("target").to_numpy(), frame.to_numpy(float)
        if task == "regression":
            yield name, X, y.astype(float), 0
        else:
            classes, codes = np.unique(y, return_inverse=True)
            yield name, X, codes == 1 if len(classes) == 2 else codes, len(classes)


def late_loss(model: Any, rows: list[tuple[Any, Any]], delay: int) -> float:
    """Return the mean loss from row 100 on, when each target comes `delay` forecasts late."""
    losses = []
    for t, (x, y) in enumerate(rows):
        if isinstance(y, float):
            error = model.predict_one(x) - y
            losses.append(error * error)
        else:
            losses.append(-math.log(max(model.predict_proba_one(x).get(y, 0.0), 1e-15)))
        if t >= delay:
            model.learn_one(*rows[t - delay])
    return float(np.nan_to_num(np.mean(losses[100:]), nan=math.inf))


def progressive_loss(model: Any, rows: list[tuple[Any, Any]]) -> float:
    """Predict and then learn each row; return the mean loss, or infinity if the model diverges.

    Regression scores the squared error from the second row on. Classification scores the log
    loss with probabilities floored at 1e-15, and 1 / K on the first row of each class.
    """
    losses = progressive_losses(model, rows)
    if isinstance(model, base.Classifier):
        return float(losses.filled(math.log(len({y for _, y in rows}))).mean())
    return float(losses.mean())
