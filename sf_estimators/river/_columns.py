"""From dicts and frames to the rows that a learner takes, dense or sparse.

Reading changes nothing. It returns what is new, which `suit` makes room for in a learner, and
which `after` takes once the rows have been learned.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core.columns.vocabulary import Vocabulary
from ..core.reading.indicators import indicator, indicator_matrix
from ..core.reading.keys import canonical
from ..core.reading.rules import Rules
from ..core.reading.schema import Schema
from ..core.reading.tables import columns_of
from ..core.runtime.compiler import Array
from . import _frames
from ._values import all_finite, check_mapping

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    from scipy.sparse import csr_array

Keys = Sequence[Hashable]
SPARSE_RULES = Rules(None, reads_numerals=False)
ABSENT = repeat(-1)


@lru_cache(1024)
def _packer(n: int) -> Any:
    """`struct` converts a list faster than NumPy does."""
    return struct.Struct(f"{n}q{n}d").pack_into


class DenseColumns(Schema):
    """What is new is a whole schema, or None."""

    def __init__(self, nominal: Any = None) -> None:
        if nominal is not None and (
            isinstance(nominal, str | bytes)
            or not isinstance(nominal, Collection)
            or not all(isinstance(key, Hashable) for key in nominal)
        ):
            raise ValueError(f"nominal_attributes must be None or a list of keys; got {nominal!r}.")
        super().__init__(Rules("nominal_attributes", False), () if nominal is None else nominal)

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[Array, Any]:
        columns = {column.key: column for column in columns_of(X)}
        return self.read_table([columns[key] for key in canonical(columns)], len(X))

    def suit(self, learner: Any, new: Schema) -> Any:
        return learner.suited(new.roles)

    def after(self, new: Any) -> Self:
        return new

    def truncate(self, n_keys: int) -> None:
        """There is nothing to undo, as a schema never changes."""


class SparseColumns(Vocabulary):
    """What is new is a list of keys."""

    @property
    def width(self) -> int:
        return len(self.slots)

    def suit(self, learner: Any, new: Keys) -> Any:
        width = len(self.slots) + len(new)
        return learner.widened(width) if width > learner.n_features else learner

    def after(self, new: Keys) -> Self:
        self.add(new)
        return self

    def as_numbers(self, x: Mapping[Hashable, Any]) -> dict[Hashable, float]:
        return dict(indicator(SPARSE_RULES, key, value, self.slots) for key, value in x.items())

    def read(self, x: Mapping[Hashable, Any], learning: bool) -> tuple[Array, Keys]:
        if type(x) is not dict:
            check_mapping("x", x)
        if not all_finite(x.values()):
            x = {key: 0.0 if math.isnan(v) else v for key, v in self.as_numbers(x).items()}
        slots, new = [*map(self.slots.get, x, ABSENT)], []
        if learning and -1 in slots:
            keys, unknown, i = list(x), {}, -1
            for _ in range(slots.count(-1)):
                i = slots.index(-1, i + 1)
                if x[keys[i]]:
                    unknown[keys[i]] = i
            new = canonical(unknown)
            for slot, key in enumerate(new, len(self.slots) + 1):
                slots[unknown[key]] = slot
        row = np.empty(2 * len(slots) + 2)
        _packer(len(slots) + 1)(row, 0, 0, *slots, 1.0, *x.values())
        return row, new

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[csr_array, Keys]:
        if (matrix := _frames.sparse_matrix(X)) is not None:
            return self.encode(matrix, X.columns, learning)
        return self.encode(
            *indicator_matrix(SPARSE_RULES, columns_of(X), len(X), self.slots), learning
        )
