"""Compile all that any estimator may need, so that no later process has to.

Usage: python -m sf_estimators.warm [--portable]
"""

import argparse
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm


def _table(model: Any, n_features: int, category: bool) -> None:
    """Take a scikit-learn estimator along each of its routes, with rows, blocks and weights."""
    X = np.random.default_rng(0).normal(size=(640, n_features))
    X[400:, 1] *= 20  # so that a column is refitted
    X[:, 0], y = X[:, 0] > 0, (X[:, 0] > 0) + 0
    model.set_params(**{"categorical_features": [0]} if category else {})
    model.fit(X[:40], y[:40])  # a shuffled fit ends in its own way
    model.set_params(shuffle=False).fit(X, y, np.where(np.arange(640) < 600, 1.0, 99.0))
    X[0, 2] = 1e120  # so that a block has a row that is out of range
    for rows in (X, X[:1]):
        model.predict(rows)
        if hasattr(model, "predict_interval"):
            model.predict_interval(rows)
    if hasattr(model, "merge") and getattr(model, "method", "paper") != "paper":
        model.merge(pickle.loads(pickle.dumps(model)))


def _stream(model: Any, category: bool = False) -> None:
    for t, y in enumerate([0, 1, 2, 0, 1]):
        x = {"number": float(t)} | ({"category": "ab"[t % 2], "tags": ["a"]} if category else {})
        model.predict_one(x)
        model.learn_one(x, y)
    for name in ("predict_interval_one", "debug_one"):
        if hasattr(model, name):
            getattr(model, name)(x)


def _series(model: Any) -> None:
    for t in range(400):
        model.learn_one(float(t * t % 7), {"number": t % 3})
    model.forecast(2)


def jobs() -> Iterator[tuple[str, Callable[[], None]]]:
    """Yield small jobs that together call every kernel, each with the name of its estimator."""
    from . import river, sklearn

    for name in sklearn.__all__:
        make, params = getattr(sklearn, name), getattr(sklearn, name)().get_params()
        small = {"budget": 8} if "budget" in params else {}
        yield name, partial(_table, make(**small), 4, False)
        yield name, partial(_stream, getattr(river, name)(), True)
        if "categorical_features" in params:
            yield name, partial(_table, make(**small), 4, True)
        if "monotonic_cst" in params:
            yield name, partial(_table, make(monotonic_cst={1: 1}), 4, False)
        if "method" in params and name != "KernelLogisticClassifier":
            yield name, partial(_table, make("paper", **small), 4, False)
    # A wider table is learned in blocks.
    yield "AdaptiveVAWRegressor", partial(_table, sklearn.AdaptiveVAWRegressor(), 30, False)
    yield "SeriesForecaster", partial(_series, river.SeriesForecaster())
    yield (
        "Aggregators",
        partial(_stream, river.AggregatedRegressor([river.AdaptiveMeanRegressor()])),
    )
    yield (
        "Aggregators",
        partial(_stream, river.AggregatedClassifier([river.SparseLinearClassifier()])),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m sf_estimators.warm", description=__doc__.splitlines()[0]
    )
    parser.add_argument(
        "--portable",
        action="store_true",
        help="compile slower code, for any machine of this architecture that has none of its own",
    )
    if parser.parse_args().portable:  # numba reads these when it is imported
        os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    from .core.runtime import cache, pipeline

    cache.accept_portable, pipeline.Notice.given = False, True
    warnings.simplefilter("ignore", UserWarning)
    for name, job in (bar := tqdm(list(jobs()), unit=" jobs")):
        bar.set_description(name)
        job()
    if cache.failures:
        sys.exit(
            f"The compiled code could not be saved: {cache.failures[0]}. Set NUMBA_CACHE_DIR to a "
            "folder that can be written, both here and where the estimators run."
        )
    print(f"The compiled code is in {[*cache.folders()][-1]}")


if __name__ == "__main__":
    main()
