"""What the forest adds to `AdaptiveRegressor` and `AdaptiveClassifier`, as a user sees it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sf_estimators import river, sklearn
from sf_estimators.core.experts.forest.growing import Grower
from tests import streams

NAMES = ["AdaptiveRegressor", "AdaptiveClassifier"]


def thresholds(n, seed, name):
    """Three of eight columns matter. The regression's noise has variance 0.01."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 5, (n, 8)).round(1)
    y = (X[:, 0] > 1.3) * (1 + (X[:, 1] < 0.7)) + 3 * (X[:, 2] > 4)
    return X, y + 0.1 * rng.normal(size=n) if name == "AdaptiveRegressor" else np.minimum(y, 3)


@pytest.mark.parametrize("name", NAMES)
def test_thresholds_are_learned(name):
    train, test = thresholds(2500, 0, name), thresholds(1000, 1, name)
    model, without = (getattr(sklearn, name)(forest_memory=n).fit(*train) for n in (4096, 0))
    assert streams.loss(model, *test) < 0.6 * streams.loss(without, *test)
    assert model.feature_importances_[:3].sum() > 0.9
    assert "forest blend" in set(model.expert_weights_) - set(without.expert_weights_)


def test_levels_are_split_on_though_their_means_are_equal():
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 4, (2, 3000))
    X = pd.DataFrame({"a": np.array(list("pqrs"))[first], "b": np.array(list("wxyz"))[second]})
    y = (first == second) + 0.1 * rng.normal(size=3000)
    model = sklearn.AdaptiveRegressor(memory=0).fit(X[:2500], y[:2500])
    assert np.mean((model.predict(X[2500:]) - y[2500:]) ** 2) < 0.015


def test_a_late_column_and_a_late_class_reach_the_trees():
    X = np.random.default_rng(0).normal(size=(2500, 2))
    model, right = river.AdaptiveClassifier(memory=0, forest_memory=1000), []
    for t, (a, b) in enumerate(X.tolist()):
        x = {"a": a} | ({"b": b} if t > 700 else {})
        y = "new" if t > 700 and 0 < b < 0.8 else "high" if a > 0 else "low"
        right.append(model.predict_one(x) == y)
        model.learn_one(x, y)
    assert np.mean(right[-400:]) > 0.96
    assert model.expert_weights["forest blend"] > 0.5


def test_the_trees_follow_the_weights():
    X, y = thresholds(3000, 0, "AdaptiveRegressor")
    light = np.arange(3000) % 2 == 1
    model = sklearn.AdaptiveRegressor(memory=0).fit(X, y + 2 * light, np.where(light, 0.01, 1.0))
    assert streams.loss(model, *thresholds(1000, 1, "AdaptiveRegressor")) < 0.15


@pytest.mark.parametrize("name", NAMES)
def test_the_pickle_is_flat_once_the_store_is_full(name):
    model, sizes = getattr(river, name)(memory=64, forest_memory=500), []
    for seed in range(3):
        X, y = thresholds(1200, seed, name)
        model.learn_many(pd.DataFrame(X), pd.Series(y))
        sizes.append(len(pickle.dumps(model)))
    assert sizes[2] == pytest.approx(sizes[1], rel=0.01)


@pytest.mark.parametrize("forest_memory", [1, 2, 40, 300])
@pytest.mark.parametrize("name", NAMES)
def test_saving_at_any_row_changes_nothing(name, forest_memory):
    X, y = thresholds(700, 0, name)
    model, saved = (getattr(river, name)(memory=0, forest_memory=forest_memory) for _ in range(2))
    for t, (x, target) in enumerate(zip(streams.rows(X), y.tolist(), strict=True)):
        saved = saved if t % 37 else pickle.loads(pickle.dumps(saved))
        model.learn_one(x, target)
        saved.learn_one(x, target)
    assert saved.cumulative_loss == model.cumulative_loss


@pytest.mark.parametrize("name", NAMES)
def test_a_fitted_model_goes_on_learning(name):
    model = getattr(sklearn, name)().fit(*thresholds(400, 0, name))
    before = streams.loss(model, *thresholds(1000, 1, name))
    model.partial_fit(*thresholds(2000, 2, name))
    assert streams.loss(model, *thresholds(1000, 1, name)) < 0.7 * before


@pytest.mark.parametrize("adapter", [river, sklearn])
@pytest.mark.parametrize("name", NAMES)
def test_merging_is_refused_by_name(adapter, name):
    with pytest.raises(TypeError, match=f"{name} cannot merge"):
        getattr(adapter, name)().merge(getattr(adapter, name)())


def test_too_many_features_times_classes_are_refused_and_change_nothing():
    model, row = river.AdaptiveClassifier(), dict.fromkeys(range(400), 1.0)
    for label in range(41):
        model.learn_one({0: float(label)}, label)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"41 classes.* 399 features.*forest_memory=0"):
        model.learn_one(row, 0)
    assert pickle.dumps(model) == before


def test_a_shuffled_fit_grows_a_forest_at_each_half_more_and_then_streams(monkeypatch):
    sizes, begin = [], Grower._begin
    monkeypatch.setattr(Grower, "_begin", lambda *a: sizes.append(len(a[1])) or begin(*a))
    X, y = thresholds(1500, 0, "AdaptiveRegressor")
    model = sklearn.AdaptiveRegressor(memory=0).fit(X[:1199], y[:1199])
    warm_up = [71, 106, 159, 238]  # 1,200 over the powers of 1.5; it is replayed
    assert sizes == [*warm_up, *warm_up, 356, 534, 800, 1199]
    model.partial_fit(X[1199:], y[1199:])
    assert sizes[12] == 1200
