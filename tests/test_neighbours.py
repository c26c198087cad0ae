"""What the neighbour experts and the feature importances do for a user."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.feature_selection import RFE
from sklearn.metrics import mean_squared_error

from sf_estimators import river, sklearn
from tests.real_use.streams import forecasts, taught
from tests.tables.shops import MAIN, shops, target_for


def ripples(n, seed=0):
    """Two of eight columns matter, and only together."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 8))
    return X, np.sin(3 * X[:, 2]) * np.cos(2 * X[:, 5]) + 0.1 * rng.normal(size=n)


def test_they_beat_boosting_and_the_kernel_map_alone():
    (X, y), (fresh, truth) = ripples(2500), ripples(500, 1)
    models = sklearn.AKAARRegressor(budget=64), sklearn.AKAARRegressor(budget=64, memory=0)
    ours, without, peer = (
        mean_squared_error(truth, model.fit(X, y).predict(fresh))
        for model in (*models, HistGradientBoostingRegressor(random_state=0))
    )
    assert ours < 0.02
    assert ours < 0.5 * min(without, peer)
    assert not any("neighbours" in name for name in models[1].expert_weights_)
    assert models[0].feature_importances_[[2, 5]].sum() > 0.8


@pytest.mark.parametrize("name", ["AKAARRegressor", "KernelLogisticClassifier"])
def test_categories_and_times_may_matter_only_together(name):
    X, _ = shops(3000)
    y = 3.0 * ((X["town"] == "Ash") ^ (X["time"].dt.hour > 11) ^ (X["price"] > 0))
    y = target_for(name, y + 0.1 * np.sin(np.arange(3000) ** 2))
    assert (
        getattr(sklearn, name)(budget=16).fit(X[:2500], y[:2500]).score(X[2500:], y[2500:]) > 0.75
    )


@pytest.mark.parametrize("memory", [1, 2, 100])
def test_a_full_memory_moves_on(memory):
    X, y = ripples(1500)
    model = taught(river.AKAARRegressor(budget=4, memory=memory), X[:700], y[:700])
    model = pickle.loads(pickle.dumps(model))
    size = len(pickle.dumps(model))
    taught(model, X[700:], y[700:])
    assert len(pickle.dumps(model)) == size
    assert mean_squared_error(y[:200], forecasts(model, X[:200])) < 1.1 * y.var()


@pytest.mark.parametrize("trouble", ["wild target", "new unit", "gaps"])
@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_trouble_does_not_spoil_the_memory(trouble):
    (X, y), (fresh, truth) = ripples(2500), ripples(300, 1)
    if trouble == "wild target":
        y[[3, 2000]] = 1e9
    elif trouble == "new unit":
        X[600:, 2], fresh[:, 2] = 1e4 * X[600:, 2], 1e4 * fresh[:, 2]
    else:
        X[::20, 2] = X[::3, 0] = np.nan
    model = taught(river.AKAARRegressor(budget=16), X, y)
    assert mean_squared_error(truth, forecasts(model, fresh)) < 0.05


def test_units_do_not_break_ties_between_discrete_rows():
    X, y = ripples(800)
    X, model = X.round(), sklearn.AKAARRegressor(budget=16)
    expected = model.fit(X[:700], y[:700]).predict(X[700:])
    X = X * np.geomspace(1e-7, 3e5, 8) + np.geomspace(1e-6, 1e6, 8)
    assert model.fit(X[:700], y[:700]).predict(X[700:]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["AKAARRegressor", *MAIN[3:]])
@pytest.mark.parametrize("memory", [-1, 1.5, None, True])
def test_a_bad_memory_is_named(name, memory):
    with pytest.raises(ValueError, match="memory must be"):
        getattr(river, name)(memory=memory)


@pytest.mark.parametrize("name", MAIN)
def test_feature_elimination_does_not_depend_on_units(name):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(600, 6))
    X = Z * [2e4, 1e3, 1, 1, 0.01, 0.01]
    y = target_for(name, 1 + Z[:, 0] + Z[:, 1] + 0.5 * rng.normal(size=600))
    model = getattr(sklearn, name)()
    selector = RFE(model, n_features_to_select=2, step=2, importance_getter="feature_importances_")
    assert selector.fit(X, y).get_support(indices=True).tolist() == [0, 1]
    shares = model.fit(Z, y).feature_importances_
    assert model.fit(X, y).feature_importances_ == pytest.approx(shares, abs=1e-6)


@pytest.mark.parametrize("name", MAIN)
def test_importances_are_by_input_column(name):
    X, y = shops(1500)
    X, y = X.assign(idle=np.resize(list("abcde"), 1500), flat=1.0), target_for(name, y)
    stream = getattr(river, name)()
    assert stream.feature_importances == {}
    stream.learn_many(X, y)
    batch = pd.Series(getattr(sklearn, name)().fit(X, y).feature_importances_, X.columns)
    for shares in (batch, pd.Series(stream.feature_importances)):
        assert shares.sum() == pytest.approx(1)
        assert shares["flat"] == 0
        assert shares[["price", "town", "time", "shop"]].min() > 2 * shares["idle"]


def test_linear_importances_are_standardised_slopes():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=4000), 50 * (rng.random(4000) < 0.1), rng.exponential(size=4000)]
    sizes = np.array([1.0, 0.2, 2.0]) * X.std(0)
    model = sklearn.AdaptiveVAWRegressor().fit(X, X @ [1.0, -0.2, 2.0] + rng.normal(size=4000))
    assert model.feature_importances_ == pytest.approx(sizes / sizes.sum(), abs=0.03)
    assert not hasattr(model.set_params(method="paper").fit(X, X[:, 0]), "feature_importances_")
