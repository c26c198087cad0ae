"""Each reported bound against its formula in docs/guarantees.md, in plain NumPy."""

import numpy as np
import pytest
from scipy import special

from sf_estimators import river as sf
from sf_estimators import sklearn
from sf_estimators.core.experts.folklore import FolkloreExperts
from sf_estimators.core.learners.bounds import despite_rounding
from tests import reference, streams


def on_fixed_axes(X, coef, intercept):
    """Return rows and a comparator in the certified experts' frame."""
    scale = np.abs(X[1] - X[0])
    Z = np.c_[np.ones(len(X)), (X - X[0]) / scale]
    return Z, np.c_[np.atleast_1d(intercept + coef @ X[0]), np.atleast_2d(coef * scale)]


def vaw_bound(Z, theta, penalty, radius):
    log_det = np.linalg.slogdet(np.eye(Z.shape[1]) + Z.T @ Z / penalty)[1]
    return (penalty * np.square(theta).sum() + radius**2 * log_det) / 2


def coin_flips(n):
    """Targets whose loss soon passes any bound, since they stay near their largest size."""
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 2)), rng.choice([-1.0, 1.0], n) + 0.3


def by_label(coef):
    return {k: dict(enumerate(row)) for k, row in enumerate(coef)}


@pytest.mark.parametrize("size", [0.01, 3.0, 300.0])  # each of the penalties wins once
def test_the_default_regressor(size):
    (X, y), model, coef = coin_flips(1500), sf.AdaptiveVAWRegressor(), size * np.array([1, -2])
    streams.forecasts(model, X, y)
    (Z, theta), radius = on_fixed_axes(X, coef, 0.5 - y[0]), np.abs(y - y[0]).max()
    best = min(vaw_bound(Z, theta, 2.0**m, radius) for m in (-20, -4, 4))
    expected = y[0] ** 2 / 2 + best + (4 * np.log(3) + 10) * radius**2
    assert model.regret_bound(dict(enumerate(coef)), 0.5) == pytest.approx(expected, rel=1e-6)


def surprises(n, centre):
    steps = np.abs(np.arange(n) - centre)
    prior = 1 / ((steps + 1) * (steps + 2))
    return np.log(prior.sum() / prior)


@pytest.mark.parametrize("alpha", [None, 0.1])
def test_the_published_regressor(alpha):
    (X, y), model = coin_flips(600), sf.AdaptiveVAWRegressor("paper", alpha)
    streams.forecasts(model, X, y)
    alphas = [alpha] if alpha else 2.0 ** np.arange(-30, 11, 2)
    bounds = np.array([vaw_bound(X, [3, 4], a * X[0] @ X[0], 1.3) for a in alphas])
    expected = bounds + (0 if alpha else 1.3**2 * (4 * surprises(21, 15) + 2))
    assert model.regret_bound({0: 3, 1: 4}) == pytest.approx(expected.min(), rel=1e-6)


@pytest.mark.parametrize("coef", [1.0, 1e8])  # an old expert wins, and then a late one
def test_the_published_regressor_after_its_grid_grew(coef):
    (X, y), model = coin_flips(900), sf.AdaptiveVAWRegressor("paper")
    X[0], X[:20, 1], X[20, 1], X[21:, 1] = [1, 0], 0, 2.0**-26, np.sign(X[21:, 1]) * 2.0**-26
    before = np.square(streams.forecasts(model, X, y) - y)[:21].sum() / 2
    late, old = 2.0 ** np.linspace(-72, -30, 9)[:-1], 2.0 ** np.arange(-30, 11, 2)
    bounds = [before + vaw_bound(X[21:], coef, a, 1.3) for a in late]
    bounds += [vaw_bound(X, coef, a, 1.3) for a in old]
    expected = bounds + 1.3**2 * (4 * (surprises(29, 23) + np.pad(surprises(21, 15), (8, 0))) + 2)
    assert (expected.argmin() < 8) == (coef > 1)
    assert model.regret_bound({1: coef}) == pytest.approx(expected.min(), rel=1e-6)


def test_the_mean():
    (X, y), model = coin_flips(600), sf.AdaptiveMeanRegressor()
    streams.forecasts(model, X, y)
    penalties = 2.0 ** np.arange(41)
    expected = penalties * 9 / 2 + 1.3**2 * (
        2 * np.log1p(600 / penalties) + 4 * surprises(41, 0) + 2
    )
    assert model.regret_bound(intercept=3.0) == pytest.approx(expected.min())


def test_the_kernel_regressor_on_a_budget():
    (X, y), model = coin_flips(2000), sf.AKAARRegressor("paper", 0.5, gamma=0.5, budget=1)
    X *= 0.02
    streams.forecasts(model, X, y)
    Z = reference.matern(X, X[:1], 1.5, 1.0)
    errors = 2 * np.sqrt((1 - Z[1:, 0] ** 2).clip(0))
    expected = vaw_bound(Z, 2.0, 0.5, 1.3) + (errors * (np.abs(y[1:]) + 2) + errors**2 / 2).sum()
    assert model.regret_bound(norm=2.0) == pytest.approx(expected, rel=1e-6)


def quadratics(P, Z, y, theta, reach):
    """Sum the quadratics under the log loss that touch it at the probabilities P."""
    moves, truth = Z @ theta.T - np.log(P), np.eye(P.shape[1])[y]
    variances = (P * moves**2).sum(axis=1) - (P * moves).sum(axis=1) ** 2
    curvature = 1 / (1 + reach + np.log(P.shape[1]) / 2)
    return ((P - truth) * moves - truth * np.log(P)).sum() + curvature * variances.sum() / 2


@pytest.mark.parametrize(("n_classes", "size", "tangents_win"), [(3, 0.0, True), (3, 2.0, False)])
def test_the_default_classifier(n_classes, size, tangents_win):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(-1, 1, (150, 2)), rng.integers(n_classes, size=150)
    X[:2] = [[0, 0], [1, 1]]  # so that no penalty is raised
    coef = size * np.array([[1, 0], [0, -1], [-1, 1]])
    model, P = sf.AdaptiveLogisticClassifier(classes=range(n_classes)), []
    for x, label in zip(streams.rows(X), y.tolist(), strict=True):
        P.append(list(model.predict_proba_one(x).values()))
        model.learn_one(x, label)
    (Z, theta), P = on_fixed_axes(X, coef, 0.0), np.array(P)
    floors = [special.entr(P).sum() + ((P - np.eye(n_classes)[y]) * (Z @ theta.T)).sum()]
    for reach in (8, 40, 256):
        own = reference.folklore(Z, y, n_classes, reach, np.full(Z.shape, 1 / reach))[0]
        floors.append(quadratics(own, Z, y, theta, reach))
    assert (np.argmax(floors) == 0) == tangents_win
    expected = model.cumulative_loss - max(floors)
    assert model.regret_bound(by_label(coef)) == pytest.approx(expected, rel=1e-5)


def published_epoch(X, y, coef):
    unit = np.linalg.norm(X[0])
    Z, squares, bounds = X / unit, np.square(coef * unit).sum(axis=1), []
    largest = np.maximum.accumulate(np.linalg.norm(Z, axis=1))
    for norm, bound in zip(2.0 ** np.arange(-8, 10), surprises(18, 0), strict=True):
        if squares.max() <= norm**2 <= 64:  # larger norms only cost more
            reaches = np.log(2) * 2 ** np.ceil(np.log2(norm * largest / np.log(2))).clip(0)
            for reach in np.unique(reaches):
                run, penalty = reaches == reach, reach / norm**2
                gap = reference.folklore(
                    Z[run], y[run], 2, reach, np.full((run.sum(), 2), penalty)
                )[1]
                bound += gap + penalty * squares.sum() / 2
            bounds.append(bound)
    return min(bounds)


def test_the_published_classifier_over_a_new_label_and_two_epochs():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    X[0], X[150:] = [0.3, 0], 5000 * X[150:]
    X[150] = [7000, 0]
    model, coef = sf.AdaptiveLogisticClassifier("paper"), np.array([[-1e-4, 0], [1e-4, 0]])
    for label in "ab":
        model.learn_one({0: 0.3, 1: 0.0}, label)
    streams.forecasts(model, X, np.array(["a", "b"])[y])
    expected = published_epoch(X[:150], y[:150], coef) + published_epoch(X[150:], y[150:], coef)
    reported = model.regret_bound({"a": {0: -1e-4}, "b": {0: 1e-4}})
    assert reported == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("name", ["paper", "sparse"])
@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_the_loss_before_a_new_label_is_charged(name):
    model = (
        sf.AdaptiveLogisticClassifier("paper") if name == "paper" else sf.SparseLinearClassifier()
    )
    X, y = coin_flips(100)
    streams.forecasts(model, X, np.where(y > 0, "a", "b"))
    assert model.regret_bound({}) < model.cumulative_loss / 3
    model.learn_one({0: 1.0}, "c")
    assert model.regret_bound({}) == pytest.approx(model.cumulative_loss)


def test_the_sparse_classifier():
    (X, y), model = coin_flips(300), sf.SparseLinearClassifier(classes=[False, True])
    model.learn_one({}, True)
    streams.forecasts(model, X, y > 0)
    X, y = np.c_[np.ones(301), np.r_[[[0, 0]], X]], np.r_[True, y > 0]
    scores = reference.scinol2(X, 2.0 * y - 1, False)
    expected = (special.expit(scores) - y) @ (scores - X @ [0.1, 0.5, -1])
    reported = model.regret_bound({True: {0: 0.5, 1: -1}}, {True: 0.1})
    assert reported == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("reach", [1.0, 8.0, 256.0])
def test_our_curvature_holds_where_the_printed_one_fails(reach):
    """Lemma 1 of Agarwal, Kale and Zimmert has 1 / (C + ln(K) / 2) in front of the square."""
    rivals = np.linspace(-2 * reach, 2 * reach, 201)[:, None]
    played = np.linspace(-30, 30, 601)
    p, move = special.expit(played), rivals - played
    slack = np.logaddexp(0, rivals) - np.logaddexp(0, played) - p * move
    square = p * special.expit(-played) * move**2
    assert (slack >= square / (2 + 2 * reach + np.log(2)) - 1e-12).all()
    assert (slack < 0.9 * square / (reach + np.log(2) / 2) - 1e-6).any()


@pytest.mark.parametrize(("spread", "n_floors"), [(16, 3), (17, 2), (81, 1), (513, 0)])
def test_an_expert_vouches_only_for_comparators_within_its_reach(spread, n_floors):
    experts = FolkloreExperts(np.array([8.0, 40.0, 256.0]), np.ones(3), 2, 1)
    theta = np.array([[-spread / 2], [spread / 2]])
    assert len(experts.floors(theta, spread, np.ones(1), np.zeros(3))) == n_floors


def test_the_allowance_for_rounding_in_the_square_loss():
    assert despite_rounding(50.0, np.array([7.0]), 0.2) == pytest.approx(7 + 0.2 * 10 + 0.2**2 / 2)


def test_the_allowance_for_rounding_in_the_log_loss():
    X, y = coin_flips(300)
    X, y, bounds = np.rint(X[:, :1]), y > 0, []
    for origin in (0.0, 2.0**40):
        model = sklearn.AdaptiveLogisticClassifier(shuffle=False).fit(X + origin, y)
        bounds.append(model.regret_bound([0.125], -0.125 * origin))
    each_row = np.finfo(float).eps * 3 * 0.125 * 2.0**40
    assert bounds[1] - bounds[0] == pytest.approx(2 * 300 * each_row, rel=1e-3)
