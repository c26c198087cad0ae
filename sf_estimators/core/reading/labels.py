"""Class labels, numbered in the order in which they became known."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence, Set
from functools import reduce
from typing import Any

import numpy as np

from ..runtime.compiler import Array, Indices
from ..runtime.parts import Part
from ..runtime.validation import check_class_count, check_weights
from .keys import canonical
from .levels import level
from .rules import warn
from .targets import check_label

#: A first label that is one of a usual pair brings the other, lest it get probability 1.
PARTNERS = {0: 1, 1: 0, -1: 1}


class Labels(Part):
    """Never changed: `including` returns new ones."""

    #: The weights of the first classes, in a river model that was fitted in scikit-learn.
    weights: Array | None = None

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
        for label in canonical(classes) if isinstance(classes, Set) else classes:
            self.codes = _added(self.codes, label)

    @property
    def seen(self) -> list[Hashable]:
        """The labels without a mere partner."""
        return list(self.codes)[: 1 if self.guessed else None]

    @property
    def side(self) -> int:
        """-1 if the first of two labels is the greater, and otherwise 1."""
        try:
            ordered = sorted(self.codes)  # type: ignore[type-var]
        except TypeError:
            ordered = canonical(self.codes)
        return 1 if ordered == list(self.codes) else -1

    def including(self, label: Hashable) -> Labels:
        try:
            if self.codes[label] == 0 or not self.guessed:
                return self
        except (KeyError, TypeError):
            pass
        codes = _added({known: self.codes[known] for known in self.seen}, label)
        if label not in self.codes:
            _warn_of_twin(label, self.codes)
        guessed = (
            len(codes) == 1
            and label in PARTNERS
            and isinstance(label, int | float | np.integer | np.floating)
        )
        if guessed:
            codes[type(label)(PARTNERS[label])] = 1  # type: ignore[call-arg, index]
        return self.replaced(codes=codes, guessed=guessed)

    def read(self, given: Sequence[Any], weights: Array) -> tuple[Indices, dict[int, Labels]]:
        """Return the rows' codes, and the labels after each row that changes them."""
        labels, codes, changes = self, np.zeros(len(given), np.int64), {}
        for t, (label, weight) in enumerate(zip(given, weights.tolist(), strict=True)):
            if weight == 0:
                check_label(label)
                continue
            if (after := labels.including(label)) is not labels:
                changes[t] = labels = after
            codes[t] = labels.codes[label]
        return codes, changes

    @np.errstate(over="ignore")
    def weighted(self, codes: Any, weights: Any) -> Any:
        """Multiply rows' weights by those of their classes."""
        if self.weights is not None:
            weights = weights * np.append(self.weights, 1.0).take(codes, mode="clip")
            check_weights(np.atleast_1d(weights))
        return weights

    def merged(self, other: Labels) -> Labels:
        return reduce(Labels.including, other.seen, self)


def _warn_of_twin(label: Hashable, others: Iterable[Hashable]) -> None:
    """Name a new label that is a known one in another type, or with spaces around it."""
    name = level(label)[0]
    for other in others:
        if level(other)[0] == name:
            warn(
                f"The label {label!r:.60} is learned as a new class, though it looks like "
                f"{other!r:.60}. If they mean the same, give them one type and spelling."
            )


def _added(codes: dict[Hashable, int], label: Hashable) -> dict[Hashable, int]:
    """Return the codes with one more. A bool brings both False and True."""
    check_label(label)
    grown = dict(codes)
    for new in (False, True) if isinstance(label, bool | np.bool_) else (label,):
        grown.setdefault(new, len(grown))
    check_class_count(len(grown))
    return grown
