import pickle

import numpy as np
import pandas as pd
import pytest

from sf_estimators import river as sf
from tests import streams


def waves(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 2))
    return X, np.sin(2 * X[:, 0]) * np.cos(X[:, 1]) + 0.1 * rng.normal(size=n_rows)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "fast", "kernel": "rbf", "gamma": 1.0, "alpha": 0.1},
        {"method": "paper"},
        {"budget": None},
        {"kernel": lambda A, B: np.exp(-np.abs(A[:, None] - B).sum(axis=-1))},
    ],
)
def test_learns_a_nonlinear_target(options):
    X, y = waves(400)
    played = streams.forecasts(sf.AKAARRegressor(**options), X, y)
    assert np.mean((played - y)[300:] ** 2) < 0.2 * y.var()


@pytest.mark.parametrize("shift", [4, 7, 10, 30, 1000])
@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_inputs_move_after_the_dictionary_is_full(shift):
    X, y = waves(3000)
    moved = X + shift * (np.arange(3000) >= 1000)[:, None]
    errors = (streams.forecasts(sf.AKAARRegressor(budget=64), moved, y) - y) ** 2
    assert errors[2000:].mean() < 2 * errors[500:1000].mean()
    losses = -np.log(streams.forecasts(sf.KernelLogisticClassifier(budget=64), moved, y > 0))
    assert losses[2000:].mean() < 1.3 * losses[500:1000].mean()


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("budget", [None, 64])
def test_repeated_rows_add_nothing(method, budget):
    X, y = waves(10)
    model, sizes = sf.AKAARRegressor(method, budget=budget), []
    for _ in range(2):
        played = streams.forecasts(model, np.tile(X, (30, 1)), np.tile(y, 30))
        sizes.append(len(pickle.dumps(model)))
    assert played[-10:] == pytest.approx(y, abs=0.05)
    assert sizes[0] == sizes[1]


def distance(A, B):
    return 1 + np.abs(A[:, None] - B).sum(axis=-1)


def negative(A, B):
    return -np.ones((len(A), len(B)))


def lopsided(A, B):
    return np.exp(-((A[:, None] - B - 0.5) ** 2).sum(axis=-1))


def flat(A, B):
    return np.ones(len(A))


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [(distance, "not positive"), (negative, "not positive"), (lopsided, "symm"), (flat, "shape")],
)
@pytest.mark.parametrize(
    "model", [sf.AKAARRegressor(), sf.AKAARRegressor("paper"), sf.KernelLogisticClassifier()]
)
def test_bad_kernel_loses_nothing(model, kernel, cause):
    X, y = waves(40)
    model = model.clone({"kernel": kernel})
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.learn_many(pd.DataFrame(X), pd.Series(y > 0))
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_exact_mode_refuses_before_memory_runs_out(method):
    X, y = waves(50_000)
    model = sf.AKAARRegressor(method, budget=None)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="Set a budget"):
        model.learn_many(pd.DataFrame(X), pd.Series(y))
    assert pickle.dumps(model) == before


def test_each_method_says_which_bound_it_has():
    with pytest.raises(ValueError, match="paper"):
        sf.AKAARRegressor().regret_bound(norm=1.0)
    with pytest.raises(ValueError, match="norm="):
        sf.AKAARRegressor("paper").regret_bound({"a": 1.0})
    with pytest.raises(ValueError, match="non-negative"):
        sf.AKAARRegressor("paper").regret_bound(norm=-1.0)
