"""Estimators for river: they learn from one dict at a time, or from pandas and polars frames."""

from .adaptive import AdaptiveClassifier, AdaptiveRegressor
from .aggregated import AggregatedClassifier, AggregatedRegressor
from .kernel import AKAARRegressor, KernelLogisticClassifier
from .linear import AdaptiveLogisticClassifier, AdaptiveVAWRegressor
from .mean import AdaptiveMeanRegressor
from .series import SeriesForecaster
from .sparse import SparseLinearClassifier, SparseLinearRegressor

__all__ = [
    "AKAARRegressor",
    "AdaptiveClassifier",
    "AdaptiveLogisticClassifier",
    "AdaptiveMeanRegressor",
    "AdaptiveRegressor",
    "AdaptiveVAWRegressor",
    "AggregatedClassifier",
    "AggregatedRegressor",
    "KernelLogisticClassifier",
    "SeriesForecaster",
    "SparseLinearClassifier",
    "SparseLinearRegressor",
]
