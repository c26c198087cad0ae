"""The contract of `Family`, on every family in the package, inside a learner."""

import pickle

import numpy as np
import pytest

from sf_estimators import sklearn
from sf_estimators.core.columns.roles import CATEGORY, NUMBER
from sf_estimators.core.experts.family import Family
from sf_estimators.core.experts.forest.family import Forest
from sf_estimators.core.experts.monotone import Monotone
from sf_estimators.core.runtime import saving
from tests.core.experts.rows import step


class LastTarget(Family):
    """Leaves all that it can to the defaults."""

    last = 0.0

    def step(self, rows, Z, weight, wanted, out):
        out[:] = self.last
        if weight > 0:
            self.last = rows.notes["y"][0]


def fresh(n_classes):
    options = {"drift": True, "memory": 128}
    if n_classes:
        return sklearn.AdaptiveClassifier(**options)._new_learner().with_labels(n_classes)
    learner = sklearn.AKAARRegressor(budget=16, **options)._new_learner()
    return type(learner)([*learner.pool.families, Forest(400, 0), LastTarget()], certify=True)


def table(n, n_classes, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(n, 2)), rng.integers(1, 6, n)]
    y = np.sin(2 * X[:, 0]) + X[:, 2] % 2 + 0.3 * rng.normal(size=n)
    return X, np.digitize(y, [0.5, 1.2][: n_classes - 1]) if n_classes else y


def trained(n_classes):
    learner = fresh(n_classes).suited(np.array([NUMBER, NUMBER, CATEGORY]))
    learner.learn(*table(500, n_classes, 0), np.ones(500))
    return learner


CASES = [
    (n_classes, position)
    for n_classes in (0, 2, 3)
    for position in range(len(fresh(n_classes).pool.families) + 1)  # with the level effects
]


class Case:
    def __init__(self, n_classes, position):
        self.learner, self.n_classes = trained(n_classes), n_classes
        self.family = self.learner.pool.families[position]
        self.X, self.y = table(40, n_classes, 1)

    def rows(self, X, y=0, weight=0.0, learner=None):
        learner = learner or self.learner
        rows = learner.new_rows(X)
        rows.notes["given_y"], rows.notes["given_weight"] = y, weight
        learner.route.read(rows)
        rows.base[:] = 1 / max(self.n_classes, 1)
        return rows

    def step(self, family, rows, function=None):
        return step(family, rows, rows.notes["weight"].item(0), function)

    def laid_out(self, family, *more_roles):
        roles = np.array([NUMBER, NUMBER, CATEGORY, *more_roles])
        return family.laid_out(roles, roles, self.n_classes)

    def forecasts(self, family):
        return np.concatenate([self.step(family, self.rows(x[None])) for x in self.X], axis=1)

    def teach(self, family):
        for x, y in zip(self.X, self.y, strict=True):
            self.step(family, self.rows(x[None], y, 1.0))
            family.upkeep()
        return family


def saved(family):
    return pickle.dumps(saving._flatten(family))


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    return Case(*request.param)


def test_every_family_is_covered():
    covered = {type(family) for n in (0, 2) for family in trained(n).pool.families}
    covered.add(Monotone)  # it needs constrained slots, and has `tests/test_monotonic.py`
    assert {kind for kind in Family.__subclasses__() if kind.__module__.startswith("sf_")} < covered


def test_a_forecast_is_finite_and_changes_nothing(case):
    before, forecasts = saved(case.family), case.forecasts(case.family)
    assert np.isfinite(forecasts).all()
    assert saved(case.family) == before
    assert not case.n_classes or forecasts.sum(axis=-1) == pytest.approx(1)


def test_a_forecast_never_reads_the_target(case):
    blind = case.step(case.family, case.rows(case.X[:1]))
    for y in (0, 1):
        learned = case.step(case.family.copy(), case.rows(case.X[:1], y, 1.0))
        assert np.array_equal(learned, blind)


def test_a_weight_of_zero_teaches_nothing(case):
    before = saved(case.family)
    case.step(case.family, case.rows(case.X[:1], 1, 0.0))
    assert saved(case.family) == before
    assert saved(case.teach(case.family.copy())) != before


def test_blocks_equal_rows(case):
    before, frozen = saved(case.family), case.family.block_step(np.ones(len(case.family.names())))
    block = case.step(case.family, case.rows(case.X), frozen)
    assert block == pytest.approx(case.forecasts(case.family), abs=1e-8)
    assert saved(case.family) == before


def test_a_new_column_of_zeros_changes_no_forecast(case):
    before, wide = saved(case.family), case.laid_out(case.family, NUMBER)
    rows = case.rows(np.c_[case.X[:1], 0.0], learner=case.learner.widened(4))
    wide.check_sizes(n_columns=4, n_classes=case.n_classes)
    assert case.step(wide, rows) == pytest.approx(case.forecasts(case.family)[:, :1], abs=1e-10)
    assert saved(case.family) == before


def test_a_loaded_family_goes_on_bit_for_bit(case):
    loaded = saving._restore(pickle.loads(saved(case.family)))
    loaded.check_sizes(n_columns=3, n_classes=case.n_classes)
    twins = case.teach(loaded), case.teach(case.family.copy())
    assert np.array_equal(*map(case.forecasts, twins))


def test_a_restarted_family_has_forgotten(case):
    columns = case.learner.encoder.columns
    twins = case.family, case.teach(case.family.copy())
    assert len({saved(case.laid_out(twin.restarted(columns))) for twin in twins}) == 1


@pytest.mark.parametrize("n_classes", [0, 3])
def test_a_row_and_a_run_of_rows_take_the_same_route(n_classes):
    (X, y), by_row = table(200, n_classes, 1), trained(n_classes)
    X[::50, 0], X[101], at_once = np.geomspace(5, 300, 4), X[100], by_row.copy()
    at_once.learn(X, y, np.ones(200))
    for x, target in zip(X, y.tolist(), strict=True):
        by_row.predict_one(x)
        by_row.learn_one(x, target, 1.0)
    assert np.array_equal(at_once.predict(X), [by_row.predict_one(x) for x in X])
