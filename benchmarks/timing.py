"""Synthetic rows, and interleaved timing, for the speed and scaling benchmarks."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from river import base

Job = Callable[[], object]


def table(n_rows: int, n_features: int, n_classes: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return standard normal features, and a noisy linear target or class."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    if not n_classes:
        return X, X @ rng.normal(size=n_features) + rng.normal(size=n_rows)
    scores = X @ rng.normal(size=(n_features, n_classes)) + rng.gumbel(size=(n_rows, n_classes))
    return X, scores.argmax(axis=1) == 1 if n_classes == 2 else scores.argmax(axis=1)


def dict_rows(X: np.ndarray, y: np.ndarray) -> list[tuple[dict[str, float], Any]]:
    names = [f"x{j}" for j in range(X.shape[1])]
    return [
        (dict(zip(names, x, strict=True)), v) for x, v in zip(X.tolist(), y.tolist(), strict=True)
    ]


def pairs(model: Any, rows: Sequence[tuple[Any, Any]]) -> None:
    """Predict and then learn each row."""
    predict = model.predict_proba_one if isinstance(model, base.Classifier) else model.predict_one
    for x, y in rows:
        predict(x)
        model.learn_one(x, y)


def seconds(job: Job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def race(jobs: Sequence[Job], rounds: int) -> list[float]:
    """Run the jobs in turn, after a round to warm up; return the median seconds of each."""
    times = [[seconds(job) for job in jobs] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0).tolist()
