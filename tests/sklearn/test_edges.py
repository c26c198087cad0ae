"""Unusual inputs, and what other libraries expect of an estimator."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sf_estimators import sklearn as sf
from tests import streams

X, Y = streams.classification(40, 2)


@pytest.mark.parametrize("name", sf.__all__)
@pytest.mark.parametrize(
    "y",
    [
        np.ma.masked_array(Y, np.arange(40) == 3),
        np.array([*Y[1:], "NaT"], "timedelta64[s]"),
        pd.Series([*Y[1:], pd.NA], dtype=object),
        [*Y[1:], None],
    ],
)
def test_a_missing_target_is_refused(name, y):
    with pytest.raises(ValueError, match="missing"):
        getattr(sf, name)().fit(X, y)
    with pytest.raises(ValueError, match="missing"):
        getattr(sf, name)().fit(X, Y).partial_fit(X, y)


@pytest.mark.parametrize("name", sf.__all__)
def test_every_kind_of_gap_is_nan(name):
    gaps = np.arange(80).reshape(40, 2) % 7 == 0
    objects = np.where(gaps, pd.NA, X)
    expected = getattr(sf, name)().fit(np.where(gaps, np.nan, X), Y).cumulative_loss_
    for table in (objects, pd.DataFrame(objects), np.ma.masked_array(X, gaps)):
        assert getattr(sf, name)().fit(table, Y).cumulative_loss_ == expected


def test_a_sparse_target_is_refused_by_name():
    with pytest.raises(TypeError, match="sparse"):
        sf.AdaptiveMeanRegressor().fit(X, sparse.csr_array(X))


def test_class_weights_name_labels_as_they_are():
    text = sf.AdaptiveLogisticClassifier(class_weight={"0": 1, "1": 3}).fit(X, Y.astype(str))
    twin = sf.AdaptiveLogisticClassifier().fit(X, Y, sample_weight=1 + 2 * Y)
    assert np.array_equal(text.predict_proba(X), twin.predict_proba(X))
    with pytest.raises(ValueError, match="class_weight"):
        sf.AdaptiveLogisticClassifier(class_weight={"1": 3}).fit(X, Y)


def test_a_model_fitted_on_the_hinge_loss_never_gives_probabilities():
    model = sf.SparseLinearClassifier("hinge").fit(X, Y)
    scores = model.decision_function(X)
    assert not hasattr(model.set_params(loss="log"), "predict_proba")
    assert np.array_equal(model.decision_function(X), scores)


@pytest.mark.parametrize("name", ["AdaptiveVAWRegressor", "SparseLinearClassifier"])
def test_dask_wrappers_show_the_fitted_attributes(name):
    from dask_ml.wrappers import Incremental, ParallelPostFit

    options = {"classes": [0, 1]} if "Classifier" in name else {}
    model = Incremental(getattr(sf, name)(), shuffle_blocks=False)
    for _ in range(2):
        model.partial_fit(X, Y, **options)
        assert np.array_equal(model.coef_, model.estimator_.coef_)
        assert model.cumulative_loss_ == model.estimator_.cumulative_loss_
    assert ParallelPostFit(getattr(sf, name)()).fit(X, Y).coef_.size == 2
    with pytest.raises(AttributeError, match="read-only"):
        model.estimator_.coef_ = 0 * model.coef_
