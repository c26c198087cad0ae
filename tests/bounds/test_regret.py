"""The exact regret, against a batch solver."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sf_estimators import plot, river, sklearn
from tests import reference, streams
from tests.saved.test_saving import RECORDED


def best_loss(X, y):
    coef, intercept = reference.least_squares(X, y)
    return np.square(X @ coef + intercept - y).sum() / 2


@given(st.integers(0, 999), st.sampled_from([1, 2, 5, 40, 600]), st.integers(-30, 30))
def test_it_agrees_with_least_squares(seed, n, power):
    rng = np.random.default_rng(seed)
    A, flags = rng.standard_t(2, (n, 3)), np.eye(3)[rng.integers(3, size=n)]
    X = np.c_[A, A[:, 0] - 3 * A[:, 1], flags, np.ones(n), A[:, 2] * (np.arange(n) > n / 2)]
    y = A @ [1, 2, 3] + rng.normal(size=n)
    model = sklearn.AdaptiveVAWRegressor().fit(X * 10.0**power, y)
    assert model.cumulative_loss_ - model.regret_ == pytest.approx(best_loss(X, y), 1e-6, 1e-6)


@pytest.mark.parametrize("name", ["AdaptiveVAWRegressor", "AKAARRegressor", "AdaptiveRegressor"])
def test_it_is_against_the_numbers_alone(name):
    X, y = streams.regression(400)
    towns = np.resize(["a", "b", "c"], 400)
    frame, y = pd.DataFrame(X).assign(town=towns), y + 9 * (towns == "a")
    model = getattr(river, name)(horizon=3)
    assert model.regret == 0
    model.learn_many(frame, pd.Series(y), w=2.5)
    model = pickle.loads(pickle.dumps(model))
    assert model.regret == pytest.approx(model.cumulative_loss - best_loss(X, y))
    assert model.regret < 0


def unknowable():
    X, y = streams.regression(300)
    make = sklearn.AdaptiveVAWRegressor
    yield make("fast").fit(X, y), "fast"
    yield make("paper").fit(X, y), "auto"
    yield make().fit(X, y, sample_weight=np.arange(300)), "unequal weights"
    yield pickle.loads(RECORDED["old/sklearn-AdaptiveVAWRegressor-auto"][1]), "saved by a release"
    for rows, value in [(0, 1e14), (slice(5, None, 9), 1e15)]:
        wild = X.copy()
        wild[rows] = value
        yield make(shuffle=False).fit(wild, y), "orders of magnitude"


def test_an_unknown_regret_says_why():
    assert not hasattr(sklearn.AdaptiveVAWRegressor(), "regret_")
    for model, reason in unknowable():
        with pytest.raises(AttributeError, match=reason):
            model.regret_  # noqa: B018
        assert "regret_" not in vars(model)
    with pytest.raises(ValueError, match="fast"):
        river.AKAARRegressor("fast").regret  # noqa: B018


def test_the_picture_needs_no_comparator():
    X, y = streams.regression(300)
    model, rows = river.AdaptiveVAWRegressor(), list(zip(streams.rows(X), y, strict=True))
    (line,) = plot.regret(model, rows).lines
    assert line.get_ydata()[-1] == pytest.approx(model.cumulative_loss - best_loss(X, y))
    with pytest.raises(ValueError, match="Give a comparator"):
        plot.regret(river.AdaptiveLogisticClassifier(), rows)
