"""Our loss on tables as people have them, over that of an encoded linear model or of one fit.

Usage: python -m benchmarks.tables FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.accuracy`, with a `raw` folder of the same layout inside it.
"""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.base import clone
from sklearn.metrics import log_loss, mean_squared_error

from sf_estimators import dask as sf_dask
from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf_sklearn
from sf_estimators.plot import progressive_losses

from .accuracy import ESTIMATORS, report

SKIP = 100
TASKS = ("regression", "classification")


def standard_tables(
    folder: Path, task: str, whole: bool = False
) -> Iterator[tuple[str, pd.DataFrame, Any, dict]]:
    """Yield each table's name, first 10,000 rows (4,000 of many classes), targets and peers."""
    recorded = folder / "peers.json"
    peers = json.loads(recorded.read_text()).get(task, {}) if recorded.exists() else {}
    for path in sorted((folder / task).glob("*.csv.gz")):
        name, frame = (
            path.name.removesuffix(".csv.gz"),
            pd.read_csv(path, nrows=None if whole else 10_000),
        )
        many = task == "classification" and frame["target"].nunique() > 5
        frame = frame[: 4000 if many and not whole else None].copy()
        y = frame.pop("target").to_numpy()
        y = y.astype(float) if task == "regression" else np.unique(y, return_inverse=True)[1]
        text = [c for c in frame.select_dtypes(["object", "string"]) if c != "time"]
        yield name, frame.astype(dict.fromkeys(text, "category")), y, peers.get(name, {})


def stream_loss(model: Any, frame: pd.DataFrame, y: Any, skip: int = SKIP) -> float:
    if hasattr(model, "nominal_attributes"):  # dicts do not say that a digit is a level
        model = model.clone({"nominal_attributes": list(frame.select_dtypes("category"))})
    losses = progressive_losses(model, list(zip(frame.to_dict("records"), y.tolist(), strict=True)))
    return float(losses.filled(math.log(len(np.unique(y))))[skip:].mean())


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


def split(n_rows: int) -> list[np.ndarray]:
    """Return the training rows and the test rows."""
    return np.split(np.random.default_rng(0).permutation(n_rows), [int(0.75 * n_rows)])


def batch_loss(model: Any, frame: pd.DataFrame, y: Any, fit: Callable | None = None) -> float:
    train, test = split(len(y))
    model = (fit or type(model).fit)(model, frame.iloc[train], y[train])
    if y.dtype == float:
        return mean_squared_error(y[test], model.predict(frame.iloc[test]))
    return log_loss(y[test], model.predict_proba(frame.iloc[test]), labels=model.classes_)


def four_parts(model: Any, frame: pd.DataFrame, y: Any) -> Any:
    parts = [clone(model).fit(frame[k::4], y[k::4]) for k in range(4)]
    return reduce(type(model).merge, parts)


def sorted_on_dask(model: Any, frame: pd.DataFrame, y: Any) -> Any:
    table = frame.assign(target=y).sort_values("target", ignore_index=True)
    table = dd.from_pandas(table, npartitions=4)
    return sf_dask.fit(model, table.drop(columns="target"), table["target"])


def merged(folder: Path) -> None:
    """Test loss of four merged parts, and of Dask on a table sorted by target, over one fit's."""
    for way in (four_parts, sorted_on_dask):
        everything = {}
        for task in TASKS:
            make, ratios = getattr(sf_sklearn, ESTIMATORS[task, "linear"]), {}
            for place in (folder, folder / "raw"):
                for name, frame, y, _ in standard_tables(place, task):
                    ratios[name] = batch_loss(make(), frame, y, way) / batch_loss(make(), frame, y)
            report(f"{way.__name__}, {task}", ratios)
            everything |= ratios
        print(f"{way.__name__}: {gmean([*everything.values()]):.3f}")


def run_sections(description: str, *functions: Callable[[Path], None]) -> None:
    """Run the sections that the command line names, on its folder."""
    sections = {f.__name__: f for f in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    for name in options.only:
        sections[name](options.folder)


if __name__ == "__main__":
    run_sections(__doc__, encoded, merged)
