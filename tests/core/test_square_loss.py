"""The published square-loss algorithms against their closed forms, and the guard's promise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sf_estimators import river as sf
from sf_estimators import sklearn as sf_sklearn
from sf_estimators.core.guard import GUARD, guarded_forecast
from sf_estimators.core.votes import new_votes
from tests import reference, streams

EXPONENTS = np.arange(-30, 11, 2)
PRIOR = 1 / ((abs(EXPONENTS) / 2 + 1) * (abs(EXPONENTS) / 2 + 2))
SMOOTHNESS = {"matern12": 0.5, "matern32": 1.5, "matern52": 2.5, "rbf": np.inf}


@pytest.mark.parametrize("alpha", [1e-4, 1.0, 50.0])
def test_single_expert_is_vaw(alpha):
    X, y = streams.regression(200, 5)
    X[:3] = 0
    played = streams.forecasts(sf.AdaptiveVAWRegressor("paper", alpha), X, y)
    assert played == pytest.approx(reference.vaw(X, y, alpha * X[3] @ X[3]), abs=1e-9)


def test_paper_method_is_the_clipped_mixture_of_vaw():
    X, y = streams.regression(200)
    experts = [reference.vaw(X, y, 2.0**m * X[0] @ X[0]) for m in EXPONENTS]
    expected = reference.clipped_mixture(np.transpose(experts)[..., None], y[:, None], PRIOR)
    played = streams.forecasts(sf.AdaptiveVAWRegressor("paper"), X, y)
    assert played == pytest.approx(expected[:, 0], abs=1e-7)


@pytest.mark.parametrize("kernel", SMOOTHNESS)
@pytest.mark.parametrize("n_features", [1, 4])
@pytest.mark.parametrize("alpha", [0.01, 1.0])
def test_single_kernel_expert_is_kaar(kernel, n_features, alpha):
    X, y = streams.regression(150, n_features)
    X[100:120] = X[:20]
    model = sf.AKAARRegressor("paper", alpha, kernel=kernel, budget=None)
    K = reference.matern(X, X, SMOOTHNESS[kernel], np.sqrt(n_features / 2))
    assert streams.forecasts(model, X, y) == pytest.approx(reference.kaar(K, y, alpha), abs=1e-8)


def test_callable_kernel_is_scaled_by_the_first_row():
    def kernel(A, B):
        return 1e6 * (1 + A @ B.T) ** 2

    X, y = streams.regression(100)
    played = streams.forecasts(sf.AKAARRegressor("paper", 0.5, kernel=kernel, budget=None), X, y)
    K = kernel(X, X)
    assert played == pytest.approx(reference.kaar(K, y, 0.5 * K[0, 0]), abs=1e-8)


@pytest.mark.parametrize("alpha", [None, 0.1])
def test_linear_kernel_is_vaw(alpha):
    X, y = streams.regression(100)
    played = streams.forecasts(sf.AKAARRegressor("paper", alpha, kernel="linear"), X, y)
    assert played == pytest.approx(streams.forecasts(sf.AdaptiveVAWRegressor("paper", alpha), X, y))


def test_mean_is_the_clipped_mixture_of_gradient_descents():
    y = np.random.default_rng(0).standard_t(2, size=(150, 3)) + 0.5
    steps = np.arange(41)
    experts = np.stack([reference.gradient_descent(y, 2.0**m) for m in steps], axis=1)
    expected = reference.clipped_mixture(experts, y, 1 / ((steps + 1) * (steps + 2)))
    model = sf_sklearn.AdaptiveMeanRegressor(shuffle=False).fit(y[:-1, :1], y[:-1])
    assert model.predict([[0.0]])[0] == pytest.approx(expected[-1])
    assert model.cumulative_loss_ == pytest.approx(((expected - y)[:-1] ** 2).sum() / 2)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("kind", ["centred", "offset", "cauchy", "opponent"])
def test_mean_stays_under_theorem_12(kind, scale):
    rng, model, y = np.random.default_rng(0), sf.AdaptiveMeanRegressor(), []
    for _ in range(2000):
        opponent = -np.copysign(1, model.predict_one({}))
        draws = {"centred": rng.normal(), "offset": rng.normal(3), "cauchy": rng.standard_cauchy()}
        y.append(scale * draws.get(kind, opponent))
        model.learn_one({}, y[-1])
    Y, best = np.abs(y).max(), np.mean(y) or 1e-3 * scale
    regret = model.cumulative_loss - ((np.array(y) - best) ** 2).sum() / 2
    share = min((best / Y) ** 2, 1)
    theorem = Y**2 * (2 * np.log(2 + len(y) * share) + 8 * np.log(np.log2(8 / share)) + 3)
    assert regret <= model.regret_bound(intercept=best) <= theorem


@given(st.integers(0, 2**32), st.floats(1, 3))
def test_guard_holds_against_an_opponent(seed, growth):
    """The fast mixture is steered to a useless expert, and the opponent picks the worst target."""
    rng, guard = np.random.default_rng(seed), np.zeros(1, GUARD)[0]
    votes, safe_votes = new_votes(np.array([1.0, 1e-300])), new_votes(np.ones(1))
    excess, radius, spent = 0.0, 0.0, 0.0
    for t in range(80):
        forecasts = np.array([rng.choice([-1e9, 1e9]), rng.uniform(-radius, radius)])
        guard["fast"]["rows"], guard["fast"]["low"], guard["fast"]["high"] = t, -1e9, 1e9
        played = guarded_forecast(guard, votes, safe_votes, forecasts, 0.0, 0.0, 0.0, True)
        if t < 2:
            y, played = float(t), 0.0
            guard["fast"]["low"] = guard["fast"]["high"] = 0.0
        else:
            y = -np.sign(played - forecasts[1]) * radius * rng.choice([1, growth], p=[0.9, 0.1])
        guarded_forecast(guard, votes, safe_votes, forecasts, y, 1.0, 0.0, True)
        excess += ((played - y) ** 2 - (forecasts[1] - y) ** 2) / 2
        radius = max(radius, abs(y))
        assert excess <= 8 * radius**2 * (1 + 1e-9)
        spent = max(spent, excess / (radius or 1) ** 2)
    assert spent > 4  # the opponent did press the guard
