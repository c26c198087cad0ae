"""Rows, tables, disorder, bad input and saving."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sf_estimators.river import SeriesForecaster
from tests.series.shops import quick, sales, single, taught

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = sales(3, 16).assign(price=np.arange(48) % 5 + 0.5)


def answers(model):
    return model.forecast_many(3, quantiles=[0.2])[["forecast", "q0.2"]].to_numpy().tolist()


def test_rows_tables_in_any_order_and_saved_models_agree():
    by_row, by_part = quick(), quick()
    for x in TABLE.drop(columns="mean").to_dict("records"):
        by_row.learn_one(x.pop("y"), x)
        by_row.forecast(2, [x])
    for part in (TABLE[:1], TABLE[1:1], TABLE[1:20], TABLE[20:]):
        by_part = pickle.loads(pickle.dumps(taught(part, "price", model=by_part)))
    shuffled = taught(TABLE.sample(frac=1, random_state=0), "price")
    assert answers(by_row) == answers(by_part) == answers(shuffled)
    assert by_row.forecast(3, [{"shop": "s0"}]) == [row[0] for row in answers(by_row)[:3]]
    assert by_part.regressor is by_part._core.regressors.models[0]
    assert answers(by_row.clone(include_attributes=True)) == answers(by_row)
    assert by_row.clone().forecast_many(3).empty


@pytest.mark.parametrize("key", [pl.String, pl.Categorical(), pl.Enum(["s0", "s1", "s2"])])
@pytest.mark.parametrize("time", [pl.Date, pl.Datetime("ns"), pl.Datetime("ms", "Asia/Tokyo")])
def test_polars_gets_its_own_types_back(key, time):
    table = pl.from_pandas(TABLE[:15]).cast({"shop": key, "day": time})
    model = quick()
    model.learn_many(table["shop", "day"], table["y"])
    forecasts = model.forecast_many(2)
    assert forecasts.schema == {"shop": key, "day": time, "forecast": pl.Float64}
    assert (
        forecasts["forecast"].to_list() == taught(TABLE[:15]).forecast_many(2)["forecast"].tolist()
    )


def test_keys_of_several_columns_and_steps_without_times():
    X = pa.table({"store": [1, 1, 2] * 6, "item": ["a", "b", "a"] * 6})
    model = quick(["store", "item"], None)
    model.learn_many(X, [1, 2, 3] * 6)
    expected = {"store": [1, 1, 2], "item": [*"aba"], "step": [1] * 3, "forecast": [1, 2, 3]}
    assert model.forecast_many(1).to_pydict() == expected
    assert model.forecast(2, [{"store": "2", "item": "a"}, {"store": 1.0, "item": "b"}]) == [3, 2]


def test_a_forecast_reads_no_more_of_xs_than_its_horizon():
    xs = iter([{"shop": "s0"}, {"shop": "s1"}, {"shop": "s2"}])
    assert len(taught(TABLE[:9]).forecast(2, xs)) == 2
    assert list(xs) == [{"shop": "s2"}]


def test_a_table_without_keys_applies_to_every_series():
    model, X = taught(TABLE, "price"), pd.DataFrame({"day": ["2024-01-18"], "price": [4.5]})
    each = X.merge(TABLE[["shop"]][:3], how="cross")
    assert model.forecast_many(2, X).equals(model.forecast_many(2, each))


@pytest.mark.parametrize(
    ("times", "rule", "history"),
    [
        ([0, 1, 2, 1], "at time 1 was given before", [0, 3, 2]),
        ([0, 1, 3, 2], "at time 2 is out of order", [0, 1, 3, 2]),
        ([0, 1, 2, -999], "at time -999 is older than", [0, 1, 2]),
    ],
)
def test_a_time_twice_or_out_of_order(times, rule, history):
    with pytest.warns(UserWarning, match=rule):
        model = single(times, range(4))
    assert model._core.tracks[()].past.values.tolist() == history


def test_a_table_warns_once_and_the_last_of_two_rows_counts():
    table = pd.concat([TABLE[-2:].assign(y=0), TABLE])
    with pytest.warns(UserWarning, match="Series 's1' at time 2024-01-16.* 2 rows") as caught:
        model = taught(table)
    assert len(caught) == 1
    assert caught[0].filename.endswith("shops.py")
    assert model._core.tracks["s1",].past.values.tolist() == TABLE["y"][1::3].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.inf}, "'s1' at time 2024-01-19.*must be finite"),
        ({"y": "many"}, "'s1' at time 2024-01-19.*must be a number"),
        ({"price": np.inf}, "'s1' at time 2024-01-19.*'price' is infinite"),
        ({"price": np.inf, "day": "2030-01-01"}, "'s1' at time 2030-01-01.*'price' is infinite"),
        ({"price": "dear"}, "'s1' at time 2024-01-19.*'price' has the value 'dear'"),
        ({"shop": "new", "price": [1]}, "'new' at time 2024-01-19.*'price' has the"),
        ({"shop": None}, "at time 2024-01-19.*'shop', is missing"),
        ({"day": None}, "'s1' at time None.*'day', is missing"),
        ({"day": "05/01/2024"}, "'s1' at time 05/01/2024.*ISO 8601"),
        ({"day": 7}, "'s1' at time 7.*is a number"),
        ({"day": "2024-01-19T00:00Z"}, "'s1' at time 2024-01-19.*with a zone"),
        ({"day": "2024-01-17"}, "'s1' at time 2024-01-17.*given before"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(change, message):
    model, good = taught(TABLE[-18:], "price"), {"shop": "s1", "price": 1.0, "y": 9.0}
    model.learn_one(9.0, {"shop": "s1", "day": "2024-01-17", "price": 1.0})
    twin, bad = pickle.loads(pickle.dumps(model)), good | {"day": "2024-01-19"} | change
    table = pd.DataFrame([good | {"shop": "s0", "day": "2024-01-17"}, bad], dtype=object)
    with warnings.catch_warnings(action="error"):
        with pytest.raises((ValueError, UserWarning), match=message):
            model.learn_many(table.drop(columns="y"), table["y"])
        with pytest.raises((ValueError, UserWarning), match=message):
            model.learn_one(bad.pop("y"), bad)
    for each in (model, twin):
        each.learn_one(9.0, {"shop": "s1", "day": "2024-01-18", "price": 2.0})
    assert answers(model) == answers(twin)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(2), "'shop', is missing"),
        (lambda m: m.forecast(1, [{"shop": "s0", "price": np.inf}]), "'s0' at time 2024-01-04"),
        (lambda m: m.forecast_many(0), "horizon must be at least 1"),
        (lambda m: m.forecast_many(1, quantiles=[90]), "between 0 and 1"),
        (lambda m: m.forecast_many(1, pd.DataFrame({"shop": ["s0"], "day": 3})), "is a number"),
        (lambda m: m.learn_many(TABLE[["shop"]], TABLE["y"]), "no column 'day'"),
        (lambda m: m.learn_many(TABLE, [1]), "48 rows"),
        (lambda m: m.learn_one({"shop": "s0"}, 1.0), "x must be a dict"),
        (lambda m: m.forecast_many(1, cumulative="yes"), "True or False"),
        (lambda m: m.backtest(TABLE[["shop", "day"]], TABLE["y"], 4), "more than 20 steps"),
        (lambda m: m.backtest(TABLE[["shop", "day"]], [1] * 47 + ["many"], 1), "'s2' at time 2024"),
        (lambda m: SeriesForecaster("shop"), "river regressor"),
        (lambda m: SeriesForecaster(series="a", time="a"), "different columns"),
        (lambda m: SeriesForecaster(season=0), "season must be"),
    ],
)
def test_mistakes_get_a_clear_error(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(taught(TABLE[:9], "price"))


@pytest.mark.parametrize(
    ("frequency", "written"),
    [
        ("D", lambda days: days.strftime("%Y%m%d").astype(int)),
        ("MS", lambda days: days.strftime("%Y%m").astype(int)),
        ("B", lambda days: (days - pd.Timestamp("1899-12-30")).days),
    ],
)
def test_dates_that_come_as_numbers_go_on_as_such(frequency, written):
    times, model = written(pd.date_range("2023-10-01", periods=40, freq=frequency)), quick(None)
    model.learn_many(pd.DataFrame({"day": times[:26]}), range(26))
    assert model.forecast_many(14)["day"].tolist() == times[26:].tolist()


def test_a_table_proves_the_order_of_its_dates_for_later_rows_too():
    model = taught(TABLE.assign(day=TABLE["day"].dt.strftime("%d/%m/%Y"))[9:])
    with pytest.warns(UserWarning, match="2024-01-03 .* is out of order"):
        model.learn_one(100, {"shop": "s0", "day": "03/01/2024"})


def test_a_plan_that_does_not_match_is_named():
    months, sale = pd.date_range("2020-01-01", periods=32, freq="MS"), np.arange(32) % 5 == 0
    model, X = quick(None), pd.DataFrame({"day": months, "sale": sale})
    model.learn_many(X[:30], 100.0 + 50 * sale[:30])
    expected = model.forecast_many(2, X[30:])
    with pytest.warns(UserWarning, match="not on one of its steps"):
        assert model.forecast_many(2, X[30:].assign(day=months[30:].shift(1, "ME"))).equals(
            expected
        )
    with pytest.warns(UserWarning, match="'Sale'.* never learned.*'sale'"):
        model.forecast_many(2, X[30:].rename(columns={"sale": "Sale"}))
    with pytest.warns(UserWarning, match="'Sale'.* never learned"):
        model.forecast(1, [{"Sale": True}])
