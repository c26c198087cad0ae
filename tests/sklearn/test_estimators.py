"""What a scikit-learn user sees, beyond the common checks."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_breast_cancer, load_diabetes, load_iris
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sf_estimators import river as sf_river
from sf_estimators import sklearn as sf
from sf_estimators.core import model as core_model
from tests import reference, streams

# Their streams change on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sf_estimators.InputChangeWarning")

MODELS = [
    sf.AdaptiveVAWRegressor(),
    sf.AdaptiveVAWRegressor("paper"),
    sf.AKAARRegressor(budget=16),
    sf.AKAARRegressor("paper", budget=16),
    sf.AdaptiveMeanRegressor(),
    sf.AdaptiveLogisticClassifier(),
    sf.AdaptiveLogisticClassifier("paper"),
    sf.KernelLogisticClassifier(budget=16),
    sf.AdaptiveRegressor(),
    sf.AdaptiveClassifier(),
    sf.SparseLinearClassifier(),
    sf.SparseLinearRegressor(),
]


@pytest.fixture(params=MODELS, ids=repr)
def model(request):
    return clone(request.param)


@pytest.fixture
def table():
    X, y = streams.classification(700, 3, 3)
    X[400:, 1] += 100  # the frame moves after the warm-up
    X[::17, 2] = np.nan
    return X, y


def answers(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


def partial_fit(model, X, y, **options):
    return model.partial_fit(
        X, y, **options, **({"classes": [0, 1, 2]} if is_classifier(model) else {})
    )


@pytest.mark.parametrize("size", [1, 7, 300])
def test_fit_equals_partial_fit_in_any_chunks(model, table, size):
    (X, y), chunked = table, clone(model)
    for start in range(0, len(y), size):
        partial_fit(chunked, X[start : start + size], y[start : start + size])
    model.set_params(shuffle=False).fit(X, y)
    if hasattr(model, "forest_memory"):  # `fit` ends by growing one more forest
        assert model.cumulative_loss_ == chunked.cumulative_loss_
        model = partial_fit(clone(model), X, y)
    assert answers(chunked, X) == pytest.approx(answers(model, X), abs=1e-10)


def test_the_adapters_agree(model, table):
    X, y = table
    names = model.get_params().keys() - {"shuffle", "random_state", "verbose", "class_weight"}
    names -= {"categorical_features", "text_features", "n_jobs"}
    params = {name: getattr(model, name) for name in names}
    params |= {"classes": [0, 1, 2]} if is_classifier(model) else {}
    twin = getattr(sf_river, type(model).__name__)(**params)
    streams.forecasts(twin, X, y)
    assert partial_fit(model, X, y).cumulative_loss_ == pytest.approx(twin.cumulative_loss)
    assert model.predict(X) == pytest.approx([twin.predict_one(x) for x in streams.rows(X)])


def test_zero_weight_is_a_dropped_row(model, table):
    (X, y), kept = table, np.arange(700) % 3 > 0
    expected = answers(clone(model).fit(X[kept], y[kept]), X)
    assert np.array_equal(answers(model.fit(X, y, sample_weight=5.0 * kept), X), expected)
    before = pickle.dumps(model)
    assert pickle.dumps(partial_fit(model, X, y, sample_weight=np.zeros(700))) == before


@pytest.mark.parametrize("fault", ["infinite X", "missing y", "negative weight", "short y"])
@pytest.mark.parametrize("fitted", [False, True])
def test_a_refused_call_changes_nothing(model, table, fault, fitted):
    X, y = table
    before = pickle.dumps(model.fit(X, y) if fitted else model)
    X, y, weights = X[:9].copy(), y[:9].astype(float), np.ones(9)
    X[-1, 0] = np.inf if fault == "infinite X" else 0
    y[-1] = np.nan if fault == "missing y" else 0
    weights[-1] = -1 if fault == "negative weight" else 1
    y = y[:-1] if fault == "short y" else y
    with pytest.raises(ValueError, match=r"(?i)inf|nan|weight|inconsistent"):
        partial_fit(model, X, y, sample_weight=weights)
    with pytest.raises(ValueError, match=r"(?i)inf|nan|weight|inconsistent"):
        model.fit(pd.DataFrame(X, columns=list("abc")), y, sample_weight=weights)
    assert pickle.dumps(model) == before


def test_ctrl_c_leaves_the_model_usable_or_unfitted(model, table, monkeypatch):
    def interrupted(X, n_rows, progress, fixed):
        yield slice(n_rows // 2)
        raise KeyboardInterrupt

    X, y = table
    fitted = clone(model).fit(X, y)
    before = answers(fitted, X)
    with monkeypatch.context() as patch:
        patch.setattr(core_model, "chunks", interrupted)
        for call in (model.fit, fitted.fit, fitted.partial_fit):
            with pytest.raises(KeyboardInterrupt):
                call(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert np.array_equal(answers(fitted, X), before)


def test_expert_weights(model, table):
    if isinstance(model, sf.SparseLinearClassifier):
        assert not hasattr(model.fit(*table), "expert_weights_")
    else:
        assert sum(model.fit(*table).expert_weights_.values()) == pytest.approx(1)


def test_progress_bar(table, capsys):
    sf.AdaptiveVAWRegressor().fit(*table)
    assert not capsys.readouterr().err
    sf.AdaptiveVAWRegressor(verbose=True).fit(*table)
    assert "700/700" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["shuffle", "random_state", "verbose", "method", "alpha"])
def test_bad_parameter(table, name):
    with pytest.raises(ValueError, match="nonsense"):
        sf.AdaptiveVAWRegressor(**{name: "nonsense"}).fit(*table)


def test_frames_with_gaps():
    X, y = streams.regression(300)
    X[::9, 0] = np.nan
    expected = sf.AdaptiveVAWRegressor().fit(X, y).predict(X)
    nullable = pd.DataFrame(X, columns=list("abc")).convert_dtypes()
    for frame in (nullable, pl.DataFrame(X, list("abc"), nan_to_null=True)):
        model = sf.AdaptiveVAWRegressor().fit(frame, y)
        assert list(model.feature_names_in_) == list("abc")
        assert np.array_equal(model.predict(frame), expected)


def test_one_fit_matches_a_scaled_ridge_search():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    peer = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 4, 17)))
    ours, theirs = (cross_val_score(m, X, y).mean() for m in (sf.AdaptiveVAWRegressor(), peer))
    assert ours > theirs - 0.01


def test_in_a_search_and_in_calibration():
    X, y = load_iris(return_X_y=True)  # sorted by class
    pipeline = make_pipeline(PolynomialFeatures(), sf.AdaptiveLogisticClassifier())
    grid = {"adaptivelogisticclassifier__method": ["auto", "fast"]}
    assert GridSearchCV(pipeline, grid, cv=3).fit(X, y).best_score_ > 0.93
    X, y = load_breast_cancer(return_X_y=True)
    assert CalibratedClassifierCV(sf.AdaptiveLogisticClassifier()).fit(X, y).score(X, y) > 0.97


def test_regressor_summaries():
    X, y = streams.regression()
    model = sf.AdaptiveVAWRegressor().fit(X[:2000] * 10, y[:2000])
    coef, intercept = reference.least_squares(X[:2000] * 10, y[:2000])
    assert [*model.coef_, model.intercept_] == pytest.approx([*coef, intercept], rel=0.01)
    best = ((X[:2000] * 10 @ coef + intercept - y[:2000]) ** 2).sum() / 2
    assert 0 < model.cumulative_loss_ - best < model.regret_bound(coef, intercept)
    lower, upper = model.predict_interval(X[2000:] * 10)
    assert np.mean((lower <= y[2000:]) & (y[2000:] <= upper)) == pytest.approx(0.9, abs=0.04)
    with pytest.raises(ValueError, match="shape"):
        model.regret_bound(coef[:2])


@pytest.mark.parametrize("kind", [sf.AdaptiveLogisticClassifier, sf.SparseLinearClassifier])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_classifier_summaries(kind, n_classes):
    X, y = streams.classification(2000, 3, n_classes)
    model = kind().fit(X, y)
    assert model.coef_.shape == (1 if n_classes == 2 else 3, 3)
    pad = (int(n_classes == 2), 0)
    coef, intercept = np.pad(model.coef_, [pad, (0, 0)]), np.pad(model.intercept_, pad)
    own = reference.log_loss(X, y, coef, intercept)
    assert own == pytest.approx(-model.predict_log_proba(X)[np.arange(2000), y].sum(), rel=0.01)
    assert model.cumulative_loss_ - own <= model.regret_bound(model.coef_, model.intercept_) < 2000


def test_classes_and_class_weights():
    X, y = streams.classification(3000)
    rare = (y == 1) & (np.arange(3000) % 20 == 0)
    plain = sf.AdaptiveLogisticClassifier().fit(X, rare)
    balanced = sf.AdaptiveLogisticClassifier(class_weight="balanced").fit(X, rare)
    for model in (plain, balanced):
        batch = LogisticRegression(class_weight=model.class_weight).fit(X, rare)
        assert np.abs(model.predict_proba(X) - batch.predict_proba(X)).mean() < 0.03
    for model, labels, classes, cause in [
        (clone(balanced), rare, [False, True], "balanced"),
        (clone(plain), rare, None, "first call"),
        (plain, rare, [1, 2], "not the same"),
        (plain, y + 5, None, "not in"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.partial_fit(X, labels, classes=classes)


def test_partial_fit_goes_on_with_the_balance_that_fit_found():
    X, y = streams.classification(600, 3, 3)
    weights = dict(enumerate(400 / 3 / np.bincount(y[:400])))
    found, given = (
        sf.AdaptiveLogisticClassifier(class_weight=w).fit(X[:400], y[:400])
        for w in ("balanced", weights)
    )
    found = pickle.loads(pickle.dumps(found))
    for model in (found, given):
        model.partial_fit(X[400:][y[400:] > 0], y[400:][y[400:] > 0])
    assert found.predict_proba(X) == pytest.approx(given.predict_proba(X))


def test_paper_classifier_scores_well_where_no_intercept_is_needed():
    X, y = streams.classification(1000, 3, 3)
    ours, auto = (sf.AdaptiveLogisticClassifier(m).fit(X, y).score(X, y) for m in ("paper", "auto"))
    assert ours > auto - 0.01


def test_wide_tables():
    rng = np.random.default_rng(0)
    y = rng.integers(0, 10, 700)
    X = rng.normal(size=(10, 784))[y] + 2 * rng.normal(size=(700, 784))
    model = sf.AdaptiveLogisticClassifier().fit(X[:500], y[:500])
    assert model.score(X[500:], y[500:]) > 0.95
    with pytest.raises(ValueError, match="SparseLinearRegressor or SparseLinearClassifier"):
        model.fit(np.zeros((700, 2049)), y)
    with pytest.raises(ValueError, match="GiB"):
        sf.AdaptiveLogisticClassifier("paper").fit(X, y)


@pytest.mark.parametrize("loss", ["log", "hinge"])
def test_sparse_matrices_equal_dense_ones(loss):
    X, y = streams.classification(300, 8, 3)
    X[np.abs(X) < 1] = 0
    dense = sf.SparseLinearClassifier(loss).fit(X, y)
    padded = sparse.hstack([sparse.csr_matrix((300, 2**20)), X], format="csc")
    wide = sf.SparseLinearClassifier(loss).fit(padded, y)
    assert wide.decision_function(padded) == pytest.approx(dense.decision_function(X))
    assert wide.coef_[:, -8:] == pytest.approx(dense.coef_)
    assert hasattr(wide, "predict_proba") == (loss == "log")
    assert len(pickle.dumps(wide)) < 10_000


def test_fit_does_not_copy_the_table():
    X, y = streams.regression(100_000, 20)
    model = sf.AdaptiveVAWRegressor().fit(X[:300], y[:300])
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2
