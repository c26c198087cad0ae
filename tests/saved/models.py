"""One small model of each kind, and the rows that it learns before and after it is saved.

`python -m tests.saved.models` writes the fixtures of a new format.
"""

import copy
import gzip
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from sklearn.base import BaseEstimator, is_classifier

from sf_estimators import core, river, sklearn
from sf_estimators.core.runtime.saving import FORMAT
from tests import streams

#: Saved during the warm-up, so that the rest includes a replay.
SAVED_AT, N_ROWS = 40, 300


def _both(name, **params):
    label = "-".join([name, *(str(params[key]) for key in ("method", "loss") if key in params)])
    return {
        f"{adapter.__name__.split('.')[-1]}-{label}": getattr(adapter, name)(**params)
        for adapter in (river, sklearn)
    }


MODELS = {
    **_both("AdaptiveVAWRegressor"),
    **_both("AdaptiveVAWRegressor", method="fast"),
    **_both("AdaptiveVAWRegressor", method="paper"),
    **_both("AdaptiveLogisticClassifier"),
    **_both("AdaptiveLogisticClassifier", method="fast"),
    **_both("AdaptiveLogisticClassifier", method="paper"),
    **_both("AKAARRegressor", budget=6),
    **_both("AKAARRegressor", method="paper", budget=6),
    **_both("KernelLogisticClassifier", budget=6),
    **_both("AdaptiveRegressor"),
    **_both("AdaptiveClassifier"),
    **_both("AdaptiveMeanRegressor"),
    **_both("SparseLinearClassifier"),
    **_both("SparseLinearClassifier", loss="hinge"),
    **_both("SparseLinearRegressor"),
    "river-AggregatedRegressor": river.AggregatedRegressor(
        [river.AdaptiveMeanRegressor(), river.AdaptiveVAWRegressor("fast")]
    ),
    "river-AggregatedClassifier": river.AggregatedClassifier(
        [river.SparseLinearClassifier(), river.AdaptiveLogisticClassifier("fast")]
    ),
    "river-SeriesForecaster": river.SeriesForecaster(river.AdaptiveVAWRegressor("fast")),
    "core-NormalLocationNML": core.NormalLocationNML(2, 1.0, 1.0, N_ROWS),
    "core-AdaptiveNormalLocation": core.AdaptiveNormalLocation(2, 1.0, N_ROWS),
    "core-BayesianLogistic": core.BayesianLogistic(2, radius=3.0, resolution=8),
    "core-BesovLogistic": core.BesovLogistic(2, 1.5, n_basis=4),
    "core-FreeGrad": core.FreeGrad(2),
}
#: The first format of each class that format 1 lacked.
FIRST_FORMAT = {"SparseLinearRegressor": 2, "BesovLogistic": 3, "FreeGrad": 3}
FIRST_FORMAT |= {"AdaptiveRegressor": 3, "AdaptiveClassifier": 3, "SeriesForecaster": 3}


def teach(model, span):
    """Learn these rows of the stream, and return the cumulative loss."""
    X, y = (part[span] for part in streams.classification(N_ROWS, 2, 3))
    if isinstance(model, BaseEstimator):
        classes = {"classes": [0, 1, 2]} if is_classifier(model) else {}
        return model.partial_fit(X, y, **classes).cumulative_loss_
    if isinstance(model, river.SeriesForecaster):  # it keeps no loss, so its forecasts stand in
        for x, label in zip(streams.rows(X), y.tolist(), strict=True):
            model.learn_one(label, x)
        return sum(model.forecast(3))
    if isinstance(model, core.BayesianLogistic):
        model.learn(X, np.minimum(y, 1))
    elif isinstance(model, core.BesovLogistic):
        model.learn(special.expit(X), np.minimum(y, 1))
    elif isinstance(model, core.FreeGrad):
        model.learn(X, np.where(y, 1, -1))
    elif hasattr(model, "update"):
        for x in X:
            model.update(x)
    else:
        for x, label in zip(streams.rows(X), y.tolist(), strict=True):
            model.learn_one(x, label)
    return model.cumulative_loss


def as_well_as(loss, name, rel=1e-6):
    """Match a release's later loss. The classifiers' mixture has since been made steadier."""
    if re.search("(Logistic|Adaptive|Aggregated)Classifier", name) and "paper" not in name:
        return pytest.approx(0.98 * loss, abs=0.025 * loss)  # at most 0.5% worse
    return pytest.approx(loss, rel=rel)


def half_trained(name):
    model = copy.deepcopy(MODELS[name])
    teach(model, slice(SAVED_AT))
    return model


def mature():
    """Return models past their warm-up, on a table of categories and timestamps, by name."""
    models = {}
    for name, n_classes in [
        ("AdaptiveVAWRegressor", 0),
        ("AKAARRegressor", 0),
        ("AdaptiveLogisticClassifier", 2),
        ("KernelLogisticClassifier", 3),
        ("AdaptiveRegressor", 0),
        ("AdaptiveClassifier", 2),
    ]:
        small = {"budget": 6, "memory": 64, "forest_memory": 128}
        params = {key: small[key] for key in small if hasattr(getattr(river, name)(), key)}
        for label, model in _both(name, **params).items():
            models[label] = model, n_classes
            teach_table(model, n_classes, 0)
        models[f"{name}-horizon"] = getattr(river, name)(horizon=4, **params), n_classes
        teach_table(*models[f"{name}-horizon"], 0)
        if not params:
            parts = [
                getattr(sklearn, name)().fit(*streams.shops(300, k, n_classes)) for k in (0, 2)
            ]
            models[f"{name}-merged"] = parts[0].merge(parts[1]), n_classes
    return models


def teach_table(model, n_classes, seed):
    X, y = streams.shops(300, seed, n_classes)
    if isinstance(model, BaseEstimator):
        classes = {"classes": np.unique(y)} if n_classes else {}
        return model.partial_fit(X, y, **classes).cumulative_loss_
    model.learn_many(X, y)
    return model.cumulative_loss


if __name__ == "__main__":
    folder, losses = Path(__file__).parent / f"format_{FORMAT}", {}
    folder.mkdir()  # fails if this format has its fixtures, which must stay as they are
    for name in MODELS:
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(model := half_trained(name)))
        losses[name] = float(teach(model, slice(SAVED_AT, None)))
    (folder / "losses.json").write_text(json.dumps(losses, indent=1) + "\n")
    cases = {
        name: (pickle.dumps(model), n_classes, teach_table(model, n_classes, 1))
        for name, (model, n_classes) in mature().items()
    }
    (folder / "tables.pkl.gz").write_bytes(gzip.compress(pickle.dumps(cases), mtime=0))
