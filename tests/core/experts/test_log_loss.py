"""The logistic kernels against plain NumPy, and the steps of their proof."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from sf_estimators.core.experts.folklore import (
    FolkloreExperts,
    folklore_step,
    raise_penalty,
    workspace,
)
from sf_estimators.core.experts.linear import filter_step, filters
from tests import reference, streams


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("drift", [0.0, 0.01])
@pytest.mark.parametrize("diagonal", [False, True])
def test_filter(n_classes, drift, diagonal, monkeypatch):
    if diagonal:
        monkeypatch.setattr(filters, "FULL_COVARIANCE", 0)
    X, y = streams.classification(150, 3, n_classes)
    Z, played = np.c_[np.ones(150), X], np.empty((150, 1, n_classes))
    bank = filters.FilterExperts([(3.0, drift, np.inf)]).resized(3, n_classes)
    for z, label, p in zip(Z, y.tolist(), played, strict=True):
        filter_step.filter_forecasts(bank.handle, z, label, 1.0, p)
    expected = reference.gaussian_filter(Z, y, n_classes, 3.0, drift, diagonal)
    assert played[:, 0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3, 5])
@pytest.mark.parametrize("reach", [2.0, 100.0])
def test_folklore_with_raised_penalties(n_classes, reach):
    X, y = streams.classification(60, 2, n_classes)
    Z, sizes = np.c_[np.ones(60), X * 1.05 ** np.arange(60)[:, None]], np.ones((61, 3))
    sizes[1:] = np.maximum.accumulate(np.maximum(Z**2, 1))
    factor = FolkloreExperts(np.array([reach]), np.array([1 / reach]), n_classes, 3).factors[0]
    played, gap, work = np.empty((60, n_classes)), 0.0, np.empty(workspace(n_classes, len(factor)))
    for t, label in enumerate(y.tolist()):
        gap -= raise_penalty(factor, n_classes, sizes[t + 1] - sizes[t], 1 / reach)
        gap -= folklore_step(factor, reach, Z[t], label, 1.0, played[t], work)
    expected, expected_gap, ceiling = reference.folklore(Z, y, n_classes, reach, sizes[1:] / reach)
    assert played == pytest.approx(expected, abs=1e-6)
    assert gap == pytest.approx(expected_gap, rel=1e-6)
    assert gap <= ceiling


@given(st.integers(0, 2**32), st.integers(2, 8), st.floats(0.1, 30), st.floats(0.1, 30))
def test_quadratic_lies_below_the_log_loss(seed, n_classes, reach, size):
    rng = np.random.default_rng(seed)
    u, a = reach * rng.choice([-1, 1, 0.3], n_classes), size * rng.normal(size=n_classes)
    p, step = special.softmax(a), u - a
    tangent = -special.log_softmax(a)[0] + p @ step - step[0]
    bend = p @ (step - p @ step) ** 2 / (2 + 2 * reach + np.log(n_classes))
    assert -special.log_softmax(u)[0] >= tangent + bend - 1e-9
