"""Our loss on tables as people have them, over that of an encoded linear model and of LightGBM.

Usage: python -m benchmarks.tables FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.accuracy`, with a `raw` folder of the same layout inside it.
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_squared_error

from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf_sklearn
from sf_estimators.plot import progressive_losses

from . import boosted
from .accuracy import ESTIMATORS, report

SKIP = 100
TASKS = ("regression", "classification")


def standard_tables(folder: Path, task: str) -> Iterator[tuple[str, pd.DataFrame, Any, dict]]:
    """Yield each table's name, first 10,000 rows (4,000 of many classes), targets and peers."""
    recorded = folder / "peers.json"
    peers = json.loads(recorded.read_text()).get(task, {}) if recorded.exists() else {}
    for path in sorted((folder / task).glob("*.csv.gz")):
        name, frame = path.name.removesuffix(".csv.gz"), pd.read_csv(path, nrows=10_000)
        if task == "classification" and frame["target"].nunique() > 5:
            frame = frame[:4000].copy()
        y = frame.pop("target").to_numpy()
        y = y.astype(float) if task == "regression" else np.unique(y, return_inverse=True)[1]
        yield name, frame, y, peers.get(name, {})


def stream_loss(model: Any, frame: pd.DataFrame, y: Any) -> float:
    losses = progressive_losses(model, list(zip(frame.to_dict("records"), y.tolist(), strict=True)))
    return float(losses.filled(math.log(len(np.unique(y))))[SKIP:].mean())


def encoded(folder: Path) -> None:
    """The linear models on raw tables, over river's best one-hot, calendar and scaler pipeline."""
    for task in TASKS:
        estimator = ESTIMATORS[task, "linear"]
        ratios = {
            name: stream_loss(getattr(sf_river, estimator)(), frame, y)
            / min(peers["encoded"].values())
            for name, frame, y, peers in standard_tables(folder / "raw", task)
        }
        report(f"Raw stream, {estimator}", ratios)


def batch_loss(model: Any, frame: pd.DataFrame, y: Any) -> float:
    train, test = np.split(np.random.default_rng(0).permutation(len(y)), [int(0.75 * len(y))])
    model.fit(frame.iloc[train], y[train])
    if y.dtype == float:
        return mean_squared_error(y[test], model.predict(frame.iloc[test]))
    return log_loss(y[test], model.predict_proba(frame.iloc[test]), labels=model.classes_)


def _against_lightgbm(folder: Path, group: str, adapter: Any, loss: Callable) -> None:
    for place in (folder, folder / "raw"):
        for task in TASKS:
            estimator, ratios = ESTIMATORS[task, "nonlinear"], {}
            for name, frame, y, peers in standard_tables(place, task):
                theirs = peers.get(group) or getattr(boosted, group)(frame, y)
                ratios[name] = loss(getattr(adapter, estimator)(), frame, y) / min(theirs.values())
            if ratios:
                report(f"{group}, {(place / task).relative_to(folder)}", ratios)


def stream(folder: Path) -> None:
    """The kernel models, row by row, over the best retrained LightGBM."""
    _against_lightgbm(folder, "boosted", sf_river, stream_loss)


def batch(folder: Path) -> None:
    """The same after one fit on three quarters of the rows."""
    _against_lightgbm(folder, "boosted_batch", sf_sklearn, batch_loss)


def main() -> None:
    sections = {f.__name__: f for f in (encoded, stream, batch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    for name in options.only:
        sections[name](options.folder)


if __name__ == "__main__":
    main()
