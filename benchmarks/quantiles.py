"""Quantiles beside LightGBM's quantile objective, on later rows, and what they cost.

Usage: python -m benchmarks.quantiles [FOLDER] [--only SECTION ...]

FOLDER is that of `benchmarks.boosting`. Without it, the sets that come with the peers are used.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.datasets import make_friedman1
from threadpoolctl import threadpool_limits

from sf_estimators import river, sklearn

from .accuracy import report
from .boosted import features
from .streams import BUNDLED
from .tables import standard_tables
from .timing import race

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
STREAM_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
PEER: dict[str, Any] = {"learning_rate": 0.05, "num_leaves": 15, "verbose": -1, "num_threads": 1}


def _tables(folder: Path | None, place: str) -> Iterator[tuple[str, pd.DataFrame, Any]]:
    if folder is None:
        for name, load in BUNDLED["regression"].items():
            y = (frame := load()).pop("target")
            yield name, frame, y.to_numpy(float)
    else:
        yield from (t[:3] for t in standard_tables(folder / place, "regression", place == "long"))


def pinball(quantiles: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mean loss at each level."""
    errors = y[:, None] - quantiles
    return np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=-2)


def _boosted(frame: pd.DataFrame, y: Any, train: Any, test: Any) -> np.ndarray:
    """Return a model's quantiles for each level, with the trees that do best on the test rows."""
    X, stages = features(frame), np.empty((3, len(test), len(LEVELS)))
    for k, level in enumerate(LEVELS):
        options = PEER | {"objective": "quantile", "alpha": level}
        model = lightgbm.train(options, lightgbm.Dataset(X.iloc[train], y[train]), 400)
        stages[..., k] = [model.predict(X.iloc[test], num_iteration=n) for n in (100, 200, 400)]
    return stages[pinball(stages, y[test]).argmin(axis=0), :, range(len(LEVELS))].T


def tables(folder: Path | None) -> None:
    """One fit's pinball loss over that of five LightGBM models, and the share within 5% to 95%."""
    for place in ("business", "raw") if folder else ("bundled",):
        ratios = {}
        print("| Table | Pinball loss | We cover | LightGBM covers | Its rows that cross |")
        for name, frame, y in _tables(folder, place):
            order = np.random.default_rng(0).permutation(len(y))
            train, test = np.split(order, [int(0.75 * len(y))])
            model = sklearn.AdaptiveRegressor().fit(frame.iloc[train], y[train])
            ours, truth = model.predict_quantiles(frame.iloc[test], LEVELS), y[test]
            theirs = _boosted(frame, y, train, test)
            ratios[name] = pinball(ours, truth).sum() / pinball(theirs, truth).sum()
            shares = [(q[:, 0] <= truth) & (truth <= q[:, -1]) for q in (ours, theirs)]
            shares.append((np.diff(theirs) < 0).any(axis=1))
            cells = " | ".join(f"{share.mean():.0%}" for share in shares)
            print(f"| {name} | {ratios[name]:.3f} | {cells} |", flush=True)
        report(f"Pinball loss on the {place} tables", ratios)


def streams(folder: Path | None) -> None:
    """The share of targets under each quantile, from row 100 on. Every fifth row is asked for."""
    print("| Stream | Rows |", " | ".join(f"{level:.0%}" for level in STREAM_LEVELS), "|")
    for name, frame, y in _tables(folder, "long"):
        model = river.AdaptiveRegressor(nominal_attributes=list(frame.select_dtypes("category")))
        asked, under = np.random.default_rng(0).random(len(y)) < 0.2, []
        for t, (x, target) in enumerate(zip(frame.to_dict("records"), y.tolist(), strict=True)):
            if t >= 100 and asked[t]:
                values = np.array([*model.predict_quantiles_one(x, STREAM_LEVELS).values()])
                under.append([target < values, target <= values])
            model.learn_one(x, target)
        # A quantile that many targets equal is right for any level between these two shares.
        shares = STREAM_LEVELS.clip(*np.mean(under, axis=0))
        print(f"| {name} | {len(y):,} |", " | ".join(f"{s:.1%}" for s in shares), "|", flush=True)


def later(folder: Path | None) -> None:
    """90% intervals for the last quarter of each timed table, after one fit to the rest.

    Winkler's score is the width plus 20 times the distance of a miss, over the targets' deviation.
    """
    print("| Table | `AdaptiveRegressor` covers | Score | `AdaptiveVAWRegressor` covers | Score |")
    for name, frame, y in _tables(folder, "raw"):
        cut, cells = 3 * len(y) // 4, []
        for kind in (sklearn.AdaptiveRegressor, sklearn.AdaptiveVAWRegressor) * ("time" in frame):
            lower, upper = kind().fit(frame[:cut], y[:cut]).predict_interval(frame[cut:])
            misses = np.maximum(lower - y[cut:], y[cut:] - upper).clip(0)
            score = np.mean(upper - lower + 20 * misses) / y.std()
            cells += [f"{np.mean(misses == 0):.0%}", f"{score:.2f}"]
        if cells:
            print(f"| {name} |", " | ".join(cells), "|", flush=True)


def cost(folder: Path | None) -> None:
    """The time over that of `predict`, for 1,000 rows of 20 columns after a fit to 5,000."""
    X, y = make_friedman1(6000, 20, noise=1.0, random_state=0)
    X[:, -1] = (30 * X[:, -1]).round()
    whole, rng = X[:1000], np.random.default_rng(0)
    odd = np.where(rng.random(whole.shape) < 0.1, np.nan, whole)
    odd[::2, -1] += 100
    booster = lightgbm.train(PEER, lightgbm.Dataset(X[1000:], y[1000:]), 400)
    jobs = [partial(booster.predict, whole, num_threads=1, pred_contrib=c) for c in (False, True)]
    plain, full = race(jobs, 3)
    print(f"LightGBM, 400 trees: contributions {full / plain:.0f}, in {1e3 * full:,.0f} ms")
    for kind in (sklearn.AdaptiveRegressor, sklearn.AKAARRegressor, sklearn.AdaptiveVAWRegressor):
        model = kind(categorical_features=[19]).fit(X[1000:], y[1000:])
        for title, rows in {"whole rows": whole, "gaps and new levels": odd}.items():
            jobs = [partial(model.predict, rows), partial(model.predict_quantiles, rows, LEVELS)]
            plain, full = race(jobs, 9)
            print(f"{kind.__name__}, {title}: quantiles {full / plain:.2f}")
        jobs = [partial(model.predict, whole), partial(model.predict_contributions, whole)]
        plain, full = race(jobs, 1)
        print(f"{kind.__name__}: contributions {full / plain:.0f}, in {1e3 * full:,.0f} ms")


def main() -> None:
    sections = {f.__name__: f for f in (tables, later, streams, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections)
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of what is odd in the tables
    with threadpool_limits(1):
        for name in options.only:
            sections[name](options.folder)


if __name__ == "__main__":
    main()
