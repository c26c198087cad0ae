"""The names of features, which may be of any hashable type."""

import numbers
from collections.abc import Collection, Hashable
from typing import Any

from .cells import is_missing


def canonical(keys: Collection[Any]) -> list[Hashable]:
    """Sort keys of any types, so that the order in which they came does not matter."""
    if set(map(type, keys)) == {str}:  # new words come in most rows of text
        return sorted(keys)
    ordered = sorted(keys, key=_rank)
    for key in ordered:
        if key is not None and (is_missing(key) or key != key):
            raise ValueError(f"A feature is named {key!r}, which equals no name. Rename it.")
    return ordered


def _rank(key: Any) -> tuple:
    if isinstance(key, str):
        return 1, key
    if isinstance(key, numbers.Real):
        return 0, key
    if isinstance(key, tuple):
        return 2, [_rank(item) for item in key]
    if isinstance(key, frozenset):
        return 3, sorted(map(_rank, key))
    return 4, type(key).__name__, repr(key)
