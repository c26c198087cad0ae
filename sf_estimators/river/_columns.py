"""From dicts and frames to the rows that a learner takes, dense or sparse.

Reading changes nothing. It returns what is new, which `suit` makes room for in a learner, and
which `after` takes once the rows have been learned.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..core.columns.vocabulary import Vocabulary
from ..core.learners.sparse import Row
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
        width = self.width + len(new)
        return learner.widened(width) if width > learner.n_features else learner

    def after(self, new: Keys) -> Self:
        self.add(new)
        return self

    def as_numbers(self, x: Mapping[Hashable, Any]) -> dict[Hashable, float]:
        return dict(indicator(SPARSE_RULES, key, value, self.slots) for key, value in x.items())

    def read(self, x: Mapping[Hashable, Any], learning: bool) -> tuple[Row, Keys]:
        if type(x) is not dict:
            check_mapping("x", x)
        values = [1.0, *x.values()]
        if not all_finite(values):
            x = self.as_numbers(x)
            values[1:] = (0.0 if math.isnan(v) else v for v in x.values())
        slots, new = [0, *map(self.slots.get, x, repeat(-1))], []
        if learning and -1 in slots:
            keys, unknown, i = list(x), {}, 0
            for _ in range(slots.count(-1)):
                i = slots.index(-1, i + 1)
                if values[i]:
                    unknown[keys[i - 1]] = i
            new = canonical(unknown)
            for slot, key in enumerate(new, len(self.slots) + 1):
                slots[unknown[key]] = slot
        # struct converts a list several times faster than NumPy does.
        row: Any = np.empty(len(slots), np.int64), np.empty(len(slots))
        struct.pack_into(f"{len(slots)}q", row[0], 0, *slots)
        struct.pack_into(f"{len(slots)}d", row[1], 0, *values)
        return row, new

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[csr_array, Keys]:
        if (matrix := _frames.sparse_matrix(X)) is not None:
            return self.encode(matrix, X.columns, learning)
        return self.encode(
            *indicator_matrix(SPARSE_RULES, columns_of(X), len(X), self.slots), learning
        )
