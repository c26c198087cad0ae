import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from sf_estimators import river, sklearn
from tests.real_use.streams import (
    CLASSIFIERS,
    REGRESSORS,
    chances,
    forecasts,
    labelled,
    measured,
    taught,
)

SCHEMES = {
    "jump": np.repeat([1e-6, 1.0], 1000),
    "fall": np.repeat([1e6, 1.0], 1000),
    "recency": 0.99 ** np.arange(2000)[::-1],
    "wild": np.random.default_rng(5).lognormal(0, 2, 2000),
}


def turning(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(2000, 1))
    return X, np.linspace(-1, 3, 2000) * X[:, 0] + 0.1 * rng.normal(size=2000), rng


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_the_regressor_is_weighted_least_squares(scheme, method):
    for seed in range(3):
        (X, y, _), weights = turning(seed), SCHEMES[scheme]
        ours = getattr(sklearn.AdaptiveVAWRegressor(), method)(X, y, weights)
        assert ours.coef_ == pytest.approx(LinearRegression().fit(X, y, weights).coef_, abs=0.08)


@pytest.mark.parametrize("scheme", ["jump", "fall", "recency"])
def test_the_mean_is_the_weighted_mean(scheme):
    y, weights = np.linspace(10, 20, 2000), SCHEMES[scheme]
    ours = sklearn.AdaptiveMeanRegressor().partial_fit(y[:, None], y, weights)
    assert ours.predict([[0]]) == pytest.approx(np.average(y, weights=weights), rel=0.015)


@pytest.mark.parametrize("scheme", ["jump", "fall"])
@pytest.mark.parametrize("name", [*CLASSIFIERS, "SparseLinearClassifier"])
def test_light_rows_hardly_count_in_either_order(name, scheme):
    (X, y), (fresh, truth), weights = labelled(2000, 0), labelled(1000, 9), SCHEMES[scheme]
    model = getattr(sklearn, name)().partial_fit(
        X, y ^ (weights < weights.max()), [False, True], weights
    )
    assert model.score(fresh, truth) > 0.72


@pytest.mark.parametrize("name", [*REGRESSORS, "AdaptiveMeanRegressor"])
def test_only_ratios_matter(name):
    (X, y), weights = measured(400, 0), SCHEMES["wild"]
    one, other = (taught(getattr(river, name)(), X, y, k * weights) for k in (1.0, 3e-9))
    assert forecasts(one, X[:9] + 0.1) == pytest.approx(forecasts(other, X[:9] + 0.1), rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_weight_finds_a_rare_class(seed):
    (X, y), (fresh, truth) = labelled(10_000, seed, -6.7), labelled(15_000, 9, -6.7)
    peer = LogisticRegression(class_weight="balanced").fit(X, y)
    area = roc_auc_score(truth, peer.decision_function(fresh))
    found = balanced_accuracy_score(truth, peer.predict(fresh))
    for name in [*CLASSIFIERS, "SparseLinearClassifier"]:
        model = getattr(sklearn, name)(class_weight="balanced").fit(X, y)
        scores = model.decision_function(fresh)
        assert roc_auc_score(truth, scores) >= area - 0.03, name
        assert balanced_accuracy_score(truth, scores > 0) >= found - 0.06, name
    stream = taught(river.AdaptiveLogisticClassifier(), X, y, np.where(y, 200.0, 1.0))
    assert roc_auc_score(truth, chances(stream, fresh)) >= area - 0.04
