import calendar

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import RidgeCV
from sklearn.metrics import log_loss
from sklearn.metrics import mean_squared_error as mse

from sf_estimators import river, sklearn
from sf_estimators.core.columns import layout
from sf_estimators.core.reading import cells

START, LINEAR = pd.Timestamp("2023-01-01"), sklearn.AdaptiveVAWRegressor


def held_out(model, X, y, n):
    return mse(y[n:], model.fit(X[:n], y[:n]).predict(X[n:]))


def kinds_added(model):
    return set(model._learner.encoder.layout["kind"].tolist()) - {layout.COPY}


def test_calendar_fields_against_the_standard_library():
    kinds = layout.MINUTE, layout.DAY, layout.MONTH_END
    places, codes = np.concatenate([layout.places(kind, [(0, 1)]) for kind in kinds]), np.empty(3)
    for time in pd.date_range("1967-01-01", "2030-01-01", freq="25517min", tz="Asia/Kolkata"):
        layout.derive(places, np.array(cells.calendar(time)), codes)
        left = calendar.monthrange(time.year, time.month)[1] - time.day
        assert codes.tolist() == [1 + time.minute, time.day, 1 + min(left, 5)]


@pytest.mark.parametrize(
    ("step", "rule"),
    [
        ("7min", lambda t: t.minute < 5),
        ("D", lambda t: t.day == 15),
        ("D", lambda t: t.is_month_end),
    ],
)
def test_a_calendar_field_is_added_only_if_it_matters(step, rule):
    times, model = pd.date_range(START, periods=1800, freq=step), LINEAR()
    X, noise = pd.DataFrame({"time": times}), np.random.default_rng(0).normal(size=1800)
    assert held_out(model, X, noise + 15 * rule(times), 1400) < 1.7
    assert not kinds_added(model.fit(X, noise))


def test_odd_days_do_not_pass_for_days_of_the_month():
    rng, hours = np.random.default_rng(0), np.arange(24 * 100)
    X = pd.DataFrame({"time": START + pd.to_timedelta(hours, unit="h")})
    assert not kinds_added(LINEAR().fit(X, rng.normal(rng.normal(0, 3, 100)[hours // 24])))


@pytest.mark.parametrize("width", [3, 14], ids=["rows", "blocks"])
def test_a_gap_is_added_only_if_it_matters(width):
    rng = np.random.default_rng(0)
    X, gaps = rng.normal(size=(2000, width)), rng.random((2000, width)) < 0.1
    y = rng.normal(X[:, 0] + 5 * gaps[:, 1])
    X[gaps], model, stream = np.nan, LINEAR(shuffle=False), river.AdaptiveVAWRegressor(drift=False)
    assert held_out(model, X, y, 1500) < 1.35
    assert model._learner.encoder.layout[width:][["kind", "slot"]].tolist() == [(layout.GAP, 1)]
    assert model.regret_ < model.regret_bound(model.coef_, model.intercept_)
    for x, target in zip(X[:1500], y, strict=False):
        stream.learn_one(dict(enumerate(x)), target)
    assert stream.cumulative_loss == pytest.approx(model.cumulative_loss_)
    classifier = sklearn.AdaptiveLogisticClassifier().fit(X[:1500], gaps[:1500, 1])
    assert classifier.score(X[1500:], gaps[1500:, 1]) == 1


def test_the_time_between_two_timestamps_survives_a_merge():
    rng = np.random.default_rng(0)
    ordered, wait = START + pd.to_timedelta(rng.uniform(0, 700, 900), unit="D"), rng.random(900)
    X = pd.DataFrame({"ordered": ordered, "sent": ordered + pd.to_timedelta(wait, unit="h")})
    y, model = rng.normal(20 * wait), LINEAR()
    assert held_out(model, X, y, 300) < 1.3
    model.merge(LINEAR().fit(X[300:600][["sent", "ordered"]], y[300:600]))
    assert mse(y[600:], model.predict(X[600:])) < 1.3


def test_an_ordered_category_has_its_rank():
    rng = np.random.default_rng(0)
    names, ranks = [f"g{k}" for k in rng.permutation(200)], rng.integers(0, 200, 400)
    X = pd.DataFrame({"grade": pd.Categorical.from_codes(ranks, names, ordered=True)})
    y, model = rng.normal(ranks / 20), LINEAR()
    assert held_out(model, X, y, 100) < 1.3
    assert model.column_kinds_ == {"grade": "ordered category"}
    assert model.predict(X.astype(str)) == pytest.approx(model.predict(X))
    enum = pl.DataFrame({"grade": X["grade"].tolist()}, schema={"grade": pl.Enum(names)})
    assert LINEAR().fit(enum[:100], y[:100]).predict(enum) == pytest.approx(model.predict(X))
    with pytest.raises(ValueError, match="'grade' has different ordered levels"):
        model.merge(LINEAR().fit(X.assign(grade=X["grade"].cat.reorder_categories(names[::-1])), y))


def test_fit_follows_a_late_shift_and_no_wave_or_spike():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"time": pd.date_range(START, periods=1100, freq="h")})
    X["load"], late, model = rng.normal(size=1100), np.arange(1100) >= 940, LINEAR()
    y = rng.normal(20 * X["load"] + 2 * np.sin(X["time"].dt.hour / 3.82))
    assert held_out(model, X, y + 8 * late, 1000) < 1.5
    for ordinary in (y, y + 9 * np.sin(np.arange(1100) / 55), y + 99 * (np.arange(1100) == 1095)):
        assert layout.SINCE not in kinds_added(model.fit(X, ordinary))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("slopes", "largest"), [([100, -70], 0), ([4, 0], 5000)])
def test_neither_strong_numbers_nor_one_large_level_drown_the_rest(seed, slopes, largest):
    rng = np.random.default_rng(seed)
    numbers, shop = rng.normal(size=(2500, 2)), rng.integers(0, 30, 2500)
    y = rng.normal(numbers @ slopes + np.append(rng.normal(0, 6, 29), largest)[shop])
    X = pd.DataFrame(numbers).add_prefix("x").assign(shop=pd.Categorical(shop))
    peer = held_out(RidgeCV([1e-6]), pd.get_dummies(X, dtype=float), y, 1500)
    assert held_out(LINEAR(), X, y, 1500) < 1.5 * peer


def test_a_category_interacts_with_a_number_among_three_classes():
    rng = np.random.default_rng(0)
    product, size = rng.integers(0, 150, 2000), rng.uniform(-1, 1, 2000)
    X = pd.DataFrame({"product": pd.Categorical(product), "size": size})
    y = (product + (np.abs(size) > 0.7)) % 3
    model = sklearn.KernelLogisticClassifier().fit(X[:1500], y[:1500])
    assert log_loss(y[1500:], model.predict_proba(X[1500:])) < 0.2  # 0.61 without the interaction


def test_a_trend_with_seasons_goes_on():
    days = pd.date_range(START, periods=1280)
    truth = np.arange(1280) / 20 + 30 * np.sin(days.day_of_year.to_numpy() / 58.1)
    y = np.random.default_rng(0).normal(truth, 3)
    assert held_out(sklearn.AKAARRegressor(), pd.DataFrame({"day": days}), y, 1100) < 2 * 9


def test_short_texts_with_many_labels():
    rng = np.random.default_rng(0)
    y, X = rng.integers(0, 150, 3000), np.zeros((3000, 800))
    common = rng.zipf(1.3, (3000, 8)) % 50
    np.put_along_axis(X, np.c_[common, 50 + 5 * y[:, None] + rng.integers(0, 5, (3000, 2))], 1, 1)
    assert sklearn.SparseLinearClassifier().fit(X[:2300], y[:2300]).score(X[2300:], y[2300:]) > 0.95
