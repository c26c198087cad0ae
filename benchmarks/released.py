"""This checkout beside an earlier release, in one run: forecasts, first start, pickles and speed.

Usage: python -m benchmarks.released COMMIT [FOLDER] [--only SECTION ...]

FOLDER is that of `benchmarks.tables`, and only `forecasts` needs it.
"""

from __future__ import annotations

import argparse
import importlib
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sf_estimators import river as sf_river
from sf_estimators.plot import progressive_losses

from .accuracy import ESTIMATORS
from .speed import raw_rows, stream_job
from .tables import TASKS, standard_tables
from .timing import dict_rows, race, seconds, table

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
            command = [sys.executable, "-c", COLD.format(package, "AKAARRegressor")]
            return float(subprocess.check_output(command, env=env))

    new, old = np.median([[first_use(package) for package in PACKAGES] for _ in range(3)], axis=0)
    print(f"Cold AKAARRegressor: {new:.1f} s, released {old:.1f} s, ratio {new / old:.2f}")


def pickles(folder: Path) -> None:
    new, old = (
        len(pickle.dumps(m.fit(*table(4000, 10)))) for m in both("sklearn", "AKAARRegressor")
    )
    print(f"Its pickle: {new / 1e6:.1f} MB, released {old / 1e6:.1f} MB, ratio {new / old:.2f}")


def pairs(folder: Path) -> None:
    """Time of a predict-and-learn pair over the release's."""
    for (task, _), name in ESTIMATORS.items():
        for label, rows in (("numbers", dict_rows(*table(10_100, 10))), ("raw", raw_rows(10_100))):
            rows = [(x, y if task == "regression" else y > 0) for x, y in rows]
            new, old = race([stream_job(model, rows, 100) for model in both("river", name)], 100)
            print(f"{name}, {label}: {1e4 * new:.1f} µs, ratio {new / old:.2f}", flush=True)


def fits(folder: Path) -> None:
    """Time of a linear `fit` on 8 numbers and 2 categories, over the release's."""
    (X, y), rng = table(100_000, 8), np.random.default_rng(1)
    frame = pd.DataFrame(X).add_prefix("x")
    for n in (10, 200):
        levels = rng.integers(0, n, len(y))
        frame[f"of {n}"], y = [f"v{k}" for k in levels], y + rng.normal(size=n)[levels]
    models = both("sklearn", "AdaptiveVAWRegressor")
    new, old = race([partial(model.fit, frame, y) for model in models], 5)
    print(f"AdaptiveVAWRegressor.fit, 100,000 rows: {new:.2f} s, ratio {new / old:.2f}")


def forest(folder: Path) -> None:
    """Time of the pairs of a stream of 30,000 x 10, over that of the release's kernel model."""
    rows, kernel = dict_rows(*table(30_000, 10)), both("river", "AKAARRegressor")[1]
    jobs = [stream_job(model, rows, 299) for model in (sf_river.AdaptiveRegressor(), kernel)]
    race(jobs, 4)  # compiles
    new, old = np.mean([[seconds(job) for job in jobs] for _ in range(295)], axis=0)
    print(f"AdaptiveRegressor: {1e4 * new:.1f} µs, ratio {new / old:.2f} to AKAARRegressor")


def main() -> None:
    sections = {f.__name__: f for f in (cold, pickles, pairs, fits, forest, forecasts)}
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
            if options.folder or name != "forecasts":
                sections[name](options.folder)


if __name__ == "__main__":
    main()
