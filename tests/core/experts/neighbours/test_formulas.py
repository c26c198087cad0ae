"""The scan, the small solve and its gradient, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from sf_estimators.core.columns.roles import CATEGORY, NUMBER
from sf_estimators.core.experts.neighbours import ask, local, step
from sf_estimators.core.experts.neighbours.family import Neighbours
from sf_estimators.core.mixtures.calibration import calibrate

SEEDS = st.integers(0, 2**32)


def filled(rng, n_classes):
    """Return experts that remember 64 random rows of two numbers and a category."""
    roles = np.array([NUMBER, NUMBER, CATEGORY])
    family = Neighbours(64, n_classes, False, 1).laid_out(roles, roles, n_classes)
    family.coordinates["live"], family.progress["rows"] = 1, 64
    family.points[:] = rng.normal(size=family.points.shape)
    family.points[-1] = 1000 * rng.integers(0, 3, 64)
    family.outputs[:], family.means[:] = rng.normal(size=family.outputs.shape), 0.3
    family.remembered["worth"] = rng.uniform(0.3, 3, 64)
    family.settings[:, 2:] = rng.normal(-1, 0.5, (2, len(family.points)))
    return family


def gaps(A, B):
    gaps = np.abs(A.astype(float)[:, :, None] - B[:, None, :])
    gaps[-1] = gaps[-1] > 0
    return gaps


def local_ridge(family, e, settings, point, base):
    def kernel(A, B):
        s = np.tensordot(np.exp(settings[2:]), gaps(A, B) ** (1 + e), 1)
        return (1 + np.sqrt(3 * s)) * np.exp(-np.sqrt(3 * s)) if e else np.exp(-s)

    near, noise, rho = family.points[:, :20], np.exp(settings[0]), settings[1]
    K = kernel(near, near) + np.diag(noise / family.remembered["worth"][:20])
    beta = np.linalg.solve(K, kernel(near, point[:, None])[:, 0])
    Y, B = family.outputs[:20, 0] - 0.3, family.outputs[:20, 1] - 0.3
    return 0.3 + beta @ Y + rho * (base - 0.3 - beta @ B)


@pytest.mark.parametrize("n_classes", [0, 3])
@pytest.mark.parametrize("e", [0, 1])
@given(SEEDS)
def test_forecast_and_gradient(e, n_classes, seed):
    family = filled(np.random.default_rng(seed), n_classes)
    point, outputs, settings = (
        family.points[:, -1].copy(),
        family.outputs[-1],
        family.settings[e].copy(),
    )

    def loss(settings):
        return ((local_ridge(family, e, settings, point, outputs[1]) - outputs[0]) ** 2).sum() / 2

    mu, family.progress["steps"] = np.empty(len(family.means) + 1), 1
    nearest, work = np.arange(20), ask._new_solved(len(point)).work[0]
    ask._local_solve(family.handle, e, nearest, point, np.exp(settings[2:]), work)
    ask._local_forecast(family.handle, e, nearest, work, outputs, 1.0, mu)
    assert mu[:-1] == pytest.approx(local_ridge(family, e, settings, point, outputs[1]))
    # A first step keeps the gradient's square, and moves against its sign.
    slopes = [
        (loss(settings + h) - loss(settings - h)) / 2e-6 for h in 1e-6 * np.eye(len(settings))
    ]
    measured = np.sign(settings - family.settings[e]) * np.sqrt(family.squares[e])
    assert measured == pytest.approx(slopes, rel=1e-4, abs=1e-7)


@given(SEEDS, st.integers(1, 2500))
def test_the_search_finds_the_nearest_and_prefers_the_later(seed, n):
    rng = np.random.default_rng(seed)
    coordinates, latest = filled(rng, 3).coordinates, int(rng.integers(n))
    points = rng.integers(0, 4, (4, n)).astype(np.float32)
    point, weights = points[:, 0].copy(), 2.0 ** rng.integers(-3, 2, (2, 4))
    distances, nearest = np.empty((2, n + -n % local.GROUPS), np.float32), np.empty(47, np.int64)
    local.scan(coordinates, points, point, weights, n, distances)
    for e in (0, 1):
        expected = weights[e] @ gaps(points, point[:, None])[..., 0] ** (1 + e)
        order = np.lexsort(((latest - np.arange(n)) % n, expected))[:47]
        order = order[np.argsort((latest - order) % n)]
        assert nearest[: local.select(distances[e], latest, nearest)].tolist() == order.tolist()


@given(SEEDS)
def test_a_step_of_calibration_is_newtons(seed):
    features, (calibrator,) = (
        np.random.default_rng(seed).normal(size=(4, 7)),
        step.fresh_calibrators(1),
    )
    p, expected = np.empty(4), softmax(features @ step.START)
    centred = features - expected @ features
    hessian = np.eye(7) + (centred.T * (expected + 0.1 * np.eye(4)[2])) @ centred
    calibrate(calibrator, features, 2, 1.0, 1e-5, p)
    assert p == pytest.approx(expected)
    assert calibrator[-1] == pytest.approx(
        step.START + np.linalg.solve(hessian, centred[2]), abs=1e-4
    )
