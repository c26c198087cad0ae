"""The sparse learner's map from feature keys to slots, which grows with the keys seen."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from ..runtime.saving import Part, require

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def present_entries(X: csr_array) -> tuple[Any, Any, Any]:
    """Return the rows, columns and values of the entries that are neither 0 nor missing."""
    entries = scipy.sparse.coo_array(X)
    present = np.abs(entries.data) > 0
    return entries.row[present], entries.col[present], entries.data[present]


class Vocabulary(Part):
    def __init__(self) -> None:
        #: Slots count from 1, since 0 is the intercept's.
        self.slots: dict[Any, int] = {}

    def _check(self) -> None:
        require(
            list(self.slots.values()) == list(range(1, len(self) + 1)), "the keys and their slots"
        )

    def __len__(self) -> int:
        return len(self.slots)

    def add(self, keys: Sequence[Hashable]) -> None:
        for key in keys:
            self.slots[key] = len(self.slots) + 1

    def truncate(self, n_keys: int) -> None:
        """Undo the latest additions."""
        while len(self.slots) > n_keys:
            self.slots.popitem()

    def encode(
        self, X: csr_array, keys: Sequence[Hashable], learning: bool
    ) -> tuple[csr_array, list[Hashable]]:
        """Move a matrix whose columns have these keys to slots, and add the intercept.

        When learning, unknown keys get the next slots, and are returned for `add`. Otherwise they
        are left out, as their weights are 0. So are missing values.
        """
        rows, columns, values = present_entries(X)
        used, positions = np.unique(columns, return_inverse=True)
        slots = np.array([self.slots.get(keys[j], 0) for j in used.tolist()], dtype=np.int64)
        unknown = np.flatnonzero(slots == 0) if learning else used[:0]
        slots[unknown] = len(self) + 1 + np.arange(len(unknown))

        columns, n_rows = slots[positions], X.shape[0]
        known = columns > 0
        values = np.concatenate([np.ones(n_rows), values[known]], dtype=float)
        rows = np.concatenate([np.arange(n_rows), rows[known]])
        columns = np.concatenate([np.zeros(n_rows, np.int64), columns[known]])
        shape = (n_rows, len(self) + len(unknown) + 1)
        encoded = scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
        encoded.eliminate_zeros()  # repeated entries may have cancelled
        return encoded, [keys[j] for j in used[unknown].tolist()]
