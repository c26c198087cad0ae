"""Inputs that break other online learners must cost little, and must not break the bound."""

import math
from functools import cache

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from sf_estimators import river as sf
from tests import reference, streams
from tests.streams import HARD_FEATURES, HARD_WEIGHTS

# Their streams change on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")

LATE = slice(1500, None)
REGRESSORS = {
    "auto": sf.AdaptiveVAWRegressor,
    "fast": lambda: sf.AdaptiveVAWRegressor("fast"),
    "no drift": lambda: sf.AdaptiveVAWRegressor(drift=False),
    "kernel": lambda: sf.AKAARRegressor(budget=24),
    "forest": sf.AdaptiveRegressor,
}
#: The kernel map is tried alone, as `AdaptiveClassifier` has it with the neighbours.
CLASSIFIERS = {
    "auto": sf.AdaptiveLogisticClassifier,
    "fast": lambda: sf.AdaptiveLogisticClassifier("fast"),
    "no drift": lambda: sf.AdaptiveLogisticClassifier(drift=False),
    "kernel": lambda: sf.KernelLogisticClassifier(budget=24, memory=0),
    "forest": sf.AdaptiveClassifier,
}
OVERFLOWING = {"overflowing first offset", "largest float"}


def late_error(name, X, y, weights=None):
    played = streams.forecasts(REGRESSORS[name](), X, y, weights)
    assert np.isfinite(played).all()
    return np.mean((played - y)[LATE] ** 2)


def late_log_loss(name, X, y, weights=None):
    return -np.log(streams.forecasts(CLASSIFIERS[name](), X, y, weights)[LATE]).mean()


@cache
def clean_error(name):
    return late_error(name, *streams.regression())


@cache
def clean_log_loss(name):
    return late_log_loss(name, *streams.classification(n_classes=3))


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("kind", HARD_FEATURES)
def test_regressor_recovers(name, kind):
    X, y = streams.regression()
    assert late_error(name, HARD_FEATURES[kind](X), y) < 1.5 * clean_error(name)


@pytest.mark.parametrize("name", CLASSIFIERS)
@pytest.mark.parametrize("kind", HARD_FEATURES)
def test_classifier_recovers(name, kind):
    X, y = streams.classification(n_classes=3)
    assert late_log_loss(name, HARD_FEATURES[kind](X), y) < 1.1 * clean_log_loss(name)


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("kind", HARD_WEIGHTS)
def test_extreme_weights(name, kind):
    weights = HARD_WEIGHTS[kind](3000)
    assert late_error(name, *streams.regression(), weights) < 1.5 * clean_error(name)
    X, y = streams.classification(n_classes=3)
    assert late_log_loss(name, X, y, weights) < 1.1 * clean_log_loss(name)


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("row", [0, 1, 400])
@pytest.mark.parametrize("sentinel", [1e9, -1e30])
def test_sentinel_in_the_target(name, row, sentinel):
    X, y = streams.regression()
    y[row] = sentinel
    assert late_error(name, X, y) < 1.5 * clean_error(name)


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("change", ["jump", "growth", "trend"])
def test_real_changes_get_past_the_gate(name, change):
    X, y = streams.regression()
    t, old = np.arange(len(y)), X[:, 0].copy()
    X[:, 0] = {"jump": old + 1e3 * (t >= 500), "growth": old * 1.002**t, "trend": old + t}[change]
    assert late_error(name, X, y + 2 * (X[:, 0] - old)) < 1.5 * clean_error(name)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("kind", HARD_FEATURES)
def test_bounds_hold(method, kind):
    X, y = streams.regression(1000)
    spoilt = HARD_FEATURES[kind](X)
    seen = streams.as_the_bound_reads(spoilt) if method == "auto" else np.nan_to_num(spoilt)
    labels = streams.classification(1000, n_classes=3)[1]
    regressor = sf.AdaptiveVAWRegressor(method)
    classifier = sf.AdaptiveLogisticClassifier(method, classes=[0, 1, 2])
    streams.forecasts(regressor, spoilt, y)
    assert np.isfinite(streams.forecasts(classifier, spoilt, labels)).all()
    if method == "auto" and kind in OVERFLOWING:
        for model in (regressor, classifier):
            with pytest.raises(ValueError, match="retired"):
                model.regret_bound({})
        return

    scale = np.abs(seen).max(axis=0)
    coef, intercept = reference.least_squares(seen / scale, y)
    intercept *= method == "auto"
    regret = regressor.cumulative_loss - ((seen / scale @ coef + intercept - y) ** 2).sum() / 2
    assert regret <= regressor.regret_bound(dict(enumerate(coef / scale)), intercept)

    batch = LogisticRegression(fit_intercept=method == "auto").fit(seen / scale, labels)
    best = reference.log_loss(seen / scale, labels, batch.coef_, batch.intercept_)
    by_label = {k: dict(enumerate(row / scale)) for k, row in enumerate(batch.coef_)}
    bound = classifier.regret_bound(by_label, dict(enumerate(batch.intercept_)))
    assert classifier.cumulative_loss - best <= bound
    assert bound < math.inf or method == "paper"


@pytest.mark.parametrize("name", REGRESSORS)
def test_long_idle_stretch_winds_nothing_up(name):
    X, y = streams.regression(12_000 if name in ("kernel", "forest") else 60_000)
    X[1000:-2000], y[1000:-2000] = X[1000], y[1000]
    played = streams.forecasts(REGRESSORS[name](), X, y)
    assert np.mean((played - y)[-1500:] ** 2) < 1.5 * clean_error(name)
    X, y = streams.classification(len(X), n_classes=3)
    X[1000:-2000], y[1000:-2000] = X[1000], y[1000]
    assert np.isfinite(np.log(streams.forecasts(CLASSIFIERS[name](), X, y)[-1500:])).all()


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_class_that_first_appears_late(name):
    X, y = streams.classification(n_classes=3)
    X[:1000], y[:1000] = np.resize(X[y < 2], (1000, 3)), np.resize(y[y < 2], 1000)
    assert late_log_loss(name, X, y) < 1.1 * clean_log_loss(name)


@pytest.mark.parametrize("method", ["auto", "fast", "paper"])
@pytest.mark.parametrize("kind", ["separable", "single class", "rare positive", "100 classes"])
def test_hard_labels(method, kind):
    X = streams.regression(600 if kind == "100 classes" else 5000, 2)[0]
    y = {
        "separable": X[:, 0] > 0,
        "single class": np.arange(len(X)) > 4900,
        "rare positive": X[:, 0] > np.quantile(X[:, 0], 0.999),
        "100 classes": np.argsort(np.argsort(X[:, 0])) * 100 // len(X),
    }[kind]
    model = sf.AdaptiveLogisticClassifier(method, classes=np.unique(y).tolist())
    if (method, kind) == ("paper", "100 classes"):
        X, y = X[:30], y[:30]  # each row solves 18 systems of 99 equations, several times
    played = streams.forecasts(model, X, y)
    assert np.isfinite(np.log(played)).all()
    assert sum(model.predict_proba_one({0: 50.0, 1: -3.0}).values()) == pytest.approx(1)
    if method != "paper" or kind == "separable":
        assert -np.log(played).mean() < (4.5 if kind == "100 classes" else 0.1)
