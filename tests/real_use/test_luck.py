"""No few rows, and no shuffle, may spoil a model."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import average_precision_score, log_loss

from sf_estimators import river, sklearn
from tests import streams


@pytest.mark.parametrize(
    ("name", "options", "weight"),
    [
        ("AdaptiveClassifier", {"class_weight": "balanced"}, 1.0),
        ("AdaptiveClassifier", {"drift": True}, 8.0),
        ("KernelLogisticClassifier", {"budget": 16}, 8.0),
    ],
)
def test_three_surprising_rows_do_not_undo_a_fit(name, options, weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    at_risk = (abs(X[:, 0]) > 1.8) | (X[:, 1] * X[:, 2] < -1.5)
    y = rng.random(3000) < np.where(at_risk, 0.95, 0.01)
    model = getattr(sklearn, name)(**options).fit(X[:2000], y[:2000])
    before = average_precision_score(y[2000:], model.predict_proba(X[2000:])[:, 1])
    model.partial_fit(X[2000:][~at_risk[2000:]][:3], [True] * 3, sample_weight=[weight] * 3)
    after = average_precision_score(y[2000:], model.predict_proba(X[2000:])[:, 1])
    assert after > before - 0.05 > 0.8


def test_a_real_drift_is_followed_after_a_calm_spell():
    X = np.random.default_rng(0).normal(size=(2300, 2))
    y = (X[:, 0] > 0) ^ (np.arange(2300) >= 2000)
    chances = streams.forecasts(river.AdaptiveLogisticClassifier("fast"), X, y)
    assert np.mean(chances[2150:] > 0.5) > 0.9


def claims(seed):
    """The largest is a fifth or more of their total."""
    rng = np.random.default_rng(seed)
    return rng.uniform(size=(2000, 2)), (rng.random(2000) < 0.03) * rng.lognormal(7, 1.7, 2000)


@pytest.mark.parametrize("name", ["AdaptiveVAWRegressor", "AdaptiveRegressor"])
def test_forecasts_of_a_heavy_tail_add_up_whatever_the_shuffle(name):
    X, y = claims(0)
    for seed in range(4):
        model = getattr(sklearn, name)(random_state=seed).fit(X, y)
        assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.02)


@pytest.mark.parametrize("n_sentinels", [1, 2])
def test_a_sentinel_is_no_part_of_the_total(n_sentinels):
    X, y = claims(0)
    spoiled = np.where(np.arange(2000) < n_sentinels, 1e12, y)
    model = sklearn.AdaptiveVAWRegressor("fast").fit(X, spoiled)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.02 if n_sentinels == 1 else 0.5)


def test_categories_that_say_nothing_do_no_harm():
    """Most rows have the usual level of each, so the others' means look like wild values."""
    rng = np.random.default_rng(0)
    X, y = streams.regression(1600)
    idle = np.where(rng.random((1600, 20)) < 0.97, "usual", rng.choice([*"abcd"], (1600, 20)))
    frame = pd.concat([pd.DataFrame(X), pd.DataFrame(idle)], axis=1, ignore_index=True)
    best = np.mean((LinearRegression().fit(X[:600], y[:600]).predict(X[600:]) - y[600:]) ** 2)
    for seed in range(4):
        model = sklearn.AdaptiveVAWRegressor("fast", random_state=seed).fit(frame[:600], y[:600])
        assert streams.loss(model, frame[600:], y[600:]) < 1.05 * best


def test_numbers_that_echo_a_category_do_not_hide_its_effect():
    rng = np.random.default_rng(0)
    day = rng.integers(7, size=2000)
    effect = np.array([1.0, 1.1, 1.2, 1.1, 0.9, -2.0, -3.0])[day]
    echoes = effect[:, None] + rng.normal(size=(2000, 1)) + 0.2 * rng.normal(size=(2000, 8))
    frame = pd.DataFrame(echoes).add_prefix("echo").assign(day=[f"d{k}" for k in day])
    y = effect + 0.5 * rng.normal(size=2000)
    model = sklearn.AdaptiveVAWRegressor("fast").fit(frame[:1000], y[:1000])
    assert model.feature_importances_[-1] > 0.5
    assert streams.loss(model, frame[1000:], y[1000:]) < 1.1 * 0.5**2


@pytest.mark.parametrize("name", ["AdaptiveLogisticClassifier", "AdaptiveClassifier"])
def test_late_labels_that_come_in_runs_are_not_trusted(name):
    """A label keeps its value for about 30 rows, so one that is 100 rows old says nothing."""
    rng, model, chances = np.random.default_rng(1), getattr(river, name)(horizon=101), []
    y = (np.cumsum(rng.random(800) < 1 / 30) % 2).tolist()
    rows = streams.rows(rng.normal(size=(800, 1)))
    for t, x in enumerate(rows):
        chances.append(model.predict_proba_one(x).get(1, 0.0))
        if t >= 100:
            model.learn_one(rows[t - 100], y[t - 100])
    assert log_loss(y[250:], chances[250:]) < 0.8  # an even chance has 0.69
    assert model.cumulative_loss - 699 * np.log(2) <= model.regret_bound({})


def small_table(n_classes):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2400, 20))
    scores = X[:, :6] @ rng.normal(size=(6, n_classes)) + rng.gumbel(size=(2400, n_classes))
    return X, scores.argmax(axis=1)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_small_table_gives_a_batch_solvers_loss_at_every_shuffle(n_classes):
    X, y = small_table(n_classes)
    models = [sklearn.AdaptiveLogisticClassifier(random_state=seed) for seed in range(5)]
    peers = [LogisticRegression(C=c) for c in (0.1, 0.3, 1)]
    ours, theirs = (
        [log_loss(y[400:], model.fit(X[:400], y[:400]).predict_proba(X[400:])) for model in each]
        for each in (models, peers)
    )
    assert max(ours) < 1.02 * np.median(ours)
    assert max(ours) < 1.03 * min(theirs)


def test_the_refit_learns_no_rows_target_from_its_own_levels_or_copies():
    """The ids and the shops tell nothing, and each row comes twice."""
    X, y = small_table(2)
    X = pd.DataFrame(X).add_prefix("x")
    rng = np.random.default_rng(1)
    idle = X.assign(id=rng.integers(900, size=2400), shop=rng.integers(2, size=2400))
    rows, losses = np.tile(np.arange(900), 2), []
    for table, levels in ((X, None), (idle, ["id", "shop"])):
        model = sklearn.AdaptiveLogisticClassifier(categorical_features=levels)
        model.fit(table.iloc[rows], y[rows])
        losses.append(log_loss(y[900:], model.predict_proba(table[900:])))
    assert losses[1] < 1.05 * losses[0]
