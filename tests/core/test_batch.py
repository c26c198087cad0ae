"""Blocks of rows give what the row loop gives."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier

from sf_estimators import river, sklearn
from sf_estimators.core import batch
from sf_estimators.core.experts.linear import frozen, ridge_blocks
from tests import streams

MODELS = [
    sklearn.AdaptiveVAWRegressor(),
    sklearn.AdaptiveVAWRegressor("fast", drift=True, horizon=3),
    sklearn.AKAARRegressor(budget=24),
    sklearn.AKAARRegressor(kernel="linear", memory=0),
    sklearn.AdaptiveLogisticClassifier(),
    sklearn.KernelLogisticClassifier(budget=24),
    sklearn.AdaptiveRegressor(),
    sklearn.AdaptiveClassifier(),
]


def answers(model, X):
    return model.predict_proba(X) if is_classifier(model) else model.predict(X)


def by_rows(model, X):
    size = batch.FEWEST_ROWS - 1
    return np.concatenate([answers(model, X[t : t + size]) for t in range(0, len(X), size)])


def spoiled(X, rng):
    X = X.copy()
    for value in (np.nan, 1e9, 30.0, 1e200):
        X[rng.integers(len(X), size=5), rng.integers(X.shape[1], size=5)] = value
    return X


@pytest.mark.parametrize("n_learned", [1, 40, 700])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_forecasts(model, n_classes, n_learned):
    rng, (X, y) = np.random.default_rng(0), streams.classification(1300, 4, n_classes)
    X[5::7], y = X[4::7][: len(X[5::7])], y if is_classifier(model) else y + X[:, 0] ** 2
    frame = pd.DataFrame(np.r_[X[:700], spoiled(X[700:], rng)], columns=list("abcd"))
    if n_classes == 2:
        frame["shop"] = np.array(list("pqrs"))[(y + rng.integers(3, size=1300)).astype(int) % 4]
    options = {"classes": range(n_classes)} if is_classifier(model) else {}
    model = clone(model).partial_fit(frame[:n_learned], y[:n_learned], **options)
    assert answers(model, frame[600:]) == pytest.approx(by_rows(model, frame[600:]), abs=1e-8)


def test_forecasts_with_diagonal_covariances():
    X, y = streams.classification(600, 300, 30)
    model = sklearn.AdaptiveLogisticClassifier().fit(X, y)
    assert model.predict_proba(X) == pytest.approx(by_rows(model, X), abs=1e-10)


@pytest.mark.parametrize("method", ["auto", "fast"])
@pytest.mark.parametrize("seed", range(3))
def test_forecasts_of_a_model_that_has_learned_many_rows(method, seed):
    rng, (X, y) = np.random.default_rng(seed), streams.regression(60_000, 4, seed)
    X = np.c_[X * [1e6, 1, 1e-6, 1] + [0, 50, 0, 0], np.full(len(X), 3.0)]
    X[-1], y = X[-2], y + 2 * rng.normal(size=len(y))
    model = sklearn.AdaptiveVAWRegressor(method).partial_fit(X, y)
    asked = spoiled(np.r_[X[:9000], X[-50:]], rng)
    assert model.predict(asked) == pytest.approx(by_rows(model, asked), abs=1e-8 * y.std())


def test_intervals_and_river_frames():
    X, y = streams.regression(1200)
    model, twin = sklearn.AdaptiveVAWRegressor(drift=True), river.AdaptiveVAWRegressor()
    twin.learn_many(pd.DataFrame(X[:500]), y[:500])
    ends = np.transpose(model.partial_fit(X[:500], y[:500]).predict_interval(X[500:]))
    assert ends == pytest.approx(np.array([*map(twin.predict_interval_one, streams.rows(X[500:]))]))
    assert twin.predict_many(pd.DataFrame(X)).to_numpy() == pytest.approx(by_rows(model, X))


def wide(n_features, n_classes, seed):
    rng, (X, y) = (
        np.random.default_rng(seed),
        streams.classification(1100, n_features, n_classes or 2),
    )
    y = y if n_classes else X[:, :20].sum(axis=1) + rng.normal(size=len(y))
    X[:, 1], X[:, 2], X[:, 3] = X[:, 0], 7.0, np.arange(len(y)) ** 2
    X[:600, 4], X[[300, 500, 700], 5], X[400, 6], X[810] = 0, np.nan, 1e9, X[809]
    y[900] = y[900] if n_classes else 1e7
    return X, y, rng.lognormal(0, 1.5, len(y)) if seed else None


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("model", "n_features", "n_classes"),
    [
        (sklearn.AdaptiveVAWRegressor(), 30, 0),
        (sklearn.AdaptiveVAWRegressor(), 150, 0),
        (sklearn.AdaptiveVAWRegressor("fast", drift=True), batch.FEWEST_RIDGE_COLUMNS, 0),
        (sklearn.AdaptiveLogisticClassifier(), 40, 2),
        (sklearn.AdaptiveLogisticClassifier(drift=True), 40, 3),
    ],
    ids=str,
)
def test_learning(model, n_features, n_classes, seed):
    X, y, weights = wide(n_features, n_classes, seed)
    at_once, slowly = clone(model).set_params(shuffle=False).fit(X, y, weights), clone(model)
    for span in (slice(t, t + 100) for t in range(0, len(y), 100)):
        options = {"classes": range(n_classes)} if n_classes else {}
        slowly.partial_fit(
            X[span], y[span], sample_weight=weights[span] if seed else None, **options
        )
    assert at_once.cumulative_loss_ == pytest.approx(slowly.cumulative_loss_, rel=1e-8)
    assert answers(at_once, X[-99:]) == pytest.approx(answers(slowly, X[-99:]), abs=1e-6)
    if model.method == "auto" and not seed:
        bounds = [m.regret_bound(0 * m.coef_) for m in (at_once, slowly)]
        assert bounds[0] == pytest.approx(bounds[1], rel=1e-7)
    again = clone(at_once).fit(X, y, weights)
    assert np.array_equal(answers(again, X), answers(at_once, X))


def test_chunks_of_a_narrow_table_change_no_bit():
    X, y = streams.regression(3000, batch.FEWEST_RIDGE_COLUMNS - 1)
    at_once, slowly = (sklearn.AdaptiveVAWRegressor() for _ in range(2))
    for t in range(0, len(y), 500):
        slowly.partial_fit(X[t : t + 500], y[t : t + 500])
    assert np.array_equal(at_once.partial_fit(X, y).predict(X), slowly.predict(X))


@pytest.mark.parametrize("alike", [True, False])
def test_frozen_factors_share_a_basis_only_if_they_differ_in_their_penalty_alone(alike):
    rng, n, penalties = np.random.default_rng(0), 8, np.array([1e-3, 0.5, 30.0])
    Z, asked = rng.normal(size=(40, n)) * np.geomspace(0.1, 10, n), rng.normal(size=(400, n))
    Z[:, 1], factors, expected = Z[:, 0], penalties[:, None, None] * np.eye(n, n + 1), []
    for e, rows in enumerate([Z, Z if alike else Z[1:], Z]):
        ones = np.ones(len(rows))
        solved = np.empty((len(rows), 1, 2))
        ridge_blocks.learn_block(factors[e : e + 1], np.ones((1, 2)), rows, ones, ones, solved)
        inverse = np.linalg.inv(penalties[e] * np.eye(n) + rows.T @ rows)
        expected.append(np.sum(asked @ inverse * asked, axis=1))
    bank = frozen.FrozenFactors(factors, np.ones(3))
    assert pytest.approx(np.array(expected), rel=1e-9) == bank.solve(asked, len(asked))[..., 1].T
    assert (bank.shared is not None) == alike


@pytest.mark.parametrize(
    "n", [21, ridge_blocks.STRIP - 1, ridge_blocks.STRIP, 2 * ridge_blocks.STRIP + 3]
)
@pytest.mark.parametrize("size", [1.0, 1e8])
def test_a_block_gives_the_ridge_forecasts_one_step_ahead(size, n):
    rng = np.random.default_rng(0)
    Z, y, w = rng.normal(size=(60, n)), rng.normal(size=60), rng.lognormal(size=60)
    Z[30, 0], factors = size, 2 * np.eye(n, n + 1)[None]
    ridge_blocks.learn_block(factors, np.ones((1, 2)), Z, y, w, solved := np.empty((60, 1, 2)))
    for t in (0, 1, 31, 59):
        inverse = np.linalg.inv(2 * np.eye(n) + Z[:t].T * w[:t] @ Z[:t])
        assert solved[t, 0] == pytest.approx(Z[t] @ inverse @ np.c_[Z[:t].T @ (w * y)[:t], Z[t]])


@pytest.mark.parametrize("collinearity", [1.0, 1e-4])
def test_a_forecast_does_not_depend_on_its_place_in_a_long_batch(collinearity):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12_000, 1)) + collinearity * rng.normal(size=(12_000, 6))
    y = rng.normal(X[:, 0])
    X[-1, 0], X[-2, 1] = 1e60, np.nan
    model = sklearn.AdaptiveVAWRegressor().fit(X[:100], y[:100])
    rows = [model.predict(x[None])[0] for x in X[-300:]]
    assert model.predict(X)[-300:] == pytest.approx(rows, abs=1e-9 * y.std())
