"""What is forecast, against answers that are known."""

import numpy as np
import pandas as pd
import pytest
from river import datasets, evaluate, linear_model, metrics, optim, time_series
from scipy import stats

from sf_estimators import plot
from sf_estimators.core.series import views
from sf_estimators.river import SeriesForecaster
from tests.series.shops import WEEK, quick, sales, single, taught

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("lead", [1, 3, 9])
def test_views_equal_the_smoothers_of_pandas(lead):
    y, m = 50 + np.random.default_rng(lead).normal(size=40).cumsum(), 4
    periods, found = np.array([1, m, m]), np.empty(views.N_VIEWS)
    states = np.empty((views.N_PROFILES, 40, views.N_FIELDS))
    views.smooth(y, y, periods, states)
    views.forecast(states, periods, 39, lead, False, found)
    same_phase, cycles = y[(39 + lead) % m :: m], -(-lead // m)
    level = pd.Series([y[:2].mean(), *y[2:]]).ewm(alpha=0.4, adjust=False).mean().iloc[-1]
    by_profile = found.reshape(views.N_PROFILES, -1)
    assert by_profile[[0, 1, 3, 4, 6], 0] == pytest.approx(
        [y[-1], level, y.mean(), same_phase[-1], same_phase.mean()]
    )
    assert by_profile[0, 2] == pytest.approx(y[-1] + lead * np.diff(y).mean(), abs=0.02 * lead)
    assert by_profile[4, -2] == pytest.approx(same_phase[-1] + cycles * (y[-1] - y[-1 - m]))

    recalled = np.empty(len(views.RECALLED))
    views.recall(y, lead, m, m, recalled)
    changes = [y[-1] - y[-1 - m * (cycles + k)] for k in range(5)]
    assert recalled[:4] == pytest.approx(
        [
            same_phase[-1],
            np.median(same_phase[-3:]),
            same_phase[-8:].mean(),
            np.median(same_phase[::-1][:5] + changes),
        ]
    )


def test_it_beats_holt_winters_in_rivers_evaluation():
    models = SeriesForecaster(time="month"), time_series.HoltWinters(0.3, 0.1, 0.6, 12, True)
    ours, theirs = (
        np.mean(evaluate.evaluate(datasets.AirlinePassengers(), model, metrics.MAE(), 12).get())
        for model in models
    )
    assert ours < theirs


def test_a_regressor_that_diverges_does_little_harm():
    model = SeriesForecaster(linear_model.LinearRegression(optim.SGD(10)), "shop", "day")
    rows = taught(sales(3, 42), model=model).forecast_many(7).merge(sales(3, 49))
    assert rows["forecast"].to_numpy() == pytest.approx(rows["mean"], rel=0.1)
    assert model.regressor.weights


def test_a_new_series_borrows_the_others_size_and_week():
    model, new = taught(sales(3, 35)), pd.DataFrame({"shop": ["new"]})
    forecasts = model.forecast_many(7, new, [0.1, 0.9])
    assert forecasts["day"][0] == pd.Timestamp("2024-02-05")
    assert forecasts["forecast"].to_numpy() == pytest.approx(200 * WEEK, rel=0.2)
    model.learn_one(7 * WEEK[6], {"shop": "new", "day": "2024-02-04"})
    assert model.forecast(7, [{"shop": "new"}]) == pytest.approx(7 * WEEK, rel=0.15)


def test_a_series_that_stops_is_forgotten_after_384_steps():
    model = quick(season=1)
    model.learn_many(pd.DataFrame({"shop": ["gone", "here"], "day": 0}), [5, 1])
    for day in range(1, 417):
        model.learn_one(1, {"shop": "here", "day": day})
        if day in (384, 385):
            assert ("gone" in set(model.forecast_many(1)["shop"])) == (day == 384)
    assert [len(track.past.values) for track in model._core.tracks.values()] == [384]


@pytest.mark.parametrize("value", [0.0, 7.1, -3e12])
def test_a_constant_series_stays_constant_beside_others(value):
    table = sales(2, 20)
    table.loc[table["shop"] == "s0", "y"] = value
    forecasts = taught(table).forecast_many(4, quantiles=[0.1, 0.9])[:4]
    assert (forecasts[["forecast", "q0.1", "q0.9"]] == value).all(axis=None)


def test_counts_stay_above_zero_and_other_series_need_not():
    falling = 20.0 - np.arange(20)
    forecasts = single(range(20), falling).forecast_many(9, quantiles=[0.01])
    assert forecasts[["forecast", "q0.01"]].min().tolist() == [0, 0]
    assert single(range(20), falling - 5).forecast(9)[-1] == pytest.approx(-13, abs=1)


def test_intermittent_demand_is_forecast_near_its_rate_and_a_long_run_of_zeros_near_zero():
    table, rng = sales(4, 120), np.random.default_rng(0)
    closed = (table["shop"] == "s0") & (table.index > 120)
    table["y"] = np.where(closed, 0, 5 * (rng.random(480) < 0.2))
    forecasts = taught(table).forecast_many(7, quantiles=[0.1, 0.5])
    means = forecasts.groupby("shop")["forecast"].mean()
    assert not forecasts[["q0.1", "q0.5"]].any(axis=None)
    assert means["s0"] < 0.15
    assert means[1:].mean() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("levels", [(0, 1), ("usual", "sale"), ("01", "02")])
def test_features_may_be_known_for_some_steps_only(levels):
    table = sales(2, 70).assign(on=np.random.default_rng(1).random(140) < 0.25)
    table = table.assign(y=table["y"] * (1 + table["on"] / 2), promo=np.take(levels, table["on"]))
    model, usual = taught(table, "promo"), 100 * WEEK
    xs = [{"shop": "s0", "promo": levels[1]}, {"promo": levels[0]}, {}, {"promo": levels[1]}]
    forecasts = model.forecast(5, xs)
    lifts = forecasts / usual[:5]
    assert lifts[[0, 1, 3]] == pytest.approx([1.5, 1, 1.5], abs=0.05)
    assert lifts[[2, 4]] == pytest.approx([1.125] * 2, abs=0.2)  # as for a quarter of a promotion
    days = pd.to_datetime(["2024-03-14", "2024-03-11", "2024-03-12"])
    X = pd.DataFrame({"shop": "s0", "day": days, "promo": np.take(levels, [1, 1, 0]), "other": 3})
    assert model.forecast_many(5, X)["forecast"].tolist() == forecasts
    with pytest.warns(UserWarning, match="'s0' at time 2024-03-11.*no features"):
        model.forecast_many(5, X.assign(day=days + pd.Timedelta(days=30)))


def test_the_inputs_that_are_derived_raise_no_warning():
    model, rng = quick(None, None), np.random.default_rng(0)
    for t in range(40):
        model.learn_one(0.0 if t < 5 else rng.normal(), {"price": rng.normal()})
    assert model.forecast(2) == pytest.approx([0, 0], abs=1.5)


def test_bands_widen_as_a_random_walk_does_and_not_for_noise():
    table = sales(8, 150)
    steps = np.random.default_rng(0).normal(size=(150, 8))
    table["y"] = 100 + np.where(np.arange(8) < 4, steps.cumsum(axis=0), steps).ravel()
    forecasts = taught(table).forecast_many(9, quantiles=[0.9, 0.1, 0.5])
    assert forecasts["q0.5"].between(forecasts["q0.1"], forecasts["q0.9"]).all()
    widths = (forecasts["q0.9"] - forecasts["q0.1"]).to_numpy().reshape(8, 9)
    widths = widths / (2 * stats.norm.ppf(0.9))
    assert widths[:4, [0, 8]].mean(axis=0) == pytest.approx([1, 3], rel=0.25)
    assert widths[4:, [0, 8]].mean(axis=0) == pytest.approx([1, 1], rel=0.25)


@pytest.mark.parametrize("factors", [[2.0**400] * 3, [2.0**-400] * 3, [1, 1024, 1 / 64]])
def test_forecasts_do_not_depend_on_any_series_unit(factors):
    table = sales(3, 20)
    expected = taught(table).forecast_many(3, quantiles=[0.9])[["forecast", "q0.9"]].to_numpy()
    scaled = taught(table.assign(y=table["y"] * np.tile(factors, 20)))
    found = scaled.forecast_many(3, quantiles=[0.9])[["forecast", "q0.9"]].to_numpy()
    assert found / np.repeat(factors, 3)[:, None] == pytest.approx(expected)


def test_the_picture_has_each_series_past_and_forecast():
    model = taught(table := sales(3, 15))
    ax = plot.forecasts(model, 4, "s1")
    past, ahead = ax.lines
    assert past.get_ydata().tolist() == table["y"][1::3].tolist()
    assert list(past.get_xdata()) == table["day"][1::3].tolist()
    assert ahead.get_ydata()[1:].tolist() == model.forecast(4, [{"shop": "s1"}])
    assert len(plot.forecasts(model, 4, ax=ax).collections) == 4
    with pytest.raises(ValueError, match="no series 's9'"):
        plot.forecasts(model, 4, ["s9"])


def test_bands_follow_the_weekday_and_a_feature():
    table, rng = sales(6, 150), np.random.default_rng(0)
    table["storm"] = rng.random(900) < 0.2
    noise = np.where(table["storm"] | (table["day"].dt.day_of_week == 5), 12, 3)
    table["y"] = rng.normal(100, noise)
    plan = pd.DataFrame({"day": pd.date_range("2024-05-30", periods=5), "storm": [0, 1, 0, 0, 0]})
    bands = taught(table, "storm").forecast_many(5, plan, [0.1, 0.9])
    widths = (bands["q0.9"] - bands["q0.1"]).groupby(bands["day"]).mean() / (2 * 1.28)
    assert widths.tolist() == pytest.approx([3, 12, 12, 3, 3], rel=0.4)


def test_a_first_promotion_and_a_first_price_cut_have_the_others_effects():
    table, rng = sales(6, 60), np.random.default_rng(0)
    varies, usual = table["shop"] != "s0", np.tile([500.0, 1, 2, 5, 10, 20], 60)
    table["promo"] = varies & (rng.random(360) < 0.2)
    table["price"] = usual * np.where(varies, rng.uniform(0.8, 1.2, 360), 1)
    table["y"] *= (1 + table["promo"]) * (table["price"] / usual) ** -2
    model = taught(table, "promo", "price")
    plain, promoted, cut = (
        model.forecast(1, [{"shop": "s0"} | x])[0] for x in ({}, {"promo": True}, {"price": 425.0})
    )
    assert [promoted / plain, cut / plain] == pytest.approx([2, 0.85**-2], rel=0.1)


def test_series_keep_effects_of_their_own():
    table = sales(2, 80).assign(sunny=np.random.default_rng(0).random(160) < 0.3)
    table["y"] *= np.where(table["sunny"], np.tile([1.5, 0.6], 80), 1)
    model = taught(table, "sunny")
    wet, dry = (model.forecast_many(1, pd.DataFrame({"sunny": [flag]})) for flag in (False, True))
    assert (dry["forecast"] / wet["forecast"]).tolist() == pytest.approx([1.5, 0.6], rel=0.07)


def test_an_event_is_remembered_after_it_has_left_the_window():
    model, rng = quick(None, "t", season=1), np.random.default_rng(0)
    events = np.isin(np.arange(450), [30, 31])
    model.learn_many(
        pd.DataFrame({"t": range(450), "event": events}), rng.normal(100 + 200 * events, 3)
    )
    assert model.forecast(2, [{"event": 1}, {"event": 0}]) == pytest.approx([300, 100], rel=0.15)


def test_a_peak_on_the_last_business_day_stays_there():
    days = pd.date_range("2023-01-01", periods=330)
    truth = (
        100 * WEEK[days.day_of_week] * (1 + days.isin(pd.date_range("2023", "2024", freq="BME")))
    )
    model = single(days[:290], np.random.default_rng(0).normal(truth, 3)[:290])
    assert model.forecast(40) == pytest.approx(truth[290:], rel=0.15)


def test_a_new_series_is_as_large_as_its_attributes_say():
    table = sales(8, 20)
    table["area"], table["region"] = np.tile(10 * 2.0 ** np.arange(8), 20), [*"abba"] * 40
    new = pd.DataFrame({"shop": ["x", "y"], "area": [15, 1000], "region": "a"})
    forecasts = taught(table, "area", "region").forecast_many(1, new)["forecast"]
    assert forecasts.tolist() == pytest.approx(WEEK[6] * np.array([150, 10_000]), rel=0.25)
