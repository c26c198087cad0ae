"""The copy for serving, and what docs/deploying.md says that each kind of pickle holds."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError

from sf_estimators import InputChangeWarning, river, sklearn
from tests import streams
from tests.tickets import tickets


def saved(model):
    return pickle.loads(pickle.dumps(model))


def answers(model, X):
    if is_classifier(model):
        return model.predict_proba(X)
    return np.c_[model.predict(X), model.predict_quantiles(X, [0.1, 0.9])]


def held(model, values):
    """Say which values are in a model's pickle, at any offset, in 64 bits or in a pair of 32."""
    data = pickle.dumps(model)

    def found(wanted):
        words = [np.frombuffer(data, np.uint64, (len(data) - k) // 8, k) for k in range(8)]
        return np.isin(wanted.view(np.uint64), np.concatenate(words))

    # Four bytes alone would be found by chance.
    pairs = np.stack([values, np.roll(values, -1, axis=-1)], axis=-1).astype(np.float32, order="C")
    return found(np.ascontiguousarray(values)) | found(pairs)[..., 0]


@pytest.mark.parametrize("n_rows", [1, 100, 330])
@pytest.mark.parametrize("name", sklearn.__all__)
def test_new_rows_get_the_same_forecasts(name, n_rows):
    model = getattr(sklearn, name)()
    wanted = {"horizon": 3, "budget": 16, "drift": True}
    model.set_params(**{k: v for k, v in wanted.items() if k in model.get_params()})
    X, y, _ = tickets(400, 3 * is_classifier(model), wander=3.0)
    X = X.drop(columns="time") if "Sparse" in name else X
    options = {"classes": np.unique(y)} if is_classifier(model) else {}
    learned = np.r_[:n_rows, : n_rows // 10]  # with some repeats
    model.partial_fit(X.iloc[learned], y[learned], **options)
    before, served = pickle.dumps(model), saved(model.for_serving())
    np.testing.assert_array_equal(answers(served, X[360:]), answers(model, X[360:]))
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("name", ["AdaptiveRegressor", "AdaptiveLogisticClassifier"])
def test_contributions_are_much_the_same_by_either_way_to_river(name):
    model = getattr(sklearn, name)()
    X, y, _ = tickets(400, 2 * is_classifier(model))
    served = model.fit(X[:380], y[:380]).for_serving()
    ours, theirs = (m.predict_contributions(X[380:]) for m in (served, model))
    np.testing.assert_allclose(ours.sum(axis=-1), theirs.sum(axis=-1), 1e-9)
    assert np.abs(ours - theirs).mean() < 0.15 * np.abs(theirs[..., :-1]).mean()
    row, twins = X.iloc[-1].to_dict(), (served.to_river(), model.to_river().for_serving())
    assert twins[0].contributions_one(row) == twins[1].contributions_one(row)
    for x in row, row | {"never learned": 2.0}:
        assert len({m.predict_one(x) for m in (*twins, model.to_river())}) == 1


def test_features_that_most_rows_share_are_still_known():
    rng = np.random.default_rng(0)
    X = rng.integers(3, size=(1500, 3)).astype(float)
    model = sklearn.AdaptiveRegressor().fit(X, X[:, 0] * X[:, 1] + rng.normal(size=1500))
    X = np.r_[X[:40], X[:5] + 0.5]
    ours, theirs = (answers(m, X) for m in (model.for_serving(), model))
    np.testing.assert_allclose(ours, theirs, atol=0.1)
    np.testing.assert_array_equal(ours[40:], theirs[40:])


def test_it_warns_of_changed_input():
    X, y = streams.regression(400)
    served = saved(sklearn.AdaptiveVAWRegressor().fit(X, y).for_serving())
    with pytest.warns(InputChangeWarning, match="Feature 1 is now far larger"):
        served.predict(X * [1, 1e4, 1])


@pytest.mark.parametrize("name", ["AdaptiveVAWRegressor", "AdaptiveLogisticClassifier"])
def test_it_refuses_to_learn_or_merge(name):
    X, y = streams.classification(40)
    with pytest.raises(NotFittedError):
        getattr(sklearn, name)().for_serving()
    model = getattr(sklearn, name)().fit(X, y)
    served, online = saved(model.for_serving()), model.to_river()
    twin = served.to_river()
    before = [pickle.dumps(each) for each in (model, served, online, twin)]
    for change, *args in [
        (served.fit, X, y),
        (served.partial_fit, X, y),
        (served.merge, model),
        (model.merge, served),
        (twin.learn_one, {0: 1.0}, 1),
        (twin.learn_many, pd.DataFrame(X), y),
        (twin.merge, online),
        (online.merge, twin),
    ]:
        with pytest.raises(ValueError, match="copy for serving"):
            change(*args)
    assert [pickle.dumps(each) for each in (model, served, online, twin)] == before
    clone(served).fit(X, y)
    twin.clone().learn_one({0: 1.0}, 1)


@pytest.mark.parametrize(
    ("name", "n_rows"),
    [("AdaptiveRegressor", 8000), ("AdaptiveClassifier", 8000), ("AdaptiveRegressor", 200)],
)
def test_without_a_memory_it_is_small_and_has_no_row(name, n_rows):
    (X, y), model = streams.regression(n_rows, 4), getattr(sklearn, name)(memory=0)
    model.set_params(monotonic_cst={0: 1} if n_rows < 256 else None)
    served = model.fit(X, y > 3 if is_classifier(model) else y).for_serving()
    assert len(pickle.dumps(served)) < 300_000
    values = np.c_[X, y]
    assert held(model, values)[:, :4].all(axis=1).sum() >= 200
    # The ends of each range, and one target from which the others are measured.
    assert (held(served, values).sum(axis=0) <= [2, 2, 2, 2, 3]).all()
    # Nor are there rows in other coordinates.
    assert not any("matern" in name or "neighbours" in name for name in model.expert_weights_)
    forest = served._learner.pool.families[-1]
    assert not forest.store.rows.any()
    assert forest.growing is None


def test_what_a_linear_model_holds_of_a_stream():
    X, y = streams.regression(9000, 4)
    model, values = river.AdaptiveVAWRegressor(horizon=100), np.c_[X, y]
    model.learn_many(pd.DataFrame(X[:8500]), y[:8500])
    for x, target in zip(streams.rows(X[8500:]), y[8500:], strict=True):
        model.learn_one(x, target)
    found = held(model, values)
    whole = found[:, :4].all(axis=1)
    assert whole[-100:].all()
    assert 256 + 100 - 20 < whole.sum() <= 2 * 256 + 100 + 2 * 16 + 1
    assert found[-8192:, 4].all()
    found = held(model.for_serving(), values)
    assert found[0].all()
    assert (found[1:].sum(axis=0) <= 2).all()
