import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from sf_estimators import river, sklearn
from tests import streams


def table(n_rows=1500, n_features=40, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(0.5, 1, (n_rows, n_features)) * (rng.random((n_rows, n_features)) < 0.2)
    coef = rng.normal(size=n_features)
    return X, X @ coef + 5 + 0.3 * rng.normal(size=n_rows), coef


def kalman(X, y, prior, drift):
    """Return one filter's final intercept and coefficients."""
    Z = np.c_[np.ones(len(y)), X]
    mean, variance = np.zeros(Z.shape[1]), np.r_[1e6, np.full(X.shape[1], prior)]
    sizes = np.maximum.accumulate(np.abs(Z))
    for z, target in zip(Z / sizes.clip(1e-300), y - y[0], strict=True):
        gain = variance * z / (1 + variance @ z**2)
        mean += gain * (target - mean @ z)
        variance = variance * (1 - gain * z) + drift * prior * (z != 0)
    return mean / sizes[-1] + np.eye(len(mean))[0] * y[0]


def test_the_coefficients_are_those_of_four_kalman_filters():
    X, y, _ = table(300)
    model = sklearn.SparseLinearRegressor().partial_fit(X, y)
    filters = [kalman(X, y, *pair) for pair in [(0.02, 0), (0.3, 0), (10, 1e-4), (1, 0.01)]]
    expected = np.array([*model.expert_weights_.values()]) @ filters
    assert np.r_[model.intercept_, model.coef_] == pytest.approx(expected)


def test_it_finds_the_law_and_its_noise():
    X, y, coef = table(4000)
    model = sklearn.SparseLinearRegressor().fit(sparse.csr_array(X[:3000]), y[:3000])
    assert model.coef_ == pytest.approx(coef, abs=0.15)
    lower, upper = model.predict_interval(sparse.csr_array(X[3000:]))
    assert np.mean((lower < y[3000:]) & (y[3000:] < upper)) == pytest.approx(0.9, abs=0.05)
    assert np.mean(upper - lower) < 1.2


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 2**31))
def test_units_and_the_origin_of_the_target_change_nothing(seed):
    (X, y, _), rng = table(200, 12, seed), np.random.default_rng(seed)
    units = rng.choice([-1, 1], 13) * 10 ** rng.uniform(-30, 30, 13)
    played = streams.forecasts(river.SparseLinearRegressor(), X * units[1:], (y + 1e3) * units[0])
    plain = streams.forecasts(river.SparseLinearRegressor(), X, y)
    assert played[1:] / units[0] - 1e3 == pytest.approx(plain[1:], abs=1e-6)


def test_rows_frames_and_matrices_agree_and_the_loss_is_that_of_the_forecasts():
    X, y, _ = table(300, 400)
    X[100:110, :200], X[100:110, 200:] = X[99, :200], 0  # repeats
    one, many = river.SparseLinearRegressor(), river.SparseLinearRegressor()
    played = streams.forecasts(one, X, y)
    many.learn_many(pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)), y)
    batch = sklearn.SparseLinearRegressor().partial_fit(sparse.csc_array(X), y)
    for loss in (one.cumulative_loss, many.cumulative_loss, batch.cumulative_loss_):
        assert loss == pytest.approx(np.sum((played - y) ** 2) / 2)
    ends = one.predict_interval_one(dict(enumerate(X[0])))
    assert np.ravel(batch.predict_interval(X[:1])) == pytest.approx(ends)


def test_a_wild_target_is_passed_over():
    X, y, _ = table()
    spoiled = np.where(np.arange(len(y)) == 700, 1e9, y)
    model = sklearn.SparseLinearRegressor().partial_fit(X, spoiled)
    assert np.mean((model.predict(X) - y) ** 2) < 0.12


@pytest.mark.parametrize("heavy", [slice(700), slice(700, None)])
def test_light_rows_hardly_count(heavy):
    (X, y, _), weights = table(), np.full(1500, 1e-6)
    weights[heavy] = 1
    model = sklearn.SparseLinearRegressor().partial_fit(X, np.where(weights < 1, -y, y), weights)
    assert np.mean((model.predict(X) - y) ** 2) < 0.3


def test_categories_need_no_encoder():
    shops = np.random.default_rng(0).choice(list("abcd"), 600)
    frame, y = pd.DataFrame({"shop": shops}), 10.0 * (shops == "b")
    assert sklearn.SparseLinearRegressor().fit(frame, y).predict(frame) == pytest.approx(y, abs=0.1)


def test_memory_is_linear_in_the_keys_seen():
    rng, model = np.random.default_rng(0), river.SparseLinearRegressor()
    for _ in range(3000):
        model.learn_one(dict.fromkeys(rng.integers(0, 10**9, 20).tolist(), 1), rng.normal())
    assert len(pickle.dumps(model)) < 130 * len(model.weights)


def test_it_claims_no_bound():
    with pytest.raises(ValueError, match="heuristic"):
        river.SparseLinearRegressor().regret_bound({})
    with pytest.raises(ValueError, match="heuristic"):
        sklearn.SparseLinearRegressor().fit(*table(20)[:2]).regret_bound()
