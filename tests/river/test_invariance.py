"""Units, origins and the order of keys must not matter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sf_estimators import river as sf
from tests import streams

# Their streams change on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")

SEEDS = st.integers(0, 2**32)
few = settings(max_examples=6)


def mixed_table(rng, n_rows=500):
    """Continuous, discrete, rare, late, trending, jumping and gappy columns."""
    t, normal = np.arange(n_rows), lambda: rng.normal(size=n_rows)
    columns = [
        normal(),
        rng.integers(0, 2, n_rows),
        rng.choice([0, 1, 2, 4, 8, 16, 64, 512], n_rows, p=[0.5, 0.3] + [0.2 / 6] * 6),
        rng.random(n_rows) < 0.02,
        rng.integers(0, 5, n_rows) * (t > 300),
        t,
        normal() + 40 * (t > 380),
        np.where(rng.random(n_rows) < 0.1, np.nan, normal()),
    ]
    X = np.column_stack(columns)
    return X, X[:, 0] + X[:, 1] + np.sin(X[:, 4]) + normal()


def units(rng, size=None):
    return 10 ** rng.uniform(-8, 8, size) * rng.choice([-1, 1], size)


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveVAWRegressor(),
        sf.AdaptiveVAWRegressor("fast"),
        sf.AKAARRegressor(budget=32),
        sf.AdaptiveRegressor(),
    ],
)
@few
@given(SEEDS, st.booleans())
def test_regressors_ignore_units_and_origins(model, seed, discrete):
    rng = np.random.default_rng(seed)
    X, y = mixed_table(rng)
    y = np.round(y) if discrete else y
    unit, origin = units(rng), 100 * rng.normal()
    moved = (X + 100 * rng.normal(size=8)) * units(rng, 8)
    played = streams.forecasts(model.clone(), moved, (y + origin) * unit) / unit - origin
    assert played[1:] == pytest.approx(streams.forecasts(model.clone(), X, y)[1:], abs=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveLogisticClassifier(),
        sf.AdaptiveLogisticClassifier("fast"),
        sf.KernelLogisticClassifier(budget=32),
        sf.AdaptiveClassifier(),
        sf.SparseLinearClassifier(),
    ],
)
@few
@given(SEEDS, st.integers(2, 4))
def test_classifiers_ignore_units_and_origins(model, seed, n_classes):
    rng = np.random.default_rng(seed)
    X, y = mixed_table(rng)
    y = np.digitize(y, np.arange(n_classes - 1))
    origins = 0 if isinstance(model, sf.SparseLinearClassifier) else 100 * rng.normal(size=8)
    played = streams.forecasts(model.clone(), (X + origins) * units(rng, 8), y)
    assert played == pytest.approx(streams.forecasts(model.clone(), X, y), abs=1e-5, nan_ok=True)


def test_a_value_that_lands_on_a_median_between_two_others():
    rng = np.random.default_rng(61)
    X, y = 1.0 * rng.integers(0, 5, (40, 2)), rng.random(40) < 0.5
    played = [streams.forecasts(sf.AdaptiveLogisticClassifier(), Z, y) for Z in (X, 0.37 * X + 3.3)]
    assert played[0][1:] == pytest.approx(played[1][1:], abs=1e-9)


@few
@given(SEEDS)
def test_paper_methods_ignore_a_common_unit(seed):
    rng = np.random.default_rng(seed)
    (X, y), unit, target_unit = mixed_table(rng, 200), units(rng), units(rng)
    model = sf.AdaptiveVAWRegressor("paper")
    played = streams.forecasts(model.clone(), X * unit, y * target_unit) / target_unit
    assert played == pytest.approx(streams.forecasts(model, X, y), abs=1e-5)
    model = sf.AdaptiveLogisticClassifier("paper", classes=[False, True])
    played = streams.forecasts(model.clone(), X * unit, y > 0)
    assert played == pytest.approx(streams.forecasts(model, X, y > 0), abs=1e-5)


@pytest.mark.parametrize("unit", [1e-200, 1e140])
def test_targets_whose_squares_leave_the_floats(unit):
    X, y = streams.regression(300)
    played = streams.forecasts(sf.AdaptiveVAWRegressor(), X, y * unit) / unit
    assert played == pytest.approx(streams.forecasts(sf.AdaptiveVAWRegressor(), X, y), abs=1e-5)


@pytest.mark.parametrize(
    "kind", [sf.AdaptiveVAWRegressor, sf.AdaptiveLogisticClassifier, sf.SparseLinearClassifier]
)
def test_order_of_keys_of_mixed_types(kind):
    keys, rng = ["b", 3, ("a", 1), None, 2.5, frozenset("xy")], np.random.default_rng(0)
    X, y = streams.classification(300, 6)
    rows = [dict(zip(keys, x, strict=True)) for x in X.tolist()]
    shuffled = [{keys[j]: x[keys[j]] for j in rng.permutation(6)} for x in rows]
    np.testing.assert_array_equal(*(streams.forecasts(kind(), r, y) for r in (rows, shuffled)))


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveVAWRegressor(),
        sf.AdaptiveLogisticClassifier(),
        sf.AKAARRegressor(budget=32),
        sf.AKAARRegressor("paper", budget=32),
        sf.AdaptiveRegressor(),
        sf.AdaptiveClassifier(),
        sf.KernelLogisticClassifier(budget=32),
    ],
)
def test_an_absent_key_is_zero(model):
    X, y = streams.classification(400, 4)
    X[:10, 2] = X[:300, 3] = X[100:150, 0] = 0
    sparse = [{j: v for j, v in x.items() if v} for x in streams.rows(X)]
    played = streams.forecasts(model.clone(), sparse, y)
    assert played == pytest.approx(streams.forecasts(model.clone(), X, y), abs=1e-8, nan_ok=True)
