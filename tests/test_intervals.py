import numpy as np
import pytest

from sf_estimators import river, sklearn
from tests import streams

MODELS = [
    river.AdaptiveVAWRegressor(),
    river.AKAARRegressor(budget=8, memory=256),
    river.AdaptiveRegressor(memory=256),
]


def noisy(seed, n_rows=5000):
    """The noise grows tenfold along column 0, which has no other effect."""
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 3))
    return X, 5 * X[:, 1] + (0.1 + 0.9 * X[:, 0]) * rng.normal(size=n_rows)


def bands(model, X, y, coverage=0.9):
    ends = []
    for x, target in zip(streams.rows(X), y.tolist(), strict=True):
        ends.append(model.predict_interval_one(x, coverage))
        model.learn_one(x, target)
    return np.transpose(ends)


def by_fifth(X, held):
    return np.array([held[(5 * X[:, 0]).astype(int) == k].mean() for k in range(5)])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("model", [*MODELS, river.AdaptiveVAWRegressor(horizon=10)], ids=str)
def test_quiet_and_noisy_rows_are_covered_alike(model, seed):
    X, y = noisy(seed)
    lower, upper = bands(model.clone(), X, y)
    assert by_fifth(X, (lower <= y) & (y <= upper)) == pytest.approx(0.895, abs=0.065)


@pytest.mark.parametrize("epochs", [1, 4])
def test_a_fitted_model_covers_them_alike(epochs):
    (X, y), (fresh, truth), model = noisy(0, 3000), noisy(1), sklearn.AdaptiveVAWRegressor()
    for _ in range(epochs):
        model.partial_fit(X, y)
    lower, upper = model.predict_interval(fresh)
    assert by_fifth(fresh, (lower <= truth) & (truth <= upper)) == pytest.approx(0.89, abs=0.075)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        river.AdaptiveVAWRegressor("paper"),
        river.AdaptiveMeanRegressor(),
        river.SparseLinearRegressor(),
        river.AggregatedRegressor([river.AdaptiveMeanRegressor(), river.SparseLinearRegressor()]),
    ],
    ids=str,
)
def test_skewed_noise_misses_on_both_sides(model, sign):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(2500, 2)), sign * (rng.exponential(size=2500) - 1)
    lower, upper = bands(model.clone(), X, y)
    assert [np.mean((y < lower)[500:]), np.mean((y > upper)[500:])] == pytest.approx(
        [0.05, 0.05], abs=0.02
    )


def test_units_change_nothing():
    X, y = noisy(0, 600)
    scaled = bands(MODELS[0].clone(), X * [1e9, -1e-9, 1] + [5e9, 0, 3], 1e20 * (y + 7))
    assert scaled / 1e20 - 7 == pytest.approx(bands(MODELS[0].clone(), X, y), abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_common_copies_get_narrow_intervals_and_new_rows_keep_theirs(seed):
    rng, model, notes = np.random.default_rng(seed), river.AKAARRegressor(budget=16), ([], [])
    X, noise = rng.normal(size=(1800, 3)), rng.normal(size=1800)
    for x, y in zip(streams.rows(X), X[:, 0] + noise, strict=True):
        for copy in range(1 + (rng.random() < 0.4)):
            lower, upper = model.predict_interval_one(x, coverage=0.8)
            notes[copy].append((lower <= y <= upper, upper - lower))
            model.learn_one(x, y)
    (covered, width), (copies_covered, copies_width) = (np.mean(n[-400:], axis=0) for n in notes)
    assert covered == pytest.approx(0.8, abs=0.05)
    assert copies_covered > 0.75
    assert copies_width < width / 4
