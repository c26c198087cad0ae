"""Quantiles of rows that differ from the learned ones, and of zeros, amounts and weights."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sf_estimators import river, sklearn

pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
NONLINEAR = [sklearn.AdaptiveRegressor, sklearn.AKAARRegressor]


def coverage(model, X, y):
    lower, upper = model.predict_interval(X)
    return np.mean((lower <= y) & (y <= upper))


def hours(seed, memory, slope=0.0):
    """Return hourly rows whose noise keeps this share of the last hour's."""
    rng, noise = np.random.default_rng(seed), np.zeros(4000)
    X = pd.DataFrame({"at": pd.date_range("2024", periods=4000, freq="h")})
    X["load"] = rng.normal(size=4000)
    for t in range(1, 4000):
        noise[t] = memory * noise[t - 1] + rng.normal(0, 0.6)
    return X, rng.normal(2 * X["load"] + noise + slope * np.arange(4000), 0.3)


@pytest.mark.parametrize("kind", [*NONLINEAR, sklearn.AdaptiveVAWRegressor])
def test_later_hours_are_covered_though_they_share_no_noise_with_the_past(kind):
    X, y = hours(1, memory=0.98)
    assert coverage(kind().fit(X[:3000], y[:3000]), X[3000:], y[3000:]) > 0.8


@pytest.mark.parametrize("slope", [0, 0.002])
def test_later_hours_are_not_much_wider_where_the_past_holds(slope):
    X, y = hours(0, memory=0, slope=slope)
    model = sklearn.AdaptiveRegressor().fit(X[:3000], y[:3000])
    assert 0.86 < coverage(model, X[3000:], y[3000:]) < 0.97


@pytest.mark.parametrize("kind", NONLINEAR)
def test_new_patients_are_covered_though_no_id_names_them(kind):
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(400), 15)
    X = np.c_[rng.normal(size=(400, 4))[patient], rng.normal(size=6000)]
    y = rng.normal(X[:, 0] + X[:, 4] + rng.normal(size=400)[patient], 0.3)
    seen = np.arange(6000) < 3000
    learned = seen & (np.arange(6000) % 15 > 1)
    model = kind().fit(X[learned], y[learned])
    assert coverage(model, X[~seen], y[~seen]) > 0.75
    assert 0.85 < coverage(model, X[seen & ~learned], y[seen & ~learned]) < 0.96


@pytest.mark.parametrize("memory", [0, 4096])
def test_a_first_gap_in_a_curved_column_is_covered(memory):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    y = rng.normal(X[:, 0] ** 2 + X[:, 1], 0.3)
    model = sklearn.AdaptiveRegressor(memory=memory).fit(X[:2000], y[:2000])
    gapped = X[2000:] * [np.nan, 1, 1]
    assert 0.8 < coverage(model, gapped, y[2000:]) < 0.98
    assert np.mean((model.predict(gapped) - y[2000:]) ** 2) < 4  # 3.1 at the centre


@pytest.mark.parametrize(("seed", "spread"), [(0, 2), (1, 2), (2, 1)])
def test_small_amounts_are_forecast_at_their_own_size(seed, spread):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(9000, 4))
    centre = 5 + 1.2 * X[:, 0] + 0.6 * X[:, 1]
    y = rng.lognormal(centre, spread)
    model = sklearn.AdaptiveRegressor().fit(X[:6000], y[:6000])
    small = (np.arange(9000) >= 6000) & (centre < np.quantile(centre, 0.25))
    assert 0.5 < model.predict(X[small]).mean() / np.exp(centre[small] + spread**2 / 2).mean() < 2
    assert 0.4 < (y[small] < model.predict_quantiles(X[small], [0.5])[:, 0]).mean() < 0.6


@pytest.mark.parametrize("refund", [False, True])
@pytest.mark.parametrize(
    "kind", [sklearn.AdaptiveRegressor, sklearn.AdaptiveVAWRegressor, sklearn.SparseLinearRegressor]
)
def test_the_median_is_exactly_0_where_most_targets_are(kind, refund):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(4000, 3))
    chance = special.expit(6 * X[:, 0] - 4)
    y = (rng.random(4000) < chance) * rng.lognormal(1 + 2 * X[:, 1], 0.4)
    y[0] = -5 if refund else y[0]
    medians = kind().fit(X[:3000], y[:3000]).predict_quantiles(X[3000:], [0.5])[:, 0]
    assert (medians[chance[3000:] < 0.25] == 0).mean() > 0.85
    assert (medians[chance[3000:] > 0.75] > 0).mean() > 0.85


@pytest.mark.parametrize(
    "model",
    [
        river.AdaptiveRegressor(memory=0, drift=False),
        river.AdaptiveVAWRegressor(drift=False),
        river.AdaptiveVAWRegressor("paper"),
        river.AdaptiveMeanRegressor(),
        river.SparseLinearRegressor(),
        river.AggregatedRegressor([river.AdaptiveMeanRegressor()]),
    ],
    ids=str,
)
def test_quantiles_are_those_of_the_weighted_targets(model):
    """One row in ten without a claim is kept, with ten times the weight."""
    rng, model = np.random.default_rng(0), model.clone()
    claims = (rng.random(15_000) < 0.1) * rng.gamma(4, 25, 15_000)
    for y in claims[(claims > 0) | (rng.random(15_000) < 0.1)]:
        model.learn_one({"a": rng.normal()}, y, w=0.001 if y else 0.01)
    quantiles = model.predict_quantiles_one({"a": 0.1}, [0.8, 0.95, 0.99])
    assert quantiles[0.8] == 0
    truth = stats.gamma.ppf([0.5, 0.9], 4, scale=25)
    assert [quantiles[0.95], quantiles[0.99]] == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize("drift", [False, True])
def test_a_far_quantile_of_a_heavy_tail_holds_still(drift):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30_000, 3))
    y, truth = X[:, 0] + rng.pareto(2.5, 30_000), 200**0.4 - 1
    model = sklearn.AdaptiveVAWRegressor(drift=drift).partial_fit(X[:10_000], y[:10_000])
    for t in range(10_000, 30_000, 100):
        upper = model.predict_interval(X[t : t + 1], 0.99)[1][0] - X[t, 0]
        assert 1 / 1.5 < upper / truth < 1.5
        model.partial_fit(X[t : t + 100], y[t : t + 100])


@pytest.mark.parametrize("seed", range(6))
def test_quantiles_never_cross_whatever_the_targets_and_the_rows(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(400, 3))
    y = rng.lognormal(X[:, 0], 2) * (rng.random(400) < rng.choice([0.2, 1]))
    y *= rng.choice([-1, 1], 400, p=[(negative := rng.choice([0, 0.3])), 1 - negative])
    model = sklearn.AdaptiveRegressor().fit(X, y, sample_weight=rng.lognormal(size=400))
    rows = rng.choice([1, 5, 1e6, np.nan], (200, 3)) * X[:200]
    quantiles = model.predict_quantiles(rows, [1e-9, *np.linspace(0.01, 0.99, 30), 1 - 1e-9])
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()
