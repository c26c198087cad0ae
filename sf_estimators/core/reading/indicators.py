"""For the sparse learners, which read a category as an indicator for its level."""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable
from typing import Any

import numpy as np
import scipy

from ..columns.roles import CATEGORY, CLOCK
from .cells import form_of, level_name
from .rules import Rules, UnreadableValue, infinite_feature
from .tables import Column
from .text import MOMENT, WORD


def _no_timestamps(key: Hashable) -> UnreadableValue:
    return UnreadableValue(
        f"Feature {key!r} is a timestamp, which a sparse model does not read. Convert it to "
        "numbers or to categories, such as the weekday's name."
    )


def indicator(rules: Rules, key: Hashable, value: Any, known: Container) -> tuple[Hashable, float]:
    """Return the key and the number that stand for a value. Words may not join `known` numbers."""
    form = form_of(value)
    if form == MOMENT:
        raise _no_timestamps(key)
    if form == WORD and key not in known:
        return (key, "=", level_name(value)), 1.0
    return key, rules.number(key, value)


def indicator_matrix(
    rules: Rules, columns: Iterable[Column], n_rows: int, known: Container
) -> tuple[Any, list[Hashable]]:
    """Return a sparse matrix, and the keys of its columns."""
    blocks, keys = [scipy.sparse.coo_array((n_rows, 0))], list[Hashable]()
    for column in columns:
        key, numbers = column.key, column.numbers()
        if numbers is None:
            values = column.values()
            kind = CATEGORY if column.is_categorical else rules.kind(key, values)
            if kind == CLOCK:
                raise _no_timestamps(key)
            if kind == CATEGORY and key not in known:
                names = list(map(level_name, values))
                codes = {name: k for k, name in enumerate(sorted(set(names) - {None}))}  # type: ignore[type-var]
                rows = np.flatnonzero([name is not None for name in names])
                entries = np.ones(len(rows)), (rows, np.array([codes[names[t]] for t in rows], int))
                blocks.append(scipy.sparse.coo_array(entries, shape=(n_rows, len(codes))))
                keys += [(key, "=", name) for name in codes]
                continue
            numbers = np.array([rules.number(key, value) for value in values], float)
        if np.isinf(numbers).any():
            raise infinite_feature(key)
        blocks.append(scipy.sparse.coo_array(numbers[:, None]))
        keys.append(key)
    return scipy.sparse.hstack(blocks, format="coo"), keys
