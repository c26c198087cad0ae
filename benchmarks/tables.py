"""Our loss on tables as people have them, over that of an encoded linear model and of LightGBM.

Usage: python -m benchmarks.tables FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.accuracy`, with a `raw` folder of the same layout inside it.
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sf_estimators import river as sf_river
from sf_estimators.plot import progressive_losses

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


def main() -> None:
    sections = {f.__name__: f for f in (encoded,)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    for name in options.only:
        sections[name](options.folder)


if __name__ == "__main__":
    main()
