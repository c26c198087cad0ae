"""The input rules. A refused input must leave the model exactly as it was."""

import collections
import datetime
import math
import pickle
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sf_estimators import river as sf
from tests import streams

MODELS = [
    sf.AdaptiveVAWRegressor(),
    sf.AdaptiveVAWRegressor("paper"),
    sf.AKAARRegressor(budget=16),
    sf.AKAARRegressor("paper", budget=16),
    sf.AdaptiveMeanRegressor(),
    sf.AdaptiveLogisticClassifier(),
    sf.AdaptiveLogisticClassifier("paper"),
    sf.KernelLogisticClassifier(budget=16),
    sf.AdaptiveRegressor(),
    sf.AdaptiveClassifier(),
    sf.SparseLinearClassifier(),
    sf.SparseLinearRegressor(),
]


@pytest.fixture(params=MODELS, ids=lambda m: type(m).__name__ + getattr(m, "method", ""))
def model(request):
    model, (X, y) = request.param.clone(), streams.classification(30, 2)
    streams.forecasts(model, [{"a": a, "b": b} for a, b in X.tolist()], y)
    return model


@contextmanager
def unchanged(model):
    before = pickle.dumps(model)
    yield
    assert pickle.dumps(model) == before


def answer(model, x):
    return getattr(model, "predict_proba_one", model.predict_one)(x)


@pytest.mark.parametrize(
    ("value", "error"),
    [
        ("3,5", TypeError),
        (np.str_("cheap"), TypeError),
        (b"one", TypeError),
        ([1.0], TypeError),
        (np.ones(1), TypeError),
        (1j, TypeError),
        (datetime.date(2020, 1, 1), TypeError),
        (np.datetime64(1, "ns"), TypeError),
        (math.inf, ValueError),
        (Decimal("-Infinity"), ValueError),
        (10**400, ValueError),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_bad_feature(model, value, error):
    for x in ({"a": 1.0, "b": value}, {"new": 1.0, "b": value}):
        with unchanged(model):
            with pytest.raises(error, match="Feature 'b'"):
                model.learn_one(x, 5)
            with pytest.raises(error, match="Feature 'b'"):
                model.predict_one(x)


@pytest.mark.parametrize(
    ("y", "w", "cause"),
    [(y, 1.0, "target") for y in (None, math.nan, pd.NA, Decimal("NaN"), math.inf)]
    + [(5, w, "weight") for w in (-1.0, math.nan, math.inf, None)],
)
def test_bad_target_or_weight(model, y, w, cause):
    with unchanged(model), pytest.raises(ValueError, match=cause):
        model.learn_one({"a": 1.0, "new": 2.0}, y, w)


def test_a_row_must_be_a_mapping(model):
    with unchanged(model), pytest.raises(TypeError, match="dict"):
        model.learn_one([1.0, 2.0], 1)


def test_targets_must_be_a_series(model):
    with unchanged(model), pytest.raises(ValueError, match="series"):
        model.learn_many(pd.DataFrame({"a": [1.0, 2.0]}), {0: 5, 1: 7})


def test_prediction_and_zero_weight_change_nothing(model):
    with unchanged(model):
        for x in ({"a": 1e9, "b": 2.0}, {"new": 1.0}, {}):
            answer(model, x)
            model.learn_one(x, 5, w=0)
        model.learn_many(pd.DataFrame({"new": [1.0]}), pd.Series([5]), w=0)
        model.learn_many(pd.DataFrame({"new": []}), pd.Series([]))


def test_a_key_that_was_never_learned_matters_only_as_a_number(model):
    x = {"a": 1.0, "b": 2.0}
    for value in (0, None, "ab-12", "", ["red"]):
        assert answer(model, x | {"request": value}) == answer(model, x)


@pytest.mark.parametrize("extra", [{"c": 7}, {"c": "3.5", "d": -2.0}])
def test_a_forecast_with_a_new_key_is_the_one_that_learning_scores(model, extra):
    """Also after other rows have been learned since that key first came in a forecast."""
    x = {"a": 1.0, "b": 2.0}
    for t in range(5):
        answer(model, x | {"c": 1, "d": 2, "e": 3})
        model.learn_one({"a": t, "b": -t}, t % 2)
    forecast, before = answer(model, x | extra), model.cumulative_loss
    model.learn_one(x | extra, 1)
    loss = -math.log(forecast[1]) if isinstance(forecast, dict) else (forecast - 1) ** 2 / 2
    assert model.cumulative_loss - before == pytest.approx(loss)


def test_a_key_that_was_never_learned_widens_the_learner_once(monkeypatch):
    model, widths = sf.AdaptiveVAWRegressor(), []
    model.learn_one({"a": 1.0}, 1.0)
    widened = type(model._learner).widened
    monkeypatch.setattr(
        type(model._learner), "widened", lambda own, n: widths.append(n) or widened(own, n)
    )
    for t in range(400):
        model.predict_one({"a": 1.0, f"request {t}": t, "at": datetime.date(2024, 1, 1)})
        model.learn_one({"a": t}, t)
    assert widths == [2]


@pytest.mark.filterwarnings("ignore:.*booleans")
def test_a_level_is_not_taken_for_the_equal_one_that_was_just_forecast():
    model, twin = (sf.AdaptiveVAWRegressor(nominal_attributes=["b"]) for _ in range(2))
    for t in range(40):
        model.predict_one({"a": 1.0, "b": 1})
        for each in (model, twin):
            each.learn_one({"a": 1.0, "b": True if t % 2 else 1}, t % 2)
    assert model.cumulative_loss == twin.cumulative_loss


def test_kinds_of_number_and_of_gap(model):
    for one in (True, 1, np.float32(1), np.uint8(1), np.True_, Decimal(1), Fraction(1)):
        assert answer(model, {"a": one, "b": 2}) == answer(model, {"a": 1.0, "b": 2.0})
    for text in ("1", " 1.0 ", "1e0", b"1", "TRUE", "\uff11"):
        assert answer(model, {"a": text, "b": 2}) == answer(model, {"a": 1.0, "b": 2.0})
    for gap in (None, pd.NA, np.float32("nan"), Decimal("NaN"), "", "#N/A", "."):
        assert answer(model, {"a": gap, "b": 2}) == answer(model, {"a": math.nan, "b": 2.0})


def test_a_defaultdict_is_not_asked_for_absent_keys(model):
    x = collections.defaultdict(float, a=1.0, c=3.0)
    assert answer(model, x) == answer(model, {"a": 1.0, "c": 3.0})
    assert list(x) == ["a", "c"]


def test_missing_is_the_centre_and_absent_is_zero():
    X, y = streams.regression(500)
    model = sf.AdaptiveVAWRegressor("fast")
    streams.forecasts(model, X + 5, y)
    at_centre = model.predict_one({0: np.median(X[:256, 0]) + 5, 1: 5, 2: 5})
    assert model.predict_one({0: None, 1: 5, 2: 5}) == pytest.approx(at_centre)
    with pytest.warns(UserWarning, match="Feature 0 .* absent"):
        assert model.predict_one({1: 5, 2: 5}) < -4


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"b": ["1", "two"]}, TypeError),
        ({"b": [datetime.datetime(2020, 1, 1)] * 2}, TypeError),
        ({"b": [1.0, math.inf]}, ValueError),
        ({"y": [5.0, None]}, ValueError),
        ({"y": [5, 6, 7]}, ValueError),
        ({"w": [1.0, -1.0]}, ValueError),
    ],
)
def test_bad_batch(model, library, change, error):
    data = {"b": [1.0, 2.0], "y": [5, 6], "w": [1.0, 1.0]} | change
    X = library.DataFrame({"new": [1.0, 2.0], "b": data["b"]})
    with unchanged(model), pytest.raises(error):
        model.learn_many(X, library.Series(data["y"]), library.Series(data["w"]))


@pytest.mark.parametrize("library", [pd, pl])
def test_batches_equal_rows(model, library):
    X, y = streams.classification(400, 3, 4)
    weights, twin = np.resize([1.0, 0.0, 2.5], 400), pickle.loads(pickle.dumps(model))
    columns = {"z": X[:, 0].tolist(), "a": (X[:, 1] > 0).tolist()}
    columns["c"] = [None if v > 1 else int(10 * v) for v in X[:, 2]]
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    frame = pd.DataFrame(columns, index=range(7, 407)).convert_dtypes()
    frame = frame if library is pd else pl.DataFrame(columns)
    model.learn_many(frame, library.Series(y), weights)
    streams.forecasts(twin, rows, y, weights)

    assert model.cumulative_loss == pytest.approx(twin.cumulative_loss, rel=1e-10)
    many = model.predict_many(frame)
    assert isinstance(many, library.Series)
    assert list(many) == pytest.approx([twin.predict_one(x) for x in rows])
    if library is pd:
        assert many.index.equals(frame.index)
    if hasattr(model, "predict_proba_many"):
        expected = np.array([list(twin.predict_proba_one(x).values()) for x in rows])
        assert model.predict_proba_many(frame).to_numpy() == pytest.approx(expected)


def test_too_many_features(model):
    x = dict.fromkeys(range(3000), 1.0)
    if isinstance(model, sf.SparseLinearClassifier):
        model.learn_one(x, 1)
        assert len(model.weights[1]) == 3002
    elif isinstance(model, sf.SparseLinearRegressor):
        model.learn_one(x, 1)
        assert len(model.weights) == 3002
    else:
        with unchanged(model), pytest.raises(ValueError, match=r"2,048.*SparseLinearClassifier"):
            model.learn_one(x, 1)


def test_too_many_classes():
    model = sf.AdaptiveLogisticClassifier()
    with unchanged(model), pytest.raises(ValueError, match="1,024"):
        model.learn_many(pd.DataFrame({"a": range(2000)}), pd.Series(range(2000)))


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (sf.AdaptiveVAWRegressor, "method", "best"),
        (sf.AdaptiveVAWRegressor, "drift", "yes"),
        *((sf.AdaptiveVAWRegressor, "alpha", value) for value in (0, -1, math.nan, "1", True)),
        *((sf.AKAARRegressor, "budget", value) for value in (0, 2.5, True)),
        (sf.AKAARRegressor, "kernel", "poly"),
        *((sf.AdaptiveRegressor, "forest_memory", value) for value in (-1, 2.5, True)),
        (sf.AKAARRegressor, "gamma", "scale"),
        (sf.KernelLogisticClassifier, "method", "paper"),
        *((sf.AdaptiveLogisticClassifier, "classes", value) for value in ("ab", 3, [])),
        (sf.SparseLinearClassifier, "loss", "squared"),
    ],
)
def test_bad_parameter(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


FRAME = pd.DataFrame({"a": [1.0, 2.0, 3.0]})


@pytest.mark.parametrize("wrap", [pa.array, lambda values: pa.chunked_array([values])])
def test_arrow_labels_are_plain_values(wrap):
    model = sf.AdaptiveLogisticClassifier()
    with pytest.raises(ValueError, match="missing"):
        model.learn_many(FRAME, wrap(["x", None, "y"]))
    model.learn_many(FRAME, wrap(["x", "y", "x"]))
    assert list(model.predict_proba_one({"a": 1.0})) == ["x", "y"]


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame])
def test_large_integers_in_frames(make):
    values = [2**53 + 1, None, 2**55 + 1]
    model, twin = sf.AdaptiveVAWRegressor(), sf.AdaptiveVAWRegressor()
    model.learn_many(make({"a": values}), pa.array([2**53 + 1, 2, 3]))
    twin.learn_many(pd.DataFrame({"a": values}, dtype=float), [2.0**53, 2, 3])
    assert model.weights == twin.weights


def test_masked_targets_and_a_column_named_nan_are_refused():
    with pytest.raises(ValueError, match="missing"):
        sf.AdaptiveVAWRegressor().learn_many(FRAME, np.ma.masked_equal([1.0, 2.0, 9.0], 9.0))
    with pytest.raises(ValueError, match="named nan"):
        sf.AdaptiveVAWRegressor().learn_many(FRAME.set_axis([math.nan], axis=1), [1, 2, 3])
    with pytest.raises(ValueError, match="named nan"):
        sf.AdaptiveVAWRegressor().learn_one({math.nan: 1.0}, 1.0)


def test_a_0_d_array_is_a_number():
    model, twin = sf.AdaptiveVAWRegressor(), sf.AdaptiveVAWRegressor()
    for t in range(5):
        model.learn_one({"a": np.array(t), "b": 1.0}, np.array(2.0 * t))
        twin.learn_one({"a": t, "b": 1.0}, 2.0 * t)
    assert model.weights == twin.weights


def test_sparse_columns_of_bools_and_floats():
    dense = pd.DataFrame({"a": [False, True, True], "b": [1.5, 0.0, 2.0]})
    model, twin = sf.SparseLinearClassifier(), sf.SparseLinearClassifier()
    model.learn_many(
        dense.astype({"a": "Sparse[bool]", "b": pd.SparseDtype(float, 0.0)}), [0, 1, 0]
    )
    twin.learn_many(dense, [0, 1, 0])
    assert model.weights == twin.weights


@pytest.mark.parametrize("pair", [(0, 1), (0.0, 1.0), (-1, 1)])
@pytest.mark.parametrize("name", ["AdaptiveLogisticClassifier", "SparseLinearClassifier"])
def test_the_usual_pairs_of_labels_score_as_bools_do(name, pair):
    X, y = streams.classification(100)
    y[:3] = 0
    ours = streams.forecasts(getattr(sf, name)(), X, np.array(pair)[y])
    assert ours[1:] == pytest.approx(streams.forecasts(getattr(sf, name)(), X, y > 0)[1:])


def test_a_partner_that_never_comes_gives_way():
    model, batch = sf.AdaptiveLogisticClassifier(), sf.AdaptiveLogisticClassifier()
    streams.forecasts(model, [{"a": a} for a in FRAME["a"]], [1, 1, 2])
    batch.learn_many(FRAME, [1, 1, 2])
    assert list(model.predict_proba_one({})) == [1, 2]
    assert batch.predict_proba_one({}) == model.predict_proba_one({})


def test_clones_with_attributes():
    model = sf.AdaptiveVAWRegressor()
    still = model.clone({"drift": False}, include_attributes=True)
    assert still.expert_weights == sf.AdaptiveVAWRegressor(drift=False).expert_weights
    model.learn_one({"a": 1.0}, 2.0)
    assert model.clone({"drift": True}, True).predict_one({"a": 1.0}) == 2.0
    with pytest.raises(ValueError, match="include_attributes"):
        model.clone({"drift": False}, include_attributes=True)


def test_classes_from_the_keys_of_a_dict():
    model = sf.AdaptiveLogisticClassifier(classes={"x": 3, "y": 5}.keys())
    for twin in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert twin.predict_proba_one({}) == {"x": 0.5, "y": 0.5}
