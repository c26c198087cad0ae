"""What the forest costs, on Friedman's function: time beside boosted trees, latency and size.

Usage: python -m benchmarks.forest [SECTION ...]
"""

import argparse
import pickle
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import lightgbm
import numpy as np
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from threadpoolctl import threadpool_limits

from sf_estimators import river, sklearn

from .timing import dict_rows, pairs, seconds

LIGHTGBM = {"n_estimators": 400, "learning_rate": 0.05, "n_jobs": 1, "verbose": -1}


def tasks(n_rows: int, n_features: int = 10) -> Iterator[tuple[str, Any, Any]]:
    X, y = make_friedman1(n_rows, n_features, noise=1.0, random_state=0)
    for kind, target in (("Regressor", y), ("Classifier", y > 14)):
        getattr(sklearn, f"Adaptive{kind}")().fit(X[:900], target[:900]).predict(
            X[:900]
        )  # compiles
        yield kind, X, target


def stream() -> None:
    """100,000 pairs, beside one setting of LightGBM that is retrained at each 10% of growth."""
    for kind, X, y in tasks(100_000):
        rows, model = dict_rows(X, y), getattr(river, f"Adaptive{kind}")()
        peer, known, ours, theirs = getattr(lightgbm, f"LGBM{kind}")(**LIGHTGBM), 100, 0.0, []
        pairs(model, rows[:known])
        while known < len(y):
            ours += seconds(partial(pairs, model, rows[known : int(1.1 * known)]))
            theirs.append(seconds(partial(peer.fit, X[:known], y[:known])))
            known = int(1.1 * known)
        print(
            f"{kind}: {ours:.1f} s; LightGBM's {len(theirs)} fits {sum(theirs):.1f} s, "
            f"the longest {max(theirs):.1f} s; ratio {ours / sum(theirs):.2f}",
            flush=True,
        )


def batch() -> None:
    """One `fit` of 30,000 rows, and `predict` for 10,000."""
    import catboost

    for kind, X, y in tasks(40_000):
        quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
        for model in (
            getattr(sklearn, f"Adaptive{kind}")(),
            getattr(sklearn, f"Adaptive{kind}")(memory=0),
            getattr(lightgbm, f"LGBM{kind}")(**LIGHTGBM),
            getattr(catboost, f"CatBoost{kind}")(**quiet),
        ):
            fitted = clone(model)
            fit = seconds(partial(fitted.fit, X[:30_000], y[:30_000]))
            predict = seconds(partial(fitted.predict, X[30_000:]))
            P = getattr(fitted, "predict_proba", fitted.predict)(X[30_000:])
            truth = y[30_000:]
            loss = (P - truth) ** 2 if P.ndim == 1 else -np.log(np.where(truth, P[:, 1], P[:, 0]))
            name = f"{type(model).__name__} {getattr(model, 'memory', '')}"
            print(f"{name}: fit {fit:.2f} s, predict {predict:.3f} s, loss {loss.mean():.3f}")


def full_store() -> None:
    """The size and the pairs' times over two whole forests, once the store is full."""
    for kind, X, y in tasks(195_000):
        rows, model, times = dict_rows(X, y), getattr(river, f"Adaptive{kind}")(), []
        pairs(model, rows[:135_000])
        sizes = [len(pickle.dumps(model)) / 1e6]
        for t in range(135_000, len(rows)):
            start = time.thread_time()  # other processes' turns are not ours
            pairs(model, rows[t : t + 1])
            times.append(time.thread_time() - start)
        sizes.append(len(saved := pickle.dumps(model)) / 1e6)
        tracemalloc.start()
        pairs(loaded := pickle.loads(saved), rows[:1000])
        memory = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        median, high, most = np.quantile(times, [0.5, 0.999, 1])
        print(
            f"{loaded}: median {1e6 * median:.0f} µs; 99.9th percentile {high / median:.1f} times "
            f"that; slowest {1e3 * most:.1f} ms; pickles {sizes[0]:.1f} and {sizes[1]:.1f} MB; "
            f"{memory:.0f} MB in memory",
            flush=True,
        )


def main() -> None:
    sections = {f.__name__: f for f in (stream, batch, full_store)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    with threadpool_limits(1):
        for name in parser.parse_args().sections or sections:
            sections[name]()


if __name__ == "__main__":
    main()
