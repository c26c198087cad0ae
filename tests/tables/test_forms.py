"""One table gives one result, in whatever form it comes."""

import enum
import io
import pickle
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sf_estimators import river, sklearn
from tests.tables.shops import MAIN, outputs, shops, target_for

X, Y = shops(330)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


FORMS = {
    "category": lambda f: f.astype({"shop": "category", "town": "category"}),
    "reversed": lambda f: f.astype(
        {"shop": pd.CategoricalDtype([f"s{k}" for k in range(20, -1, -1)])}
    ),
    "nullable": lambda f: f.convert_dtypes(),
    "seconds": lambda f: f.astype({"time": "datetime64[s]"}),
    "nanoseconds": lambda f: f.astype({"time": "datetime64[ns]"}),
    "utc": lambda f: f.assign(time=f["time"].dt.tz_localize("UTC")),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "csv": through_csv,
    "polars": pl.from_pandas,
    "polars categories": lambda f: pl.from_pandas(f).cast({"town": pl.Categorical}),
    "arrow": lambda f: pa.Table.from_pandas(f, preserve_index=False),
    "objects": lambda f: f.to_numpy(object),
    "lists": lambda f: f.to_numpy(object).tolist(),
}


def fitted(name, form):
    options = {"classes": [False, True]} if "Classifier" in name else {}
    model, y = (
        getattr(sklearn, name)(drift=True, **{"budget": 16} if "K" in name else {}),
        target_for(name, Y),
    )
    for span in (slice(1), slice(1, 2), slice(2, 100), slice(100, 300)):
        model.partial_fit(form(X[span]), y[span], **options)
    return outputs(pickle.loads(pickle.dumps(model)), form(X[300:]))


@pytest.mark.parametrize("name", MAIN)
def test_every_form_gives_the_same_forecasts(name):
    expected = fitted(name, lambda f: f)
    for label, form in FORMS.items():
        assert fitted(name, form) == pytest.approx(expected, rel=1e-9), label

    options = {"classes": [False, True]} if "Classifier" in name else {}
    options |= {"budget": 16} if "K" in name else {}
    rows, y = X.to_dict("records"), target_for(name, Y)
    one, many = getattr(river, name)(**options), getattr(river, name)(**options)
    for x, target in zip(rows[:300], y.tolist(), strict=False):
        one.learn_one(x, target)
    many.learn_many(pl.from_pandas(X[:300]), y[:300])
    for model in (one, many):
        got = [
            model.predict_proba_one(x)[True] if "classes" in options else model.predict_one(x)
            for x in rows[300:]
        ]
        assert got == pytest.approx(expected, rel=1e-9)


@pytest.fixture(scope="module")
def model():
    model = river.AdaptiveVAWRegressor(nominal_attributes=["code"])
    model.learn_many(X.assign(code=np.arange(330) % 9), Y + 5 * (np.arange(330) % 9 == 7))
    return model


class Town(enum.Enum):
    CEDAR = "Cedar"


NOON = datetime(2024, 3, 9, 12)


@pytest.mark.filterwarnings("ignore:Feature .*(now has numbers|both a duration)")
@pytest.mark.parametrize(
    ("key", "values"),
    [
        ("code", [7, 7.0, "7", np.int8(7), np.float32(7)]),
        ("town", ["Cedar", Town.CEDAR, np.str_("Cedar"), b"Cedar", " Cedar "]),
        ("town", [None, np.nan, pd.NA, pd.NaT]),
        ("town", ["Never", "seen", 3, "3,5"]),
        ("time", [NOON, "2024-03-09 12:00", "2024-03-09T12:00:00Z", NOON.replace(tzinfo=UTC)]),
        ("time", [NOON, np.datetime64(NOON, "ns"), np.datetime64(NOON, "h"), pd.Timestamp(NOON)]),
        ("time", [date(2024, 3, 9), "2024-03-09", np.datetime64("2024-03-09")]),
        ("time", [None, pd.NaT, np.datetime64("NaT", "s"), np.nan, "", "n/a"]),
        ("price", [None, "", "?", "NA", "N/A", "NaN", "NULL", " - "]),
        ("price", [2, timedelta(seconds=2), pd.Timedelta("2s"), np.timedelta64(2000, "ms")]),
    ],
)
def test_values_that_mean_the_same(model, key, values):
    row = {"price": 1.0, "town": "Ash", "time": NOON - timedelta(hours=3), "code": 0, "shop": "s1"}
    (forecast,) = {model.predict_one(row | {key: value}) for value in values}
    assert forecast != model.predict_one(row)


@pytest.mark.filterwarnings("ignore:Feature .*(absent|in the zone)")
def test_absent_keys_and_zones(model):
    assert model.predict_one({}) == model.predict_one({"town": None, "time": None, "price": 0})
    morning = NOON.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=-5)))
    assert model.predict_one({"time": NOON}) - model.predict_one({"time": morning}) > 0.7


@pytest.mark.parametrize("named", [["shop"], [1], [-1], [False, True], np.array([1])])
def test_categories_that_look_like_numbers(named):
    text = X[["price", "shop"]]
    ids = text.assign(shop=text["shop"].str[1:].astype(int) + 2**60)
    expected = sklearn.AdaptiveVAWRegressor().fit(text, Y).predict(text)
    declared = sklearn.AdaptiveVAWRegressor(categorical_features=named)
    assert declared.fit(ids, Y).predict(ids) == pytest.approx(expected)
    cast = ids.astype({"shop": "category"})
    assert sklearn.AdaptiveVAWRegressor().fit(cast, Y).predict(cast) == pytest.approx(expected)


@pytest.mark.parametrize("name", MAIN)
def test_sparse_matrices_and_searches(name):
    y, model = target_for(name, Y), getattr(sklearn, name)()
    encoded = OneHotEncoder().fit_transform(X[["shop"]])
    assert sparse.issparse(encoded)
    expected = outputs(model.fit(encoded.toarray(), y), encoded.toarray())
    assert outputs(model.fit(encoded, y), encoded) == pytest.approx(expected)
    search = GridSearchCV(make_pipeline(model), {f"{name.lower()}__drift": [False, True]}, cv=2)
    assert search.fit(X, y).best_score_ > 0.7


def test_the_sparse_learners_read_indicators():
    table, y = X[["price", "shop", "town"]].replace("?", "Oak"), Y > 1
    spread = pd.get_dummies(table, dtype=float)
    expected = sklearn.SparseLinearClassifier(shuffle=False).fit(spread, y).predict_proba(spread)
    batch = sklearn.SparseLinearClassifier(shuffle=False).fit(table, y)
    assert batch.predict_proba(table) == pytest.approx(expected)
    assert batch.coef_[0, 0] > 0 == batch.coef_[0, 1]
    one, many = (river.SparseLinearClassifier(classes=[False, True]) for _ in range(2))
    many.learn_many(table, y)
    for x, label in zip(table.to_dict("records"), y.tolist(), strict=True):
        one.learn_one(x, label)
    for model in (one, many):
        assert model.predict_proba_many(table).to_numpy() == pytest.approx(expected)
