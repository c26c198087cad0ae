"""Totals over a lead time, and backtests."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from tests.series.shops import WEEK, quick, sales, taught

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_totals_quantile_holds_for_slow_and_fast_sellers():
    table, rates = sales(24, 150), np.repeat([0.3, 2, 50], 8)
    means = np.tile(rates, 150) * WEEK[table["day"].dt.day_of_week]
    model = taught(table.assign(y=np.random.default_rng(0).poisson(means)))
    steps, totals = (model.forecast_many(14, None, [0.9], flag) for flag in (False, True))
    sums = steps.groupby("shop")[["forecast", "q0.9"]].cumsum()
    assert totals["forecast"].tolist() == pytest.approx(sums["forecast"].tolist())
    assert totals["q0.9"][::14].tolist() == pytest.approx(steps["q0.9"][::14].tolist())
    held = stats.poisson.cdf(totals["q0.9"][13::14], 2 * WEEK.sum() * rates)
    assert held.reshape(3, 8).mean(axis=1) == pytest.approx([0.9] * 3, abs=0.07)
    assert (totals["q0.9"] - sums["forecast"])[13::14].sum() < 0.5 * (
        (sums["q0.9"] - sums["forecast"])[13::14].sum()
    )


def test_the_total_of_a_random_walk_spreads_as_its_steps_go_together():
    table = sales(10, 150)
    table["y"] = np.random.default_rng(0).normal(size=(150, 10)).cumsum(axis=0).ravel()
    model, widths = taught(table), []
    for cumulative in (False, True):
        bands = model.forecast_many(10, None, [0.1, 0.9], cumulative)
        widths.append((bands["q0.9"] - bands["q0.1"]).to_numpy().reshape(10, 10).mean(axis=0))
    leads = np.arange(1, 11)
    expected = np.linalg.norm(leads) / np.sqrt(leads).sum()  # 0.87, and 0.33 for independent errors
    assert widths[1][-1] / widths[0].sum() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_backtest_is_what_a_fresh_model_would_have_forecast(cumulative):
    table = sales(2, 30).assign(price=np.arange(60) % 7 + 1.0)
    X, model = table[["shop", "day", "price"]], taught(sales(1, 5))
    saved = pickle.dumps(model)
    found = model.backtest(X[::-1], table["y"][::-1], 4, 3, [0.9], cumulative)
    assert pickle.dumps(model) == saved
    assert [*found] == ["shop", "day", "origin", "step", "actual", "forecast", "q0.9"]
    assert found["step"].tolist() == [1, 2, 3, 4] * 6
    for (origin, rows), n in zip(found.groupby("origin"), [36, 44, 52], strict=True):
        assert origin == table["day"][n - 1]
        expected = taught(table[:n], "price").forecast_many(4, X[n:], [0.9], cumulative)
        assert rows[[*expected]].reset_index(drop=True).equals(expected)
        actual = rows.merge(table).groupby("shop")["y"]
        actual = actual.cumsum() if cumulative else actual.obj
        assert rows["actual"].tolist() == pytest.approx(actual.tolist())


def test_a_backtest_counts_steps_through_gaps_and_past_a_wild_time():
    table = sales(2, 20).drop(index=[34, 35, 30])
    table.loc[7, "day"] = pd.Timestamp("2042-01-04")
    table = pl.from_pandas(table).cast({"day": pl.Date})
    found = quick().backtest(table["shop", "day"], table["y"], 4, origins=1)
    assert found["origin"].unique().dt.day().to_list() == [16]
    assert found["day"].dt.day().to_list() == [17, 18, 19, 20] * 2
    assert found["actual"].is_nan().to_list() == [False, True, False, False] * 2


def test_a_backtest_without_times_counts_rows():
    found = quick(None, None).backtest(pd.DataFrame(index=range(20)), range(20), 2, origins=2)
    assert found["origin"].tolist() == [15, 15, 17, 17]
    assert found["forecast"].tolist() == pytest.approx([16, 17, 18, 19], abs=0.3)
