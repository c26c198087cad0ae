"""scikit-learn's own checks."""

import pytest
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sf_estimators import sklearn as sf

MODELS = [
    *(sf.AdaptiveVAWRegressor(method) for method in ("auto", "fast", "paper")),
    *(sf.AdaptiveLogisticClassifier(method) for method in ("auto", "fast", "paper")),
    sf.AKAARRegressor(),
    sf.AKAARRegressor("paper"),
    sf.KernelLogisticClassifier(),
    sf.AdaptiveRegressor(),
    sf.AdaptiveClassifier(),
    sf.AdaptiveMeanRegressor(),
    sf.SparseLinearClassifier(),
    sf.SparseLinearClassifier("hinge"),
    sf.SparseLinearRegressor(),
]


def expected_failures(model):
    reason = "an online learner depends on the order of the rows"
    return {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }


@parametrize_with_checks(MODELS, expected_failed_checks=expected_failures)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_column_names(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


def test_every_estimator_is_checked():
    assert {type(model).__name__ for model in MODELS} == set(sf.__all__)
