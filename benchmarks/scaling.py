"""How time and memory grow, and the slowest row.

Usage: python -m benchmarks.scaling [SECTION ...]
"""

from __future__ import annotations

import pickle
import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
from sklearn.linear_model import LogisticRegression, RidgeCV
from threadpoolctl import threadpool_limits

from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf_sklearn

from .timing import Job, dict_rows, pairs, seconds, table


def peak_bytes(job: Job) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def sizes() -> None:
    print("| Model | Features | Rows | µs a row | Over the peer | Peak MB | X, MB | Saved MB |")
    for kind, peer, n_classes in [
        (sf_sklearn.AdaptiveVAWRegressor, RidgeCV, 0),
        (sf_sklearn.AdaptiveLogisticClassifier, LogisticRegression, 2),
    ]:
        kind().fit(*table(300, 2, n_classes))  # loads the compiled code
        for d, fewest in [(10, 100_000), (50, 20_000), (200, 5000), (1000, 1000)]:
            for n_rows in (fewest, 10 * fewest):
                (X, y), model = table(n_rows, d, n_classes), kind()
                peak = peak_bytes(partial(model.fit, X, y))
                ours, theirs = (seconds(partial(m.fit, X, y)) for m in (model, peer()))
                print(
                    f"| {kind.__name__} | {d:,} | {n_rows:,} | {1e6 * ours / n_rows:,.1f} "
                    f"| {ours / theirs:.1f} | {peak / 1e6:.1f} | {X.nbytes / 1e6:.0f} "
                    f"| {len(pickle.dumps(model)) / 1e6:.3f} |",
                    flush=True,
                )


def long_streams() -> None:
    X, y = table(1_000_000, 3)
    idle = (np.arange(len(y)) // 100_000) % 2 == 0
    X[idle], y[idle] = X[0], y[0]
    for model, target in [
        (sf_sklearn.AdaptiveVAWRegressor(drift=True, shuffle=False), y),
        (sf_sklearn.AdaptiveLogisticClassifier(drift=True, shuffle=False), y > 0),
    ]:
        losses = [model.fit(X[:n], target[:n]).cumulative_loss_ for n in (-50_000, None)]
        clean = model.fit(X[-100_000:], target[-100_000:]).cumulative_loss_ / 2
        print(f"{model}: loss after idling over a fresh model's: {np.diff(losses)[0] / clean:.3f}")

    for model, n_classes in [
        (sf_river.AKAARRegressor(), 0),
        (sf_river.KernelLogisticClassifier(), 2),
    ]:
        rows = dict_rows(*table(100_000, 10, n_classes))
        for start in range(0, len(rows), 5000):
            cost = seconds(partial(pairs, model, rows[start : start + 5000])) / 5000
            if start + 5000 in (10_000, 100_000):
                size = len(pickle.dumps(model)) / 1e6
                print(f"{model} at row {start + 5000:,}: {1e6 * cost:.0f} µs a pair, {size:.2f} MB")

    for sparse in (sf_river.SparseLinearClassifier(), sf_river.SparseLinearRegressor()):
        rng, keys = np.random.default_rng(0), set()
        for t in range(1, 110_001):
            label = bool(rng.integers(2))
            x = dict.fromkeys([int(label), *rng.integers(2, 1_200_000, 19).tolist()], 1)
            sparse.learn_one(x, label)
            keys.update(x)
            if t in (6000, 110_000):
                size, loss = len(pickle.dumps(sparse)) / len(keys), sparse.cumulative_loss / t
                print(f"{sparse} with {len(keys):,} keys: {size:.0f} bytes a key, loss {loss:.4f}")

    rng, model = np.random.default_rng(0), sf_river.AdaptiveVAWRegressor()
    for t in range(1, 1_000_001):
        model.learn_one({"id": f"u{t}", "a": rng.normal()}, rng.normal())
        if t in (300_000, 1_000_000):
            print(f"{model} after {t:,} levels: {len(pickle.dumps(model)) / 1e6:.1f} MB")


def latency() -> None:
    print("| Model | Median µs | Slowest ms | At row |")
    for name in (
        "AdaptiveVAWRegressor",
        "AdaptiveLogisticClassifier",
        "AKAARRegressor",
        "KernelLogisticClassifier",
        "AdaptiveRegressor",
        "AdaptiveClassifier",
    ):
        rows, times = dict_rows(*table(1000, 10, 2 * ("Classifier" in name))), []
        for _ in range(5):
            model = getattr(sf_river, name)()
            times.append([seconds(partial(model.learn_one, x, y)) for x, y in rows])
        each = np.median(times, axis=0)
        median, slowest = 1e6 * np.median(each), 1e3 * each.max()
        print(f"| {name} | {median:.1f} | {slowest:.1f} | {each.argmax() + 1} |")


def main() -> None:
    sections = {f.__name__: f for f in (sizes, long_streams, latency)}
    warnings.simplefilter("ignore", FutureWarning)
    with threadpool_limits(1):
        for name in sys.argv[1:] or sections:
            sections[name]()


if __name__ == "__main__":
    main()
