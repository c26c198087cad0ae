import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from sf_estimators import river, sklearn
from tests.real_use.streams import (
    REGRESSORS,
    forecasts,
    measured,
    taught,
)


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize(("slope", "noise"), [(3, 1), (-3, 1), (3, 8)])
def test_a_clear_trend_is_continued(name, slope, noise):
    t, ahead = np.arange(200.0)[:, None], np.array([[250.0], [400.0], [600.0]])
    y = slope * t[:, 0] + noise * np.random.default_rng(0).normal(size=200)
    expected = pytest.approx(slope * ahead[:, 0], rel=0.1)
    assert getattr(sklearn, name)().fit(t, y).predict(ahead) == expected
    assert forecasts(taught(getattr(river, name)(), t, y), ahead) == expected


def test_a_trending_column_is_read_far_ahead():
    t = np.arange(200.0)[:, None]
    model = taught(river.AdaptiveVAWRegressor("fast"), t, 3 * t[:, 0] + np.sin(t[:, 0] ** 2))
    assert model.predict_one({0: 5000.0}) == pytest.approx(15_000, rel=0.1)


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_sentinel_does_not_throw_a_clear_law(name):
    X = np.random.default_rng(0).normal(size=(600, 2))
    model = taught(getattr(river, name)(), X, X @ [3.0, 1.0] + 0.01 * np.sin(np.arange(600) ** 2))
    assert abs(model.predict_one({0: -9999.0, 1: 0.0})) < 10


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize(("sign", "edge"), [(1, 0), (-1, 100)])
def test_forecasts_and_intervals_stop_at_an_edge(name, sign, edge):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 3))
    y = edge + sign * rng.poisson(np.exp(0.8 * X[:, 0] + 0.5 * X[:, 1]))
    model = getattr(sklearn, name)().fit(X[:2000], y[:2000])
    for values in (model.predict(X[2000:]), *model.predict_interval(X[2000:])):
        assert (sign * (values - edge)).min() >= 0


def test_a_falling_trend_crosses_zero():
    t = np.arange(400.0)[:, None]
    y = 400 - t[:, 0] + np.random.default_rng(0).normal(size=400)
    assert taught(river.AdaptiveVAWRegressor(), t, y).predict_one({0: 450}) < -40


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize(("effect", "gap"), [(10_000, 500), (-300, 500), (10_000, 60), (60, 400)])
def test_a_rare_flag_is_learned_by_its_third_showing(name, effect, gap):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=3 * gap), np.arange(3 * gap) % gap == gap - 1]
    model = taught(
        getattr(river, name)(), X[:-1], (X @ [2.0, effect] + rng.normal(size=3 * gap))[:-1]
    )
    assert 0.6 < model.predict_one({0: 0.0, 1: 1.0}) / effect < 1.2
    assert model.predict_one({0: 1.0, 1: 0.0}) == pytest.approx(2, abs=1)


def test_two_sentinel_targets_teach_nothing():
    X, y = measured(2000, 0)
    clean = forecasts(taught(river.AdaptiveVAWRegressor(), X, y), X[:50] + 0.1)
    y[999::1000] = -9999
    spoiled = forecasts(taught(river.AdaptiveVAWRegressor(), X, y), X[:50] + 0.1)
    assert spoiled == pytest.approx(clean, abs=0.3)


@pytest.mark.parametrize("load", [load_breast_cancer, load_digits, load_wine])
def test_coefficients_give_usable_probabilities(load):
    X, fresh, y, truth = train_test_split(*load(return_X_y=True), random_state=0)
    model = sklearn.AdaptiveLogisticClassifier().fit(X, y)
    scores = fresh @ model.coef_.T + model.intercept_
    exported = expit(scores) if scores.shape[1] == 1 else softmax(scores, axis=1)
    assert log_loss(truth, exported) <= 1.5 * log_loss(truth, model.predict_proba(fresh))
