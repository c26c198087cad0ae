"""What a service needs: threads for large batches, quick single rows, and a small file.

Usage: python -m benchmarks.serving
"""

import copy
import pickle
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from threadpoolctl import threadpool_limits

from sf_estimators.sklearn import AdaptiveClassifier, AdaptiveRegressor

from .forest import LIGHTGBM
from .timing import race, table

PAIRS = [(AdaptiveRegressor, LGBMRegressor, 0), (AdaptiveClassifier, LGBMClassifier, 2)]


def mixed_table(n_rows: int, n_classes: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return 20 columns that LightGBM takes too: floats with gaps, counts, flags and categories."""
    X, y = table(n_rows, 20, n_classes)
    columns: list[Any] = [*np.where(X[:, :8] > 2, np.nan, X[:, :8]).T]
    columns += [*(10 * X[:, 8:12]).astype(int).T, *(X[:, 12:14] > 0).T]
    columns += [pd.Categorical([f"v{int(3 * value)}" for value in x]) for x in X[:, 14:].T]
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(columns)}), y


def threads(model: Any, X: pd.DataFrame) -> None:
    name, twins = type(model).__name__, (model, copy.copy(model).set_params(n_jobs=2))
    work = [("predict", X, ()), ("predict_quantiles", X, ([0.1, 0.9],))]
    for method, rows, more in [*work, ("predict_contributions", X[:2000], ())]:
        if hasattr(model, method):
            one, two = race([partial(getattr(twin, method), rows, *more) for twin in twins], 3)
            print(f"{name}.{method}, {len(rows):,} rows: n_jobs=2 is {one / two:.2f} times as fast")


def one_row(model: Any, peer: Any, X: pd.DataFrame) -> None:
    def job(each: Any) -> Any:
        rows = (X[t : t + 1] for t in range(301))
        return partial(lambda left: each.predict(left.pop()), list(rows))

    ours, theirs = (1e3 * seconds for seconds in race([job(model), job(peer)], 300))
    print(f"One row: {ours:.2f} ms, and LightGBM {theirs:.2f} ms: {ours / theirs:.2f}")


def size(model: Any) -> str:
    return f"{len(pickle.dumps(model)) / 1000:,.0f} kB"


def main() -> None:
    with threadpool_limits(1):
        for kind, peer, n_classes in PAIRS:
            X, y = mixed_table(58_000, n_classes)
            learned = X[:8000], y[:8000]
            model, trees = kind().fit(*learned), peer(**LIGHTGBM).fit(*learned)
            threads(model, X[8000:])
            one_row(model, trees, X[8000:])
            lean = kind(memory=0).fit(*learned).for_serving()
            print(
                f"Pickle: {size(model)}; for serving {size(model.for_serving())}, with memory=0 "
                f"{size(lean)}; LightGBM {size(trees)}\n"
            )


if __name__ == "__main__":
    main()
