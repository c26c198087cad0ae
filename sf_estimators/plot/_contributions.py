"""What the features add to one forecast, and to all."""

from typing import Any

import numpy as np
from river import base

from ._canvas import Axes, pyplot


def _by_name(model: Any, values: Any) -> dict[Any, float]:
    return dict(zip(getattr(model, "feature_names_in_", range(len(values))), values, strict=True))


def _parts(model: Any, x: Any, label: Any) -> tuple[dict[Any, float], Any]:
    """Return a row's contributions by name, and the label that they are for, or None."""
    if isinstance(model, base.Estimator):
        parts = model.contributions_one(x)  # type: ignore[attr-defined]
        if not isinstance(model, base.Classifier):
            return parts, None
        likeliest = model.predict_one(x)
    else:
        if np.ndim(x) == 1:
            x = x.to_frame().T.infer_objects() if hasattr(x, "iloc") else np.array([x], object)
        values = model.predict_contributions(x)[..., :-1]
        if len(values) != 1:
            raise ValueError(f"x must be one row; got {len(values)}.")
        by_output = [_by_name(model, own) for own in np.atleast_2d(values[0])]
        if not hasattr(model, "classes_"):
            return by_output[0], None
        parts = dict(zip(model.classes_.tolist(), by_output, strict=True))
        likeliest = model.predict(x).tolist()[0]
    label = likeliest if label is None else label
    if label not in parts:
        raise ValueError(f"label must be one of {list(parts)}; got {label!r}.")
    return parts[label], label


def contributions(
    model: Any, x: Any, ax: Axes | None = None, most: int = 20, label: Any = None
) -> Axes:
    """Draw what the `most` telling features add to one row's forecast, as bars.

    `x` is a dict for a river model, or one row of a table for a scikit-learn one. A classifier's
    bars are for the log probability of `label`, by default the likeliest.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sf_estimators import plot
    >>> from sf_estimators.sklearn import AdaptiveVAWRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> len(plot.contributions(AdaptiveVAWRegressor().fit(X, y), X[:1]).patches)
    10
    """
    parts, label = _parts(model, x, label)
    keys = sorted(parts, key=lambda key: -abs(parts[key]))
    bars = [(str(key), parts[key]) for key in keys[:most]]
    if keys[most:]:
        bars.append((f"the other {len(keys) - most}", sum(parts[key] for key in keys[most:])))
    names, values = [name for name, _ in bars[::-1]], [value for _, value in bars[::-1]]
    ax = ax or pyplot.subplots(layout="constrained")[1]
    colours = ["C3" if value > 0 else "C0" for value in values]
    ax.bar_label(ax.barh(range(len(bars)), values, color=colours, tick_label=names), fmt=" %+.3g ")
    ax.axvline(0, color="grey", linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.15)
    subject = "forecast" if label is None else f"log probability of {label!r}"
    ax.set_xlabel(f"Contribution to the {subject}")
    return ax


def feature_importances(model: Any, ax: Axes | None = None, most: int = 20) -> Axes:
    """Draw the `most` important features of a trained river or scikit-learn model.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sf_estimators import plot
    >>> from sf_estimators.sklearn import AdaptiveVAWRegressor
    >>> model = AdaptiveVAWRegressor().fit(*load_diabetes(return_X_y=True, as_frame=True))
    >>> len(plot.feature_importances(model, most=5).patches)
    5
    """
    if isinstance(model, base.Estimator):
        shares = model.feature_importances  # type: ignore[attr-defined]
    else:
        shares = _by_name(model, model.feature_importances_)
    keys = sorted(shares, key=lambda key: -shares[key])[:most][::-1]
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.barh(range(len(keys)), [shares[key] for key in keys], tick_label=list(map(str, keys)))
    ax.set_xlabel("Share of the importance")
    return ax
