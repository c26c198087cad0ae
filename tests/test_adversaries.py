import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from sf_estimators import adversaries as adv
from sf_estimators.adversaries import _best_beta
from sf_estimators.core.bayesian_logistic import BayesianLogistic

STREAMS = [adv.beta_stream, adv.sign_stream, adv.logistic_stream]
BOUNDS = [adv.beta_lower_bound, adv.sign_lower_bound, adv.logistic_lower_bound]

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
sizes = st.floats(-6, 6).map(lambda exponent: 10**exponent)


def sign_sequences(n):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=n)))


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("dim", [3, 50])
def test_streams_are_seeded_and_cycle_through_the_columns(stream, dim):
    X, y = stream(40, dim, x_max=2.5, seed=1)
    np.testing.assert_array_equal(X, 2.5 * np.eye(dim)[np.arange(40) % dim])
    assert set(y) == ({0, 1} if stream is adv.logistic_stream else {-1, 1})
    np.testing.assert_array_equal(y, stream(40, dim, x_max=2.5, seed=1)[1])
    assert (y != stream(40, dim, x_max=2.5, seed=2)[1]).any()


@pytest.mark.parametrize(("n", "radius"), [(1, 1.0), (30, 0.2), (200, 0.6)])
def test_beta_bound_is_the_regret_of_the_best_learner(n, radius):
    """Sum the posterior variances, and integrate the clipped comparator's excess loss."""
    a, _ = _best_beta(n, 1, radius, 1.0, 1.0)
    risk = 0.0
    for t in range(n):
        k = np.arange(t + 1)
        risk += 2 * stats.betabinom.pmf(k, t, a, a) @ stats.beta.var(a + k, a + t - k)
    edge, prior = (1 + radius) / 2, stats.beta(a, a)
    excess = n * prior.expect(lambda p: (2 * p - 1 - radius) ** 2, lb=edge) if edge < 1 else 0.0
    assert adv.beta_lower_bound(n, radius=radius) == pytest.approx(risk - excess, rel=1e-6)


def test_beta_stream_attains_its_bound():
    # Many columns stand in for many seeds; each has a comparator of size at most 1.5.
    n, dim, y_max = 40, 2000, 3.0
    params = {"radius": 1.5 * math.sqrt(dim), "x_max": 1.0, "y_max": y_max}
    a, _ = _best_beta(n * dim, dim, **params)
    y = adv.beta_stream(n * dim, dim, **params)[1].reshape(n, dim)
    posterior_mean = (y.cumsum(axis=0) - y) / (np.arange(n)[:, None] + 2 * a)
    best = y.mean(axis=0).clip(-1.5, 1.5)
    regret = ((y - posterior_mean) ** 2 - (y - best) ** 2).sum() / 2
    bound = adv.beta_lower_bound(n * dim, dim, **params)
    # Hindsight gains at most half a variance per column over the true mean.
    assert bound <= regret <= bound + dim * y_max**2 / 2


@seeded
@given(dim=st.integers(1, 50), log_n=st.floats(0, 12), ratio=st.floats(1e-3, 1), y_max=sizes)
def test_beta_bound_implies_proposition_24(dim, log_n, ratio, y_max):
    n, radius = int(10**log_n), ratio * y_max * math.sqrt(dim)
    inner = n * (radius / 2 / y_max) ** 2 / (2 * dim * math.log(2 * n))
    paper = dim * y_max**2 * (0.36 * math.log1p(inner) - 4)
    assert adv.beta_lower_bound(n * dim, dim, radius=radius, y_max=y_max) >= paper


def test_beta_bound_has_the_slope_of_theorem_18():
    low, high = (adv.beta_lower_bound(n, 3, radius=1.0, y_max=2.0) for n in (10**9, 10**12))
    assert 0.9 < (high - low) / (3 * 2.0**2 / 2 * math.log(1000)) < 1


@pytest.mark.parametrize("radius", [0.05, 0.5, 10.0])
def test_sign_bound_matches_enumeration(radius):
    # The learner that predicts 0 is the best one; columns 0 and 1 have 4 and 3 rows.
    y, reach = 2 * sign_sequences(7), 3 * radius / math.sqrt(2)
    expected = 0.0
    for column in y[:, 0::2], y[:, 1::2]:
        best = column.mean(axis=1, keepdims=True).clip(-reach, reach)
        expected += (column**2 - (column - best) ** 2).sum(axis=1).mean() / 2
    bound = adv.sign_lower_bound(7, 2, radius=radius, x_max=3.0, y_max=2.0)
    assert bound == pytest.approx(expected)


@seeded
@given(n=st.integers(1, 500), dim=st.integers(1, 500), ratio=st.floats(1e-3, 1), y_max=sizes)
def test_sign_bound_implies_propositions_25_and_26(n, dim, ratio, y_max):
    if n > dim:
        radius, constant = ratio * y_max * math.sqrt(dim / 8 / n), math.sqrt(2) / 8
    else:
        radius, constant = 5 * ratio * y_max, 0.5
    paper = constant * min(radius, y_max) * y_max * math.sqrt(n)
    assert adv.sign_lower_bound(n, dim, radius=radius, y_max=y_max) >= paper * (1 - 1e-12)


def best_log_likelihoods(y, reach):
    p = y.mean(axis=-1, keepdims=True).clip(special.expit(-reach), special.expit(reach))
    return stats.bernoulli.logpmf(y, p).sum(axis=-1)


@pytest.mark.parametrize("radius", [0.1, 1.0, 1e3])
def test_logistic_stream_and_bound_match_enumeration(radius):
    n, dim = 4, 4000
    likelihoods = np.exp(best_log_likelihoods(sign_sequences(n) > 0, 2 * radius))
    params = {"radius": radius * math.sqrt(dim), "x_max": 2.0}
    bound = adv.logistic_lower_bound(n * dim, dim, **params)
    assert bound == pytest.approx(dim * math.log(likelihoods.sum()))
    y = adv.logistic_stream(n * dim, dim, **params)[1].reshape(n, dim)
    counts = np.bincount([8, 4, 2, 1] @ y, minlength=16)
    assert stats.chisquare(counts, dim * likelihoods / likelihoods.sum()).pvalue > 1e-3


@seeded
@given(n=st.integers(10_000, 50_000), dim=st.integers(1, 5), ratio=st.floats(0.2, 1))
def test_logistic_bound_implies_theorem_6(n, dim, ratio):
    radius = ratio * 2 * math.sqrt(dim)
    inner = radius * math.sqrt(n - dim) / (4 * dim) - 2 / math.sqrt(n / dim - 1)
    paper = dim * math.log(inner / math.sqrt(math.pi))
    assert adv.logistic_lower_bound(n, dim, radius=radius) >= paper


def test_bayesian_logistic_pays_the_logistic_bound():
    regrets = []
    for seed in range(30):
        X, y = adv.logistic_stream(30, radius=2.0, seed=seed)
        model = BayesianLogistic(1, resolution=8)
        model.learn(X, y)
        regrets.append(model.cumulative_loss + best_log_likelihoods(y, 2.0))
    assert np.mean(regrets) >= adv.logistic_lower_bound(30, radius=2.0)


@pytest.mark.parametrize("radius", [0.1, 7.0])
def test_hinge_bound_matches_enumeration(radius):
    y = sign_sequences(9)
    scores = 2 * radius * np.linspace(-1, 1, 29)
    best = np.maximum(1 - y[..., None] * scores, 0).sum(axis=1).min(axis=1)
    assert adv.hinge_lower_bound(9, radius=radius, x_max=2.0) == pytest.approx(9 - best.mean())


def test_hinge_tradeoff_bound():
    epsilon = 10 / math.e**4
    assert adv.hinge_tradeoff_bound(100, epsilon=epsilon, radius=5.0) == pytest.approx(6.72)
    assert adv.hinge_tradeoff_bound(400, epsilon=epsilon, x_max=0.5) == pytest.approx(6.72)
    assert adv.hinge_tradeoff_bound(100, epsilon=11.0) == 0
    with pytest.raises(ValueError, match="epsilon"):
        adv.hinge_tradeoff_bound(100, epsilon=0.0)


@pytest.mark.parametrize("function", STREAMS + BOUNDS)
@pytest.mark.parametrize("name", ["n_rows", "dim", "x_max"])
@pytest.mark.parametrize("value", [0, np.nan, "1"])
def test_bad_parameters(function, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        function(**{"n_rows": 5, name: value})
