"""Our time over a peer's, interleaved in one run, on one thread, warm.

Usage: python -m benchmarks.speed [words that select rows]
"""

from __future__ import annotations

import importlib.util
import subprocess
import sys
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any

import numpy as np
from river import compose, forest, linear_model, optim, preprocessing
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, RidgeCV, SGDRegressor
from threadpoolctl import threadpool_limits

from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf_sklearn

from .peers import VowpalWabbit
from .timing import Job, dict_rows, pairs, race, table

#: What is timed, the peer, the two jobs, the rows in a job, and the number of rounds.
Case = tuple[str, str, Job, Job, int, int]


def scaled(model: Any) -> Any:
    return preprocessing.StandardScaler() | model


def stream_job(model: Any, rows: list, rounds: int) -> Job:
    """Return a job that feeds one model the next part of a stream."""
    size = len(rows) // (rounds + 1)
    parts = iter([rows[start : start + size] for start in range(0, len(rows), size)])
    return lambda: pairs(model, next(parts))


def pair_cases() -> Iterator[Case]:
    regressor, classifier = sf_river.AdaptiveVAWRegressor, sf_river.AdaptiveLogisticClassifier
    cases = [
        ("Regressor", regressor(), scaled(linear_model.LinearRegression()), 10, 0),
        ("Regressor", regressor(), linear_model.BayesianLinearRegression(), 50, 0),
        ("Classifier", classifier(), scaled(linear_model.LogisticRegression()), 10, 2),
        ("Classifier", classifier(), scaled(linear_model.SoftmaxRegression()), 10, 5),
        ("Nonlinear", sf_river.AdaptiveRegressor(), scaled(forest.ARFRegressor(seed=0)), 10, 0),
    ]
    if importlib.util.find_spec("vowpalwabbit"):
        cases.append(("Regressor", regressor(), VowpalWabbit(), 10, 0))
    for name, ours, peer, d, n_classes in cases:
        size, rounds = (1000, 4) if name == "Nonlinear" else (1000, 30)
        rows = dict_rows(*table(size * (rounds + 1), d, n_classes))
        label = f"{name} pair, {d} features" + (f", {n_classes} classes" if n_classes else "")
        jobs = stream_job(ours, rows, rounds), stream_job(peer, rows, rounds)
        yield label, str(peer), *jobs, size, rounds


def raw_rows(n_rows: int) -> list[tuple[dict[str, Any], float]]:
    """Return rows of five numbers, five categories and a time."""
    rng, start = np.random.default_rng(0), datetime(2024, 1, 1)
    return [
        (
            x
            | {f"c{j}": f"v{rng.integers(10)}" for j in range(5)}
            | {"time": start + timedelta(hours=t)},
            y,
        )
        for t, (x, y) in enumerate(dict_rows(*table(n_rows, 5)))
    ]


def table_cases() -> Iterator[Case]:
    rows = raw_rows(500 * 21)
    calendar = compose.FuncTransformer(
        lambda x: {"hour": x["time"].hour, "day": x["time"].weekday()}
    )
    levels = (compose.SelectType(str) + calendar) | preprocessing.OneHotEncoder(drop_zeros=True)
    peer = (compose.SelectType(float) | preprocessing.StandardScaler()) + levels
    jobs = (
        stream_job(m, rows, 20)
        for m in (sf_river.AdaptiveVAWRegressor(), peer | linear_model.LinearRegression())
    )
    yield (
        "Regressor pair, 5 numbers, 5 categories, a time",
        "One-hot, scaler and SGD",
        *jobs,
        500,
        20,
    )


def sparse_cases() -> Iterator[Case]:
    rng = np.random.default_rng(0)
    words = rng.zipf(1.2, (1000 * 21, 20)) % 100_000
    rows = [({f"w{k}": 1 for k in row}, float(row[0] % 2)) for row in words.tolist()]
    models = sf_river.SparseLinearRegressor(), linear_model.LinearRegression(optim.AdaGrad(0.03))
    jobs = (stream_job(model, rows, 20) for model in models)
    yield "Sparse regressor pair, 20 words", "LinearRegression with AdaGrad", *jobs, 1000, 20


def fit_jobs(model: Any, X: np.ndarray, y: np.ndarray) -> tuple[Job, Job]:
    """Return jobs that fit a model and that predict with it."""
    fitted = cache(lambda: clone(model).fit(X, y))
    predict = "predict_proba" if hasattr(model, "predict_proba") else "predict"
    return lambda: clone(model).fit(X, y), lambda: getattr(fitted(), predict)(X)


def batch_cases() -> Iterator[Case]:
    regressor, classifier = sf_sklearn.AdaptiveVAWRegressor, sf_sklearn.AdaptiveLogisticClassifier
    for name, work, ours, peer, shape, rounds in [
        ("Regressor", "fit", regressor(), RidgeCV(), (100_000, 50), 5),
        ("Regressor", "fit", regressor(), RidgeCV(), (3000, 1000), 1),
        ("Classifier", "fit", classifier(), LogisticRegressionCV(), (100_000, 10, 2), 3),
        ("Classifier", "fit", classifier(), LogisticRegression(), (100_000, 10, 2), 3),
        ("Classifier", "fit", classifier(), LogisticRegression(), (20_000, 50, 2), 3),
        ("Classifier", "fit", classifier(), LogisticRegression(), (3000, 1000, 2), 1),
        ("Regressor", "predict", regressor(), RidgeCV(), (200_000, 50), 15),
        ("Classifier", "predict", classifier(), LogisticRegression(), (200_000, 10, 2), 15),
    ]:
        data, label = table(*shape), f"{name} {work}, {shape[0]:,} x {shape[1]:,}"
        jobs = (fit_jobs(model, *data)[work == "predict"] for model in (ours, peer))
        yield label, type(peer).__name__, *jobs, shape[0], rounds


def other_cases() -> Iterator[Case]:
    X, y = table(500, 10)

    def row_by_row(model: Any) -> None:
        for t in range(len(X)):
            model.partial_fit(X[t : t + 1], y[t : t + 1])

    ours, peer = sf_sklearn.AdaptiveVAWRegressor(), SGDRegressor()
    jobs = partial(row_by_row, ours), partial(row_by_row, peer)
    yield "partial_fit on one row", "SGDRegressor", *jobs, len(X), 9

    def start(module: str, name: str) -> Job:
        code = f"from {module} import {name} as M; m = M(); x = {{'a': 1.0}}"
        code += "; m.learn_one(x, 1.0); m.predict_one(x)"
        return partial(subprocess.run, [sys.executable, "-c", code], check=True)

    ours = start("sf_estimators.river", "AdaptiveVAWRegressor")
    peer = start("river.linear_model", "LinearRegression")
    yield "Warm start of a process", "LinearRegression", ours, peer, 1, 5


def main() -> None:
    warnings.simplefilter("ignore", FutureWarning)  # the peers' notices of changing defaults
    print("| Work | Peer | Ours, µs a row | Peer, µs a row | Ratio |\n|---|---|--:|--:|--:|")
    with threadpool_limits(1):
        for cases in (pair_cases, table_cases, sparse_cases, batch_cases, other_cases):
            for work, peer, our_job, peer_job, n_rows, rounds in cases():
                if all(word in work for word in sys.argv[1:]):
                    ours, theirs = (1e6 * t / n_rows for t in race([our_job, peer_job], rounds))
                    peer = peer.replace("|", "\\|")
                    line = (
                        f"| {work} | {peer} | {ours:,.2f} | {theirs:,.2f} | {ours / theirs:.2f} |"
                    )
                    print(line, flush=True)


if __name__ == "__main__":
    main()
