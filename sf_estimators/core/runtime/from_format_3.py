"""From the plain data of pickle format 3 to that of format 4.

Names and constants here are those of the two formats, and must not follow later changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .from_format_1 import Attributes, part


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
    return part(name, **_CHANGED.get(name, dict)(old))


def _sparse(old: Attributes) -> Attributes:
    """The magnifiers, which follow the features' slots, counted from the end."""
    n = old.get("n_features", 0) + 1
    for name in ("sizes", "cells", "crowds"):
        if isinstance(old[name], np.ndarray):  # an older format had none
            old[name] = np.concatenate([old[name][:n], old[name][n:][::-1]], dtype=old[name].dtype)
    if "hinge" in old and old["baseline"] is None:
        old["baseline"] = np.zeros((2, 1, old["cells"].shape[1]))
    return old


#: For each part that has changed, what gives its new attributes. The parts within it have theirs.
_CHANGED: dict[str, Callable[[Attributes], Attributes]] = {
    "SparseClassifier": _sparse,
    "SparseRegressor": _sparse,
    "Watch": _watch,
}
