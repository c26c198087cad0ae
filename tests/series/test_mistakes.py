"""Wild values and wild times, and the real changes that look like them at first."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.series.shops import WEEK, quick, sales, single, taught

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = sales(3, 57)
PAST = TABLE[:150]


def worst_error(model, truth=TABLE):
    rows = model.forecast_many(7, quantiles=[0.1, 0.9]).merge(truth)
    assert len(rows) == 21
    assert ((rows["q0.9"] - rows["q0.1"]) / rows["mean"]).mean() < 0.25
    return (rows["forecast"] / rows["mean"] - 1).abs().max()


def changed(column, row, value):
    table = PAST.astype({"day": object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize("row", [60, 135, 147])
@pytest.mark.parametrize("value", [1e4, 0.5, -999.0, 1e30])
def test_a_wild_value_is_named_and_spoils_no_series(row, value):
    with pytest.warns(UserWarning, match=f"'s0' at time {PAST['day'][row]} has a value far"):
        model = taught(changed("y", row, value))
    assert worst_error(model) < 0.1


@pytest.mark.parametrize("rows", [[0], [6], [90, 93], [30, 72, 111, 141]])
def test_wild_values_at_the_start_or_several_of_them_spoil_nothing(rows):
    with warnings.catch_warnings(action="ignore"):  # the first cannot be judged as they come
        assert worst_error(taught(changed("y", rows, 99999.0))) < 0.1


@pytest.mark.parametrize("factor", [0.01, 0.5, 2, 100])
def test_a_new_level_gets_in_within_a_few_steps(factor):
    table = TABLE.copy()
    table.loc[132::3, ["y", "mean"]] *= factor
    rows = taught(table[:150]).forecast_many(7).merge(table)
    errors = (rows["forecast"] / rows["mean"] - 1).abs().groupby(rows["shop"]).mean()
    assert errors.max() < 0.2


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize("day", ["2025-02-10", "2204-02-10", "9999-12-31", "1970-01-01"])
def test_a_wild_time_is_named_and_erases_nothing(day, by_row):
    table, model = changed("day", 120, day), quick()
    parts = [table[:120], table[120:121], table[121:]] if by_row else [table]
    with pytest.warns(UserWarning, match=f"'s0' at time {day}") as caught:
        [taught(part, model=model) for part in parts]
    assert len(caught) == 1
    assert worst_error(model) < 0.1


def test_a_wild_first_time_gives_way():
    days = pd.date_range("2024-01-01", periods=21)
    with pytest.warns(UserWarning, match="2204-01-01 .* is ignored"):
        model = single(["2204-01-01", *days], range(22))
    assert model.forecast_many(1)["day"][0] == pd.Timestamp("2024-01-22")


def test_series_go_on_after_a_long_closure():
    table = sales(3, 100)
    model = taught(pd.concat([table[:120], table[270:279]]))
    assert worst_error(model, table) < 0.15
    assert model._core.tracks["s0",].past.values[-3:].tolist() == table["y"][270:279:3].tolist()


def test_series_that_stop_are_forgotten_after_a_wild_time():
    model = quick(season=1)
    with pytest.warns(UserWarning, match="far ahead"):
        model.learn_many(pd.DataFrame({"shop": [*"aaabb"], "day": [0, 1, 2, 2, 3000]}), [1] * 5)
    model.learn_many(pd.DataFrame({"shop": "b", "day": range(3, 400)}), [1] * 397)
    assert model.forecast_many(1)["shop"].tolist() == ["b"]


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_days_out_of_stock_are_gaps_that_still_pass(gap):
    table = PAST.astype({"y": object})
    table.loc[[30, 33, 141, 144, 147], "y"] = gap
    assert worst_error(taught(table)) < 0.1


def test_a_series_of_gaps_alone_is_a_new_one():
    table = PAST.assign(y=PAST["y"].where(PAST["shop"] != "s0"))
    assert taught(table).forecast(7, [{"shop": "s0"}]) == pytest.approx(
        300 * WEEK[[*range(1, 7), 0]], rel=0.2
    )


def test_lumpy_demand_is_not_wild():
    table, rng = sales(2, 250), np.random.default_rng(0)
    table["promo"] = rng.random(500) < 0.2
    table["y"] = (rng.random(500) < 0.1 + 0.1 * table["promo"]) * rng.integers(1, 30, 500)
    forecasts = taught(table, "promo").forecast_many(7)["forecast"]
    assert forecasts.mean() == pytest.approx(table["y"].mean(), rel=0.35)


def test_the_programs_warning_filters_are_left_alone():
    model = taught(PAST[:9])
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        for x in PAST[9:15].to_dict("records"):
            warnings.warn("Shown once.", stacklevel=1)
            model.learn_one(x["y"], {"shop": x["shop"], "day": x["day"]})
    assert len(shown) == 1


@pytest.mark.parametrize("row", [120, 147])
def test_a_wild_feature_spoils_nothing(row):
    table = TABLE.assign(price=np.random.default_rng(0).uniform(1, 1.5, len(TABLE)))
    table[["y", "mean"]] = table[["y", "mean"]].div(table["price"], axis=0)
    table.loc[row, "price"] = 999
    model = taught(table[:150], "price")
    rows = model.forecast_many(7, table[["shop", "day", "price"]][150:]).merge(table)
    assert rows["forecast"].to_numpy() == pytest.approx(rows["mean"], rel=0.15)
