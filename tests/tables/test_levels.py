import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss, mean_squared_error

from sf_estimators import river, sklearn
from sf_estimators.core.columns import level_table
from sf_estimators.core.columns.encoder import Encoder, encode
from sf_estimators.core.columns.level_means import SHRINKAGE, LevelMeans, learn_levels
from sf_estimators.core.columns.repeats import Repeats
from sf_estimators.core.columns.roles import CATEGORY
from sf_estimators.core.experts.levels import LevelEffects
from sf_estimators.core.runtime.parts import bundle
from tests.core.experts.rows import rows_of, step
from tests.tables.shops import MAIN, TOWNS, shops


@given(st.integers(0, 2**32))
def test_means_and_effects_against_numpy(seed):
    rng, roles, repeats = np.random.default_rng(seed), np.full(2, CATEGORY), Repeats(256)
    X, y, w = rng.integers(1, 6, (60, 2)), rng.normal(size=60), rng.uniform(0.5, 2, 60)
    encoder, effects = (
        Encoder(0).suited(roles),
        LevelEffects([(0.3, 0, 0)]).laid_out(roles, roles, 0),
    )
    levels = encoder.laid_out(encoder.layout, LevelMeans(0, False), False).levels
    means, variances, both = np.zeros((2, 6)), np.full((2, 6), 0.3), [0, 1]
    for t, x in enumerate(X):
        same = (X[:t] == x).T * w[:t]
        gaps = y[:t] - np.average(y[:t], weights=w[:t]) if t else y[:0]
        expected = same @ gaps / (same.sum(1) + SHRINKAGE)
        row = rows_of(1.0 * x[None], np.ones((1, 1)), y[t], w[t])
        levels.summaries["compared"] = 0  # which holds the shrinkage still
        encode(bundle(layout=encoder.layout, means=levels, repeats=repeats), row.handle)
        assert row.X[0] == pytest.approx(expected, abs=1e-8)
        learn_levels(levels.handle, row.handle)
        out = step(effects, row, w[t]).ravel()
        assert out[0] == pytest.approx(1 + means[both, x].sum())
        gain = variances[both, x] / (1 / w[t] + variances[both, x].sum())
        means[both, x] += gain * (y[t] - out[0])
        variances[both, x] *= 1 - gain


@pytest.mark.parametrize("name", MAIN[:2])
def test_the_law_is_found_in_any_units(name):
    X, y = shops(2500)
    model = getattr(sklearn, name)()
    forecasts = model.fit(X[:2000], y[:2000]).predict(X[2000:])
    assert mean_squared_error(y[2000:], forecasts) < 0.14
    X["price"] = 1e6 * X["price"] + 3
    moved = model.fit(X[:2000], 1e-3 * y[:2000] + 7).predict(X[2000:])
    assert 1e3 * (moved - 7) == pytest.approx(forecasts, abs=1e-3)


def test_coefficients_and_the_bound_are_about_the_numbers():
    X, y = shops(1500)
    model, peer = sklearn.AdaptiveVAWRegressor().fit(X, y), LinearRegression().fit(X[["price"]], y)
    assert model.coef_ == pytest.approx([2, 0, 0, 0], abs=0.05)
    assert model.intercept_ == pytest.approx(peer.intercept_, abs=0.15)
    for noise in (y, np.random.default_rng(0).standard_cauchy(1500)):
        peer.fit(X[["price"]], noise)
        regret = (
            model.fit(X, noise).cumulative_loss_
            - ((peer.predict(X[["price"]]) - noise) ** 2).sum() / 2
        )
        assert regret <= model.regret_bound([*peer.coef_, 0, 0, 0], peer.intercept_) < np.inf
    model, peer = (
        sklearn.AdaptiveLogisticClassifier().fit(X, y > 1),
        LogisticRegression().fit(X[["price"]], y > 1),
    )
    regret = model.cumulative_loss_ - 1500 * log_loss(y > 1, peer.predict_proba(X[["price"]]))
    assert regret <= model.regret_bound([[*peer.coef_[0], 0, 0, 0]], peer.intercept_) < np.inf


def test_debug_one_adds_up_to_the_forecast():
    (X, y), model = shops(2000), river.AdaptiveVAWRegressor(drift=False)
    model.learn_many(X, y)
    x = {"price": 0.5, "shop": "s3", "time": "2024-05-01T15:00", "town": "Cedar"}
    parts = {
        line.split()[0]: float(line.split()[-1]) for line in model.debug_one(x).splitlines()[1:]
    }
    assert sum(parts.values()) == pytest.approx(model.predict_one(x), abs=0.1)
    assert parts["town"] == pytest.approx(3 - np.mean(list(TOWNS.values())), abs=0.4)
    assert parts["time"] == pytest.approx(1, abs=0.4)


@pytest.mark.filterwarnings("ignore:Nearly every")
@pytest.mark.parametrize("order", [np.arange(600).repeat(3), np.tile(np.arange(600), 4)])
def test_a_repeated_row_does_not_leak_through_a_rare_level(order):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"a": rng.normal(size=2600), "user": [f"u{k}" for k in rng.integers(0, 400, 2600)]}
    )
    y = X["a"].to_numpy() + rng.normal(size=2600)
    model = sklearn.AdaptiveVAWRegressor().partial_fit(X.iloc[order], y[order])
    assert mean_squared_error(y[600:], model.predict(X[600:])) < 1.08


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"drift": True}, None),
        ({"drift": True, "horizon": 20}, None),
        ({}, np.repeat([1e-5, 1], [1500, 900])),
    ],
)
def test_a_level_that_changes_is_followed_by_drift_or_by_weights(options, weights):
    X, y = shops(2400)
    y[1500:] += 4 * (X["town"][1500:] == "Birch")
    model = sklearn.AdaptiveVAWRegressor(**options).partial_fit(X, y, weights)
    probe = X[-2:].assign(town=["Birch", "Ash"], price=0.0, shop="s1", time=X["time"].iloc[-1])
    assert -np.diff(model.predict(probe))[0] == pytest.approx(6, abs=0.6)


@pytest.mark.parametrize("name", MAIN)
def test_categories_and_times_may_start_late(name):
    X, y = shops(1100)
    model, y = getattr(river, name)(horizon=3), (np.digitize(y, [0, 2]) if "Class" in name else y)
    for t, (x, target) in enumerate(zip(X.to_dict("records"), y.tolist(), strict=True)):
        model.learn_one(x if t > 300 else {"price": x["price"], "town": None}, target)
    low, high = (model.predict_one(x | {"price": -0.5, "town": town}) for town in ("Ash", "Cedar"))
    assert high - low >= (1 if "Class" in name else 4)


@pytest.mark.filterwarnings("ignore:Nearly every")
def test_memory_levels_off_and_the_stalest_levels_go(monkeypatch):
    monkeypatch.setattr(level_table, "MOST_LEVELS", 256)
    model, sizes = river.AdaptiveVAWRegressor(drift=False), []
    for t in range(3000):
        model.learn_one(
            {"id": "regular" if t % 20 == 0 else f"r{t}"}, 9.0 * (t % 20 == 0) + np.sin(t)
        )
        sizes += [len(pickle.dumps(model))] if t % 1000 >= 900 else []
    assert max(sizes[:100]) == max(sizes[-100:])  # the table fills and sheds every 64 levels
    assert model.predict_one({"id": "regular"}) == pytest.approx(9, abs=0.5)


def test_forty_classes():
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 40, (4000, 10))
    X = np.char.add("v", codes.astype(str))
    model = sklearn.AdaptiveLogisticClassifier().fit(X[:3000], codes[:3000, 0])
    assert model.score(X[3000:], codes[3000:, 0]) > 0.95
