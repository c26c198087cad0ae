"""From the plain data of pickle format 3 to that of format 4.

Names and constants here are those of the two formats, and must not follow later changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .from_format_1 import Attributes, part


def from_format_3(attributes: Attributes) -> Attributes:
    """Convert a public model's attributes."""
    return {name: _value(value) for name, value in attributes.items()}


def _value(value: Any) -> Any:
    if type(value) is list:
        return [_value(item) for item in value]
    if type(value) is not dict or "attributes" not in value:
        return value
    name, old = value["part"], {key: _value(item) for key, item in value["attributes"].items()}
    return part(name, **_CHANGED.get(name, dict)(old))


def _sparse(old: Attributes) -> Attributes:
    """Put back the spare magnifiers, which follow the features' slots."""
    n = old.get("n_features", 0) + 1
    if spare := n + 256 - len(old["sizes"]):
        for name in ("sizes", "cells", "crowds"):
            room = np.zeros((spare, *old[name].shape[1:]), old[name].dtype)
            old[name] = np.concatenate([old[name][:n], room, old[name][n:]])
    if "hinge" in old and old["baseline"] is None:
        old["baseline"] = np.zeros((2, 1, old["cells"].shape[1]))
    return old


#: For each part that has changed, what gives its new attributes. The parts within it have theirs.
_CHANGED: dict[str, Callable[[Attributes], Attributes]] = {
    "SparseClassifier": _sparse,
    "SparseRegressor": _sparse,
}
