import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_poisson_deviance

from sf_estimators import river, sklearn
from sf_estimators.core.mixtures.target_range import TARGET_RANGE
from sf_estimators.core.quantiles.inverse import inverse, plain_outlooks
from sf_estimators.core.quantiles.sketch import Sketch, learn_error
from tests import streams

pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
REGRESSORS = [
    river.AdaptiveVAWRegressor(),
    river.AdaptiveVAWRegressor("paper"),
    river.AKAARRegressor(budget=8, memory=64),
    river.AdaptiveMeanRegressor(),
    river.SparseLinearRegressor(),
    river.AggregatedRegressor([river.AdaptiveMeanRegressor()]),
]


def coverage(model, X, y):
    lower, upper = model.predict_interval(X)
    return np.mean((lower <= y) & (y <= upper))


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(3), stats.gumbel_r()], ids=lambda f: f.dist.name
)
def test_a_sketch_finds_the_quantiles_of_a_law(law):
    errors, levels = Sketch(1).errors, np.r_[0.002, LEVELS, 0.998]
    errors["steady"], targets = 1, np.zeros(1, TARGET_RANGE)[0]
    outlooks = plain_outlooks(errors, targets, np.zeros(1))
    for error in law.rvs(12_000, random_state=0):
        learn_error(errors[0], outlooks[0], error, 1.0, 1.0)
    found = law.cdf(inverse(errors, targets, levels)(outlooks)[0])
    assert (np.abs(found - levels) < 0.04 * np.sqrt(levels * (1 - levels))).all()


@pytest.mark.parametrize("model", REGRESSORS, ids=str)
def test_quantiles_rise_with_their_level_and_make_the_interval(model):
    model, levels = model.clone(), [1e-300, 1e-6, *np.linspace(0.01, 0.99, 40), 1 - 1e-6]
    assert model.predict_quantiles_one({}, [0.1, 0.5]) == {0.1: -np.inf, 0.5: 0.0}
    X, y = streams.regression(200)
    for x, target in zip(streams.rows(X), y - y.mean(), strict=True):
        model.learn_one(x, target)
    quantiles = model.predict_quantiles_one(x, levels[::-1])
    assert (np.diff([quantiles[level] for level in levels]) > 0).all()
    assert model.predict_quantiles_one(x, [levels[9]])[levels[9]] == quantiles[levels[9]]
    assert model.predict_interval_one(x) == (
        *model.predict_quantiles_one(x, (0.05, 0.95)).values(),
    )


@pytest.mark.parametrize("levels", [[0], [0.5, 1], [np.nan], [], 0.5, "0.5", [[0.5]], [True], None])
def test_a_bad_level_is_refused(levels):
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        river.AdaptiveVAWRegressor().predict_quantiles_one({}, levels)
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        sklearn.AdaptiveMeanRegressor().fit([[0]], [0]).predict_quantiles([[0]], levels)


def test_a_vector_target_has_quantiles_for_each_coordinate():
    Y = np.random.default_rng(0).normal([0, 5], [1, 3], (3000, 2))
    quantiles = sklearn.AdaptiveMeanRegressor().fit(Y, Y).predict_quantiles(Y[:4], LEVELS)
    assert quantiles.shape == (4, 2, len(LEVELS))
    assert stats.norm.cdf(quantiles[0].T, [0, 5], [1, 3]) == pytest.approx(
        np.c_[LEVELS, LEVELS], abs=0.04
    )


def test_the_shape_follows_the_forecast():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (12_000, 1))
    y = 10 * X[:, 0] + np.sign(X[:, 0]) * (rng.exponential(size=12_000) - 1)
    model = sklearn.AdaptiveVAWRegressor().fit(X, y)
    left, right = model.predict_quantiles([[-0.6], [0.6]], [0.1, 0.5, 0.9])
    truth = 5 + stats.expon.ppf([0.1, 0.5, 0.9])
    assert right == pytest.approx(truth, abs=0.3)
    assert left == pytest.approx(-truth[::-1], abs=0.3)


def test_a_stream_stays_calibrated_when_its_skew_turns():
    rng, model, under = np.random.default_rng(0), river.AdaptiveVAWRegressor(), []
    for t, noise in enumerate(rng.exponential(size=8000) - 1):
        x, y = {"a": (a := rng.normal())}, a + (noise if t < 5000 else -noise)
        if t >= 6000:
            under.append([y < q for q in model.predict_quantiles_one(x, LEVELS).values()])
        model.learn_one(x, y)
    assert np.mean(under, axis=0) == pytest.approx(LEVELS, abs=0.025)


@pytest.mark.parametrize("merged", [False, True])
def test_noisy_levels_new_levels_and_gaps_are_covered(merged):
    rng = np.random.default_rng(0)
    shop, area, effects = rng.integers(0, 40, 6000), rng.normal(size=6000), rng.normal(0, 6, 6000)
    X, noise = pd.DataFrame({"shop": shop, "area": area}), np.where(shop < 8, 3, 0.6)
    y, fresh = rng.normal(effects[shop] + 8 * area, noise), slice(4000, None)
    first, second = (
        sklearn.AdaptiveVAWRegressor(categorical_features=["shop"]).fit(X[span], y[span])
        for span in (slice(2000 if merged else 4000), slice(2000, 4000))
    )
    model, X, y, shop = first.merge(second) if merged else first, X[fresh], y[fresh], shop[fresh]
    opened = X.assign(shop=np.arange(4000, 6000)), y - effects[shop] + effects[fresh]
    cases = (X[shop < 8], y[shop < 8]), (X[shop >= 8], y[shop >= 8]), (X.assign(area=np.nan), y)
    for case in (*cases, opened):
        assert 0.78 < coverage(model, *case) < 0.97


def test_a_first_gap_in_a_time_or_a_text_is_covered_whatever_the_skew_of_the_noise():
    rng = np.random.default_rng(0)
    time = pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 9000, 2000), unit="h")
    words = rng.integers(0, 30, (2000, 4))
    X = pd.DataFrame({"time": time, "text": [" ".join(f"w{k}" for k in own) for own in words]})
    hours, effects = rng.normal(0, 2, 24), rng.normal(size=30)
    y = hours[time.hour] + effects[words].sum(axis=1) + rng.lognormal(-2, 1, 2000)
    model = sklearn.AdaptiveVAWRegressor().fit(X[:1500], y[:1500])
    for gap in ({"time": pd.NaT}, {"text": None}):
        assert 0.8 < coverage(model, X[1500:].assign(**gap), y[1500:]) < 0.99


def test_a_gap_in_an_idle_column_widens_nothing():
    X, y = streams.regression(2000)
    X = np.c_[X, np.random.default_rng(1).normal(size=2000)]
    model = sklearn.AdaptiveVAWRegressor().fit(X, y)
    whole, gapped = (np.ptp(model.predict_interval(X[:9] * [1, 1, 1, k]), 0) for k in (1, np.nan))
    assert gapped == pytest.approx(whole, rel=0.15)


def test_rows_and_blocks_agree():
    X, y = streams.shops(500, 0, 0)
    batch, model = sklearn.AdaptiveVAWRegressor(drift=True), REGRESSORS[0].clone()
    for x, target in zip(X.to_dict("records"), y, strict=True):
        model.learn_one(x, target)
    expected = batch.partial_fit(X, y).predict_quantiles(X, LEVELS)[-1]
    assert [*model.predict_quantiles_one(x, LEVELS).values()] == pytest.approx(expected)


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize("kind", [sklearn.AdaptiveVAWRegressor, sklearn.SparseLinearRegressor])
def test_forecasts_of_counts_stay_above_zero(kind, unit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 2))
    y = unit * rng.poisson(means := np.exp(X[:, 0] - 2))
    model = kind().fit(X[:2000], y[:2000])
    assert model.predict(3 * X).min() > 0
    assert model.predict_quantiles(X, LEVELS).min() == 0
    ours, best = (mean_poisson_deviance(y, f) for f in (model.predict(X), unit * means))
    assert ours < 1.2 * best


def test_falling_counts_stop_short_of_zero():
    t = np.arange(400.0)[:, None]
    model = sklearn.AdaptiveVAWRegressor().fit(
        t, np.random.default_rng(0).poisson(4100 - 10 * t[:, 0])
    )
    assert 0 < model.predict([[450.0]])[0] < 200


def test_quantiles_stop_at_a_cap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1))
    model = sklearn.AdaptiveVAWRegressor().fit(X, np.minimum(rng.normal(X[:, 0] / 4 - 3), -2))
    assert model.predict_quantiles(X, [0.999]).max() == -2


@pytest.mark.parametrize("name", ["AdaptiveVAWRegressor", "AdaptiveMeanRegressor"])
@pytest.mark.parametrize("number", [1, 2])
def test_a_saved_model_has_quantiles_at_once(name, number):
    path = Path(__file__).parent / f"saved/format_{number}/sklearn-{name}.pkl"
    X, y = streams.classification(300, 2, 3)
    assert 0.7 < coverage(pickle.loads(path.read_bytes()), X, y) <= 1
    assert np.isfinite(pickle.loads(path.read_bytes()).predict_interval([[np.nan, 0]])).all()
