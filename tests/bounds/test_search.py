"""A search for violations: extreme scales, collinear rows, late keys and late classes."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from sf_estimators import river as sf
from tests import streams

POWERS = st.integers(-30, 30)
TROUBLES = st.lists(
    st.tuples(st.sampled_from(["first row", "one value", "collinear", "late key", "unit"]), POWERS),
    max_size=3,
)
CASES = {"seed": st.integers(0, 999), "troubles": TROUBLES, "strength": st.sampled_from([0, 1, 8])}


def hostile(rng, troubles, n=700):
    """Return rows, and a comparator that stays good on them. Its scores are exact in float64."""
    X, coef = rng.choice([-1.0, 1.0], (n, 3)), np.array([1.0, -1.0, 0.0])
    for trouble, power in troubles:
        factor, t, j = 2.0 ** round(3.32 * power), rng.integers(n // 2), rng.integers(3)
        if trouble == "first row":
            X[0] *= factor
        elif trouble == "one value":
            X[t // 50, j] *= factor
        elif trouble == "collinear":
            X[1::50] = factor * rng.normal(size=(n // 50, 1)) / np.append(np.abs(coef[:2]), 1)
        elif trouble == "late key":
            X[:t, j] = 0
        else:
            X[:, j], coef[j] = X[:, j] * factor, coef[j] / factor
    return X, coef


def sparse_rows(X):
    return [{j: v for j, v in x.items() if v} for x in streams.rows(X)]


def check(model, rival, *comparator):
    try:
        bound = model.regret_bound(*comparator)
    except ValueError as error:
        if not re.search("rounding|retired", str(error)):
            raise
    else:
        assert model.cumulative_loss - rival <= bound * (1 + 1e-12)
        assert bound <= model.cumulative_loss


@pytest.mark.parametrize("method", ["auto", "paper"])
@given(**CASES, power=POWERS)
@settings(max_examples=60)
def test_regressors(method, seed, troubles, strength, power):
    rng, model, unit = np.random.default_rng(seed), sf.AdaptiveVAWRegressor(method), 10.0**power
    X, coef = hostile(rng, troubles)
    signal = (X * coef).sum(axis=1)
    y = unit * (signal.clip(-2, 2) + strength * rng.choice([-1, 1], len(X)))
    for x, target in zip(sparse_rows(X), y.tolist(), strict=True):
        model.learn_one(x, target)
    check(model, np.square(unit * signal - y).sum() / 2, dict(enumerate(unit * coef)))


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveLogisticClassifier(),
        sf.AdaptiveLogisticClassifier("paper"),
        sf.SparseLinearClassifier(),
    ],
    ids=["auto", "paper", "sparse"],
)
@given(**CASES, late=st.sampled_from([2, 300, 700]))
@settings(max_examples=40)
def test_classifiers(model, seed, troubles, strength, late):
    rng, model = np.random.default_rng(seed), model.clone()
    X, coef = hostile(rng, troubles)
    slopes = strength * np.array([1, -1, 0][: 2 + (late < len(X))])
    scores = (X * coef).sum(axis=1)[:, None] * slopes
    noisy = scores + rng.gumbel(size=scores.shape)
    noisy[:late, 2:] = -np.inf
    y = noisy.argmax(axis=1)
    for x, k in zip(sparse_rows(X), y, strict=True):
        model.learn_one(x, "abc"[k])
    losses = -special.log_softmax(scores[:, : y.max() + 1], axis=1)[np.arange(len(y)), y]
    losses[np.unique(y, return_index=True)[1]] = 0  # a label's first row is not scored
    comparator = {"abc"[k]: dict(enumerate(slope * coef)) for k, slope in enumerate(slopes)}
    check(model, losses.sum(), comparator)


def test_the_sparse_bound_after_a_huge_value():
    model, stream = sf.SparseLinearClassifier(), [(1e20, True), *[(1, True), (-1, False)] * 1000]
    for x, label in stream:
        model.learn_one({"x": x}, label)
    assert model.cumulative_loss - 2000 * np.logaddexp(0, -5) <= model.regret_bound(
        {True: {"x": 5}}
    )


def test_rounding_that_voids_a_proof_is_named():
    rng, model = np.random.default_rng(0), sf.AdaptiveVAWRegressor("paper")
    X = rng.choice([-1.0, 1.0], (5000, 3))
    X[1::100] = 1e20 * rng.normal(size=(50, 1))
    streams.forecasts(model, X, X[:, 0] - X[:, 1])
    with pytest.raises(ValueError, match="rounding"):
        model.regret_bound({0: 1.0, 1: -1.0})


@pytest.mark.parametrize("factor", [1e-30, 1e-4, 1e4, 1e30])
def test_the_published_classifier_learns_after_an_odd_first_row(factor):
    rng, model = np.random.default_rng(0), sf.AdaptiveLogisticClassifier("paper", classes=[0, 1])
    X = rng.normal(size=(1500, 2))
    y = (3 * X[:, 0] + rng.logistic(size=1500) > 0).astype(int)
    X[0] *= factor
    streams.forecasts(model, X, y)
    assert model.cumulative_loss / 1500 < 0.5
    assert model.regret_bound({1: {0: 3.0}}) < model.cumulative_loss


@pytest.mark.parametrize("first", [(0, 1e7), (1e20, 0), (1e-20, 1e-20), (1e9, 1e9)])
@pytest.mark.parametrize("constant", [0, 1e7])
def test_published_vaw_keeps_the_rate_of_theorem_15(first, constant):
    signs, model = (
        np.random.default_rng(0).choice([-1.0, 1.0], 3000),
        sf.AdaptiveVAWRegressor("paper"),
    )
    X, y = np.r_[[first], np.c_[signs, np.full(3000, constant)]], np.r_[0, signs]
    streams.forecasts(model, X, y)
    rival = np.square(X[:, 0] - y).sum() / 2
    assert model.cumulative_loss - rival < np.log1p(len(y) * np.square(X).sum(1).max() / 4) + 50
