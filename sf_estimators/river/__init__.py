"""Estimators for river: they learn from one dict at a time, or from pandas and polars frames."""

from typing import TYPE_CHECKING, Any

from .adaptive import AdaptiveClassifier, AdaptiveRegressor
from .aggregated import AggregatedClassifier, AggregatedRegressor
from .kernel import AKAARRegressor, KernelLogisticClassifier
from .linear import AdaptiveLogisticClassifier, AdaptiveVAWRegressor
from .mean import AdaptiveMeanRegressor
from .sparse import SparseLinearClassifier, SparseLinearRegressor

if TYPE_CHECKING:
    from .series import SeriesForecaster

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


def __getattr__(name: str) -> Any:
    """Import the forecaster at its first use, as river's time series take half a second."""
    if name != "SeriesForecaster":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .series import SeriesForecaster

    return SeriesForecaster


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
