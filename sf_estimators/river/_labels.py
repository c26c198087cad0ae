"""Class labels, numbered in the order in which they became known."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from ..core.columns.values import is_missing
from ..core.runtime.saving import Part
from ..core.runtime.validation import check_class_count

#: A first label that is one of a usual pair brings the other, lest it get probability 1.
PARTNERS = {0: 1, 1: 0, -1: 1}


def check_label(label: Any) -> None:
    try:
        hash(label)
    except TypeError:
        raise TypeError(f"A class label must be hashable; got {type(label).__name__}.") from None
    # Each kind of NaN or NaT differs from itself.
    if is_missing(label) or label != label or (isinstance(label, Real) and abs(label) == math.inf):
        raise ValueError(f"The target must not be missing or infinite; got {label!r}.")


class Labels(Part):
    """Never changed: `including` returns new ones."""

    def __init__(self, classes: Any) -> None:
        self.codes: dict[Hashable, int] = {}
        #: Whether the second of two labels is only a partner, whose place another may take.
        self.guessed = False
        if classes is None:
            return
        is_collection = isinstance(classes, Iterable) and hasattr(classes, "__len__")
        if isinstance(classes, str | bytes) or not is_collection or len(classes) == 0:
            raise ValueError(
                f"classes must be None or a non-empty list of labels; got {classes!r}."
            )
        for label in classes:
            self.codes = _added(self.codes, label)

    def including(self, label: Hashable) -> Labels:
        try:
            if self.codes[label] == 0 or not self.guessed:
                return self
        except (KeyError, TypeError):
            pass
        codes = _added({next(iter(self.codes)): 0} if self.guessed else self.codes, label)
        guessed = (
            len(codes) == 1
            and label in PARTNERS
            and isinstance(label, int | float | np.integer | np.floating)
        )
        if guessed:
            codes[type(label)(PARTNERS[label])] = 1  # type: ignore[call-arg, index]
        return self.replaced(codes=codes, guessed=guessed)


def _added(codes: dict[Hashable, int], label: Hashable) -> dict[Hashable, int]:
    """Return the codes with one more. A bool brings both False and True."""
    check_label(label)
    grown = dict(codes)
    for new in (False, True) if isinstance(label, bool | np.bool_) else (label,):
        grown.setdefault(new, len(grown))
    check_class_count(len(grown))
    return grown
