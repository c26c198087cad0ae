import math
import pickle
from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from benchmarks.reference import filtering_errors, smooth_regrets
from sf_estimators.core import BesovLogistic
from sf_estimators.core.paper.besov_logistic import log_evidence

VARIANCES = 4.0 ** np.arange(-8, 16)
PRIOR = 25 / (24 * np.arange(1, 25) * np.arange(2, 26))


def basis(X, smoothness, n):
    """The manual's scaled cosines, a column for each."""
    k = np.array(sorted(product(range(n), repeat=X.shape[1]), key=lambda k: np.dot(k, k))[:n])
    cosines = np.cos(np.pi * k * (X[:, None] + 0.25) / 1.5).prod(axis=2)
    return cosines / np.sqrt(1 + (k**2).sum(axis=1)) ** smoothness


def loss_bound(signed, v):
    """The least, over comparators, of their loss plus the manual's bound on the exact regret."""
    n = signed.shape[1]

    def penalised(a):
        loss = a @ a / (2 * v) - special.log_expit(signed @ a).sum()
        return loss, a / v - special.expit(-signed @ a) @ signed

    least = optimize.minimize(penalised, np.zeros(n), jac=True, method="L-BFGS-B").fun
    return least + np.linalg.slogdet(np.eye(n) + v / 4 * signed.T @ signed)[1] / 2


@pytest.mark.parametrize("mean", [-30.0, -2.0, 0.0, 5.0])
@pytest.mark.parametrize("sd", [1e-3, 1.0, 30.0, 1e4])
def test_one_row_s_integrals_match_quadrature(mean, sd):
    u = np.unique(np.r_[np.linspace(-12, 12, 20_001), (np.linspace(-60, 60, 20_001) - mean) / sd])
    density = stats.norm.pdf(u) * special.expit(mean + sd * u)
    mass, first, second = (integrate.trapezoid(density * u**j, u) for j in range(3))
    value, slope, curvature = np.ravel(log_evidence(np.array([mean]), np.array([sd**2])))
    assert value == pytest.approx(math.log(mass), abs=1e-5)
    assert sd * slope == pytest.approx(first / mass, abs=1e-5)
    assert 1 + sd**2 * curvature == pytest.approx(second / mass - (first / mass) ** 2, abs=1e-5)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_step_matches_the_moments_of_the_tilted_gaussian(dim):
    rng, model = np.random.default_rng(dim), BesovLogistic(dim, 1.6, variance=5.0, n_basis=9)
    X, y = rng.uniform(size=(60, dim)), rng.integers(2, size=60)
    mean, covariance = np.zeros(9), 5 * np.eye(9)
    u, weights = special.roots_hermitenorm(200)
    for x, b, label in zip(X, basis(X, 1.6, 9), y, strict=True):
        sd = math.sqrt(b @ covariance @ b)
        tilted = weights / weights.sum() * special.expit((2 * label - 1) * (mean @ b + sd * u))
        assert model.predict([x])[0, label] == pytest.approx(tilted.sum(), abs=1e-6)
        model.learn([x], [label])
        first, second = tilted @ u / tilted.sum(), tilted @ u**2 / tilted.sum()
        gain = covariance @ b / sd
        mean, covariance = (
            mean + first * gain,
            covariance + (second - first**2 - 1) * np.outer(gain, gain),
        )


@pytest.mark.parametrize(
    ("variance", "n_rows", "in_probability", "in_loss"),
    [(1.0, 1, 5e-4, 1e-3), (0.25, 20, 1e-3, 0.01), (1.0, 60, 5e-3, 0.1), (None, 60, 0.02, 0.5)],
)
def test_the_posterior_agrees_with_quadrature(variance, n_rows, in_probability, in_loss):
    assert np.all(filtering_errors(variance, 2, n_rows, seed=0) < [in_probability, in_loss])


@pytest.mark.parametrize("v", [0.01, 1.0, 100.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_exact_posterior_meets_the_manual_s_bounds(v, seed):
    rng, axis = np.random.default_rng(seed), math.sqrt(v) * np.linspace(-6, 6, 201)
    X = rng.uniform(size=(20, 1))
    signed = basis(X, 1, 2) * np.sign(3 * seed * (X - 0.5) + rng.logistic(size=X.shape))
    nodes = np.array(list(product(axis, axis)))
    log_prior = special.log_softmax(-(nodes**2).sum(axis=1) / (2 * v))
    loss = -special.logsumexp(log_prior + special.log_expit(nodes @ signed.T).sum(axis=1))
    assert loss <= loss_bound(signed, v)


@pytest.mark.parametrize(("dim", "s"), [(1, 0.6), (1, 2), (2, 1.5), (3, 2)])
def test_the_determinant_grows_at_the_manual_s_rate(dim, s):
    B = basis(np.random.default_rng(0).uniform(size=(300, dim)), s, 20)
    k = np.indices([round(1e5 ** (1 / dim))] * dim).reshape(dim, -1)
    decay = (1.0 + (k**2).sum(axis=0)) ** -s
    constant = math.pi / math.sin(math.pi * dim / (2 * s)) * 2 ** (dim / 2)
    for v in np.logspace(-6, 8, 15):
        series = np.log1p(v * 300 / 4 * decay).sum()
        assert np.linalg.slogdet(np.eye(20) + v / 4 * B.T @ B)[1] <= series
        assert series <= constant * (v * 300 / 4) ** (dim / (2 * s))


@pytest.mark.parametrize(
    "rule",
    [
        lambda t, x, p: p < 0.5,
        lambda t, x, p: x > 0.5,
        lambda t, x, p: t // 20 % 2,
        lambda t, x, p: t < 200 or t % 2,
        lambda t, x, p: (x > 0.5) ^ (t > 150 and t % 5 == 0),
    ],
    ids=["contrary", "separable", "blocks", "late noise", "late errors"],
)
@pytest.mark.parametrize("order", [np.array, np.sort], ids=["shuffled", "sorted"])
def test_hostile_streams_keep_it_under_the_exact_posterior_s_bound(rule, order):
    X, y = order(np.random.default_rng(0).uniform(size=400))[:, None], []
    model = BesovLogistic(1, 1, n_basis=8)
    for t, x in enumerate(X):
        y.append(rule(t, x[0], model.predict([x])[0, 1]))
        model.learn([x], y[-1:])
    signed = basis(X, 1, 8) * np.where(y, 1, -1)[:, None]
    assert model.cumulative_loss <= min([loss_bound(signed, v) for v in VARIANCES] - np.log(PRIOR))


@pytest.mark.parametrize("s", [1, 2])
def test_regret_grows_at_the_theorem_s_rate(s):
    horizons = [250, 500, 1000, 2000, 4000]
    runs = [smooth_regrets(BesovLogistic(1, s, n_basis=32), 2, horizons, i) for i in range(2)]
    slope = np.polyfit(np.log(horizons), np.log(np.mean(runs, axis=0)), 1)[0]
    assert 0 < slope <= 1 / (1 + 2 * s) + 0.1


@pytest.mark.parametrize("size", [0.3, 3, 30])
def test_it_is_the_bayesian_mixture_of_its_variances(size):
    mixture, *singles = (BesovLogistic(1, 1, v, n_basis=16) for v in [None, *VARIANCES])
    regret, *regrets = (smooth_regrets(m, size, [150], 0)[0] for m in [mixture, *singles])
    assert regret == pytest.approx(-special.logsumexp(np.negative(regrets), b=PRIOR))
    assert regret <= min(regrets) + 2 * math.log(24)
    weights = PRIOR * np.exp(regret - np.array(regrets))
    assert list(mixture.expert_weights.values()) == pytest.approx(weights)
    assert singles[8].expert_weights == {"variance=1": 1.0}


def test_a_batch_equals_its_rows_and_a_forecast_changes_nothing():
    X = np.random.default_rng(0).uniform(size=(50, 2)).round(1)
    y = (X[:, 0] > X[:, 1]).astype(int)
    batch, single, loss = BesovLogistic(2, 2, n_basis=10), BesovLogistic(2, 2, n_basis=10), 0.0
    batch.learn(X, y)
    batch.learn(X[:0], y[:0])
    for x, label in zip(X, y, strict=True):
        loss -= math.log(single.predict([x])[0, label])
        single.learn([x], [label])
    assert pickle.dumps(batch) == pickle.dumps(single)
    assert batch.cumulative_loss == pytest.approx(loss)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[0.5], [1.01]], [1, 1], "unit cube, but it holds 1.01"),
        ([[0.5], [-1e-9]], [1, 1], "unit cube"),
        ([[0.5], [np.nan]], [1, 1], "X must be finite"),
        ([[None]], [1], "real numbers"),
        ([0.5], [1], r"shape \(n_rows, 1\)"),
        ([[0.5]], [1, 1], "to match X"),
        ([[0.5], [0.2]], [1, -1], "labels 0 and 1, got -1"),
        ([[0.5]], [0.5], "labels 0 and 1"),
    ],
)
def test_bad_input_leaves_no_trace(X, y, message):
    model = BesovLogistic(1, 1, n_basis=4)
    model.learn([[0.0], [1.0]], [0, 1])
    before = pickle.dumps(model)
    with pytest.raises((TypeError, ValueError), match=message):
        model.learn(X, y)
    if "labels" not in message and "match" not in message:
        with pytest.raises((TypeError, ValueError), match=message):
            model.predict(X)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_features", value) for value in (0, 4, 1.0)),
        *(("smoothness", value) for value in (1, math.inf, "2")),
        *(("variance", value) for value in (0, math.nan, 1e10)),
        *(("n_basis", value) for value in (0, 1025)),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"{name} must"):
        BesovLogistic(**{"n_features": 2, "smoothness": 2, name: value})
