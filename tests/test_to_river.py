"""A fitted scikit-learn model goes on as its river twin."""

import pickle

import numpy as np
import pytest
from sklearn.base import is_classifier
from sklearn.exceptions import NotFittedError

from sf_estimators import InputChangeWarning, river, sklearn
from tests import streams
from tests.tickets import tickets

DENSE = [name for name in sklearn.__all__ if "Sparse" not in name]


def assert_alike(model, twin, X, rows):
    if is_classifier(model):
        forecasts = [twin.predict_proba_one(x) for x in rows]
        assert all(list(p) == model.classes_.tolist() for p in forecasts)
        np.testing.assert_allclose([[*p.values()] for p in forecasts], model.predict_proba(X), 1e-9)
    else:
        np.testing.assert_allclose([*map(twin.predict_one, rows)], model.predict(X), 1e-9)
        quantiles = [twin.predict_quantiles_one(x, [0.9])[0.9] for x in rows]
        np.testing.assert_allclose(quantiles, model.predict_quantiles(X, [0.9])[:, 0], 1e-9)


@pytest.mark.parametrize("name", DENSE)
def test_both_forecast_alike_before_and_after_more_raw_rows(name):
    model = getattr(sklearn, name)()
    wanted = {"horizon": 3, "budget": 16, "class_weight": "balanced", "text_features": ["text"]}
    model.set_params(**{k: v for k, v in wanted.items() if k in model.get_params()})
    X, y, weights = tickets(400, 3 * is_classifier(model))
    rows, twin = X.to_dict("records"), model.fit(X[:240], y[:240]).to_river()
    assert type(twin) is getattr(river, name)
    assert_alike(model, twin, X[380:], rows[380:])
    before = pickle.dumps(model)
    for t in range(240, 300):
        twin.learn_one(rows[t], y[t], weights[t])
    twin = pickle.loads(pickle.dumps(twin))
    twin.learn_many(X[300:380], y[300:380], weights[300:380])
    assert pickle.dumps(model) == before
    model.partial_fit(X[240:380], y[240:380], sample_weight=weights[240:380])
    assert_alike(model, twin, X[380:], rows[380:])


@pytest.mark.parametrize("labels", [[False, True], [7, -3], [2.0, 5.0], ["b", "a"]], ids=str)
def test_an_arrays_keys_are_positions_and_labels_keep_their_type(labels):
    X, y = streams.classification(90)
    y, rows = np.array(labels)[y], streams.rows(X)
    model = sklearn.AdaptiveLogisticClassifier(class_weight={labels[0]: 4.0, labels[1]: 0.5})
    twin = model.fit(X[:40], y[:40]).to_river()
    assert type(twin.predict_one(rows[0])) is type(labels[0])
    streams.forecasts(twin, X[40:80], y[40:80])
    assert_alike(model.partial_fit(X[40:80], y[40:80]), twin, X[80:], rows[80:])
    twin.learn_one(rows[0] | {"new key": 1.0}, "new label")
    assert len(twin.predict_proba_one(rows[1] | {"new key": 0.0})) == 3


def test_the_twin_has_the_parameters_and_the_manners_of_river():
    class Own(sklearn.AdaptiveClassifier):
        pass

    X, y = streams.shops(120, 0, 2)
    twin = Own(memory=50, categorical_features=[2]).fit(X, y).to_river()
    assert (twin.drift, twin.memory, twin.classes) == (False, 50, ["high", "low"])
    assert twin.clone().nominal_attributes == ["shop"]
    row = X.iloc[0].to_dict()
    with pytest.raises(ValueError, match="nominal_attributes"):
        twin.predict_one(row | {"a": "word"})
    del row["b"]
    with pytest.warns(InputChangeWarning, match="'b' was in every row"):
        twin.predict_one(row)


def test_what_has_no_twin_is_refused():
    assert not hasattr(sklearn.SparseLinearRegressor(), "to_river")
    with pytest.raises(NotFittedError):
        sklearn.AdaptiveClassifier(class_weight="balanced").to_river()
    with pytest.raises(ValueError, match="vectors"):
        sklearn.AdaptiveMeanRegressor().fit(np.ones((3, 1)), np.ones((3, 2))).to_river()
