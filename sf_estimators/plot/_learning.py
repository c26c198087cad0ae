"""Pictures of how a model learns a stream."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from river import base

from ._canvas import Axes, canvas, legend

Stream = Iterable[tuple[Any, Any]]

#: How many times a picture looks inside the model.
_SNAPSHOTS = 200


def _rows(stream: Stream) -> list[tuple[Any, Any]]:
    rows = list(stream)
    if len(rows) < 2:
        raise ValueError("The stream must have at least 2 rows of (x, y).")
    return rows


def _snapshots(model: Any, rows: list[tuple[Any, Any]]) -> Iterator[int]:
    """Teach the model these rows, and stop now and then to yield how many it has learned."""
    stops = set(np.linspace(1, len(rows), _SNAPSHOTS).round().astype(int).tolist())
    for t, (x, y) in enumerate(rows, 1):
        model.learn_one(x, y)
        if t in stops:
            yield t


def progressive_losses(model: Any, stream: Stream) -> np.ma.MaskedArray:
    """Return the squared error or log loss of each row, as `learning_curves` draws it.

    The first row, or the first of each label, is masked, since no model could forecast it. From
    where a model's arithmetic breaks down, the loss is infinite.
    """
    rows, classifies = list(stream), isinstance(model, base.Classifier)
    losses, first = np.full(len(rows), math.inf), np.zeros(len(rows), bool)
    seen = set()
    with contextlib.suppress(ArithmeticError):
        for t, (x, y) in enumerate(rows):
            if classifies:
                first[t] = y not in seen
                losses[t] = -math.log(max(model.predict_proba_one(x).get(y, 0.0), 1e-15))
                seen.add(y)
            else:
                first[t] = t == 0
                # Some models forecast None until they have learned.
                losses[t] = (model.predict_one(x) - y) ** 2 if t else 0.0
            model.learn_one(x, y)
    return np.ma.masked_array(np.where(np.isnan(losses), math.inf, losses), first)


def learning_curves(models: Mapping[str, Any], stream: Stream, ax: Axes | None = None) -> Axes:
    """Draw the mean loss so far of any river regressors, or of any river classifiers.

    Examples
    --------
    >>> from river import datasets, linear_model, preprocessing
    >>> from sf_estimators import plot
    >>> from sf_estimators.river import AdaptiveLogisticClassifier
    >>> models = {
    ...     "adaptive": AdaptiveLogisticClassifier(),
    ...     "river": preprocessing.StandardScaler() | linear_model.LogisticRegression(),
    ... }
    >>> len(plot.learning_curves(models, datasets.Phishing()).lines)
    2
    """
    kinds = {isinstance(model, base.Classifier) for model in models.values()}
    if len(kinds) != 1:
        raise ValueError("models must name one or more regressors, or one or more classifiers.")
    rows = _rows(stream)
    ax = canvas(ax, "Rows seen", "Mean log loss" if kinds.pop() else "Mean squared error")
    for name, model in models.items():
        losses = progressive_losses(model, rows)
        times = 1 + np.flatnonzero(~losses.mask)
        with np.errstate(over="ignore"):
            means = losses.compressed().cumsum() / np.arange(1, len(times) + 1)
        # A curve ends where its model diverges, since a log axis overflows past that.
        ax.plot(times, np.where(means < 1e100, means, np.nan), label=name)
    ax.set_yscale("log")
    legend(ax)
    return ax


def intervals(model: Any, stream: Stream, coverage: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw a stream's targets, with a regressor's forecasts and its band of prediction intervals.

    Examples
    --------
    >>> from river import datasets
    >>> from sf_estimators import plot
    >>> from sf_estimators.river import AdaptiveVAWRegressor
    >>> plot.intervals(AdaptiveVAWRegressor(), datasets.TrumpApproval()).get_ylabel()
    'Target'
    """
    if not hasattr(model, "predict_interval_one"):
        raise ValueError(f"{type(model).__name__} gives no intervals. Pass one of our regressors.")
    points = []
    for x, y in _rows(stream):
        points.append((*model.predict_interval_one(x, coverage), model.predict_one(x), y))
        model.learn_one(x, y)
    lower, upper, forecasts, targets = np.array(points, dtype=float).T
    times, known = np.arange(1, len(points) + 1), np.isfinite(upper)
    held = ((lower <= targets) & (targets <= upper))[known]
    ax = canvas(ax, "Rows seen", "Target")
    label = f"{100 * coverage:g}% interval\n(held {held.sum():,} of {len(held):,})"
    ax.fill_between(times[known], lower[known], upper[known], alpha=0.3, linewidth=0, label=label)
    ax.plot(times[known], forecasts[known], linewidth=1, label="Forecast")
    ax.plot(times, targets, "k.", markersize=2, label="Target")
    legend(ax)
    return ax


def _comparator_loss(coef: Mapping[Any, Any], intercept: Any, x: Any, y: Any, labels: set) -> float:
    def score(weights: Mapping[Any, float], offset: float) -> float:
        return offset + sum(weights[key] * float(x[key]) for key in x if weights.get(key))

    if not isinstance(intercept, Mapping):
        return (score(coef, intercept) - y) ** 2 / 2
    scores = {k: score(coef.get(k, {}), intercept.get(k, 0.0)) for k in labels}
    return float(np.logaddexp.reduce(list(scores.values()))) - scores[y]


def _regret_in_hindsight(model: Any, stream: Stream, ax: Axes | None) -> Axes:
    if not hasattr(type(model), "regret"):
        raise ValueError(
            f"{type(model).__name__} does not know its regret. Give a comparator, coef."
        )
    points = {0: model.regret}
    for t in _snapshots(model, _rows(stream)):
        points[t] = model.regret
    ax = canvas(ax, "Rows seen", "Our loss minus the best linear model's")
    ax.plot(list(points), list(points.values()), label="Regret")
    legend(ax)
    return ax


def regret(
    model: Any,
    stream: Stream,
    coef: Mapping[Any, Any] | None = None,
    intercept: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw an untrained model's regret.

    Without a comparator, it is a regressor's `regret`: against the best linear model of the rows so
    far. With `coef` and `intercept`, as for `regret_bound`, it is against that model and under that
    bound; the stream must then have no missing values.

    Examples
    --------
    >>> from river import datasets
    >>> from sf_estimators import plot
    >>> from sf_estimators.river import AdaptiveVAWRegressor
    >>> ax = plot.regret(AdaptiveVAWRegressor(), datasets.TrumpApproval(), {"gallup": 1.0})
    >>> bound, measured = (line.get_ydata() for line in ax.lines)
    >>> bool((measured <= bound).all())
    True
    """
    if model.cumulative_loss:
        raise ValueError("The model has already learned. Pass a fresh one, such as model.clone().")
    if coef is None and intercept is None:
        return _regret_in_hindsight(model, stream, ax)
    coef = coef or {}
    if getattr(model, "loss", "log") != "log":
        raise ValueError("Regret is drawn for the square loss and the log loss only.")
    if intercept is None:
        intercept = {} if isinstance(model, base.Classifier) else 0.0
    model.regret_bound(coef, intercept)  # fails now, not after training, if there is no bound
    rows, labels = _rows(stream), set()
    if isinstance(model, base.Classifier):
        labels = {*model.predict_proba_one({}), *(y for _, y in rows)}
    theirs = np.cumsum([_comparator_loss(coef, intercept, x, y, labels) for x, y in rows])
    points = [
        (t, model.regret_bound(coef, intercept), model.cumulative_loss - theirs[t - 1])
        for t in _snapshots(model, rows)
    ]
    times, bounds, regrets = np.transpose(points)
    ax = canvas(ax, "Rows seen", "Our loss minus the comparator's")
    ax.plot(times, bounds, "--", label="Proven bound")
    ax.plot(times, regrets, label="Regret")
    legend(ax)
    return ax


def expert_weights(model: Any, stream: Stream, ax: Axes | None = None, most: int = 9) -> Axes:
    """Draw a mixture's `expert_weights` over time, naming the `most` heaviest experts.

    Examples
    --------
    >>> from river import datasets
    >>> from sf_estimators import plot
    >>> from sf_estimators.river import AdaptiveVAWRegressor
    >>> plot.expert_weights(AdaptiveVAWRegressor(), datasets.TrumpApproval()).get_ylabel()
    'Weight'
    """
    history = {0: model.expert_weights}
    for t in _snapshots(model, _rows(stream)):
        history[t] = model.expert_weights
    names = dict.fromkeys(name for weights in history.values() for name in weights)
    series = {name: np.array([w.get(name, 0.0) for w in history.values()]) for name in names}
    heaviest = sorted(series, key=lambda name: -series[name].sum())
    layers = {name: series[name] for name in heaviest[:most]}
    if heaviest[most:]:
        layers["the others"] = np.sum([series[name] for name in heaviest[most:]], axis=0)
    ax = canvas(ax, "Rows seen", "Weight")
    ax.stackplot(list(history), list(layers.values()), labels=list(layers))
    ax.set_ylim(0, 1)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", reverse=True)
    return ax
