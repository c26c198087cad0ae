"""From the plain data of pickle format 3 to that of format 4.

Names and constants here are those of the two formats, and must not follow later changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import series_from_format_3 as series
from .from_format_1 import Attributes, fields_of, part, records_of


def from_format_3(attributes: Attributes) -> Attributes:
    """Convert a public model's attributes."""
    new = {name: _value(value) for name, value in attributes.items()}
    return _with_model(new) if new.keys() & {"_columns", "_schema", "_vocabulary"} else new


def _with_model(new: Attributes) -> Attributes:
    """Gather in one part what each adapter held in its own way."""
    labels, watch = new.pop("_labels", None), new.pop("_watch", {"part": "Watch", "arguments": []})
    if "classes_" in new:
        codes = {label: code for code, label in enumerate(new["classes_"].tolist())}
        labels = part("Labels", codes={"dict": codes}, guessed=False)
    old = new.pop("_columns", None) or new.pop("_schema", None) or new.pop("_vocabulary")
    own, in_river = old["attributes"], old["part"].endswith("Columns")
    is_dense = "kinds" in own
    habits = own.get("habits") or new.pop("_habits", None)
    if habits is None:  # from format 1 or 2
        habits = {"dict": dict.fromkeys(_first_categories(own, new), ("first names",))}
    if is_dense:
        own = {"block": 32 if in_river else 1, "steady": (), "ranks": {"dict": {}}} | own
        schema = part("Schema", **own | {"habits": habits})
    else:
        schema = part("Vocabulary", slots=own["slots"], habits=habits, by_position=not in_river)
    parts = {"schema": schema, "labels": labels, "watch": watch if is_dense else None}
    model = part("Model", learner=new.pop("_learner"), **parts)
    return new | {"_model": model}


def _first_categories(schema: Attributes, model: Attributes) -> list[Any]:
    slots = schema["slots"]["dict"]
    if "kinds" in schema:
        return [key for key, kind in schema["kinds"]["dict"].items() if kind == 1]
    if "n_features_in_" not in model:
        return [key[0] for key in slots if type(key) is tuple and key[1:2] == ("=",)]
    # Levels were hashed with their column, so any column without a slot may have had some.
    names, n = list(model.get("feature_names_in_", ())), model["n_features_in_"]
    keys = names if len(set(names)) == n else range(n)
    return (
        [key for j, key in enumerate(keys) if j not in slots] if max(slots, default=0) >= n else []
    )


def _watch(old: Attributes) -> Attributes:
    (n_profiles,), (n_kept, width) = old.pop("shapes")
    return old | {"n_profiles": n_profiles, "n_kept": n_kept, "width": width}


def _value(value: Any) -> Any:
    if type(value) is list:
        return [_value(item) for item in value]
    if type(value) is not dict or "attributes" not in value:
        return value
    name, old = value["part"], {key: _value(item) for key, item in value["attributes"].items()}
    if name == "Aggregator":
        name = "ClassAggregator" if len(old["classes"]) else "NumberAggregator"
    return part(name, **_CHANGED.get(name, dict)(old))


def _sparse(old: Attributes) -> Attributes:
    """The magnifiers, which follow the features' slots, counted from the end."""
    n = old.get("n_features", 0) + 1
    for name in ("sizes", "cells", "crowds"):
        if isinstance(old[name], np.ndarray):  # an older format had none
            old[name] = np.concatenate([old[name][:n], old[name][n:][::-1]], dtype=old[name].dtype)
    if "hinge" in old and old["baseline"] is None:
        old["baseline"] = np.zeros((2, 1, old["cells"].shape[1]))
    if "hinge" in old:
        old["state"] = records_of(_fields(old["state"]) | {"boldness": 0.0}, 1)
    return old


def _without(old: Attributes, *names: str) -> Attributes:
    return {name: value for name, value in old.items() if name not in names}


def _fields(records: Any) -> Attributes:
    """An earlier migration may have left records as their fields."""
    return records["fields"] if type(records) is dict else fields_of(records)


def _mixed(old: Attributes) -> Attributes:
    encoder, aggregator = old["encoder"]["attributes"], old["aggregator"]["attributes"]
    roles = encoder["slot_roles"]
    blank = part("Sample", roles=roles, rows=np.zeros((256, len(roles) + 1)))
    encoder["sample"] = aggregator.pop("sample", None) or blank
    if not encoder.pop("derives", True) and "attributes" in aggregator["repeats"]:
        ring = _fields(aggregator["repeats"]["attributes"]["ring"])
        ring["residual"] = ring["target"]  # its level means were of the targets themselves
    return old


def _regressor(old: Attributes) -> Attributes:
    """The neighbours, if there are any, tell how much more the linear experts err."""
    state, families = _fields(old["state"]), old["pool"]["attributes"]["families"]
    for own in (f["attributes"] for f in families if f["part"] == "Neighbours"):
        progress, sketch = _fields(own["progress"]), old["aggregator"]["attributes"]["sketch"]
        if "attributes" in sketch and (least := np.min(progress["own_errors"])) > 0:
            error = _fields(sketch["attributes"]["errors"])["size"][0]
            ratio = np.sqrt(progress["base_error"] / least)
            state["familiar"] = {"error": error, "linear_error": error * ratio}
    return _mixed(old) | {"state": records_of(state, 1)}


def _number_aggregator(old: Attributes) -> Attributes:
    """Nothing is known yet of how a row's features bias its errors, or make its target 0."""
    untaught = np.repeat([[0.0], [1.0], [0.0], [1.0]], old["noise_features"].shape[1], axis=1)
    return old | {"noise_features": np.vstack([old["noise_features"], untaught])}


def _sketch(old: Attributes) -> Attributes:
    """Its errors stay differences, and its zeros so far stay among them."""
    return {"errors": records_of(fields_of(old["errors"]) | {"absolute": 1}, len(old["errors"]))}


def _encoder(old: Attributes) -> Attributes:
    kept = old["warm_up"]
    rows = kept["attributes"]["rows"] if kept else np.zeros((0, len(old["slot_roles"]) + 2))
    return old | {"is_warming": bool(kept), "warm_up": rows, "counter": np.array([len(rows)])}


def _level_means(old: Attributes) -> Attributes:
    totals = records_of(_without(_fields(old["totals"]), "adapts"), 1)
    return {"classes": np.zeros(0)} | old | {"totals": totals}


def _lag(old: Attributes) -> Attributes:
    old["twin"]["attributes"]["is_twin"] = True
    untested = {"matters": True, "error": 0.0, "noise": 0.0, "evidence": (0.0, 0.0)}
    return untested | {"moments": (0.0, 0.0)} | _without(old, "size")


def _neighbours(old: Attributes) -> Attributes:
    n = min(int(np.ravel(_fields(old["progress"])["rows"])[0]), old["limit"])
    remembered = {name: values[:n] for name, values in _fields(old["remembered"]).items()}
    return _without(old, "is_late") | {
        "n_hidden": min(old["horizon"] - 1, old["limit"]) * old.get("is_late", True),
        "points": old["points"][:, :n],
        "remembered": records_of(remembered, n),
        "outputs": old["outputs"][:n],
    }


def _dictionary(old: Attributes) -> Attributes:
    names = "size", "unit", "novelty", "strangers"
    filling = records_of({name: old[name] for name in names}, 1)
    return _without(old, *names) | {"filling": filling, "width": float(old["width"])}


#: For each part that has changed, what gives its new attributes. The parts within it have theirs.
_CHANGED: dict[str, Callable[[Attributes], Attributes]] = {
    "SparseClassifier": _sparse,
    "SparseRegressor": _sparse,
    "Watch": _watch,
    "Errors": series.errors,
    "Forecaster": series.forecaster,
    "Layout": series.layout,
    "MixedRegressor": _regressor,
    "NumberAggregator": _number_aggregator,
    "Sketch": _sketch,
    "MixedClassifier": lambda old: _mixed(old) | {"confidence": np.ones(1)},
    "ClassAggregator": lambda old: _without(old, "noise_features", "sketch"),
    "Encoder": _encoder,
    "LevelMeans": _level_means,
    "Repeats": lambda old: _without(old, "slots") | {"ring": old["slots"]},
    "Trials": lambda old: _without(old, "n_outputs") | {"n_sums": old["n_outputs"]},
    "Lag": _lag,
    "RidgeExperts": lambda old: _without(old, "linear") | {"on_columns": old["linear"]},
    "Neighbours": _neighbours,
    "Store": lambda old: _without(old, "count") | {"counter": np.array([old["count"]])},
    "KernelMap": lambda old: _without(old, "fallible"),
    "Dictionary": _dictionary,
}
