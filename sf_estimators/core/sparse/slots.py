"""What the sparse learners share: a slot for each feature, and rows that name their slots."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from ..learners.interface import Learner
from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import array, require
from ..runtime.validation import check_memory
from .magnifiers import CROWD, MOST

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: Slots, and their finite values. Slot 0 is the intercept's, and a negative slot is left out.
Row: TypeAlias = tuple[Indices, Array]
BY_SLOT = "sizes", "cells", "crowds"


@compiled
def sort_row(slots: Indices, values: Array) -> None:
    """Shell-sort a row by slot, so that the order of its keys does not even change the rounding."""
    gap = len(slots)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 32 else 1
        for i in range(gap, len(slots)):
            slot, value, place = slots[i], values[i], i
            while place >= gap and slots[place - gap] > slot:
                slots[place], values[place] = slots[place - gap], values[place - gap]
                place -= gap
            slots[place], values[place] = slot, value


def unpacked(X: csr_array) -> tuple[Indices, Indices, Array]:
    return X.indptr.astype(np.int64), X.indices.astype(np.int64), X.data


class Slotted(Learner):
    """Takes a CSR matrix, or a `Row` packed in one array, which is quicker to build."""

    #: For each slot: the largest size that its feature has had, and what was learned of it.
    sizes: Array = array("n_used", spare=True)
    cells: Array
    crowds: Records = array("n_used", dtype=CROWD, spare=True)

    @staticmethod
    def _empty_cells(shape: tuple[int, ...], what: str = "") -> Array:
        advice = "Hash the features into fewer columns."
        check_memory(math.prod(shape), f"{shape[0] - MOST:,} features{what}", advice)
        return np.zeros(shape)

    def _start(self, *shape: int) -> None:
        self.sizes, self.cells = np.eye(1, 1 + MOST)[0], np.zeros((1 + MOST, *shape))
        self.crowds = np.zeros(1 + MOST, CROWD)

    @property
    def n_used(self) -> int:
        """The intercept has a slot, and so has each feature and each magnifier."""
        return 1 + self.n_features + int(self.crowds["votes"][0])

    def _derive(self) -> None:
        n_slots = 1 + self.n_features + MOST
        if len(self.sizes) >= n_slots:
            return
        for name in BY_SLOT:  # a pickle leaves out the spare room
            used = getattr(self, name)
            room = np.zeros((n_slots, *used.shape[1:]), used.dtype)
            room[: len(used)] = used
            setattr(self, name, room)

    def _check(self) -> None:
        numbers, taken = self.crowds["magnifier"], self.crowds["votes"][0]
        require(0 <= numbers.min() <= numbers.max() <= taken <= MOST, "the slots and magnifiers")

    def widened(self, n_features: int) -> Self:
        """Return a learner with room for slots 1 to `n_features`."""
        if n_features <= self.n_features:
            return self
        n, old = n_features + n_features // 2 + 1, self.n_features + 1
        cells = self._empty_cells((n + MOST, *self.cells.shape[1:]))
        wide = {"cells": cells, "sizes": np.zeros(n + MOST), "crowds": np.zeros(n + MOST, CROWD)}
        for name, values in wide.items():
            values[:old], values[n:] = np.split(getattr(self, name), [old])
        return self.replaced(n_features=n - 1, **wide)

    def checkpoint(self, slots: Indices | None = None) -> Callable[[], Self]:
        # The state is too large to copy, so only the slots that these rows touch are kept.
        saved, n = self.copy(sharing=(*BY_SLOT, "baseline")), self.n_features + 1
        slots = np.arange(n) if slots is None else slots[slots < n]
        slots = np.concatenate([[0], np.unique(slots), np.arange(n, n + MOST)])
        sizes, cells, crowds = (a.take(slots, 0) for a in (self.sizes, self.cells, self.crowds))

        def restore() -> Any:
            saved.sizes[slots], saved.cells[slots], saved.crowds[slots] = sizes, cells, crowds
            return saved

        return restore

    @staticmethod
    def row(X: csr_array, t: int) -> Array:
        span = slice(X.indptr[t], X.indptr[t + 1])
        return np.append(X.indices[span].astype(np.int64).view(float), X.data[span])
