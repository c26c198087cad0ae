from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sf_estimators.core.columns.scaler import Move
from sf_estimators.core.experts.linear import givens
from sf_estimators.core.experts.linear.ridge import INTERCEPT_PENALTY, RidgeExperts


@given(st.integers(0, 2**32), st.integers(1, 21), st.floats(0, 0.9))
def test_sweep_is_weighted_ridge(seed, n, zeros):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(30, n)) * (rng.random((30, n)) > zeros)
    y, weights = rng.normal(size=30), rng.exponential(size=30)
    factor, A, b = givens.fresh(np.array([0.3]), n)[0], 0.3 * np.eye(n), np.zeros(n)
    for z, target, weight in zip(Z, y, weights, strict=True):
        expected = z @ np.linalg.solve(A, b), z @ np.linalg.solve(A, z)
        before = factor.copy()
        predicted = givens.sweep(factor, z.copy(), 0.0, 0.0)
        assert np.array_equal(factor, before)
        assert givens.sweep(factor, z.copy(), target, weight) == predicted
        assert predicted == pytest.approx(expected, abs=1e-9)
        A, b = A + weight * np.outer(z, z), b + weight * target * z
    assert givens.minimiser(factor) == pytest.approx(np.linalg.solve(A, b), abs=1e-9)


@pytest.mark.parametrize("jump", [1e8, 1e30, 1e90])
def test_sweep_stays_accurate_when_rows_dwarf_the_past(jump):
    rng = np.random.default_rng(0)
    Z, y = rng.normal(size=(20, 2)), rng.normal(size=20)
    Z[3:, 0] *= jump
    factor = givens.fresh(np.ones(1), 2)[0]
    for z, target in zip(Z, y, strict=True):
        givens.sweep(factor, z.copy(), target, 1.0)
    exact = np.vectorize(Fraction)
    (a, b), (_, d) = exact(Z).T @ exact(Z) + np.eye(2, dtype=int)
    u, v = exact(Z).T @ exact(y)
    expected = [float(top / (a * d - b * b)) for top in (d * u - b * v, a * v - b * u)]
    assert givens.minimiser(factor) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.fixture
def trained():
    rng = np.random.default_rng(0)
    Z, y = np.c_[np.ones(40), rng.normal(size=(40, 4))], rng.normal(size=40)
    experts = RidgeExperts([(1.0, 0.5)]).resized(4, 0)
    for z, target in zip(Z, y, strict=True):
        givens.sweep(experts.factors[0], z.copy(), target, 1.0)
    return experts, Z, y


def test_truncating_leaves_ridge_on_the_first_columns(trained):
    experts, Z, y = trained
    experts.truncate(3)
    A = Z[:, :3].T @ Z[:, :3] + np.diag([INTERCEPT_PENALTY, 0.5, 0.5])
    assert experts.coefficients()[0] == pytest.approx([*np.linalg.solve(A, Z[:, :3].T @ y), 0, 0])


def test_following_a_move_keeps_forecast_and_leverage(trained):
    experts, Z, _ = trained
    before, moved = givens.sweep(experts.factors[0], Z[0].copy(), 0.0, 0.0), Z[0].copy()
    experts.follow(Move(2, shift=7.0, stretch=3.0, admitted=True), None)
    moved[2] = (moved[2] - 7) / 3
    assert givens.sweep(experts.factors[0], moved, 0.0, 0.0) == pytest.approx(before)
