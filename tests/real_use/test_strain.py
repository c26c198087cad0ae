"""Ordinary data under which a model could lose its accuracy or its limits."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from river import ensemble
from scipy.special import expit
from sklearn.metrics import log_loss, mean_squared_error

from sf_estimators import river, sklearn
from sf_estimators.core.columns import level_table
from tests.real_use.streams import forecasts, measured, rows, taught

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SLOPES = np.array([3.0, 1.0, -1.0])
#: The rows of a sentinel in the first column, and that column's offset.
DIRT = {
    "one sentinel": ([100], 0),
    "a sentinel first": ([0], 0),
    "recurring": (range(0, 3000, 50), 0),
    "a small offset": ([], 5),
    "a huge offset": ([], 1e9),
    "both": ([100], 300),
}


def dirty(case):
    rng, (sentinels, offset) = np.random.default_rng(0), DIRT[case]
    X = rng.normal(size=(4000, 3))
    scores = X @ SLOPES
    X[:, 0] += offset
    X[list(sentinels), 0] = -9999
    return X, scores, rng


@pytest.mark.parametrize("case", DIRT)
def test_the_sparse_regressor(case):
    X, scores, rng = dirty(case)
    y = scores + rng.normal(size=4000)
    model = sklearn.SparseLinearRegressor(shuffle=False).fit(X[:3000], y[:3000])
    assert mean_squared_error(scores[3000:], model.predict(X[3000:])) < 0.15
    assert mean_squared_error(scores[3000:], X[3000:] @ model.coef_ + model.intercept_) < 0.15


@pytest.mark.parametrize("case", DIRT)
def test_the_sparse_classifier_and_its_bound(case):
    X, scores, rng = dirty(case)
    y = scores + rng.logistic(size=4000) > 0
    model = sklearn.SparseLinearClassifier(shuffle=False).fit(X[:3000], y[:3000])
    clean = np.random.default_rng(0).normal(size=X.shape)
    peer = sklearn.SparseLinearClassifier(shuffle=False).fit(clean[:3000], y[:3000])
    best = log_loss(y[3000:], peer.predict_proba(clean[3000:]))
    assert log_loss(y[3000:], model.predict_proba(X[3000:])) < 1.02 * best
    for coef in SLOPES, SLOPES * [0, 1, 1], model.coef_[0]:
        intercept = -coef[0] * DIRT[case][1]
        loss = np.logaddexp(0, (1 - 2 * y[:3000]) * (X[:3000] @ coef + intercept)).sum()
        assert model.cumulative_loss_ - loss <= model.regret_bound(coef, intercept)


def test_magnifiers_survive_new_keys_and_a_pickle():
    X, scores, _ = dirty("both")
    model = pickle.loads(pickle.dumps(taught(river.SparseLinearRegressor(), X[:999], scores[:999])))
    before = forecasts(model, X[-50:])
    model.learn_one(dict.fromkeys(range(3, 500), 1.0), 0.0, w=1e-9)
    assert forecasts(model, X[-50:]) == pytest.approx(before, abs=1e-3)
    assert before == pytest.approx(scores[-50:], abs=0.5)


@pytest.mark.parametrize("drift", [False, True])
@pytest.mark.parametrize(("stretch", "shift"), [(1e4, 0), (1, 1e4)])
def test_parts_whose_ranges_differ(stretch, shift, drift):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 3))
    X[1::2, 0] = stretch * X[1::2, 0] + shift
    scores = X @ SLOPES

    def merged(make, y, **classes):
        parts = (make(drift=drift).partial_fit(X[i:4000:2], y[i:4000:2], **classes) for i in (0, 1))
        return next(parts).merge(next(parts))

    model = merged(sklearn.AdaptiveVAWRegressor, scores + rng.normal(size=6000))
    assert mean_squared_error(scores[4000:], model.predict(X[4000:])) < 0.5
    y = scores + rng.logistic(size=6000) > 0
    model = merged(sklearn.AdaptiveLogisticClassifier, y, classes=[False, True])
    best = log_loss(y[4000:], expit(scores[4000:]))
    assert log_loss(y[4000:], model.predict_proba(X[4000:])) < 1.5 * best


def test_a_merge_with_more_classes_keeps_the_limit_on_levels(monkeypatch):
    monkeypatch.setattr(level_table, "MOST_NUMBERS", 2**16)
    users, y = pd.DataFrame({"user": [f"u{i}" for i in range(4000)]}), np.arange(4000)
    few = sklearn.AdaptiveLogisticClassifier("fast").fit(users, y % 2)
    many = sklearn.AdaptiveLogisticClassifier("fast").fit(users[:300], y[:300] % 100)
    tracemalloc.start()
    few.merge(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 100 * 3 * 2 * 8 / 2  # half of every level's effects for every class


@pytest.mark.parametrize(("n_classes", "runs"), [(26, True), (27, False)])
def test_certified_experts_stop_before_they_would_be_most_of_the_cost(n_classes, runs):
    model = river.AdaptiveLogisticClassifier(classes=list(range(n_classes)))
    assert any("FOLKLORE" in name for name in model.expert_weights) == runs


def test_a_paper_regressor_from_format_1_keeps_its_grid():
    path = Path(__file__).parents[1] / "saved/format_1/sklearn-AdaptiveVAWRegressor-paper.pkl"
    old, new = pickle.loads(path.read_bytes()), sklearn.AdaptiveVAWRegressor("paper")
    X, grid = np.eye(old.n_features_in_) * [[[1.0]], [[1e9]]], list(old.expert_weights_)
    for model in old, new:
        model.partial_fit(np.concatenate(X), np.ones(2 * X.shape[1]))
    assert list(old.expert_weights_) == grid
    assert len(new.expert_weights_) > len(grid)


def test_a_bag_that_is_fed_each_row_four_times():
    (X, y), (fresh, truth) = measured(500, 0), measured(500, 9)
    bag = ensemble.BaggingRegressor(river.AKAARRegressor(), 2, seed=0)
    models = taught(river.AKAARRegressor(), X, y), taught(bag, X.repeat(4, 0), y.repeat(4))
    once, bagged = (mean_squared_error(truth, forecasts(model, fresh)) for model in models)
    assert bagged < 1.07 * once


@pytest.mark.parametrize("name", ["AKAARRegressor", "KernelLogisticClassifier"])
def test_a_horizon_costs_little_where_nothing_drifts(name):
    X = np.random.default_rng(0).uniform(-2, 2, (600, 2))
    y, losses = np.sin(2 * X[:, 0]) * X[:, 1], []
    y = y > 0 if "Classifier" in name else y
    for model in getattr(river, name)(horizon=49), getattr(river, name)():
        stream, said = rows(X), []
        for t in range(48, 600):
            x = stream[t]
            said.append(
                model.predict_proba_one(x).get(True) if y.dtype == bool else model.predict_one(x)
            )
            model.learn_one(stream[t - 48], y[t - 48].item())
        losses.append(mean_squared_error(y[100:], said[52:]))
    assert losses[0] < 1.07 * losses[1]
