"""A random table gives the same forecasts in every form that is accepted."""

import io
from datetime import datetime, timedelta

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from river import stream

from sf_estimators import river, sklearn
from sf_estimators.dask import fit

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N, START = 60, datetime(2023, 12, 20)
COLUMNS = {
    "float": lambda rng: float(rng.normal() * 1e3),
    "integer": lambda rng: int(rng.integers(-5, 5)),
    "bool": lambda rng: bool(rng.random() < 0.5),
    "word": lambda rng: str(rng.choice(["Oslo", "São Paulo", "a, b", "none of these"])),
    "code": lambda rng: f"{rng.integers(0, 6):03}",
    "time": lambda rng: START + timedelta(seconds=int(rng.integers(0, 10**7))),
    "day": lambda rng: START.date() + timedelta(days=int(rng.integers(0, 400))),
}


def random_table(seed, kinds):
    """Return rows as dicts, with gaps anywhere, and their targets."""
    rng = np.random.default_rng(seed)
    columns = {f"c{j}": COLUMNS[kind] for j, kind in enumerate(rng.choice(kinds, 5))}
    gaps = {key: rng.choice([0, 0.3]) for key in columns}
    rows = [
        {key: None if rng.random() < gaps[key] else draw(rng) for key, draw in columns.items()}
        for _ in range(N)
    ]
    return rows, rng.normal(size=N)


def frames(rows):
    arrow = pa.Table.from_pylist(rows)
    text = pl.from_arrow(arrow).write_csv()
    return {
        "pandas": pd.DataFrame(rows),
        "arrow-backed": arrow.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.from_arrow(arrow),
        "lazy": pl.from_arrow(arrow).lazy(),
        "arrow": arrow,
        "record batch": arrow.to_batches()[0],
        "csv": pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False),
        "dask": dd.from_pandas(pd.DataFrame(rows), npartitions=3),
    }


def csv_rows(rows, y):
    text = pd.DataFrame(rows, dtype=object).assign(y=y).to_csv(index=False)
    return list(stream.iter_csv(io.StringIO(text), target="y"))


def check_every_form(name, rows, y, **options):
    def streamed(pairs):
        model = getattr(river, name)()
        for x, target in pairs:
            model.learn_one(x, target)
        return model

    model, text = streamed(zip(rows, y, strict=True)), csv_rows(rows, y)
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
    rows, y = random_table(seed, list(COLUMNS))
    # A stream learns a column's kind from its first value, and a table knows it at once.
    rows[0] = {key: next(x[key] for x in rows if x[key] is not None) for key in rows[0]}
    expected = check_every_form("AdaptiveVAWRegressor", rows, y, drift=True)
    table = dd.from_pandas(pd.DataFrame(rows).assign(y=y), npartitions=1)
    model = sklearn.AdaptiveVAWRegressor(drift=True, shuffle=False)
    assert fit(model, table.drop(columns="y"), table["y"]).predict(pl.DataFrame(rows)) == expected


@pytest.mark.parametrize("seed", range(3))
def test_a_sparse_model(seed):
    rows, y = random_table(seed, ["float", "integer", "word", "code"])
    check_every_form("SparseLinearRegressor", rows, y)
