"""How the sparse estimators read rows: each column that is ever non-zero gets a slot."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..core.reading.indicators import indicator_matrix
from ..core.reading.levels import level_code
from ..core.reading.reader import Habits, Reader
from ..core.reading.rules import Rules
from ..core.reading.tables import Column
from ..core.runtime.chunks import chunks
from ..core.runtime.compiler import Array
from ..core.sparse.vocabulary import Vocabulary, present_entries
from ._base import Core, Estimator, Undo


def _level_column(places: dict[Any, int], key: Any) -> int:
    feature, relation, level = key
    return 2**32 + int(level_code(f"{places[feature]}{relation}{level}"))


class SparseRows(Estimator[Core]):
    _habits: Habits = None
    _watch = None

    def _takes_numbers_alone(self) -> bool:
        return not self._habits

    def _start_reading(self) -> None:
        self._vocabulary, self._habits = Vocabulary(), {}

    def _needs_columns(self) -> bool:
        return bool(self._habits)

    def _settle_numbers(self, rows: Any) -> None:
        """A column is known as numbers once it has a slot."""

    def _read_table(self, data: list[Any], learning: bool, shuffled: bool) -> Any:
        """Return a matrix in which a level's column is its hash, far beyond the table's own."""
        places = {key: j for j, key in enumerate(self._keys())}
        known = {key for key, j in places.items() if j in self._vocabulary.slots}
        n_rows, reader = len(data[0]), Reader(Rules(None), self._habits, known, (), learning)
        reader.in_order = not shuffled
        matrix, keys = indicator_matrix(reader, map(Column, places, data), n_rows)
        if reader.news:
            self._habits = {**reader.habits, **reader.news}
        hashes = [places[k] if k in places else _level_column(places, k) for k in keys]
        moved = np.array(hashes, np.int64)
        return sparse.csr_array((matrix.data, (matrix.row, moved[matrix.col])), (n_rows, 2**49))

    def _sized(self, learner: Any) -> Any:
        return learner

    def _width(self) -> int:
        return len(self._vocabulary)

    def _learn(self, X: Any, y: Any, weights: Array, whole: bool, undo: Undo) -> None:
        # Room for all the rows first, so that the memory limit cannot strike halfway.
        rows, used, vocabulary = weights.nonzero()[0], set(), self._vocabulary
        for chunk in chunks(X, len(rows)):
            _, columns, _ = present_entries(X[rows[chunk]])
            used.update(np.unique(columns).tolist())
        new, n_keys = sorted(key for key in used if key not in vocabulary.slots), len(vocabulary)
        slots = [
            0,
            *range(n_keys + 1, n_keys + len(new) + 1),
            *(vocabulary.slots.get(key, 0) for key in used),
        ]
        restore = self._learner.checkpoint(np.array(slots))

        def take_back() -> Any:
            vocabulary.truncate(n_keys)
            return restore()

        if not whole:
            undo.append(take_back)
        self._learner = self._learner.widened(n_keys + len(new))
        vocabulary.add(new)
        self._teach(X, y, weights, whole)

    def _encode(self, X: Any) -> Any:
        return self._vocabulary.encode(X, range(X.shape[1]), learning=False)[0]

    def _in_slots(self, coef: Array) -> Array:
        columns = np.minimum(np.array([*self._vocabulary.slots], int), self.n_features_in_)
        return np.insert(coef, self.n_features_in_, 0.0, axis=-1)[..., columns]

    def _by_column(self, theta: Array) -> Array:
        """Return the coefficients of the table's own columns, given those of the slots."""
        columns = np.array([*self._vocabulary.slots], int)
        coef, numeric = (
            np.zeros((*theta.shape[:-1], self.n_features_in_)),
            columns < self.n_features_in_,
        )
        coef[..., columns[numeric]] = theta[..., 1 : len(columns) + 1][..., numeric]
        return coef
