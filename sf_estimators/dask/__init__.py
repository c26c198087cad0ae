"""One linear model, trained across a Dask cluster. Needs the `dask` extra."""

import copy
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.utils import check_random_state

from ..core.merging import PAPER
from ..core.runtime.validation import check_weights, check_width
from ..sklearn import AdaptiveLogisticClassifier, AdaptiveVAWRegressor

try:
    import dask
    import pandas as pd
    from dask.delayed import delayed

    from . import _partitions
except ImportError as error:
    raise ImportError(
        'sf_estimators.dask needs Dask and pandas. Install the "dask" extra of this package.'
    ) from error

__all__ = ["fit"]

Model = TypeVar("Model", bound=BaseEstimator)
#: The most rows, and the largest share of a partition, that are held back for the merged model.
#: Learning them recalibrates its mixture and its intervals.
HELD_ROWS, HELD_SHARE = 4096, 0.25
#: A model, or None if there were no rows for one; and the rows held back.
Result = tuple[Any, list[_partitions.Rows]]


def _learn(model: Any, rows: Any, options: dict[str, Any]) -> Any:
    X, y, weights = rows
    return model.partial_fit(X, y, sample_weight=weights, **options)


def _start(model: Any, rows: Any, options: dict[str, Any], seed: list[int], most: int) -> Result:
    _, _, weights = rows
    check_weights(weights)
    order = np.flatnonzero(weights)
    if len(order) == 0:
        return None, []
    order = np.random.default_rng(seed).permutation(order) if model.shuffle else order
    n_held = min(int(HELD_SHARE * len(order)), most)
    own, held = (_partitions.take(rows, part) for part in np.split(order, [len(order) - n_held]))
    return _learn(clone(model), own, options), [held] if n_held else []


def _merge(first: Result, second: Result) -> Result:
    if first[0] is None or second[0] is None:
        return second if first[0] is None else first
    # A copy, since Dask may run a task again.
    return copy.deepcopy(first[0]).merge(second[0]), first[1] + second[1]


def _finish(result: Result, seed: int) -> Any:
    model, held = result
    if model is None:
        raise ValueError("There is no row of positive weight, so there is nothing to fit.")
    if not held:
        return model
    rows = _partitions.stack(held)
    order = np.random.default_rng(seed).permutation(len(rows[1]))
    return _learn(copy.deepcopy(model), _partitions.take(rows, order), {})


def _tree(models: list[Any]) -> Any:
    half = len(models) // 2
    return delayed(_merge)(_tree(models[:half]), _tree(models[half:])) if half else models[0]


def fit(estimator: Model, X: Any, y: Any, sample_weight: Any = None) -> Model:
    """Return a clone of a linear estimator, fitted on a table that is held by Dask.

    Each partition trains a model, and the models are merged in a tree, on whichever scheduler is
    active. No rows pass through the client. If the partitions' targets differ, as in a sorted
    table, the rows are first dealt among them at random. The result has no regret bound.

    Parameters
    ----------
    estimator : AdaptiveVAWRegressor or AdaptiveLogisticClassifier
        From `sf_estimators.sklearn`. It is not changed.
    X : Dask array or frame of shape (n_samples, n_features)
        Whatever the estimator's `fit` takes, in partitions that each fit a worker's memory.
    y : Dask array or series of shape (n_samples,)
        Targets, partitioned as X is.
    sample_weight : Dask array or series of shape (n_samples,), default=None
        Relative weights, likewise.

    Examples
    --------
    >>> import dask.array as da
    >>> from sf_estimators.dask import fit
    >>> from sf_estimators.sklearn import AdaptiveVAWRegressor
    >>> X = da.random.default_rng(0).normal(size=(4000, 2), chunks=(1000, 2))
    >>> fit(AdaptiveVAWRegressor(), X, 3 * X[:, 0] - X[:, 1]).coef_.round(2).tolist()
    [3.0, -1.0]
    """
    if not isinstance(estimator, AdaptiveVAWRegressor | AdaptiveLogisticClassifier):
        raise TypeError(
            f"{type(estimator).__module__}.{type(estimator).__name__} cannot be merged. Use "
            "AdaptiveVAWRegressor or AdaptiveLogisticClassifier from sf_estimators.sklearn."
        )
    params, classifies = estimator.get_params(), is_classifier(estimator)
    if params["method"] == "paper":
        raise ValueError(PAPER)
    features, targets = _partitions.partitions("X", X, X), _partitions.partitions("y", y, X)
    check_width(X.shape[1] if X.ndim > 1 else 1)
    _partitions.check_paired("y", targets, features)
    weights = [None] * len(targets)
    if sample_weight is not None:
        weights = _partitions.partitions("sample_weight", sample_weight, X)
        _partitions.check_paired("sample_weight", weights, features)
    summarise = delayed(_partitions.summary)
    kinds = [classifies] * len(targets)
    summaries = list(dask.compute(*map(summarise, targets, weights, kinds)))

    model, options = clone(estimator), {}
    if params["method"] == "auto" and len(targets) > 1:
        model.set_params(method="fast")  # certified experts would not survive the merge
    if classifies:
        masses = pd.concat(summaries).groupby(level=0)["mass"].sum()
        options["classes"] = masses.index.to_numpy()
        if isinstance(params["class_weight"], str) and params["class_weight"] == "balanced":
            model.set_params(class_weight=(masses.mean() / masses).where(masses > 0, 0).to_dict())

    seed = int(check_random_state(params["random_state"]).randint(2**31))
    parts = list(map(delayed(_partitions.as_rows), features, targets, weights, kinds))
    with dask.config.set({"dataframe.convert-string": False}):
        if _partitions.is_sorted(summaries, classifies):
            parts = _partitions.dealt(parts, seed)
        most = -(-HELD_ROWS // len(parts)) if len(parts) > 1 else 0
        models = [
            delayed(_start)(model, part, options, [seed, i], most) for i, part in enumerate(parts)
        ]
        fitted = delayed(_finish)(_tree(models), seed).compute()
    return fitted.set_params(**params)
