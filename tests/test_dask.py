import subprocess
import sys

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

from sf_estimators import river
from sf_estimators import sklearn as sf
from sf_estimators.dask import _partitions, fit
from tests import streams
from tests.streams import loss, shops


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster:
        yield cluster


def as_frame(X, y, n_parts):
    table = dd.from_pandas(X.assign(y=y).reset_index(drop=True), npartitions=n_parts)
    return table.drop(columns="y"), table["y"]


def test_sorted_frames_on_a_cluster_of_processes(cluster):
    for model, n_classes in [(sf.AdaptiveVAWRegressor(), 0), (sf.AdaptiveLogisticClassifier(), 3)]:
        X, y = shops(4000, 0, n_classes)
        order, test = np.argsort(y), shops(2000, 1, n_classes)
        table = as_frame(X.iloc[order], y[order], 5)
        with Client(cluster):
            fitted = fit(model, *table)
        assert not hasattr(model, "n_features_in_")
        assert fitted.get_params() == model.get_params()
        assert loss(fitted, *test) < 1.03 * loss(clone(model).fit(X, y), *test)
        assert loss(fit(model, *table), *test) == pytest.approx(loss(fitted, *test))
        if not n_classes:
            lower, upper = fitted.predict_interval(test[0])
            assert np.mean((lower < test[1]) & (test[1] < upper)) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("in_order", [False, True])
def test_weighted_arrays_in_any_chunks(kind, in_order):
    X, y = streams.regression(3000)
    order = np.argsort(y) if in_order else slice(None)
    X, y, weights = X[order], (y + X[:, 0] ** 2)[order], np.exp(X[order, 0] / 2)
    table = da.from_array(X, chunks=((1000, 0, 1990, 10), 2 + (kind is not np.asarray))).map_blocks(
        kind
    )
    model = fit(sf.AdaptiveVAWRegressor(), table, da.from_array(y, 700), da.from_array(weights))
    assert model.coef_ == pytest.approx(LinearRegression().fit(X, y, weights).coef_, abs=0.05)


def test_balanced_classes_are_balanced_over_the_whole_table():
    X, y = streams.regression(6000)
    model, y = sf.AdaptiveLogisticClassifier(class_weight="balanced"), y + X[::-1, 0] > 7
    fitted = fit(model, *as_frame(pd.DataFrame(X), y, 3))
    assert fitted.class_weight == "balanced"
    share = model.fit(X, y).predict(X).mean()
    assert fitted.predict(X).mean() == pytest.approx(share, abs=0.02)
    assert fitted.partial_fit(X, y).predict(X).mean() == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("classifies", [False, True])
def test_only_a_sorted_table_is_dealt_afresh(classifies):
    y = np.random.default_rng(0).random(20_000)
    y = y > 0.998 if classifies else y
    for targets, expected in ((y, False), (np.sort(y), True)):
        summaries = [_partitions.summary(part, None, classifies) for part in np.split(targets, 4)]
        assert _partitions.is_sorted(summaries, classifies) is expected


def test_errors_name_their_cause():
    X, y = (da.from_array(part, chunks=100) for part in streams.regression(300))
    model, series = sf.AdaptiveVAWRegressor(), pd.Series(y.compute())
    for arguments, error, cause in [
        ((sf.AKAARRegressor(), X, y), TypeError, "cannot be merged"),
        ((sf.AdaptiveRegressor(), X, y), TypeError, "cannot be merged"),
        ((river.AdaptiveVAWRegressor(), X, y), TypeError, "sf_estimators.sklearn"),
        ((sf.AdaptiveVAWRegressor("paper"), X, y), ValueError, "paper"),
        ((model, X.compute(), y), TypeError, "X must be a Dask"),
        ((model, X, dd.from_pandas(series, npartitions=2)), ValueError, "partitions"),
        ((model, X, y[:-1]), ValueError, "100 rows and 99 targets"),
        ((model, X, y * np.nan), ValueError, "missing"),
        ((model, X, y.astype(int).astype("m8[s]")), TypeError, "duration"),
        ((model, da.zeros((300, 10**8), chunks=(100, -1)), y), ValueError, "2,048"),
        ((model, X, y, 0 * y), ValueError, "no row"),
    ]:
        with pytest.raises(error, match=cause):
            fit(*arguments)


def stored(n=1200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    return table.assign(shop=rng.integers(0, 20, n), y=2 * table["a"] - table["b"])


@pytest.mark.parametrize("step", ["set_index", "shuffle", "sort_values"])
def test_rows_keep_their_targets_through_a_shuffle(step):
    table = getattr(dd.from_pandas(stored(), npartitions=6), step)("shop")
    model, X, y = sf.AdaptiveVAWRegressor(), table[["a", "b"]], table["y"]
    assert fit(model, X, y, abs(table["a"]) + 1).coef_ == pytest.approx([2, -1], abs=0.05)
    assert clone(model).fit(X, y).coef_ == pytest.approx([2, -1], abs=0.05)
    with pytest.warns(UserWarning, match="separate shuffles"):
        fit(model, X.to_dask_array(), y.to_dask_array())


def test_a_parquet_table_with_text_targets(tmp_path):
    dd.from_pandas(stored().astype({"y": str}), npartitions=8).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    model = fit(sf.AdaptiveVAWRegressor(), table.drop(columns="y"), table["y"])
    assert model.coef_ == pytest.approx([2, -1, 0], abs=0.05)


def test_categories_that_differ_by_partition_stay_categories():
    table = stored().sort_values("shop", ignore_index=True)
    y = table.pop("y") + 5 * np.sin(table["shop"] ** 2) + table["shop"]
    X, targets = as_frame(table, y, 4)
    model = fit(sf.AdaptiveVAWRegressor(), X.astype({"shop": "category"}), targets)
    assert model.score(table, y) > 0.98


def test_blocks_of_any_sparse_type():
    import sparse as pydata

    table = stored()
    X, y = (da.from_array(table[c].to_numpy(), chunks=400) for c in (["a", "b"], "y"))
    for kind in (pydata.COO, sparse.coo_matrix):
        model = fit(sf.AdaptiveVAWRegressor(), X.map_blocks(kind), y)
        assert model.coef_ == pytest.approx([2, -1], abs=0.05)


def test_a_missing_extra_is_named():
    code = "import sys; sys.modules['dask'] = None; import sf_estimators.dask"
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=False
    )
    assert 'Install the "dask" extra' in result.stderr


def test_lists_that_dask_turns_into_text_are_tags():
    rng = np.random.default_rng(0)
    has = rng.random((2400, 12)) < 0.2
    X = pd.DataFrame({"tags": [[f"tag {k}" for k in np.flatnonzero(row)] for row in has]})
    y = has @ np.arange(12.0)
    model = fit(sf.AdaptiveVAWRegressor(), *as_frame(X[:2000], y[:2000], 3))
    assert model.column_kinds_ == {"tags": "tags"}
    assert model.score(X[2000:], y[2000:]) > 0.97
