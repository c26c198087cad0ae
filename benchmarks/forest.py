"""What the first choice costs: its time beside boosted trees, its slowest rows and its size.

Usage: python -m benchmarks.forest FOLDER [--only SECTION ...]

FOLDER is that of `benchmarks.boosting`. The streams are of Friedman's function.
"""

import pickle
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
from sklearn.datasets import make_friedman1
from threadpoolctl import threadpool_limits

from sf_estimators import river, sklearn

from . import boosted
from .accuracy import report
from .tables import TASKS, run_sections, split, standard_tables
from .timing import dict_rows, pairs, seconds

LIGHTGBM = {"n_estimators": 400, "learning_rate": 0.05, "n_jobs": 1, "verbose": -1}


def tasks(n_rows: int, n_features: int = 10) -> Iterator[tuple[str, Any, Any]]:
    X, y = make_friedman1(n_rows, n_features, noise=1.0, random_state=0)
    for kind, target in (("Regressor", y), ("Classifier", y > 14)):
        getattr(sklearn, f"Adaptive{kind}")().fit(X[:900], target[:900])  # compiles
        yield kind, X, target


def stream(folder: Path) -> None:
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


def _fit_and_predict(model: Any, X: Any, y: Any) -> list[float]:
    train, test = split(len(y))
    fit = seconds(partial(model.fit, X.iloc[train], y[train]))
    return [fit, seconds(partial(getattr(model, "predict_proba", model.predict), X.iloc[test]))]


def batch(folder: Path) -> None:
    """`fit` and `predict` on the business tables, over LightGBM's and CatBoost's."""
    import catboost

    quiet, times = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}, {}
    for task, kind in zip(TASKS, ("Regressor", "Classifier"), strict=True):
        for name, frame, y, _ in standard_tables(folder / "business", task):
            coded = boosted.features(frame)
            levels = {key: coded[key].cat.codes for key in coded.select_dtypes("category")}
            jobs = [
                (getattr(sklearn, f"Adaptive{kind}")(), frame),
                (getattr(lightgbm, f"LGBM{kind}")(**LIGHTGBM), coded),
            ]
            runs = np.median([[_fit_and_predict(*job, y) for job in jobs] for _ in range(3)], 0)
            peer = getattr(catboost, f"CatBoost{kind}")(cat_features=list(levels), **quiet)
            times[name] = np.vstack([runs, _fit_and_predict(peer, coded.assign(**levels), y)])
    for i, work in enumerate(("fit", "predict")):
        for j, title in enumerate(("LightGBM", "CatBoost"), 1):
            report(f"{work}, over {title}", {name: t[0, i] / t[j, i] for name, t in times.items()})


def full_store(folder: Path) -> None:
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


if __name__ == "__main__":
    with threadpool_limits(1):
        run_sections(__doc__, batch, stream, full_store)
