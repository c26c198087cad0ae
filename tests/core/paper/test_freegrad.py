import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, stats

from sf_estimators.adversaries import sign_stream
from sf_estimators.core import FreeGrad

N_ROWS = 250
#: The sizes of the rows, from their numbers and a generator.
SIZES = {
    "steady": lambda t, rng: np.ones(len(t)),
    "tiny first": lambda t, rng: np.where(t, 1, 1e-40),
    "growing": lambda t, rng: 1.3**t,
    "shrinking": lambda t, rng: 0.9**t,
    "jumps": lambda t, rng: 100.0 ** (t // 60),
    "heavy tails": lambda t, rng: np.exp(4 * rng.normal(size=len(t))),
    "gaps": lambda t, rng: (t % 3 == 2) * t,
}
#: The label, from the row's number, the row, and the model's score for it.
LABELS = {
    "contrary": lambda t, x, score: score < 0,
    "separable": lambda t, x, score: x[0] > 0,
    "betrayal": lambda t, x, score: (x[0] > 0) == (abs(score) < 1),
    "switch": lambda t, x, score: (x[0] > 0) == (t < 0.8 * N_ROWS),
}


def play(sizes, labels, dim):
    """Return the rows and labels of a hostile stream, the scores, and the model after it."""
    rng, model, y, scores = np.random.default_rng(dim), FreeGrad(dim), [], []
    X = rng.normal(size=(N_ROWS, dim))
    X *= (SIZES[sizes](np.arange(N_ROWS), rng) / np.linalg.norm(X, axis=1))[:, None]
    for t, x in enumerate(X):
        scores.append(model.predict([x])[0])
        y.append(1 if LABELS[labels](t, x, scores[-1]) else -1)
        model.learn([x], y[-1:])
    return X, np.array(y), np.array(scores), model


def potential(G, V, h):
    size = np.linalg.norm(G, axis=-1)
    return np.exp(size**2 / (2 * V + 2 * h * size)) / np.sqrt(V)


def iterate(G, V, h):
    """Equation 9 of Mhammedi and Koolen, without its factor h_1^2."""
    size = np.linalg.norm(G, axis=-1)
    return -G * ((2 * V + h * size) / (2 * (V + h * size) ** 2) * potential(G, V, h))[..., None]


def algorithm_2(X, y):
    """Return its scores, the gradients, the hints, the sums B, and each epoch's first row."""
    norms = np.linalg.norm(X, axis=1)
    h = np.maximum.accumulate(norms)
    B = np.cumsum(norms / np.where(h, h, 1))
    scores, g, starts = np.zeros(len(X)), np.zeros_like(X), [np.flatnonzero(norms)[0]]
    for t in range(starts[0], len(X)):
        if t > starts[0] and h[t] / h[starts[-1]] > B[t - 1] + 1 + 1e-6:
            starts.append(t)
        first = starts[-1]
        G, V = g[first:t].sum(axis=0), h[first] ** 2 + (g[first:t] ** 2).sum()
        scores[t] = X[t] @ iterate(G, V, h[t]) * h[first] / B[first]
        g[t] = -y[t] * X[t] * (y[t] * scores[t] < 1)
    return scores, g, h, B, starts


@pytest.mark.parametrize("dim", [1, 3])
def test_a_row_lowers_the_potential_by_its_linear_loss(dim):
    """Their Theorem 5, the one step of the proof that the manual quotes. The hint is 1."""
    rng, n = np.random.default_rng(0), 100_000
    V = 10 ** rng.uniform(-3, 5, n)
    G = rng.normal(size=(n, dim)) * (np.sqrt(V) * 10 ** rng.uniform(-2, 0.7, n))[:, None]
    g = rng.normal(size=(n, dim)) * 10 ** rng.uniform(-2, 1, (n, 1))
    g /= np.maximum(np.linalg.norm(g, axis=1, keepdims=True), 1)
    after = potential(G + g, V + (g**2).sum(axis=1), 1) + (g * iterate(G, V, 1)).sum(axis=1)
    assert np.all(after <= potential(G, V, 1) * (1 + 1e-12))
    assert np.all(potential(G, V, 1.1) <= potential(G, V, 1))


@pytest.mark.parametrize("dim", [1, 4])
@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("sizes", SIZES)
def test_each_step_of_the_proof_holds_on_a_hostile_stream(sizes, labels, dim):
    X, y, scores, model = play(sizes, labels, dim)
    expected, g, h, B, starts = algorithm_2(X, y)
    assert scores == pytest.approx(expected, rel=1e-7, abs=1e-12)
    assert model.cumulative_loss == pytest.approx(np.maximum(1 - y * scores, 0).sum())

    linear_losses, slack = -y * scores * (y * scores < 1), 1 + 1e-9
    top, count = h[-1], B[-1]
    U = np.r_[0, np.logspace(-6, 12, 37)] / top
    L = np.log(np.maximum(U * top * (count + 1) ** 3.5, 1))
    assert (1 / B[starts]).sum() <= (1 + math.log(count)) * slack
    assert np.linalg.norm(X[: starts[-2:][0]], axis=1).sum() <= top
    for start, stop in pairwise([*starts, N_ROWS]):
        G, V = g[start:stop].sum(axis=0), h[start] ** 2 + (g[start:stop] ** 2).sum()
        last = h[start] / B[start] * potential(G, V, h[stop - 1])
        assert linear_losses[start:stop].sum() + last <= slack / B[start]
        assert h[start] / B[start] / math.sqrt(V) >= (count + 1) ** -2.5
        assert np.linalg.norm(G) <= top * count * slack
        assert np.all(U * np.linalg.norm(G) - last <= U * (np.sqrt(2 * V * L) + 2 * top * L))

    bounds = np.array([model.regret_bound(norm) for norm in U])
    root = np.sqrt((2 * top**2 + (g**2).sum()) * L)
    assert bounds == pytest.approx(U * (2 * root + top * (4 * L + 1)) + 1 + math.log(count))
    # The worst linearised regret on each ball is at least the regret of everything in it.
    assert np.all(linear_losses.sum() + U * np.linalg.norm(g.sum(axis=0)) <= bounds)


@pytest.mark.parametrize("dim", [1, 5])
@pytest.mark.parametrize("seed", range(4))
def test_regret_on_fair_signs_is_under_the_bound(dim, seed):
    (X, y), model = sign_stream(1000, dim, x_max=7.0, seed=seed), FreeGrad(dim)
    model.learn(X, y)
    best = np.sign(y @ X) / 7  # the rows lie on the axes
    for theta in (0 * best, best / 100, best):
        regret = model.cumulative_loss - np.maximum(1 - y * (X @ theta), 0).sum()
        assert regret <= model.regret_bound(np.linalg.norm(theta))


def test_it_nears_the_least_hinge_loss():
    rng, model = np.random.default_rng(0), FreeGrad(3)
    X = 1e4 * rng.normal(size=(4000, 3))
    y = np.sign(X @ [2e-4, -1e-4, 0] + rng.logistic(size=len(X)))
    model.learn(X, y)
    # The dual of the least hinge loss, as a linear program.
    dual = optimize.linprog(-np.ones(len(y)), A_eq=X.T * y, b_eq=np.zeros(3), bounds=(0, 1))
    regret = model.cumulative_loss + dual.fun
    assert 0 < regret < 0.06 * len(y)
    assert regret <= model.regret_bound(np.linalg.norm(dual.eqlin.marginals))


@pytest.mark.parametrize("scale", [1e-250, 0.1, -3.0, 1e250])
@pytest.mark.parametrize("sizes", ["steady", "tiny first", "jumps", "gaps"])
def test_scaling_and_rotating_the_rows_changes_no_forecast(sizes, scale):
    X, y, _, model = play(sizes, "switch", 3)
    other, Z = FreeGrad(3), scale * X @ stats.ortho_group.rvs(3, random_state=0)
    other.learn(Z, y)
    assert other.cumulative_loss == pytest.approx(model.cumulative_loss, rel=1e-12)
    assert other.predict(Z) == pytest.approx(model.predict(X), rel=1e-9, abs=0)
    assert other.regret_bound(2 / abs(scale)) == pytest.approx(model.regret_bound(2))


def test_rounding_does_not_decide_a_restart():
    losses = []
    for scale in (1.0, 0.1, 0.7, 1 / 3, 1e-5, 1.1):
        model = FreeGrad(1)
        model.learn(scale * np.array([[1], [1], [3], [3], [3]]), [1] * 5)
        losses.append(model.cumulative_loss)
    assert np.ptp(losses) < 1e-12


def test_a_batch_equals_its_rows_and_a_forecast_changes_nothing():
    X, y, _, model = play("heavy tails", "switch", 2)
    batch = FreeGrad(2)
    assert batch.regret_bound(5.0) == 0
    assert not batch.predict(X).any()
    batch.learn(X, y)
    batch.learn(X[:0], y[:0])
    batch.predict(1e9 * X)
    assert pickle.dumps(batch) == pickle.dumps(model)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1, 2], [np.nan, 1]], [1, 1], "X must be finite"),
        ([[1, 2], [1.7e308, 1.7e308]], [1, 1], "too large"),
        ([["a", "b"]], [1], "real numbers"),
        ([1, 2], [1], r"shape \(n_rows, 2\)"),
        ([[1, 2, 3]], [1], r"shape \(n_rows, 2\)"),
        ([[1, 2]], [1, 1], "to match X"),
        ([[1, 2], [2, 1]], [1, 0], "labels -1 and 1, got 0"),
        ([[1, 2]], [np.inf], "y must be finite"),
    ],
)
def test_bad_input_leaves_no_trace(X, y, message):
    model = FreeGrad(2)
    model.learn([[1, 1], [2, 0]], [1, -1])
    before = pickle.dumps(model)
    with pytest.raises((TypeError, ValueError), match=message):
        model.learn(X, y)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("value", [-1, math.nan, "2", None])
def test_bad_arguments_are_named(value):
    with pytest.raises((TypeError, ValueError), match="n_features"):
        FreeGrad(value)
    with pytest.raises(ValueError, match="norm"):
        FreeGrad(1).regret_bound(value)
