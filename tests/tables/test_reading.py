"""Text, targets and kinds of table that must be read rightly, or else named."""

import os
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import linear_model, preprocessing
from scipy import sparse

from sf_estimators import river, sklearn
from sf_estimators.core.reading.dates import timestamp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAY, EVENING = datetime(2024, 1, 31), datetime(2024, 1, 31, 22, 30)
REGRESSORS = [name for name in sklearn.__all__ if "Regressor" in name]
CLASSIFIERS = [name for name in sklearn.__all__ if "Classifier" in name]
X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
Y = np.arange(40) % 4 * 10


def forecasts(table, y=Y, **options):
    return sklearn.AdaptiveVAWRegressor(**options).fit(table, y).predict(table)


@pytest.mark.parametrize(
    ("meaning", "texts"),
    [
        (DAY, ["2024/1/31", "2024.01.31", "31/01/2024", "1/31/2024", "31.1.2024", "2024-W05-3"]),
        (DAY, ["31 Jan 2024", "January 31st, 2024", "31-JAN-2024", "31JAN2024", "2024年1月31日"]),
        (DAY.replace(day=1), ["2024-01", "Jan 2024", "01/2024", "2024Q1", "1/1/2024"]),
        (EVENING, ["Wed Jan 31 22:30:00 2024", "1/31/2024 10:30 PM", "2024/01/31 22:30"]),
        (EVENING.replace(tzinfo=UTC), ["Wed, 31 Jan 2024 22:30:00 GMT", "2024-01-31 22:30 UTC"]),
        (
            EVENING.replace(tzinfo=timezone(timedelta(hours=1))),
            ["31/Jan/2024:22:30:00 +0100", "Wed Jan 31 2024 22:30:00 GMT+0100 (CET)"],
        ),
        (None, ["05/01/2024", "31/01/24", "31 Jan", "Marketing 2024", "31 Jan 2024 10:00 CST"]),
        (None, ["2024-02-30", "May", "Dec 2023 - Jan 2024", "2024"]),
    ],
)
def test_dates_with_one_meaning(meaning, texts):
    assert [timestamp(text) for text in texts] == [meaning] * len(texts)


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y %H:%M", "%d %B %Y"])
def test_one_date_settles_the_order_of_a_column(form):
    days = pd.DataFrame({"day": pd.date_range("2024-01-02", periods=40)})
    text = pd.DataFrame({"day": days["day"].dt.strftime(form)})
    model = sklearn.AdaptiveVAWRegressor().fit(text, Y)
    assert model.predict(text[:3]) == pytest.approx(forecasts(days)[:3])


@pytest.mark.parametrize(
    "zone", ["Central European Standard Time", "Mitteleuropäische Normalzeit", "GMT+01:00"]
)
def test_javascripts_dates_are_timestamps(zone):
    times = pd.date_range("2024-01-02", periods=40, freq="7h", tz=timezone(timedelta(hours=1)))
    text = pd.DataFrame({"at": times.strftime(f"%a %b %d %Y %H:%M:%S GMT%z ({zone})")})
    assert forecasts(text) == pytest.approx(forecasts(pd.DataFrame({"at": times})))


@pytest.mark.parametrize("form", ["Q{} 20{}", "20{1} Q{0}", "20{1}-W0{0}", "20{1}M0{0}", "FEB{1}"])
def test_periods_that_stay_levels_are_named(form):
    table = pd.DataFrame({"period": [form.format(1 + t % 4, 10 + t // 3) for t in range(40)]})
    with pytest.warns(UserWarning, match="'period'.*look like amounts or dates"):
        forecasts(table)


def test_each_hour_of_a_time_of_day_has_its_effect():
    hours = np.random.default_rng(0).integers(0, 24, 600)
    table = pd.DataFrame({"at": [time(hour, t % 60) for t, hour in enumerate(hours)]})
    y = 10.0 * np.isin(hours, [8, 17])
    assert forecasts(table, y) == pytest.approx(y, abs=1.5)


def test_rows_of_nanoseconds_are_timestamps():
    times = np.arange(40).astype("M8[D]").astype("M8[ns]")[:, None]
    assert forecasts(list(times)) == pytest.approx(forecasts(times))


def test_periods_are_their_first_moments():
    months = pd.period_range("2020-01", periods=40, freq="M")
    expected = forecasts(pd.DataFrame({"at": months.to_timestamp()}))
    assert forecasts(pd.DataFrame({"at": months})) == pytest.approx(expected)


def test_a_sparse_model_reads_a_month_by_name_as_a_level():
    table = pd.DataFrame({"month": ["Jan 2024", "2024Q2", "Feb-24", "2024Q2"] * 25})
    batch, online = sklearn.SparseLinearRegressor(), river.SparseLinearRegressor()
    online.learn_many(table, [0, 10] * 50)
    assert batch.fit(table, [0, 10] * 50).predict(table[:2]) == pytest.approx([0, 10], abs=1)
    assert online.predict_one({"month": "2024Q2"}) == pytest.approx(10, abs=1)


@pytest.mark.parametrize(
    "values",
    [
        [f"{t / 4} kg" for t in range(40)],
        [f"{t}GB" for t in range(40)],
        [str(t) if t % 3 == 2 else "pending" for t in range(40)],
        [f"2024-01-{t // 2 + 1:02}" if t % 3 == 2 else "pending" for t in range(40)],
    ],
)
def test_amounts_are_never_silently_a_category(values):
    table, model = pd.DataFrame({"size": values}), river.AdaptiveVAWRegressor()
    for learn in (
        lambda: forecasts(table),
        lambda: sklearn.SparseLinearRegressor().fit(table, Y),
        lambda: [model.learn_one({"size": value}, 1.0) for value in values],
    ):
        with pytest.warns(UserWarning, match="'size' is read as a category") as caught:
            learn()
        assert len(caught) == 1
    assert forecasts(table, categorical_features=["size"]).shape == (40,)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("pending", 2.5, "now has numbers"),
        ("10115", "01010", "leading zero"),
        ("true", "?!", "missing"),
    ],
)
def test_a_first_value_that_misled_is_named(first, second, cause):
    model = river.AdaptiveVAWRegressor()
    model.learn_one({"c": first}, 1.0)
    with pytest.warns(UserWarning, match=f"'c' .*{cause}"):
        model.learn_one({"c": second}, 1.0)


def test_a_few_numbers_among_many_titles_are_levels():
    titles = [f"Film {t}" if t % 3 else str(1980 + t) for t in range(40)]
    y = np.arange(160) % 2 * 10
    assert np.array_equal(forecasts(pd.DataFrame({"title": titles * 4}), y) > 5, y > 5)


def test_other_types_of_numbers():
    gappy, whole = X.mask(X > 1), pl.from_pandas((100 * X).astype(int))
    assert forecasts(gappy.astype("Sparse[float]")) == pytest.approx(forecasts(gappy))
    assert forecasts(gappy.to_numpy().tolist()) == pytest.approx(forecasts(gappy))
    wide = forecasts(whole.cast(pl.Int128), pl.Series(Y, dtype=pl.Int128))
    assert wide == pytest.approx(forecasts(whole))
    assert forecasts(X, pa.array(Y.astype(str))) == pytest.approx(forecasts(X))


def test_long_ids_in_a_list_stay_apart():
    rows = [[0.5, 2**60 + t % 4] for t in range(40)]
    assert forecasts(rows, categorical_features=[1]) == pytest.approx(Y, abs=2)


def test_an_arrow_stream_keeps_its_names():
    model = sklearn.AdaptiveVAWRegressor().fit(pa.table(X).to_reader(), Y)
    assert model.predict(X) == pytest.approx(forecasts(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(pa.RecordBatch.from_pandas(X[["b", "a"]]))


class Sheet:
    columns = ("a", "b")

    def __array__(self, dtype=None, copy=None):
        return X.to_numpy()


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (Sheet(), "Sheet"),
        (X.to_dict("list"), "dict"),
        (X.to_dict("records"), "list of dicts"),
        (X.to_records(), "recarray"),
        (X.itertuples(), "map"),
    ],
)
def test_an_unknown_table_is_refused_by_name(table, name):
    for learn in (sklearn.AdaptiveVAWRegressor().fit, river.SparseLinearRegressor().learn_many):
        with pytest.raises(TypeError, match=rf"got \S*{name}\."):
            learn(table, Y)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
def test_infinity_among_plain_numbers_is_named(form):
    with pytest.raises(ValueError, match="'b' is infinite"):
        forecasts(form(X.assign(b=np.inf)))


@pytest.mark.parametrize("name", REGRESSORS)
@pytest.mark.parametrize("unit", ["m8[ms]", "M8[ms]"])
def test_a_time_is_no_target_and_no_weight(name, unit):
    for times in (Y.astype(unit), pl.Series(Y.astype(unit)), pa.array(Y.astype(unit))):
        for learn in (getattr(sklearn, name)().fit, getattr(river, name)().learn_many):
            for arguments in ((times,), (Y, times)):
                with pytest.raises(TypeError, match="duration"):
                    learn(X, *arguments)


@pytest.mark.parametrize("name", CLASSIFIERS)
@pytest.mark.parametrize("blank", ["", " ", np.nan])
def test_a_blank_label_is_missing(name, blank):
    y, model = ["yes", "no"] * 19 + ["no", blank], getattr(river, name)()
    for call in (
        lambda: getattr(sklearn, name)().fit(X, y),
        lambda: getattr(sklearn, name)().partial_fit(X, y, classes=["no", "yes"]),
        lambda: model.learn_many(X, y),
        lambda: river.AggregatedClassifier([model]).learn_one({"a": 1.0}, blank),
    ):
        with pytest.raises(ValueError, match="missing"):
            call()


@pytest.mark.parametrize("name", [name for name in sklearn.__all__ if "Sparse" not in name])
def test_a_wide_table_is_refused_before_allocating(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="at most 2,048"):
            getattr(sklearn, name)().fit(sparse.coo_array((2, 2**22)), [0, 1])
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_nat_reaches_a_member_as_a_gap():
    class Recorder(river.AdaptiveMeanRegressor):
        def learn_one(self, x, y):
            self.last = x["at"]

    model = river.AggregatedRegressor([Recorder()])
    model.learn_many(pd.DataFrame({"at": pd.to_datetime(["2024-01-01", None])}), [1, 2])
    assert np.isnan(model.models[0].last)


@pytest.mark.filterwarnings("default")
def test_members_that_need_numbers_get_them_from_text():
    member = preprocessing.StandardScaler() | linear_model.LinearRegression()
    typed, text = (river.AggregatedRegressor([member.clone()]) for _ in range(2))
    for x, y in zip(X.mask(X > 1).to_dict("records"), Y.tolist(), strict=True):
        line = {key: str(value).replace("nan", "") for key, value in x.items()}
        assert text.predict_one(line) == pytest.approx(typed.predict_one(x))
        typed.learn_one(x, y)
        text.learn_one(line, str(y))


def test_a_null_among_dictionary_labels_is_missing():
    with pytest.raises(ValueError, match="missing"):
        sklearn.AdaptiveLogisticClassifier().fit(
            X, pa.array(["a", "b", "a", None] * 10).dictionary_encode()
        )


@pytest.mark.parametrize("keys", [(), {"shop", 17}])
def test_any_collection_of_keys_can_be_cloned_and_shown(keys):
    model = river.AdaptiveVAWRegressor(nominal_attributes=keys)
    for twin in (model.clone(), model.clone({"nominal_attributes": keys})):
        assert set(twin.nominal_attributes) == set(keys)
        assert all(repr(key) in repr(twin) for key in keys)


@pytest.mark.parametrize(
    "model",
    [
        river.AdaptiveVAWRegressor(),
        river.AdaptiveLogisticClassifier(),
        river.AggregatedRegressor([river.AdaptiveMeanRegressor(), river.AdaptiveVAWRegressor()]),
        sklearn.AdaptiveVAWRegressor(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_warning_raised_at_one_row_changes_nothing(model):
    def learn(t):
        if hasattr(model, "partial_fit"):
            return model.partial_fit([[f"u{t}"]], [t % 2])
        return model.learn_one({"id": f"u{t}"}, t % 2)

    for t in range(400):
        before = pickle.dumps(model)
        try:
            learn(t)
        except UserWarning:
            break
    assert pickle.dumps(model) == before
    with warnings.catch_warnings(action="ignore"):
        learn(t)
    assert pickle.dumps(model) != before


def test_a_warning_raised_in_a_batch_changes_nothing():
    ids = pd.DataFrame({"id": [f"u{t}" for t in range(300)]})
    for model in (river.AdaptiveVAWRegressor(), river.AdaptiveLogisticClassifier()):
        before = pickle.dumps(model)
        with pytest.raises(UserWarning, match="Nearly every value"):
            model.learn_many(ids, np.arange(300) % 2)
        assert pickle.dumps(model) == before


def test_hashes_do_not_depend_on_the_process():
    code = (
        "from sf_estimators.core.reading.levels import level\n"
        "from sf_estimators.core.reading.labels import Labels\n"
        "from sf_estimators.river._members import row_hash\n"
        "basket = ('web', frozenset([frozenset('abcd'), 'e', 'f']))\n"
        "print(level(basket), row_hash({1: basket, 2: set('abcd')}), Labels(set('abcd')).codes)"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": s}
        )
        for s in "12"
    )
    assert first == second
