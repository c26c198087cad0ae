"""Reported bounds against the best comparator, on streams that are out to break them."""

import math

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from sf_estimators import river as sf
from tests import reference, streams

# Their streams change on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")

KINDS = ["ordinary", "growing", "cauchy", "sign flips", "opponent", "new keys"]


def features(kind, rng, n_rows=600):
    X = rng.normal(size=(n_rows, 3))
    if kind == "growing":
        X *= 1.03 ** np.arange(n_rows)[:, None]
    if kind == "cauchy":
        X = rng.standard_cauchy(X.shape)
    if kind == "new keys":
        X[:50, 1] = X[:300, 2] = 0
    return X, [{j: v for j, v in x.items() if v} for x in streams.rows(X)]


def play_regression(model, kind, scale=1.0, seed=0):
    rng = np.random.default_rng(seed)
    (X, rows), y, loss = features(kind, rng), [], 0.0
    for t, x in enumerate(rows):
        forecast, signal = model.predict_one(x), X[t] @ [2, -1, 1]
        other = {
            "cauchy": rng.standard_cauchy(),
            "sign flips": signal * (-1) ** (t // 50),
            "opponent": -math.copysign(1 + t / 100, forecast),
        }
        y.append(scale * other.get(kind, signal + rng.normal()))
        loss += (forecast - y[-1]) ** 2 / 2
        model.learn_one(x, y[-1])
    assert model.cumulative_loss == pytest.approx(loss, rel=1e-12)
    return X, np.array(y)


def play_classification(model, kind, n_classes, seed=0):
    rng = np.random.default_rng(seed)
    (X, rows), W, y, loss = features(kind, rng), rng.normal(size=(3, n_classes)), [], 0.0
    for t, x in enumerate(rows):
        p = model.predict_proba_one(x)
        flip = (-1) ** (t // 50) if kind == "sign flips" else 1
        label = int(np.argmax(flip * X[t] @ W + rng.gumbel(size=n_classes)))
        y.append(min(range(n_classes), key=lambda k: p.get(k, 0)) if kind == "opponent" else label)
        loss -= math.log(p.get(y[-1], 1.0))
        model.learn_one(x, y[-1])
    assert model.cumulative_loss == pytest.approx(loss, rel=1e-12)
    return X, np.array(y)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveVAWRegressor(),
        sf.AdaptiveVAWRegressor("paper"),
        sf.AdaptiveVAWRegressor("paper", alpha=0.1),
        sf.AKAARRegressor(budget=16),
        sf.AdaptiveRegressor(),
    ],
)
def test_regressors(model, kind, scale):
    model = model.clone()
    X, y = play_regression(model, kind, scale)
    best = (
        (np.linalg.lstsq(X, y)[0], 0)
        if getattr(model, "method", "") == "paper"
        else reference.least_squares(X, y)
    )
    for coef, intercept in [best, (np.zeros(3), 0.0)]:
        regret = model.cumulative_loss - ((X @ coef + intercept - y) ** 2).sum() / 2
        bound = model.regret_bound(dict(enumerate(coef)), intercept)
        assert regret <= bound < 1000 * np.abs(y).max() ** 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("budget", [None, 20])
def test_rkhs_bound(kind, budget):
    model = sf.AKAARRegressor("paper", gamma=0.5, budget=budget)
    X, y = play_regression(model, kind)
    K = reference.matern(X, X, 1.5, 1.0)
    for penalty in (1e-3, 1.0, 100.0):
        dual = np.linalg.solve(K + penalty * np.eye(len(y)), y)
        regret = model.cumulative_loss - ((K @ dual - y) ** 2).sum() / 2
        assert regret <= model.regret_bound(norm=np.sqrt(dual @ K @ dual)) < math.inf


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("announced", [True, False])
@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveLogisticClassifier(),
        sf.AdaptiveLogisticClassifier("paper"),
        sf.KernelLogisticClassifier(budget=16),
        sf.AdaptiveClassifier(),
        sf.SparseLinearClassifier(),
    ],
)
def test_classifiers(model, kind, n_classes, announced):
    model = model.clone({"classes": list(range(n_classes)) if announced else None})
    X, y = play_classification(model, kind, n_classes)
    scale, raw = np.abs(X).max(), getattr(model, "method", "") == "paper"
    batch = LogisticRegression(C=100, fit_intercept=not raw).fit(X / scale, y)
    pad = (n_classes - len(batch.coef_), 0)
    coef, intercept = np.pad(batch.coef_ / scale, [pad, (0, 0)]), np.pad(batch.intercept_, pad)
    counted = np.ones(len(y), bool)
    counted[np.unique(y, return_index=True)[1]] = announced
    counted[np.argmax(y != y[0])] |= {y[0], y[np.argmax(y != y[0])]} == {0, 1}  # a partner
    regret = model.cumulative_loss - reference.log_loss(X[counted], y[counted], coef, intercept)
    by_label = {k: dict(enumerate(row)) for k, row in enumerate(coef)}
    bound = model.regret_bound(by_label, dict(enumerate(intercept)))
    assert regret <= bound <= model.cumulative_loss


@pytest.mark.parametrize("kind", ["ordinary", "cauchy", "growing"])
def test_hinge_bound_holds_and_is_sublinear(kind):
    X, rows = features(kind, np.random.default_rng(0), 4000 if kind != "growing" else 600)
    signs = np.sign(X @ [2, -1, 1] + np.random.default_rng(1).normal(size=len(X)))
    model, coef = sf.SparseLinearClassifier("hinge", classes=[-1, 1]), np.array([2.0, -1.0, 1.0])
    for x, sign in zip(rows, signs.tolist(), strict=True):
        model.learn_one(x, sign)
    regret = model.cumulative_loss - np.maximum(1 - signs * (X @ coef), 0).sum()
    bound = model.regret_bound({1: dict(enumerate(coef))})
    rate = np.abs(coef) @ np.linalg.norm(X, axis=0) * np.log(len(X))
    assert regret <= bound <= rate


def test_uncovered_comparators_get_our_own_loss():
    X, y = streams.classification(50)
    regressor, classifier = sf.AdaptiveVAWRegressor("paper"), sf.AdaptiveLogisticClassifier()
    paper = sf.AdaptiveLogisticClassifier("paper")
    for model in (regressor, classifier, paper):
        streams.forecasts(model, X, y)
    assert regressor.regret_bound({}, 1.0) == regressor.cumulative_loss
    assert regressor.regret_bound({0: 1e300}) == regressor.cumulative_loss
    assert classifier.regret_bound({1: {0: 1e300}}) == classifier.cumulative_loss
    assert paper.regret_bound({}, {1: 1.0}) == paper.cumulative_loss
    with pytest.raises(ValueError, match="none of the labels"):
        classifier.regret_bound({"1": {0: 1.0}})
    # Only differences between the classes matter.
    assert classifier.regret_bound({0: {0: 1e4}, 1: {0: 1e4}}) == classifier.regret_bound({})


@pytest.mark.parametrize("kind", [sf.AdaptiveVAWRegressor, sf.AdaptiveLogisticClassifier])
def test_no_proof_is_an_error_that_says_why(kind):
    X, y = streams.classification(20)
    fast, uneven, even = kind("fast"), kind(), kind()
    streams.forecasts(uneven, X, y, weights=np.arange(1, 21))
    streams.forecasts(even, X, y, weights=np.tile([0.1, 0], 10))
    with pytest.raises(ValueError, match="fast"):
        fast.regret_bound({})
    with pytest.raises(ValueError, match="unequal weights"):
        uneven.regret_bound({})
    plain = kind()
    streams.forecasts(plain, X[::2], y[::2])
    assert even.regret_bound({}) == plain.regret_bound({}) < math.inf


def test_a_classifier_too_wide_for_certified_experts_has_a_bound():
    model, (X, y) = (
        sf.AdaptiveLogisticClassifier(classes=[0, 1, 2]),
        streams.classification(90, 130, 3),
    )
    streams.forecasts(model, X, y)
    assert not any("FOLKLORE" in name for name in model.expert_weights)
    assert max(model.cumulative_loss - 90 * math.log(3), 0) <= model.regret_bound({})
    assert model.regret_bound({}) < model.cumulative_loss / 2


def test_paper_regressor_restarts_rather_than_overflow():
    X, y = streams.regression(500, 1)
    X[0], y = 1e-160, y - 3
    model = sf.AdaptiveVAWRegressor("paper")
    assert np.mean((streams.forecasts(model, X, y) - y)[250:] ** 2) < 0.5
    with pytest.raises(ValueError, match="retired"):
        model.regret_bound({})
