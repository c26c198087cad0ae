import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from sf_estimators.adversaries import logistic_stream
from sf_estimators.core.bayesian_logistic import BayesianLogistic


def stream(n_rows, n_features, n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    scores = X @ rng.normal(size=(n_features, n_classes)) + rng.gumbel(size=(n_rows, n_classes))
    return X, scores.argmax(axis=1)


def log_likelihood(coefs, X, y):
    """For a batch of flattened coefficient matrices, without the zero row of class 0."""
    scores = np.reshape(coefs, (len(coefs), -1, X.shape[1])) @ X.T
    scores = np.pad(scores, [(0, 0), (1, 0), (0, 0)])
    return special.log_softmax(scores, axis=1)[:, y, np.arange(len(y))].sum(axis=1)


def evidence(X, y, radius, n_classes=2):
    """The mean likelihood over the ball, by adaptive cubature."""
    dim = (n_classes - 1) * X.shape[1]

    def integrand(u):
        if X.shape[1] == 1:
            return np.exp(log_likelihood(radius * (2 * u - 1), X, y))
        point = radius * u[:, 0] * np.exp(2j * np.pi * u[:, 1])
        return 2 * u[:, 0] * np.exp(log_likelihood(np.c_[point.real, point.imag], X, y))

    return integrate.cubature(integrand, np.zeros(dim), np.ones(dim), rtol=1e-9).estimate


def learned(X, y, n_classes=2, **params):
    model = BayesianLogistic(X.shape[1], n_classes, **params)
    model.learn(X, y)
    return model


@pytest.mark.parametrize(("n_features", "n_classes"), [(1, 2), (2, 2), (1, 3)])
@pytest.mark.parametrize("radius", [0.3, 8.0])
def test_fixed_radius_matches_direct_integration(n_features, n_classes, radius):
    X, y = stream(100, n_features, n_classes)
    model = learned(X[:-1], y[:-1], n_classes, radius=radius)
    before, after = (evidence(X[:n], y[:n], radius, n_classes) for n in (99, 100))
    assert model.cumulative_loss == pytest.approx(-math.log(before), abs=1e-7)
    assert model.predict(X[-1:])[0, y[-1]] == pytest.approx(after / before, abs=1e-7)
    assert model.expert_weights == {f"radius={radius:g}": 1.0}


@pytest.mark.parametrize("n_features", [1, 2])
def test_mixture_matches_direct_integration(n_features):
    X, y = stream(30, n_features, seed=1)
    m = np.arange(25)
    radii = 2.0 ** (m - 12) / np.linalg.norm(X[0])
    # The likelihood is negligible outside this radius, and adaptive rules miss narrow peaks.
    cut = 40.0
    evidences = {r: evidence(X, y, r) for r in set(np.minimum(radii, cut))}
    joint = [evidences[min(r, cut)] * min(cut / r, 1) ** n_features for r in radii]
    joint *= 26 / 25 / (m + 1) / (m + 2)
    model = learned(X, y)
    assert model.cumulative_loss == pytest.approx(-math.log(joint.sum()), abs=1e-7)
    assert list(model.expert_weights) == [f"radius={r:.3g}" for r in radii]
    assert list(model.expert_weights.values()) == pytest.approx(joint / joint.sum(), abs=1e-7)


@pytest.mark.parametrize(("n_features", "n_classes"), [(3, 2), (1, 4), (4, 2), (2, 3), (1, 5)])
def test_more_coefficients_match_quasi_monte_carlo(n_features, n_classes):
    X, y = stream(8, n_features, n_classes)
    cube = 2 * stats.qmc.Sobol((n_classes - 1) * n_features, rng=0).random(2**16) - 1
    lengths = np.linalg.norm(cube.reshape(len(cube), -1, n_features), axis=2)
    expected = np.exp(log_likelihood(1.5 * cube[lengths.max(axis=1) <= 1], X, y)).mean()
    model = learned(X, y, n_classes, radius=1.5, resolution=4)
    assert model.cumulative_loss == pytest.approx(-math.log(expected), abs=1e-2)


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("kind", ["ordinary", "adversarial", "separable"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_regret_is_under_the_theorems(dim, kind, unit):
    n = 100
    X, y = logistic_stream(n, dim, radius=3.0) if kind == "adversarial" else stream(n, dim)
    if kind == "separable":
        y = (X[:, 0] > 0).astype(int)
    best = optimize.minimize(
        lambda w: -log_likelihood([w], X, y)[0], np.zeros(dim), bounds=[(-50, 50)] * dim
    )
    norm, lengths = np.linalg.norm(best.x), np.linalg.norm(X, axis=1)
    size = norm * lengths.max() * n

    fixed = learned(unit * X, y, radius=norm / unit)
    assert fixed.cumulative_loss - best.fun <= 5 * dim * math.log(size / dim + math.e)

    # Theorem 7, with the epsilon that gives the smallest radius of the grid.
    epsilon = 2.0**-12 * n / dim
    bound = 5 * dim * math.log(2 * size / dim + epsilon * lengths.max() / lengths[0] + math.e)
    bound += 2 * math.log(math.log2(max(8 * norm * lengths[0] * n / (epsilon * dim), 4)))
    assert learned(unit * X, y).cumulative_loss - best.fun <= bound


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 1000), log_unit=st.floats(-200, 200))
def test_scale_free(seed, log_unit):
    X, y = stream(12, 2, seed=seed)
    X[0] = 0
    plain, scaled = (learned(c * X, y, resolution=4) for c in (1.0, 10**log_unit))
    assert scaled.predict(10**log_unit * X) == pytest.approx(plain.predict(X), abs=1e-10)


def test_loss_matches_forecasts_and_pickle_continues_exactly():
    X, y = stream(12, 1, 3)
    X[:2] = 0
    model, loss = BayesianLogistic(1, 3), 0.0
    for x, label in zip(X, y, strict=True):
        saved = pickle.dumps(model)
        loss -= math.log(model.predict([x, 5 * x + 1])[0, label])
        assert pickle.dumps(model) == saved
        model = pickle.loads(saved)
        model.learn([x], [label])
    unbroken = learned(X, y, 3)
    assert model.cumulative_loss == unbroken.cumulative_loss == pytest.approx(loss, rel=1e-12)
    np.testing.assert_array_equal(model.predict(X), unbroken.predict(X))


def test_effective_nodes_flags_a_coarse_grid():
    X, y = stream(300, 2)
    coarse, fine = learned(X, y, resolution=2), learned(X, y)
    assert coarse.effective_nodes < 4**2 < fine.effective_nodes


@pytest.mark.parametrize(
    ("X", "y", "error", "message"),
    [
        ([1.0, 2.0], [0, 1], ValueError, "X must have shape"),
        ([[1.0, 2.0]], [0], ValueError, "X must have shape"),
        ([[1.0], [np.inf]], [0, 1], ValueError, "X must be finite"),
        ([[1.0], [1e200]], [0, 1], ValueError, "too large"),
        ([["1"]], [0], TypeError, "real numbers"),
        ([[1.0], [2.0]], [0], ValueError, "y must have shape"),
        ([[1.0], [2.0]], [0, 2], ValueError, "labels 0 and 1, got"),
        ([[1.0], [2.0]], [0, -1], ValueError, "labels 0 and 1, got"),
        ([[1.0], [2.0]], [0, 0.5], ValueError, "labels 0 and 1, got"),
    ],
)
def test_bad_input_changes_nothing(X, y, error, message):
    model = BayesianLogistic(1)
    before = pickle.dumps(model)
    with pytest.raises(error, match=message):
        model.learn(X, y)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_features": 0}, "n_features"),
        ({"n_features": 5}, "at most 4 coefficients"),
        ({"n_features": 2, "n_classes": 4}, "at most 4 coefficients"),
        ({"n_features": 1, "n_classes": 1}, "n_classes"),
        ({"n_features": 1, "radius": -1.0}, "radius"),
        ({"n_features": 1, "radius": 1e-320}, "radius"),
        ({"n_features": 4, "resolution": 100}, "nodes"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        BayesianLogistic(**params)
