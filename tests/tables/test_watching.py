import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.inspection import partial_dependence

from sf_estimators import InputChangeWarning, river, sklearn
from sf_estimators.core.reading.watch import WINDOW

pytestmark = pytest.mark.filterwarnings("error::sf_estimators.InputChangeWarning")
NAMES = ["AdaptiveVAWRegressor", "AdaptiveLogisticClassifier"]
FAULTS = {
    "larger": ("area", lambda v: v * 1000, "far larger"),
    "smaller": ("gain", lambda v: v / 1000, "far smaller"),
    "shifted": ("celsius", lambda v: v + 273, "far outside"),
    "emptied": ("area", lambda v: v * np.nan, "missing in"),
    "no levels": ("shop", lambda v: None, "missing in"),
    "new levels": ("shop", lambda v: "new " + v, "new levels in"),
}


def table(n, seed, start=0):
    rng, t = np.random.default_rng(seed), start + np.arange(n)
    X = {
        "area": rng.lognormal(4, 1, n),
        "celsius": rng.uniform(15, 25, n),
        "gain": rng.normal(size=n) * (rng.random(n) < 0.7),
        "patchy": np.where(t % 4 == 0, np.nan, 1.0),
        "shop": rng.choice(list("abcde"), n),
        "serial": 10**6 + t,
        "time": pd.Timestamp("2024") + pd.to_timedelta(t, "h"),
    }
    return pd.DataFrame(X), (rng.random(n) < 0.5) + 0


def broken(fault, n, seed):
    (X, y), (key, change, words) = table(n, seed), FAULTS[fault]
    return X.assign(**{key: change(X[key])}), y, f"'{key}'.*{words}"


def teach(model, X, y):
    for x, target in zip(X.to_dict("records"), y.tolist(), strict=True):
        model.learn_one(x, target)
    return model


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", NAMES)
def test_a_batch_prediction_names_the_column(name, fault):
    (X, y), (bad, _, words), stream = table(400, 0), broken(fault, 50, 1), getattr(river, name)()
    batch = getattr(sklearn, name)().fit(X, y)
    stream.learn_many(X, y)
    for model, predict in (batch, batch.predict), (stream, stream.predict_many):
        before = pickle.dumps(model)
        with pytest.warns(InputChangeWarning, match=words) as caught:
            predict(bad)
        assert [w.filename for w in caught] == [__file__]
        predict(bad[:49])
        predict(table(2000, 2, start=10**5)[0])  # a clock and a counter may move on
        assert pickle.dumps(model) == before


@pytest.mark.parametrize("fault", ["larger", "emptied", "new levels"])
@pytest.mark.parametrize("size", [1, 20, 100])
def test_learning_warns_once_for_each_spell(fault, size):
    model = river.AdaptiveVAWRegressor()

    def learn(X, y):
        for t in range(0, len(y), size) if size > 1 else ():
            model.learn_many(X[t : t + size], y[t : t + size])
        return size == 1 and teach(model, X, y)

    for spell in range(2):
        learn(*table(900, spell))
        X, y, words = broken(fault, 300, spell)
        X["shop"] += "!" * spell * (fault == "new levels")
        with pytest.warns(InputChangeWarning, match=words) as caught:
            learn(X, y)
        assert len(caught) == 1


@pytest.mark.parametrize("name", NAMES)
def test_as_an_error_it_changes_nothing_and_mended_rows_are_taken(name):
    model, (X, y, words) = (
        teach(getattr(river, name)(), *table(3 * WINDOW, 0)),
        broken("larger", WINDOW, 1),
    )
    before = pickle.dumps(teach(model, X, y))
    batch = getattr(sklearn, name)().fit(*table(400, 0))
    fitted = pickle.dumps(batch)
    for learn in (lambda *data: teach(model, *data)), model.learn_many, batch.partial_fit:
        with pytest.raises(InputChangeWarning, match=words):
            learn(X, y)
    assert (pickle.dumps(model), pickle.dumps(batch)) == (before, fitted)
    teach(model, *table(300, 2))


def test_an_id_is_no_change():
    (X, y), model = table(600, 0), sklearn.AdaptiveVAWRegressor()
    X["shop"] = [f"user {t}" for t in range(600)]
    with pytest.warns(UserWarning, match="Nearly every value"):
        model.fit(X[:400], y[:400])
    assert np.isfinite(model.predict(X[400:])).all()


def test_a_merged_and_saved_model_knows_the_rows_of_both():
    (X, y), (large, z, _), models = table(300, 0), broken("larger", 300, 1), []
    for part, target in (X, y), (large.assign(extra=1.0), z):
        models.append(river.AdaptiveVAWRegressor())
        models[-1].learn_many(part, target)
    model = pickle.loads(pickle.dumps(models[0].merge(models[1])))
    model.predict_many(large)
    with pytest.warns(InputChangeWarning, match="'gain'"):
        model.predict_many(broken("smaller", 100, 2)[0])


def test_a_change_of_type_is_of_this_class_but_a_hint_is_not():
    model = teach(river.AdaptiveVAWRegressor(), *table(5, 0))
    with pytest.warns(InputChangeWarning, match="category of words"):
        model.predict_one({"shop": 1.5})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.learn_one({"area": "007"}, 0)
    assert [w.category for w in caught] == [UserWarning]


def test_the_class_comes_without_numba():
    code = "import sys; from sf_estimators import InputChangeWarning; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_partial_dependence_is_no_change_of_unit():
    """It holds a column at one learned value after another, of which some are near 0."""
    X = np.random.default_rng(0).normal(size=(300, 2))
    model = sklearn.AdaptiveVAWRegressor().fit(X, X.sum(axis=1))
    with warnings.catch_warnings(action="error", category=InputChangeWarning):
        partial_dependence(model, X, [0])
    for stuck in (0.0, -9999.0):
        with pytest.warns(InputChangeWarning, match="Feature 0"):
            model.predict(X * [0, 1] + [stuck, 0])
