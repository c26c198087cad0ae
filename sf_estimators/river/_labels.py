"""Class labels, numbered in the order in which they became known."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from ..core.runtime.validation import check_class_count
from ._values import is_missing

Labels = dict[Hashable, int]


def check_label(label: Any) -> None:
    try:
        hash(label)
    except TypeError:
        raise TypeError(f"A class label must be hashable; got {type(label).__name__}.") from None
    # Each kind of NaN or NaT differs from itself.
    if is_missing(label) or label != label or (isinstance(label, Real) and abs(label) == math.inf):
        raise ValueError(f"The target must not be missing or infinite; got {label!r}.")


def including(labels: Labels, label: Hashable) -> Labels:
    """Return the labels with one more. A bool brings both False and True."""
    try:
        if label in labels:
            return labels
    except TypeError:
        pass  # unhashable, as the next line says
    check_label(label)
    grown = dict(labels)
    for new in (False, True) if isinstance(label, bool | np.bool_) else (label,):
        grown.setdefault(new, len(grown))
    check_class_count(len(grown))
    return grown


def announced(classes: Any) -> Labels:
    if classes is None:
        return {}
    is_collection = isinstance(classes, Iterable) and hasattr(classes, "__len__")
    if isinstance(classes, str | bytes) or not is_collection or len(classes) == 0:
        raise ValueError(f"classes must be None or a non-empty list of labels; got {classes!r}.")
    labels: Labels = {}
    for label in classes:
        labels = including(labels, label)
    return labels
