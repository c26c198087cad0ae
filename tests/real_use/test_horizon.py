import pickle

import numpy as np
import pytest
from sklearn.base import is_classifier

from sf_estimators import river, sklearn
from tests import streams
from tests.real_use.streams import (
    CLASSIFIERS,
    REGRESSORS,
    labelled,
    measured,
    rows,
    taught,
)


def wandering(n, seed):
    """Return features, their part of the target, and the target, whose level soon forgets."""
    rng = np.random.default_rng(seed)
    X, level = rng.normal(size=(n, 2)), np.zeros(n)
    for t in range(1, n):
        level[t] = 0.95 * level[t - 1] + 0.3 * rng.normal()
    return X, X @ [2.0, -1.0], X @ [2.0, -1.0] + level + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("name", REGRESSORS)
def test_late_targets(name, shuffled):
    (X, signal, y), delay = wandering(5000, 0), 168
    arrivals = np.argsort(
        np.arange(5000) + shuffled * np.random.default_rng(0).uniform(0, 20, 5000)
    )
    model, stream, errors, held = getattr(river, name)(horizon=delay + 1), rows(X), [], []
    for t, x in enumerate(stream):
        if t >= 2000:
            lower, upper = model.predict_interval_one(x)
            errors.append(model.predict_one(x) - y[t])
            held.append(lower <= y[t] <= upper)
        if t >= delay:
            model.learn_one(stream[arrivals[t - delay]], y[arrivals[t - delay]])
    assert np.mean(np.square(errors)) <= 1.1 * np.var((y - signal)[2000:])
    assert 0.83 < np.mean(held) < 0.95


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_late_labels(name):
    (X, _, y), losses = wandering(2500, 1), []
    for model in (getattr(river, name)(horizon=101), getattr(river, name)(drift=False)):
        stream, labels, loss = rows(X), (y > 0).tolist(), 0.0
        for t in range(100, 2500):
            loss -= np.log(model.predict_proba_one(stream[t])[labels[t]]) if t > 500 else 0
            model.learn_one(stream[t - 100], labels[t - 100])
        losses.append(loss)
    assert losses[0] <= 1.05 * losses[1]


@pytest.mark.parametrize("name", REGRESSORS + CLASSIFIERS)
def test_the_adapters_agree_and_a_pickle_goes_on(name):
    X, y = (labelled if name in CLASSIFIERS else measured)(400, 0)
    options = {"horizon": 30, "drift": True} | ({"budget": 16} if "K" in name else {})
    batch = getattr(sklearn, name)(**options)
    classes = {"classes": [False, True]} if is_classifier(batch) else {}
    stream = taught(getattr(river, name)(**options, **classes), X[:150], y[:150])
    stream = taught(pickle.loads(pickle.dumps(stream)), X[150:], y[150:])
    assert batch.partial_fit(X, y, **classes).cumulative_loss_ == pytest.approx(
        stream.cumulative_loss
    )


def test_keys_and_labels_may_come_while_rows_wait():
    model = river.KernelLogisticClassifier(horizon=20)
    for t in range(400):
        label = t % (2 + t // 100)
        model.learn_one({label: 1.0, "noise": np.sin(t)}, f"class {label}")
    assert model.predict_one({4: 1.0, "noise": 0.0}) == "class 4"


@pytest.mark.parametrize("name", REGRESSORS + CLASSIFIERS)
@pytest.mark.parametrize("horizon", [0, -1, 2.0, True, "3", None])
def test_a_bad_horizon_is_named(name, horizon):
    with pytest.raises(ValueError, match="horizon must be a positive integer"):
        getattr(river, name)(horizon=horizon)
    with pytest.raises(ValueError, match="horizon must be a positive integer"):
        getattr(sklearn, name)(horizon=horizon).fit(*labelled(9, 0))


def test_the_published_algorithms_have_no_horizon():
    with pytest.raises(ValueError, match="horizon must be 1"):
        river.AKAARRegressor("paper", horizon=2)


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("seed", range(3))
def test_a_wandering_target_is_forecast_as_well_as_by_its_last_value(name, seed):
    rng, model = np.random.default_rng(seed), getattr(river, name)()
    X, y = rng.normal(size=(700, 3)), rng.standard_t(3, size=700).cumsum()
    errors = streams.forecasts(model, X, y) - y
    assert np.mean(np.square(errors[100:])) < 1.05 * np.mean(np.diff(y)[99:] ** 2)
