"""The accuracy and cost of the reference learners.

Usage: python -m benchmarks.reference
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise, product

import numpy as np
from scipy import special
from scipy.stats import norm

from sf_estimators.adversaries import sign_stream
from sf_estimators.core import (
    AdaptiveNormalLocation,
    BayesianLogistic,
    BesovLogistic,
    FreeGrad,
    NormalLocationNML,
)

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


def smooth_regrets(model: BesovLogistic, size: float, horizons: list[int], seed: int) -> np.ndarray:
    """Return the regret at each horizon, against log-odds of barely the model's smoothness."""
    rng, k = np.random.default_rng(seed), np.arange(1, 301)
    phases, X = rng.uniform(0, 2 * np.pi, len(k)), rng.uniform(size=(horizons[-1], 1))
    f = np.sin(np.pi * k * X + phases) @ (size * k ** (-model.smoothness - 0.51))
    y = f + rng.logistic(size=len(f)) > 0
    losses, regrets = -special.log_expit(np.where(y, f, -f)), []
    for start, stop in pairwise([0, *horizons]):
        model.learn(X[start:stop], y[start:stop])
        regrets.append(model.cumulative_loss - losses[:stop].sum())
    return np.array(regrets)


def filtering_errors(variance: float | None, size: float, n_rows: int, seed: int) -> np.ndarray:
    """Return the errors in a probability and in the total loss, with two cosines and s = 1.

    The exact posterior is summed over a grid of the two coefficients.
    """
    rng, queries = np.random.default_rng(seed), np.linspace(0, 1, 5)[:, None]
    X = rng.uniform(size=(n_rows, 1))
    y = size * (2 * X[:, 0] - 1) + rng.logistic(size=n_rows) > 0
    model = BesovLogistic(1, 1, variance, n_basis=2)
    model.learn(X, y)

    # Nodes crowd near 0, so that they resolve every prior.
    axis = 1e-3 * np.sinh(np.linspace(-10.5, 10.5, 601))
    nodes, areas = np.array(list(product(axis, axis))), np.kron(*[np.gradient(axis)] * 2)
    m = np.arange(24)
    weights = 25 / 24 / ((m + 1) * (m + 2)) if variance is None else np.ones(1)
    v = 4.0 ** (m - 8) if variance is None else np.array([variance])
    prior = np.exp(-(nodes**2).sum(axis=1, keepdims=True) / (2 * v)) @ (weights / (2 * np.pi * v))

    def scores(x: np.ndarray) -> np.ndarray:
        return nodes @ [1, np.cos(np.pi * (x[0] + 0.25) / 1.5) / np.sqrt(2)]

    log_likelihood = sum(
        special.log_expit((2 * b - 1) * scores(x)) for x, b in zip(X, y, strict=True)
    )
    joint = prior * areas * np.exp(log_likelihood - log_likelihood.max())
    exact = [joint @ special.expit(scores(x)) / joint.sum() for x in queries]
    loss = -np.log(joint.sum()) - log_likelihood.max()
    return np.abs(
        [np.abs(model.predict(queries)[:, 1] - exact).max(), model.cumulative_loss - loss]
    )


def besov() -> None:
    horizons = [250 * 2**j for j in range(8)]
    for s, n in product((1, 2), (64, 5)):
        runs = [smooth_regrets(BesovLogistic(1, s, n_basis=n), 2, horizons, i) for i in range(4)]
        mean = np.mean(runs, axis=0)
        slopes = [np.polyfit(np.log(horizons[j:]), np.log(mean[j:]), 1)[0] for j in (0, 4)]
        print(f"s = {s}, {n} cosines: slope {slopes[0]:.2f}, from 4,000 rows {slopes[1]:.2f}")
    for s, size in product((1, 2), (0.3, 3, 30)):
        variances = [None, *2.0 ** np.arange(-8, 17)]
        mixed, *single = (
            smooth_regrets(BesovLogistic(1, s, v), size, [2000], 0)[0] for v in variances
        )
        best = variances[1 + np.argmin(single)]
        print(f"s = {s}, size {size}: regret {mixed:.1f}; {min(single):.1f} at variance {best:g}")
    for size, n_rows in product((1, 4), (20, 200, 1000)):
        errors = np.max([filtering_errors(None, size, n_rows, seed) for seed in (0, 1)], axis=0)
        print(f"Log-odds to {size}, {n_rows} rows: error {errors[0]:.0e}, in loss {errors[1]:.1f}")
    model = BesovLogistic(1, 1)
    model.learn(np.full((2000, 1), 0.5), np.arange(2000) < 1000)
    print(f"1,000 ones and then 1,000 zeros: loss {model.cumulative_loss:.0f}")
    for dim in (1, 2, 3):
        X = np.random.default_rng(0).uniform(size=(200, dim))
        cost = seconds(partial(BesovLogistic(dim, 2).learn, X, X[:, 0] > 0.5))
        print(f"BesovLogistic, d = {dim}: {5 * cost:.2g} ms a row")


def freegrad() -> None:
    for n_rows in (100, 1000, 10_000):
        results = []
        for seed in range(20):
            (X, y), model = sign_stream(n_rows, seed=seed), FreeGrad(1)
            cost = seconds(partial(model.learn, X, y))
            results.append((model.cumulative_loss - n_rows + abs(y.sum()), model.regret_bound(1)))
        regret, bound = np.transpose(results)
        print(
            f"FreeGrad, {n_rows} rows: regret {regret.mean():.0f}, at most {regret.max():.0f}; "
            f"bound {bound.min():.0f}; {1e3 * cost / n_rows:.2g} ms a row"
        )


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
    besov()
    freegrad()


if __name__ == "__main__":
    main()
