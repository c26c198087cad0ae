import copy
import pickle
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from sf_estimators import river, sklearn
from tests import streams
from tests.streams import loss, shops

# Their streams change on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")

NAMES = ["AdaptiveVAWRegressor", "AdaptiveLogisticClassifier"]
SIZES = [(900, 900), (900, 40), (40, 900), (200, 150)]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 2**31), st.booleans())
def test_the_ridge_experts_are_those_of_all_the_rows(seed, weighted):
    rng, (X, y) = np.random.default_rng(seed), streams.regression(1200, 4, seed)
    X[600:, 0], X[:600, 1], y[600:] = 3 * X[600:, 0] + 20, 7.0, y[600:] + 50
    X, y = X * 10 ** rng.uniform(-9, 9, 4), y * 1e6
    weights = np.repeat([1.0, 3.0 if weighted else 1.0], 600)
    first, second = (
        sklearn.AdaptiveVAWRegressor().fit(X[half], y[half], weights[half])
        for half in (slice(600), slice(600, None))
    )
    learner = first.merge(second)._learner
    axes, target = learner.encoder.columns["axis"], learner.state["target"]["column"]["axis"]
    Z, w = (
        np.c_[np.ones(1200), (X - axes["centre"]) / axes["scale"]],
        weights * weights.sum() / (weights @ weights),
    )
    for theta, (_, penalty) in zip(
        learner.pool.linear.coefficients(), learner.pool.linear.settings, strict=True
    ):
        matrix = Z.T * w @ Z + np.diag([1e-6, *[penalty] * 4])
        expected = np.linalg.solve(matrix, Z.T @ (w * (y - target["centre"])))
        assert Z @ theta == pytest.approx(Z @ expected, abs=1e-6 * y.std())


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_tables_merge_by_name_and_go_on_learning(n_classes, sizes):
    model, (X, y) = getattr(sklearn, NAMES[n_classes > 0])(), shops(sum(sizes), 0, n_classes)
    first, second = clone(model).fit(X[: sizes[0]], y[: sizes[0]]), clone(model)
    second.fit(X[sizes[0] :].iloc[:, ::-1], y[sizes[0] :])
    before, losses = pickle.dumps(second), first.cumulative_loss_ + second.cumulative_loss_
    assert first.merge(second) is first
    assert first.cumulative_loss_ == pytest.approx(losses)
    test, more = shops(3000, 1, n_classes), shops(500, 2, n_classes)
    assert loss(first, *test) < 1.08 * loss(model.fit(X, y), *test)
    twin = pickle.loads(pickle.dumps(first))
    assert loss(twin.partial_fit(*more), *test) == loss(first.partial_fit(*more), *test)
    assert loss(first, *test) < 1.05 * loss(model.partial_fit(*more), *test)
    assert pickle.dumps(second) == before
    with pytest.raises(ValueError, match="merged"):
        first.regret_bound(0 * first.coef_)


def taught(model, frame, y):
    for x, target in zip(frame.to_dict("records"), y.tolist(), strict=True):
        model.learn_one(x, target)
    return model


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_river_models_with_other_keys_and_another_order_of_labels(n_classes, horizon, sizes):
    model, (X, y) = (
        getattr(river, NAMES[n_classes > 0])(horizon=horizon),
        shops(sum(sizes), 0, n_classes),
    )
    if n_classes:
        y[[0, 1, sizes[0], sizes[0] + 1]] = ["low", "high", "high", "low"]
    parts = [
        (X[: sizes[0]].drop(columns="b"), y[: sizes[0]]),
        (X[sizes[0] :].assign(c="x"), y[sizes[0] :]),
    ]
    merged, whole = (
        reduce(type(model).merge, [taught(model.clone(), *part) for part in parts]),
        model,
    )
    for part in parts:
        taught(whole, *part)
    losses = [
        -m.cumulative_loss + taught(m, *shops(400, 1, n_classes)).cumulative_loss
        for m in (pickle.loads(pickle.dumps(merged)), whole)
    ]
    assert losses[0] < 1.08 * losses[1]


@pytest.mark.parametrize("name", NAMES)
def test_a_part_without_the_categories_or_the_timestamp(name):
    X, y = shops(1600, 0, 2 * ("Classifier" in name))
    full, bare = taught(getattr(river, name)(), X[:1200], y[:1200]), getattr(river, name)()
    taught(bare, X[1200:][["a"]], y[1200:])
    models = copy.deepcopy(full).merge(bare), bare.merge(full), full
    test = shops(300, 1, 2 * ("Classifier" in name))
    losses = [-m.cumulative_loss + taught(m, *test).cumulative_loss for m in models]
    assert losses[:2] == pytest.approx([losses[2]] * 2, rel=0.12)


@pytest.mark.parametrize("n_rows", [0, 1, 400])
def test_parts_of_one_label_each(n_rows):
    X = streams.regression(400)[0]
    zeros, ones = river.AdaptiveLogisticClassifier(), river.AdaptiveLogisticClassifier()
    zeros.learn_many(pd.DataFrame(X), [0] * 400)
    ones.learn_many(pd.DataFrame(X[:n_rows]), ["other"] * n_rows)
    chances = zeros.merge(ones).predict_proba_one({0: 0.0})
    assert list(chances) == [0, "other" if n_rows else 1]
    assert chances[0] == pytest.approx(0.5 if n_rows == 400 else 1, abs=0.1)


@pytest.mark.parametrize("n_features", [3, 900])
def test_classes_that_only_one_part_has(n_features):
    X, y = streams.classification(1500, 3, 4)
    X, odd = np.pad(X, [(0, 0), (0, n_features - 3)]), np.arange(1500) % 2 > 0
    first = sklearn.AdaptiveLogisticClassifier().fit(X[odd & (y > 0)], y[odd & (y > 0)])
    first.merge(sklearn.AdaptiveLogisticClassifier().fit(X[~odd], y[~odd]))
    assert first.classes_.tolist() == [0, 1, 2, 3]
    assert loss(first, X, y) < 1.25 * loss(clone(first).fit(X, y), X, y)


def test_intervals_coefficients_and_a_rare_effect_survive():
    X, y = streams.regression(6000)
    flag = np.arange(6000) % 97 == 0
    X, y = np.c_[X, flag], y + 500 * flag
    model = reduce(
        sklearn.AdaptiveVAWRegressor.merge,
        [sklearn.AdaptiveVAWRegressor().fit(X[k:4500:3], y[k:4500:3]) for k in range(3)],
    )
    assert model.coef_ == pytest.approx(LinearRegression().fit(X, y).coef_, abs=0.3)
    assert model.predict(X[flag]) == pytest.approx(y[flag], abs=3)
    lower, upper = model.predict_interval(X[4500:])
    assert np.mean((lower < y[4500:]) & (y[4500:] < upper)) == pytest.approx(0.9, abs=0.04)
    assert not hasattr(model, "regret_")


def test_what_cannot_be_merged_is_refused_and_changes_nothing():
    (X, y), make = shops(300, 0), sklearn.AdaptiveVAWRegressor
    model = make().fit(X, y)
    before = pickle.dumps(model)
    for other, error, cause in [
        (river.AdaptiveVAWRegressor(), TypeError, "own class"),
        (sklearn.AKAARRegressor(), TypeError, "own class"),
        (model, ValueError, "itself"),
        (make(), NotFittedError, "not fitted"),
        (make(drift=True).fit(X, y), ValueError, "same drift"),
        (make(drift=True).fit(X, y).set_params(drift=False), ValueError, "different parameters"),
        (make().fit(X.drop(columns="b"), y), ValueError, "same columns.*'b'"),
        (make().fit(X.assign(b="x"), y), ValueError, "'b' is a number.*a category"),
    ]:
        with pytest.raises(error, match=cause):
            model.merge(other)
        assert pickle.dumps(model) == before
    with pytest.raises(ValueError, match="paper"):
        river.AdaptiveVAWRegressor("paper").merge(river.AdaptiveVAWRegressor("paper"))


@pytest.mark.parametrize("hard", streams.HARD_FEATURES)
def test_hard_features_leave_it_no_worse_than_its_parts(hard):
    X, y = streams.regression(2000)
    X = streams.HARD_FEATURES[hard](X)
    parts = [sklearn.AdaptiveVAWRegressor().partial_fit(X[k:1800:2], y[k:1800:2]) for k in (0, 1)]
    usual = np.mean([loss(part, X[1800:], y[1800:]) for part in parts])
    assert loss(parts[0].merge(parts[1]), X[1800:], y[1800:]) < 1.02 * usual
