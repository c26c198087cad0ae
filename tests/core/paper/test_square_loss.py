"""The published square-loss algorithms against their closed forms."""

import numpy as np
import pytest

from sf_estimators import river as sf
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
