import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from river import ensemble, imblearn, neighbors
from sklearn.datasets import load_diabetes
from sklearn.metrics import balanced_accuracy_score, log_loss, mean_squared_error, roc_auc_score
from sklearn.model_selection import train_test_split

from sf_estimators import river, sklearn
from sf_estimators.core.columns.repeats import FRESH, Repeats, recognise, remember
from tests.real_use.streams import (
    CLASSIFIERS,
    REGRESSORS,
    chances,
    forecasts,
    labelled,
    measured,
    rows,
    taught,
)


@given(st.integers(0, 2**32), st.integers(2, 2000))
def test_the_table_holds_exactly_the_latest_rows(seed, n_keys):
    rng, repeats, latest = np.random.default_rng(seed), Repeats(256), []
    for key in rng.choice(rng.integers(1, 2**62, n_keys), 600).tolist():
        repeat = recognise(repeats.handle, key)
        assert (repeat.kind != FRESH) == (key in latest[-256:])
        remember(repeats.handle, repeat, 0.0)
        latest += [key] * (latest[-1:] != [key])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_each_row_three_times(name, seed):
    (X, y), (fresh, truth), make = labelled(1500, seed), labelled(2000, 9), getattr(river, name)
    once = log_loss(truth, chances(taught(make(), X, y), fresh))
    thrice = log_loss(truth, chances(taught(make(), X.repeat(3, 0), y.repeat(3)), fresh))
    assert thrice <= 1.04 * once


@pytest.mark.parametrize("name", [*REGRESSORS, "AggregatedRegressor"])
def test_copies_a_few_rows_apart(name):
    def make():
        members = [
            river.AdaptiveVAWRegressor(),
            neighbors.KNNRegressor(1, neighbors.LazySearch(20)),
        ]
        return getattr(river, name)(*[members] * name.startswith("Agg"))

    (X, y), (fresh, truth) = measured(800, 0), measured(1000, 9)
    order = np.tile(np.arange(800).reshape(-1, 4), 3).ravel()
    once, thrice = taught(make(), X, y), taught(make(), X[order], y[order])
    losses = [mean_squared_error(truth, forecasts(model, fresh)) for model in (once, thrice)]
    assert losses[1] <= 1.06 * losses[0]
    lower, upper = np.array([thrice.predict_interval_one(x) for x in rows(fresh)]).T
    assert 0.84 < np.mean((lower <= truth) & (truth <= upper)) < 0.96


def test_inside_online_bagging():
    (X, y), (fresh, truth) = labelled(1500, 0), labelled(1500, 9)
    alone = river.AdaptiveLogisticClassifier()
    bag = ensemble.LeveragingBaggingClassifier(alone.clone(), 3, seed=0)
    losses = [log_loss(truth, chances(taught(model, X, y), fresh)) for model in (alone, bag)]
    assert losses[1] <= 1.08 * losses[0]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_behind_an_over_sampler(seed):
    (X, y), (fresh, truth) = labelled(6000, seed, -4.8), labelled(20_000, 9, -4.8)
    alone = river.AdaptiveLogisticClassifier()
    sampled = imblearn.RandomOverSampler(alone.clone(), {False: 0.5, True: 0.5}, seed=0)
    areas = [roc_auc_score(truth, chances(taught(m, X, y), fresh)) for m in (alone, sampled)]
    assert areas[1] >= areas[0] - 0.03


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_a_table_that_was_over_sampled_beforehand(name):
    (X, y), (fresh, truth) = labelled(2000, 0, -4.0), labelled(5000, 9, -4.0)
    order = np.r_[np.flatnonzero(~y), np.resize(np.flatnonzero(y), (~y).sum())]
    model = getattr(sklearn, name)().fit(X[order], y[order])
    best = roc_auc_score(truth, fresh[:, :3].sum(1))
    assert roc_auc_score(truth, model.decision_function(fresh)) >= best - 0.03
    assert balanced_accuracy_score(truth, model.predict(fresh)) >= 0.75


@pytest.mark.parametrize("seed", [0, 1])
def test_ten_epochs_of_regression(seed):
    X, fresh, y, truth = train_test_split(*load_diabetes(return_X_y=True), random_state=seed)
    model, losses, rng = sklearn.AKAARRegressor(), [], np.random.default_rng(0)
    for _ in range(10):
        order = rng.permutation(len(y))
        losses.append(
            mean_squared_error(truth, model.partial_fit(X[order], y[order]).predict(fresh))
        )
    assert losses[-1] <= 1.05 * losses[0]
    lower, upper = model.predict_interval(fresh)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.8


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_ten_epochs_of_classification(name):
    (X, y), (fresh, truth), model = labelled(400, 0), labelled(2000, 9), getattr(sklearn, name)()
    losses = [
        log_loss(truth, model.partial_fit(X, y, [False, True]).predict_proba(fresh))
        for _ in range(10)
    ]
    assert losses[-1] <= 1.05 * losses[0]


def test_few_distinct_rows_still_follow_a_drift():
    X = np.random.default_rng(0).integers(0, 2, (3000, 3)).astype(float)
    y = (X[:, 0] > 0) ^ (np.arange(3000) >= 2500)
    model = taught(river.AdaptiveLogisticClassifier(), X, y)
    assert log_loss(y[-50:], chances(model, X[-50:])) < 0.1
