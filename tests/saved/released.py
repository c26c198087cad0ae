"""Young and old models as commit c94c9cf pickled them, with the forecasts that it gave.

To check `format_1_recorded`, run this file with that commit's package on the path. It writes
only the files that are missing.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
from river import linear_model, preprocessing
from sklearn.base import BaseEstimator, is_classifier

from sf_estimators import core, river, sklearn

FOLDER = Path(__file__).parent / "format_1_recorded"
AGES = {"young": 100, "old": 400}

_rng = np.random.default_rng(1)
X = _rng.normal(size=(700, 2)) * [1.0, 50.0] + [0.0, 1000.0]
TARGETS = np.sin(2 * X[:, 0]) + X[:, 1] / 50 + 0.3 * _rng.normal(size=700)
LABELS = np.array(["a", "b", "c"])[np.digitize(TARGETS, [19.5, 20.5])]
PROBES = slice(680, None)
#: These keys are format 1's own markers.
KEYS = ("__part__", "attributes")


def models():
    for adapter in (river, sklearn):
        prefix = adapter.__name__.split(".")[-1]
        for name, settings in {
            "AdaptiveVAWRegressor": [("auto",), ("fast",), ("paper",)],
            "AdaptiveLogisticClassifier": [("auto",), ("fast",), ("paper",)],
            "AKAARRegressor": [("auto",), ("fast",), ("paper",)],
            "KernelLogisticClassifier": [("auto",), ("fast",)],
            "SparseLinearClassifier": [("log",), ("hinge",)],
            "AdaptiveMeanRegressor": [()],
        }.items():
            for args in settings:
                options = {"budget": 8} if name.startswith(("AK", "Ke")) else {}
                options |= {"gamma": 0.5} if options and args == ("fast",) else {}
                yield "-".join([prefix, name, *args]), getattr(adapter, name)(*args, **options)
    for name, ours, theirs in [
        ("Regressor", river.AdaptiveVAWRegressor(), linear_model.LinearRegression()),
        ("Classifier", river.AdaptiveLogisticClassifier(), linear_model.SoftmaxRegression()),
    ]:
        members = [ours, preprocessing.StandardScaler() | theirs]
        yield f"river-Aggregated{name}", getattr(river, f"Aggregated{name}")(members)
    yield "core-NormalLocationNML", core.NormalLocationNML(1, 30.0, 1.0, 700)
    yield "core-AdaptiveNormalLocation", core.AdaptiveNormalLocation(1, 1.0, 700)
    yield "core-BayesianLogistic", core.BayesianLogistic(1, resolution=8)


def _rows(model, span):
    keys = "uv" if hasattr(model, "models") else KEYS  # that commit could not copy such a member
    return [dict(zip(keys, x, strict=True)) for x in X[span].tolist()]


def teach(model, span):
    """Learn these rows, and return the cumulative loss."""
    y = (LABELS if "Classifier" in type(model).__name__ else TARGETS)[span]
    if isinstance(model, BaseEstimator):
        classes = {"classes": ["a", "b", "c"]} if is_classifier(model) else {}
        return model.partial_fit(X[span], y, **classes).cumulative_loss_
    if isinstance(model, core.BayesianLogistic):
        model.learn(X[span, :1], y > 20)
    elif hasattr(model, "update"):
        for value in y:
            model.update(value)
    else:
        for x, target in zip(_rows(model, span), y.tolist(), strict=True):
            model.learn_one(x, target)
    return model.cumulative_loss


def forecasts(model):
    if isinstance(model, BaseEstimator):
        return getattr(model, "decision_function", model.predict)(X[PROBES])
    if isinstance(model, core.BayesianLogistic):
        return model.predict(X[PROBES, :1])
    if hasattr(model, "update"):
        return np.array([model.log_density(y) for y in TARGETS[PROBES]])
    if getattr(model, "loss", "") == "hinge":
        return np.array([ord(model.predict_one(x)) for x in _rows(model, PROBES)])
    if "Classifier" in type(model).__name__:
        return np.array(
            [[model.predict_proba_one(x)[k] for k in "abc"] for x in _rows(model, PROBES)]
        )
    return np.array([model.predict_one(x) for x in _rows(model, PROBES)])


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for age, n_rows in AGES.items():
        saved = {}
        for name, model in models():
            teach(model, slice(n_rows))
            assert model.__getstate__()["format"] == 1
            saved[name] = pickle.dumps(model), forecasts(model), teach(model, slice(n_rows, 680))
        if not (path := FOLDER / f"{age}.pkl.gz").exists():
            path.write_bytes(gzip.compress(pickle.dumps(saved), mtime=0))
