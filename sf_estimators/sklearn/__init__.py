"""Estimators for scikit-learn: `fit` in one pass, `partial_fit` on a stream."""

from .adaptive import AdaptiveClassifier, AdaptiveRegressor
from .kernel import AKAARRegressor, KernelLogisticClassifier
from .linear import AdaptiveLogisticClassifier, AdaptiveVAWRegressor
from .mean import AdaptiveMeanRegressor
from .sparse import SparseLinearClassifier, SparseLinearRegressor

__all__ = [
    "AKAARRegressor",
    "AdaptiveClassifier",
    "AdaptiveLogisticClassifier",
    "AdaptiveMeanRegressor",
    "AdaptiveRegressor",
    "AdaptiveVAWRegressor",
    "KernelLogisticClassifier",
    "SparseLinearClassifier",
    "SparseLinearRegressor",
]
