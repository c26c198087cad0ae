"""What a river user sees of the linear models."""

import pickle

import numpy as np
import pytest
from river import datasets, evaluate, linear_model, metrics, multiclass, preprocessing

from sf_estimators import river as sf
from tests import streams


def test_before_learning():
    assert sf.AdaptiveVAWRegressor().predict_one({"a": 1}) == 0.0
    assert sf.AdaptiveVAWRegressor().predict_interval_one({}) == (-np.inf, np.inf)
    assert sf.AdaptiveLogisticClassifier().predict_proba_one({"a": 1}) == {}
    assert sf.AdaptiveLogisticClassifier().predict_one({"a": 1}) is None
    known = sf.AdaptiveLogisticClassifier(classes=["x", "y", "z"]).predict_proba_one({"a": 1})
    assert known == pytest.approx(dict.fromkeys("xyz", 1 / 3))


def test_labels_are_discovered():
    model = sf.AdaptiveLogisticClassifier()
    for _ in range(10):
        model.learn_one({"a": 1}, ("any", "hashable"))
    assert model.predict_proba_one({"a": 1}) == {("any", "hashable"): 1.0}
    model.learn_one({"a": 2}, np.True_)
    assert list(model.predict_proba_one({})) == [("any", "hashable"), False, True]
    assert model.cumulative_loss == 0
    with pytest.raises(TypeError, match="hashable"):
        model.learn_one({"a": 1}, [1])


@pytest.mark.parametrize("method", ["auto", "fast"])
@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_weights_are_in_the_users_units(method):
    X, y = streams.regression()
    model, unit = sf.AdaptiveVAWRegressor(method), np.array([1e6, 1e-3, 1])
    streams.forecasts(model, (X + np.array([0, 0, 4])) * unit, y)
    assert list(model.weights.values()) * unit == pytest.approx([2, -1, 0.5], abs=0.06)
    assert model.intercept == pytest.approx(1, abs=0.25)
    assert sum(model.expert_weights.values()) == pytest.approx(1)
    lines = model.debug_one({0: 1e7, 1: None}, decimals=0).splitlines()
    # The default's contributions are of its forecast, which is shrunk so far from its rows.
    part = 20 if method == "paper" else model.contributions_one({0: 1e7, 1: None})[0]
    assert lines[1].split() == ["0", "10,000,000", "0", f"{part:.0f}"]
    assert 17 < part <= 20
    assert "missing" in lines[-1]


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveLogisticClassifier(),
        sf.AdaptiveLogisticClassifier("paper"),
        sf.SparseLinearClassifier(),
    ],
)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_class_weights_sum_up_the_forecast(model, n_classes):
    X, y = streams.classification(n_classes=n_classes)
    model, x = model.clone(), {0: 30.0, 1: -20.0, 2: 10.0}
    streams.forecasts(model, 100 * X, y)
    scores = {k: model.intercept[k] + sum(w[j] * x[j] for j in x) for k, w in model.weights.items()}
    p = model.predict_proba_one(x)
    assert scores[1] - scores[0] == pytest.approx(np.log(p[1] / p[0]), abs=0.05)
    assert model.debug_one(x).startswith(f"Score of {model.predict_one(x)}")


@pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")
def test_row_weights_scale_the_loss():
    X, _ = streams.regression(4000)
    y = np.arange(4000) % 2
    regressor, classifier = sf.AdaptiveVAWRegressor(drift=False), sf.AdaptiveLogisticClassifier()
    sparse = sf.SparseLinearClassifier()
    for model in (regressor, classifier, sparse):
        streams.forecasts(model, X, y, weights=1 + 3 * y)
    assert regressor.predict_one({}) == pytest.approx(0.8, abs=0.02)
    assert classifier.predict_proba_one({})[1] == pytest.approx(0.8, abs=0.03)
    assert sparse.predict_proba_one({})[1] == pytest.approx(0.8, abs=0.05)


def test_drift_follows_a_changed_target():
    X, y = streams.regression()
    y[1500:] *= -1
    errors = [
        np.mean((streams.forecasts(sf.AdaptiveVAWRegressor(drift=drift), X, y) - y)[2000:] ** 2)
        for drift in (True, False)
    ]
    assert errors[0] < 0.4 < 5 < errors[1]


def test_alpha_adds_an_expert():
    plain, more = (sf.AdaptiveVAWRegressor(alpha=a).expert_weights for a in (None, 7.0))
    assert more.keys() - plain.keys() == {"ridge(penalty=7)", "shrunk ridge(penalty=7)"}


def test_many_keys_that_come_one_by_one():
    rng, model = np.random.default_rng(0), sf.AdaptiveVAWRegressor(drift=False)
    keys = rng.integers(0, 300, 3000)
    played = streams.forecasts(model, [{f"k{key}": 1} for key in keys], keys % 7)
    assert np.mean((played - keys % 7)[-500:] ** 2) < 0.05


@pytest.mark.parametrize(("coverage", "growth"), [(0.5, 1), (0.9, 1), (0.99, 1), (0.9, 5)])
@pytest.mark.parametrize("kind", [sf.AdaptiveVAWRegressor, sf.AdaptiveMeanRegressor])
def test_intervals_cover_skewed_errors(kind, coverage, growth):
    X, y = streams.regression()
    y += np.random.default_rng(1).exponential(size=len(y)) * np.linspace(1, growth, len(y))
    model, hits = kind(), []
    for x, target in zip(streams.rows(X), y, strict=True):
        lower, upper = model.predict_interval_one(x, coverage)
        hits.append(lower <= target <= upper)
        model.learn_one(x, target)
    assert np.mean(hits) == pytest.approx(coverage, abs=0.02)
    with pytest.raises(ValueError, match="coverage"):
        model.predict_interval_one({}, 90)


@pytest.mark.parametrize(
    "model",
    [
        sf.AdaptiveVAWRegressor(),
        sf.AdaptiveLogisticClassifier(),
        sf.AKAARRegressor(budget=8),
        sf.KernelLogisticClassifier(budget=8),
    ],
)
def test_memory_is_flat(model):
    X, y = streams.classification(4000)
    model, sizes = model.clone({"memory": 500} if hasattr(model, "memory") else {}), []
    for part in (slice(1000), slice(1000, None)):
        streams.forecasts(model, X[part], y[part])
        sizes.append(len(pickle.dumps(model)))
    assert sizes[0] == sizes[1]


def test_beats_rivers_default_pipeline_on_real_data():
    def loss(model):
        stream = datasets.Phishing()
        return evaluate.progressive_val_score(stream, model, metrics.LogLoss()).get()

    peer = preprocessing.StandardScaler() | linear_model.LogisticRegression()
    assert loss(sf.AdaptiveLogisticClassifier()) < 0.85 * loss(peer)


def test_in_one_vs_rest_and_in_a_pipeline():
    model = multiclass.OneVsRestClassifier(sf.AdaptiveLogisticClassifier())
    stream = datasets.ImageSegments().take(600)
    assert evaluate.progressive_val_score(stream, model, metrics.Accuracy()).get() > 0.8
    pipeline = preprocessing.OneHotEncoder() | sf.AdaptiveVAWRegressor()
    for colour in ["red", "green", "blue"] * 30:
        pipeline.learn_one({"colour": colour}, len(colour), w=2.0)
    assert pipeline.predict_one({"colour": "green"}) == pytest.approx(5, abs=0.1)
    assert "colour_green" in pipeline.debug_one({"colour": "green"})
