"""From dicts and frames to the rows that a learner takes, dense or sparse.

Reading changes nothing. It returns the keys that are new, which `add` takes once the rows have
been learned.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Hashable, Mapping, Sequence
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.columns.vocabulary import Vocabulary
from ..core.learners.sparse import Row
from ..core.runtime.compiler import Array
from ..core.runtime.saving import Part
from ..core.runtime.validation import check_width
from . import _frames
from ._values import all_finite, canonical, check_mapping, feature

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    from scipy.sparse import csr_array

Keys = Sequence[Hashable]


class DenseColumns(Part):
    _derived = ("_get", "_width", "_pack")

    def __init__(self) -> None:
        #: Slots count from 1, as they do in a learner's coefficients.
        self.slots: dict[Hashable, int] = {}
        self._derive()

    def _derive(self) -> None:
        n = len(self.slots)
        # An itemgetter of one key returns no tuple, so one key takes the general path.
        self._get = operator.itemgetter(*self.slots) if n > 1 else None
        self._width = self.width()
        self._pack = struct.Struct(f"{n}d{8 * (self._width - n)}x").pack_into

    def width(self, n_new: int = 0) -> int:
        """Return the length of a row. Wide rows end in spare zeros, to make regrowing rare."""
        n = len(self.slots) + n_new
        check_width(n)
        return n if n <= 256 else -(-n // 32) * 32

    def add(self, keys: Keys) -> None:
        self.slots = self._including(keys)
        self._derive()

    def truncate(self, n_keys: int) -> None:
        self.slots = dict(islice(self.slots.items(), n_keys))
        self._derive()

    def _including(self, keys: Keys) -> dict[Hashable, int]:
        if not keys:
            return self.slots
        return self.slots | {key: slot for slot, key in enumerate(keys, len(self.slots) + 1)}

    def read(self, x: Mapping[Hashable, Any], learning: bool) -> tuple[Array, Keys]:
        # The quick path: the usual keys, all with finite numbers. A dict subclass may invent keys.
        if type(x) is dict and len(x) == len(self.slots) and self._get:
            try:
                values = self._get(x)
            except KeyError:
                pass
            else:
                if all_finite(values):
                    row: Any = np.empty(self._width)
                    self._pack(row, 0, *values)
                    return row, ()
        check_mapping("x", x)
        new = canonical(key for key in x if key not in self.slots)
        row, slots = np.zeros(self.width(len(new))), self._including(new)
        for key, value in x.items():
            row[slots[key] - 1] = feature(key, value)
        return row, new

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[Array, Keys]:
        new = canonical(key for key in X.columns if key not in self.slots)
        rows, slots = np.zeros((len(X), self.width(len(new)))), self._including(new)
        for key, column in zip(X.columns, X.iter_columns(), strict=True):
            rows[:, slots[key] - 1] = _frames.column(column)
        return rows, new


class SparseColumns(Vocabulary):
    def width(self, n_new: int = 0) -> int:
        return len(self.slots) + n_new

    def read(self, x: Mapping[Hashable, Any], learning: bool) -> tuple[Row, Keys]:
        if type(x) is not dict:
            check_mapping("x", x)
        values = [1.0, *x.values()]
        if not all_finite(values):
            values[1:] = (0.0 if math.isnan(v) else v for v in map(feature, x, x.values()))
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
        return self.encode(_frames.sparse_matrix(X), X.columns, learning)
