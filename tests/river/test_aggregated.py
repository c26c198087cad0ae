import math
import pickle

import numpy as np
import polars as pl
import pytest
from river import base, compose, linear_model, optim, preprocessing

from sf_estimators import river as sf
from tests import streams


def grid(kind):
    return [preprocessing.StandardScaler() | kind(optim.SGD(rate)) for rate in (1e-4, 0.01, 3.0)]


class Broken(base.Regressor, base.Classifier):
    def __init__(self, answer):
        self.answer = answer

    def learn_one(self, x, y):
        self.predict_one(x)

    def predict_one(self, x):
        return {"overflow": lambda: math.exp(1e3), "domain": lambda: math.log(0)}.get(
            self.answer, lambda: self.answer
        )()

    def predict_proba_one(self, x):
        return {False: self.predict_one(x), True: 0.0}


def squared_loss(model, X, y):
    return ((streams.forecasts(model, X, y) - y) ** 2).sum() / 2


@pytest.mark.parametrize("hostile", [False, True])
def test_regressor_is_close_to_its_best_member(hostile):
    X, y = streams.regression(2000)
    if hostile:
        y = y * (-1) ** (np.arange(2000) // 100) + np.random.default_rng(0).standard_cauchy(2000)
    best = min(squared_loss(member, X, y) for member in grid(linear_model.LinearRegression))
    model = sf.AggregatedRegressor(grid(linear_model.LinearRegression))
    assert squared_loss(model, X, y) == pytest.approx(model.cumulative_loss)
    assert model.cumulative_loss - best <= model.regret_bound()
    assert model.cumulative_loss < 1.02 * best


@pytest.mark.parametrize("n_classes", [2, 3])
def test_classifier_is_close_to_its_best_member(n_classes):
    X, y = streams.classification(2000, 3, n_classes)
    kind = linear_model.LogisticRegression if n_classes == 2 else linear_model.SoftmaxRegression
    y = y == 1 if n_classes == 2 else y

    def loss(model):
        return -np.nansum(np.log(np.maximum(streams.forecasts(model, X, y), 1e-300)))

    model = sf.AggregatedClassifier(grid(kind))
    assert loss(model) == pytest.approx(model.cumulative_loss)
    assert model.cumulative_loss - min(map(loss, grid(kind))) <= model.regret_bound() < 10
    assert np.argmax(list(model.expert_weights.values())) == 1


@pytest.mark.parametrize("answer", [math.nan, math.inf, -1e308, "overflow", "domain"])
def test_a_diverged_member_is_outvoted(answer):
    X, y = streams.regression(500)
    model = sf.AggregatedRegressor([Broken(answer), sf.AdaptiveVAWRegressor()])
    assert np.mean((streams.forecasts(model, X, y) - y)[100:] ** 2) < 0.3
    assert model.expert_weights["0: Broken"] < 1e-3
    model = sf.AggregatedClassifier([Broken(answer), sf.AdaptiveLogisticClassifier()])
    assert streams.forecasts(model, X, y > 3)[100:].mean() > 0.85
    assert np.isfinite(streams.forecasts(sf.AggregatedRegressor([Broken(answer)]), X, y)).all()


@pytest.mark.parametrize("row", [0, 1, 100])
def test_a_gap_does_not_poison_members(row):
    X, y = streams.regression(1000)
    X[row, 0] = math.nan
    played = streams.forecasts(
        sf.AggregatedClassifier(grid(linear_model.LogisticRegression)), X, y > 3
    )
    assert played[500:].mean() > 0.8
    played = streams.forecasts(sf.AggregatedRegressor(grid(linear_model.LinearRegression)), X, y)
    assert np.mean((played - y)[500:] ** 2) < 0.35


def test_a_row_that_one_member_refuses_reaches_none():
    tolerant = compose.SelectType(float) | linear_model.LinearRegression()
    model = sf.AggregatedRegressor([tolerant, sf.AdaptiveVAWRegressor()])
    model.learn_one({"a": 1.0}, 1.0)
    before = pickle.dumps(model)
    for x, y, w in [({"a": math.inf}, 1, 1), ({"a": 1.0}, None, 1), ({"a": 1.0}, 1, -1)]:
        with pytest.raises(ValueError, match="finite"):
            model.learn_one(x, y, w)
    with pytest.raises(TypeError, match="'b'"):
        model.learn_one({"a": 2.0, "b": "3,5"}, 1.0)
    with pytest.raises(TypeError, match="'b'"):
        model.learn_many(pl.DataFrame({"a": [1.0, 2.0], "b": [None, "3,5"]}), pl.Series([1, 2]))
    assert pickle.dumps(model) == before


def test_a_label_that_one_member_refuses_reaches_none():
    model = sf.AggregatedClassifier(
        [sf.AdaptiveLogisticClassifier(), linear_model.LogisticRegression()]
    )
    model.learn_one({"a": 1.0}, True)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="cat"):
        model.learn_one({"a": 2.0}, "cat")
    assert pickle.dumps(model) == before


def test_a_label_that_no_member_has_met_is_not_scored():
    model = sf.AggregatedClassifier([linear_model.SoftmaxRegression()])
    for label in (True, True, False):
        model.learn_one({"a": 1.0}, label)
    assert model.cumulative_loss == 0


@pytest.mark.parametrize("weight", [1e-30, 1e12])
def test_weights_are_relative_for_the_members_too(weight):
    (X, y), model = (
        streams.regression(50),
        sf.AggregatedRegressor([linear_model.LinearRegression()]),
    )
    played = streams.forecasts(model.clone(), X, y, np.full(50, weight))
    assert np.array_equal(played, streams.forecasts(model, X, y))


def test_a_clone_has_untrained_members():
    model = sf.AggregatedRegressor(grid(linear_model.LinearRegression))
    X, y = streams.regression(50)
    first = streams.forecasts(model, X, y)
    assert np.array_equal(streams.forecasts(model.clone(), X, y), first)


def test_bad_members():
    member = linear_model.LinearRegression()
    for models in ([], member, [member, member]):
        with pytest.raises(ValueError, match="model"):
            sf.AggregatedRegressor(models)
    with pytest.raises(TypeError, match="Classifier"):
        sf.AggregatedClassifier([member])
    with pytest.raises(TypeError, match="probabilities"):
        sf.AggregatedClassifier([sf.SparseLinearClassifier("hinge")]).learn_one({}, True)
