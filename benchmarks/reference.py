"""The accuracy and cost of the reference learners.

Usage: python -m benchmarks.reference
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.stats import norm

from sf_estimators.core import AdaptiveNormalLocation, BayesianLogistic, NormalLocationNML

from .timing import seconds


def nml_gap(size: float, dim: int) -> float:
    """Return the relative gap between the regret over 100 rows and the minimax regret."""
    Y = size + np.random.default_rng(dim).normal(size=(100, dim))
    model, mean = NormalLocationNML(dim, 2.0, 1.0, 100), Y.mean(axis=0)
    for y in Y:
        model.update(y)
    best = mean * min(1, 2 / np.linalg.norm(mean))
    return abs((model.cumulative_loss + norm.logpdf(Y, best).sum()) / model.minimax_regret - 1)


def quadrature_error(dim: int, finer: int, n_rows: int, seed: int) -> tuple[float, float]:
    """Return the largest change in a probability at a finer resolution, and the ms of a row."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, dim))
    y = X @ rng.normal(size=dim) + rng.logistic(size=n_rows) > 0
    models = BayesianLogistic(dim), BayesianLogistic(dim, resolution=finer)
    costs = [seconds(partial(model.learn, X, y)) for model in models]
    usual, fine = (model.predict(X[:10]) for model in models)
    return np.abs(usual - fine).max(), 1e3 * costs[0] / n_rows


def main() -> None:
    for size in (1, 1e3, 1e4, 1e5, 1e6):
        print(f"NML, coordinates {size:g}: gap {max(nml_gap(size, d) for d in (1, 3, 10)):.0e}")
    for horizon in (200, None):
        model = AdaptiveNormalLocation(10, 1.0, horizon)
        cost = sum(seconds(partial(model.update, y)) for y in np.ones((200, 10)))
        print(f"AdaptiveNormalLocation, horizon={horizon}: {5 * cost:.2g} ms a row")
    for dim, finer, lengths in [
        (1, 512, (200, 2000)),
        (2, 48, (200, 2000)),
        (3, 14, (200,)),
        (4, 8, (200,)),
    ]:
        for n_rows in lengths:
            errors, costs = np.transpose([quadrature_error(dim, finer, n_rows, s) for s in (0, 1)])
            print(f"D = {dim}, {n_rows} rows: error {errors.max():.0e}, {costs.min():.2g} ms a row")


if __name__ == "__main__":
    main()
