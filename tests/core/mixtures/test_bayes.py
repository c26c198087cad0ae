import numpy as np
import pytest

from sf_estimators.core.mixtures.bayes import bayes_mean
from sf_estimators.core.mixtures.weights import new_mixture


def test_unread_experts_cost_a_factor_of_their_weight_at_most():
    mixture, p = new_mixture(np.array([0.99, 0.01])), np.empty(3)
    forecasts = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    bayes_mean(mixture, forecasts, 0.05, p)
    assert p.sum() == pytest.approx(1)
    assert (p * (1 + 2 * 0.01) >= mixture["weight"] @ forecasts - 1e-15).all()
