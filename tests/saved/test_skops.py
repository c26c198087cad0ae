"""skops, which MLflow saves with, takes fewer kinds of objects than pickle does."""

import pandas as pd
import pytest
from skops import io

from sf_estimators import river, sklearn
from tests.tickets import teach, tickets

OF_ROWS = {*river.__all__} & {*sklearn.__all__}


def reloaded(model):
    saved = io.dumps(model)
    return io.loads(saved, trusted=io.get_untrusted_types(data=saved))


@pytest.mark.parametrize("adapter", [river, sklearn])
@pytest.mark.parametrize("name", sorted(OF_ROWS))
def test_a_model_of_every_kind_of_column_goes_on_bit_for_bit(adapter, name):
    X, y, weights = tickets(320, 3 * ("Classifier" in name))
    grades = pd.cut(X["size"], 3, labels=["small", "medium", "large"])
    X = X.assign(grade=grades, wait=pd.to_timedelta(X["cost"], "h"), empty=None)
    X = X.drop(columns="time") if "Sparse" in name else X
    model = getattr(adapter, name)()
    getattr(model, "learn_many", getattr(model, "partial_fit", None))(
        X[:300], y[:300], **({"classes": y} if "Classifier" in name and adapter is sklearn else {})
    )
    loaded, rest = reloaded(model), (X[300:], y[300:], weights[300:])
    assert teach(loaded, *rest) == teach(model, *rest)


@pytest.mark.parametrize("key", [None, 1, 2.5, True, ("a", 1)])
def test_keys_and_labels_of_any_type(key):
    model, x = river.AdaptiveLogisticClassifier(), {key: 1.0, "1": 2.0}
    for label in (("a", 1), 7, "seven"):
        model.learn_one(x, label)
    assert reloaded(model).predict_proba_one(x) == model.predict_proba_one(x)


def test_an_aggregator_and_a_forecaster():
    X, y, _ = tickets(60)
    model = river.AggregatedRegressor([river.AdaptiveVAWRegressor(), river.AdaptiveMeanRegressor()])
    model.learn_many(X, y)
    assert reloaded(model).predict_many(X).equals(model.predict_many(X))
    model = river.SeriesForecaster(series="shop", time="day")
    days = pd.date_range("2024-01-01", periods=30, tz="Europe/Oslo").repeat(2)
    model.learn_many(X[["size", "team"]].assign(shop=["a", "b"] * 30, day=days), y)
    assert reloaded(model).forecast_many(3).equals(model.forecast_many(3))
