"""A random table gives the same forecasts in every form that is accepted."""

import io
import warnings
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

import dask.dataframe as dd
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet
from river import stream

from sf_estimators import river, sklearn
from sf_estimators.core.reading.schema import Schema
from sf_estimators.dask import fit

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*both a duration and a")
N, START = 60, datetime(2023, 12, 20)
COLUMNS = {
    "float": lambda rng: float(rng.normal() * 1e3),
    "integer": lambda rng: int(rng.integers(-5, 5)),
    "bool": lambda rng: bool(rng.random() < 0.5),
    "word": lambda rng: str(rng.choice(["Oslo", "São Paulo", "a, b", "none of these"])),
    "code": lambda rng: f"{rng.integers(0, 6):03}",
    "time": lambda rng: START + timedelta(seconds=int(rng.integers(0, 10**7))),
    "day": lambda rng: START.date() + timedelta(days=int(rng.integers(0, 400))),
    "zoned": lambda rng: START.replace(tzinfo=UTC) + timedelta(hours=int(rng.integers(0, 999))),
    "time of day": lambda rng: time(int(rng.integers(0, 24)), int(rng.integers(0, 60))),
    "decimal": lambda rng: Decimal(int(rng.integers(100, 999))) / 100,
    "tags": lambda rng: rng.choice(["red", "it's new", "a, b"], rng.integers(1, 3), False).tolist(),
    "numbered tags": lambda rng: rng.choice(9, rng.integers(1, 4), False).tolist(),
    "sentence": lambda rng: " ".join(rng.choice([f"word{c}" for c in "abcdefghij"], 100)),
    "duration": lambda rng: timedelta(minutes=int(rng.integers(0, 5000))),
}


def random_table(seed, kinds):
    """Return rows as dicts, with gaps anywhere, and their targets."""
    rng = np.random.default_rng(seed)
    columns = {f"c{j}": COLUMNS[kind] for j, kind in enumerate(kinds)}
    gaps = {key: rng.choice([0, 0.3]) for key in columns}
    rows = [
        {key: None if rng.random() < gaps[key] else draw(rng) for key, draw in columns.items()}
        for _ in range(N)
    ]
    return rows, rng.normal(size=N)


def frames(rows):
    arrow, pandas = pa.Table.from_pylist(rows), pd.DataFrame(rows)
    # A dictionary makes a category, so only the columns that are one anyway are given one.
    coded = pa.table(
        [own.dictionary_encode() if own.type == pa.string() else own for own in arrow.columns],
        arrow.column_names,
    )
    parquet.write_table(coded, stored := io.BytesIO())
    return {
        "pandas": pandas,
        "nullable": pandas.convert_dtypes(),
        "dictionaries": coded,
        "dictionaries in pandas": coded.to_pandas(types_mapper=pd.ArrowDtype),
        "dictionaries in polars": pl.from_arrow(coded),
        "parquet": pd.read_parquet(stored),
        "parquet, nullable": pd.read_parquet(stored, dtype_backend="numpy_nullable"),
        "parquet, arrow-backed": pd.read_parquet(stored, dtype_backend="pyarrow"),
        "parquet in polars": pl.read_parquet(stored.getvalue()),
        "arrow-backed": arrow.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.from_arrow(arrow),
        "lazy": pl.from_arrow(arrow).lazy(),
        "arrow": arrow,
        "record batch": arrow.to_batches()[0],
        "csv": pd.read_csv(as_csv(rows), dtype=str, keep_default_na=False),
        "dask": dd.from_pandas(pd.DataFrame(rows), npartitions=3),
    }


def as_csv(rows, **more):
    table = pd.DataFrame(rows, dtype=object).assign(**more)
    # As text, a duration has no one form.
    table = table.map(lambda v: v.total_seconds() if isinstance(v, timedelta) else v)
    return io.StringIO(table.to_csv(index=False))


def check_every_form(name, rows, y, **options):
    def streamed(pairs):
        model = getattr(river, name)()
        for x, target in pairs:
            model.learn_one(x, target)
        return model

    model, text = (
        streamed(zip(rows, y, strict=True)),
        list(stream.iter_csv(as_csv(rows, y=y), target="y")),
    )
    forecasts = [model.predict_one(x) for x in rows]
    expected = pytest.approx(forecasts, rel=1e-7)
    assert np.std(forecasts) > 0
    assert [model.predict_one(x) for x, _ in text] == expected
    assert list(map(streamed(text).predict_one, rows)) == expected
    for label, X in frames(rows).items():
        assert np.asarray(model.predict_many(X)) == expected, label
        many = getattr(river, name)()
        many.learn_many(X, y)
        assert [many.predict_one(x) for x in rows] == expected, label
        batch = getattr(sklearn, name)(**options).partial_fit(X, y)
        assert batch.predict(pd.DataFrame(rows)) == expected, label
    return expected


@pytest.mark.parametrize("seed", range(8))
def test_a_dense_model(seed):
    """Each kind of column is in two tables or more."""
    kinds = np.random.default_rng(seed // 4).permutation(list(COLUMNS))
    rows, y = random_table(seed, ["float", *kinds[seed % 4 :: 4]])
    # A stream learns a column's kind from its first value, and a table knows it at once.
    rows[0] = {key: next(x[key] for x in rows if x[key] is not None) for key in rows[0]}
    expected = check_every_form("AdaptiveVAWRegressor", rows, y, drift=True)
    table = dd.from_pandas(pd.DataFrame(rows).assign(y=y), npartitions=1)
    model = sklearn.AdaptiveVAWRegressor(drift=True, shuffle=False)
    assert fit(model, table.drop(columns="y"), table["y"]).predict(pl.DataFrame(rows)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_model(seed):
    rows, y = random_table(seed, ["float", "integer", "word", "code", "decimal", "tags"])
    check_every_form("SparseLinearRegressor", rows, y)


@pytest.mark.parametrize("levels", [["low", "mid", "high"], [30, 10, 20]])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_category_keeps_its_levels_and_order_in_every_storage(levels, ordered):
    codes, y = np.random.default_rng(0).integers(-1, 3, (2, N))
    X = pd.DataFrame({"grade": pd.Categorical.from_codes(codes, levels, ordered)})
    arrow, model = pa.table(X), sklearn.AdaptiveVAWRegressor()
    expected = model.fit(X, y).predict(X)
    tables = [arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), dd.from_pandas(X, npartitions=2)]
    tables.append(pa.concat_tables([arrow[:20], arrow[20:]]).to_pandas(types_mapper=pd.ArrowDtype))
    if isinstance(levels[0], str):  # Parquet keeps no dictionary of numbers
        tables.append(pd.read_parquet(io.BytesIO(X.to_parquet()), dtype_backend="pyarrow"))
    for table in tables:
        assert model.fit(table, y).predict(table) == pytest.approx(expected)
        assert model.column_kinds_ == {"grade": "ordered category" if ordered else "category"}


def outcome(model, X):
    """Return the bits of the row that is read, or else the error; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = np.array(model._read(X).rows, float).tobytes()
        except (TypeError, ValueError) as error:
            result = repr(error)
    return result, {str(warning.message) for warning in caught}


@pytest.mark.parametrize("seed", range(2))
def test_a_lone_row_is_read_as_a_table_is(seed, monkeypatch):
    rows, y = random_table(seed, kinds := list(COLUMNS)[seed::2])
    model = sklearn.AdaptiveVAWRegressor().fit(pd.DataFrame(rows), y)
    rng, row = np.random.default_rng(seed), pd.DataFrame(rows[:1])
    lone = [X[t : t + 1] for t in range(2) for k, X in frames(rows).items() if k != "dask"]
    lone += [row.iloc[:, ::-1], row.iloc[:, 1:], row.assign(c0=np.inf), row.assign(c3=2**60 + 1)]
    for key in rows[0]:  # with a value of another kind
        lone.append(row.assign(**{key: [COLUMNS[rng.choice(kinds)](rng)]}))
    quick = [outcome(model, X) for X in lone]
    assert model._model.schema.read_lone_row(nw.from_native(row))
    monkeypatch.setattr(Schema, "read_lone_row", lambda *_: None)
    assert quick == [outcome(model, X) for X in lone]
