"""scikit-learn's own checks."""

from contextlib import nullcontext

import pytest
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_classifiers_train,
    check_dataframe_column_names_consistency,
    check_regressors_train,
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


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_tags_say_whether_text_is_taken(model):
    tags = get_tags(model).input_tags
    assert tags.string == tags.categorical
    with nullcontext() if tags.string else pytest.raises(ValueError, match="numbers only"):
        clone(model).fit([["red"], ["blue"]] * 5, [0, 1] * 5)


@pytest.mark.parametrize("model", [m for m in MODELS if "Sparse" in repr(m)], ids=repr)
def test_the_sparse_models_score_well_on_numbers_that_are_not_shifted(model, monkeypatch):
    tags = get_tags(model)
    tags.input_tags.categorical = (tags.classifier_tags or tags.regressor_tags).poor_score = False
    monkeypatch.setattr(type(model), "__sklearn_tags__", lambda _: tags)
    check = check_classifiers_train if tags.classifier_tags else check_regressors_train
    check(type(model).__name__, model)
