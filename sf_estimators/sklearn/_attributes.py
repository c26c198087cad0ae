"""Fitted attributes that are computed on demand, as a solve would slow every `partial_fit`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.runtime.locking import reads

NAMES = (
    "coef_",
    "column_kinds_",
    "intercept_",
    "cumulative_loss_",
    "expert_weights_",
    "feature_importances_",
    "regret_",
)


def learned(getter: Callable[[Any], Any]) -> Any:
    """Return a property that cannot be changed. dask-ml's wrappers assign it its own value."""

    def setter(estimator: Any, value: Any) -> None:
        if not np.array_equal(value, getter(estimator)):
            raise AttributeError(f"{getter.__name__} is computed from the model, and is read-only.")

    return property(reads(getter), setter)


def feature_importances_(estimator: Any) -> Any:
    """Each column's share in the forecasts, free of units. The shares sum to 1."""
    return estimator._fitted.importances()


def column_kinds_(estimator: Any) -> dict[Any, str]:
    """How each column is read, by its name or else its position.

    It is a "number", "category", "ordered category", "timestamp", "words" or "tags"; or "empty"
    if it has had only gaps.
    """
    return estimator._fitted.schema.described()


def regret_(estimator: Any) -> float:
    """`cumulative_loss_`, less the loss of the best linear model of the numbers in hindsight.

    It is exact, and negative if we beat every such model. Where it cannot be known, an
    `AttributeError` says why.
    """
    return estimator._learner.regret()


@reads
def published(estimator: Any) -> dict[str, Any]:
    """Return an estimator's `__dict__` with those attributes in it, where other tools look."""
    attributes = estimator._attributes()
    for name in NAMES:
        if name not in attributes and (value := getattr(estimator, name, None)) is not None:
            attributes[name] = value
    return attributes
