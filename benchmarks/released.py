"""This checkout beside an earlier release, in one run: forecasts, first start, pickles and speed.

Usage: python -m benchmarks.released COMMIT [FOLDER] [--only SECTION ...]

FOLDER is that of `benchmarks.tables`, and only `forecasts` and `business` need it.
"""

from __future__ import annotations

import argparse
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn.metrics import log_loss, mean_squared_error
from threadpoolctl import threadpool_limits

from sf_estimators.plot import progressive_losses

from . import boosted
from .accuracy import ESTIMATORS, report
from .speed import raw_rows, stream_job
from .tables import TASKS, split, standard_tables
from .timing import dict_rows, race, table

PACKAGES = ("sf_estimators", "sf_released")
COLD = """
import time, numpy as np
from {}.sklearn import {} as Model
X = np.random.default_rng(0).normal(size=(4000, 10))
start = time.perf_counter()
Model().fit(X, (np.sin(X[:, 0]) + X[:, 1]).round()).predict(X)
print(time.perf_counter() - start)
"""


def both(adapter: str, name: str, **params: Any) -> list[Any]:
    return [getattr(importlib.import_module(f"{p}.{adapter}"), name)(**params) for p in PACKAGES]


def forecasts(folder: Path) -> None:
    """The largest gap between the two releases, over the deviation of what is compared."""
    gaps = {}
    for place in (folder, folder / "raw", folder / "business"):
        for task in TASKS:
            for name, frame, y, _ in standard_tables(place, task):
                rows = list(zip(frame.to_dict("records"), y.tolist(), strict=True))
                nominal, cut = list(frame.select_dtypes("category")), 3 * len(y) // 4
                for estimator in (ESTIMATORS[task, kind] for kind in ("linear", "nonlinear")):
                    streamed = both("river", estimator, nominal_attributes=nominal)
                    fitted = [m.fit(frame[:cut], y[:cut]) for m in both("sklearn", estimator)]
                    for way, (new, old) in {
                        "stream": [progressive_losses(m, rows).filled(0) for m in streamed],
                        "fit": [
                            getattr(m, "predict_proba", m.predict)(frame[cut:]) for m in fitted
                        ],
                    }.items():
                        gaps[name, estimator, way] = np.abs(new - old).max() / old.std()
    print(f"{len(gaps)} runs; median gap {np.median([*gaps.values()]):.0e}; the largest:")
    for key in sorted(gaps, key=gaps.__getitem__)[-5:]:
        print(f"  {' '.join(key)}: {gaps[key]:.0e}")


def cold(folder: Path) -> None:
    """One `fit` and `predict` of 4,000 x 10 on an empty cache, in seconds."""

    def first_use(package: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-c", COLD.format(package, "AdaptiveRegressor")]
            return float(subprocess.check_output(command, env=env))

    new, old = np.median([[first_use(package) for package in PACKAGES] for _ in range(3)], axis=0)
    print(f"Cold AdaptiveRegressor: {new:.1f} s, released {old:.1f} s, ratio {new / old:.2f}")


def pickles(folder: Path) -> None:
    new, old = (
        len(pickle.dumps(m.fit(*table(4000, 10)))) for m in both("sklearn", "AdaptiveRegressor")
    )
    print(f"Its pickle: {new / 1e6:.1f} MB, released {old / 1e6:.1f} MB, ratio {new / old:.2f}")


def pairs(folder: Path) -> None:
    """Time of a predict-and-learn pair over the release's."""
    for name in (*ESTIMATORS.values(), "AdaptiveRegressor", "AdaptiveClassifier"):
        for label, rows in (("numbers", dict_rows(*table(10_100, 10))), ("raw", raw_rows(10_100))):
            rows = [(x, y if "Regressor" in name else y > 0) for x, y in rows]
            new, old = race([stream_job(model, rows, 100) for model in both("river", name)], 100)
            print(f"{name}, {label}: {1e4 * new:.1f} µs, ratio {new / old:.2f}", flush=True)


def batches(folder: Path) -> None:
    """Time of a linear `fit`, and of `predict` for the same rows, over the release's."""
    for name, n_classes in (("AdaptiveVAWRegressor", 0), ("AdaptiveLogisticClassifier", 2)):
        for n_rows, n_columns in ((50_000, 5), (20_000, 50), (10_000, 200), (3000, 1000)):
            (X, y), models = table(n_rows, n_columns, n_classes), both("sklearn", name)
            fit = np.divide(*race([partial(model.fit, X, y) for model in models], 3))
            predict = np.divide(*race([partial(model.predict, X) for model in models], 5))
            print(f"{name}, {n_columns} columns: fit {fit:.2f}, predict {predict:.2f}", flush=True)


def _fit_and_predict(model: Any, X: Any, y: Any) -> list[float]:
    """Return the processor's seconds for `fit` and for `predict`, and the test loss."""
    train, test = split(len(y))
    known, fresh = X.iloc[train], X.iloc[test]
    start = time.process_time()
    model.fit(known, y[train])
    fitted = time.process_time()
    P = getattr(model, "predict_proba", model.predict)(fresh)
    times = [fitted - start, time.process_time() - fitted]
    return [*times, (mean_squared_error if y.dtype == float else log_loss)(y[test], P)]


def business(folder: Path, rounds: int = 3) -> None:
    """`AdaptiveRegressor` and `AdaptiveClassifier` over the release, LightGBM and CatBoost."""
    import catboost
    import lightgbm

    results = {}
    for task, kind in zip(TASKS, ("Regressor", "Classifier"), strict=True):
        for name, frame, y, _ in standard_tables(folder / "business", task):
            coded, (new, old) = boosted.features(frame), both("sklearn", f"Adaptive{kind}")
            levels = list(coded.select_dtypes("category"))
            light = getattr(lightgbm, f"LGBM{kind}")(
                n_estimators=400, learning_rate=0.05, n_jobs=1, verbose=-1
            )
            cat = getattr(catboost, f"CatBoost{kind}")(
                cat_features=levels, thread_count=1, verbose=0, allow_writing_files=False
            )
            jobs = (new, frame), (old, frame), (light, coded)
            runs = np.median(
                [[_fit_and_predict(*job, y) for job in jobs] for _ in range(rounds)], 0
            )
            codes = coded.assign(**{column: coded[column].cat.codes for column in levels})
            results[name] = np.vstack([runs, _fit_and_predict(cat, codes, y)])
            print(name, "fit, predict, loss:", *(runs[0] / results[name][1:]).round(3), flush=True)
    for i, what in enumerate(("fit", "predict", "loss")):
        if what != "loss":
            print(f"{what}: {gmean([each[0, i] for each in results.values()]):.3f} s")
        for j, peer in enumerate(("the release", "LightGBM", "CatBoost"), 1):
            report(f"{what}, over {peer}", {name: r[0, i] / r[j, i] for name, r in results.items()})


def main() -> None:
    sections = {f.__name__: f for f in (cold, pickles, pairs, batches, forecasts, business)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as place, threadpool_limits(1):
        command = ["git", "archive", f"--prefix={PACKAGES[1]}/", f"{options.commit}:{PACKAGES[0]}"]
        subprocess.run(
            ["tar", "-x", "-C", place], input=subprocess.check_output(command), check=True
        )
        sys.path.append(place)
        for name in options.only:
            if options.folder or name not in ("forecasts", "business"):
                sections[name](options.folder)


if __name__ == "__main__":
    main()
