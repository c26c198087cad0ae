import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from sf_estimators import plot, river, sklearn
from sf_estimators.core.contributions import _walk
from tests import streams


def additive(n_rows=1500):
    """Return a table, its targets, and each column's term. The last column is idle."""
    rng = np.random.default_rng(0)
    (b, a, idle), shop = rng.uniform(-2, 2, (3, n_rows)), rng.integers(0, 4, n_rows)
    time = pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 9000, n_rows), unit="h")
    X = pd.DataFrame({"b": b, "a": a, "shop": shop.astype(str), "time": time, "idle": idle})
    terms = np.c_[b * b, -a, np.array([0, 3, -1, 1])[shop], 2 * (time.day_of_week > 4), 0 * a]
    return X.astype({"shop": "category"}), rng.normal(terms.sum(axis=1), 0.2), terms


def test_a_pair_of_paths_gives_the_shapley_values_of_a_quadratic():
    rng = np.random.default_rng(0)
    A, (start, x), exact = rng.normal(size=(4, 4)), rng.normal(size=(2, 1, 4)), np.zeros(4)

    def box(X):
        return ((X @ A) * X).sum(axis=1) + np.sin(X[:, 0])

    for order in itertools.permutations(range(4)):
        steps = np.where([np.isin(range(4), order[:k]) for k in range(5)], x, start)
        exact[list(order)] += np.diff(box(steps)) / 24
    assert _walk(box, start, x, box(x), list(np.arange(4)[:, None]))[0] == pytest.approx(exact)


def test_each_column_follows_its_term_alone_or_in_a_batch():
    X, y, terms = additive()
    model = sklearn.AdaptiveRegressor(memory=128).fit(X[:1400], y[:1400])
    before, parts = pickle.dumps(model), model.predict_contributions(X[1350:])
    assert parts.sum(axis=1) == pytest.approx(model.predict(X[1350:]))
    assert np.abs(parts[:, :-1] - (terms - terms.mean(axis=0))[1350:]).mean(axis=0).max() < 0.25
    assert parts[:, -1] == pytest.approx(y.mean(), abs=0.4)
    assert model.predict_contributions(X[-1:])[0] == pytest.approx(parts[-1], abs=1e-6)
    assert pickle.dumps(model) == before


def test_units_and_the_adapter_change_nothing():
    X, y, _ = additive(400)
    X.loc[::7, "a"] = np.nan
    moved, options = X.assign(a=-1e6 * X["a"] + 5, b=1e-5 * X["b"]), {"budget": 8, "memory": 64}
    batch = sklearn.AKAARRegressor(drift=True, **options).partial_fit(X[sorted(X)], y)
    stream = river.AKAARRegressor(nominal_attributes=["shop"], **options)
    stream.learn_many(moved, 100 * y - 3)
    parts = pd.Series(stream.contributions_one(moved.iloc[1].to_dict()))[sorted(X)]
    expected = batch.predict_contributions(X[sorted(X)][1:2])[0, :-1]
    assert parts.to_numpy() / 100 == pytest.approx(expected, abs=1e-4)


def test_a_copy_gives_an_idle_column_no_credit_for_its_remembered_target():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3))
    y, model = 3 * X[:, 0] + rng.normal(size=300), sklearn.AKAARRegressor(budget=8, memory=512)
    parts = model.fit(np.tile(X, (3, 1)), np.tile(y, 3)).predict_contributions(X[:60])
    assert parts.sum(axis=1) == pytest.approx(model.predict(X[:60]))
    assert np.abs(parts[:, 1:3]).mean() < 0.1 * np.abs(parts[:, 0]).mean()


def test_a_classifier_explains_its_log_probabilities():
    X, y = streams.classification(500, 3, 3)
    batch = sklearn.AdaptiveLogisticClassifier(drift=True).partial_fit(X, y, classes=[0, 1, 2])
    parts = batch.predict_contributions(X[:5])
    assert parts.sum(axis=2) == pytest.approx(batch.predict_log_proba(X[:5]))
    stream, x = river.AdaptiveLogisticClassifier(classes=[0, 1, 2]), dict(enumerate(X[0]))
    streams.forecasts(stream, X, y)
    assert pd.DataFrame(stream.contributions_one(x)).T.to_numpy() == pytest.approx(parts[0, :, :-1])
    bars = [bar.get_width() for bar in plot.contributions(batch, X[0], label=2).patches]
    assert bars == pytest.approx(sorted(parts[0, 2, :-1], key=abs))
    assert sum(bar.get_width() for bar in plot.contributions(stream, x, None, 1, 2).patches) == (
        pytest.approx(sum(bars))
    )
    with pytest.raises(ValueError, match="label must be one of"):
        plot.contributions(stream, x, label="other")
    pyplot.close("all")


@pytest.mark.parametrize("n_rows", [0, 1, 30])
@pytest.mark.parametrize("kind", [river.AdaptiveVAWRegressor, river.AdaptiveRegressor])
def test_debug_one_sums_to_the_forecast_from_the_first_row(kind, n_rows):
    model, x = kind(), {0: 1.0, 1: None, "new": "level"}
    streams.forecasts(model, *(part[:n_rows] for part in streams.regression(30)))
    lines = model.debug_one(x, decimals=9).splitlines()[1:]
    assert sum(float(line.split()[-1]) for line in lines) == pytest.approx(
        model.predict_one(x), abs=1e-7
    )
    assert x.keys() <= model.contributions_one(x).keys()


def test_a_model_that_was_saved_without_rows_starts_from_gaps():
    path = Path(__file__).parent / "saved/format_2/sklearn-AKAARRegressor.pkl"
    model = pickle.loads(path.read_bytes())
    parts = model.predict_contributions([[1.0, -2.0]])[0]
    expected = model.predict([[1.0, -2.0], [np.nan, np.nan]])
    assert [parts.sum(), parts[-1]] == pytest.approx(expected)


def test_the_sparse_models_have_none():
    assert not hasattr(sklearn.SparseLinearRegressor(), "predict_contributions")
    with pytest.raises(TypeError, match="Use weights"):
        river.SparseLinearClassifier().contributions_one({})
