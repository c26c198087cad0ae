"""Each word, pair of words and tag has an effect, as a level has.

A text's summed effect, from before its row is learned, is also a column for the other families.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.derived.layout import SHARE
from ...columns.level_table import LevelTable, TableParts, entry_of
from ...columns.roles import CATEGORY, ENCODED, MOST_TOKENS, TAGS, WORDS, level_bits
from ...columns.rows import Rows
from ...runtime.compiler import Array, Indices, Records, compiled
from ...runtime.saving import expect, require
from ..levels.effects import correct
from ..levels.family import LevelEffects

#: The prior variances, for a number and for classes.
PRIORS = {False: (0.1, 0.5, 2.5, 12.0), True: (0.5, 3.0, 12.0, 50.0)}
#: The boldest expert also drifts, as a diagonal filter is slow to unlearn its first errors.
DRIFTS = 0, 0, 0, 0.01
#: The values of a pair of words, beside a word's, and of the intercept or a category's level.
PAIR, LEVEL = 0.6, 0.5
#: The experts' weights in a column are their likelihoods to this power.
TEMPERING = 0.3


@compiled
def _read(table: TableParts, raw: Array, slot: int, w: float, found: Indices, values: Array) -> int:
    """Write the entries and the values of a bag's tokens, and return how many there are."""
    tokens, n, squares = raw[slot : slot + MOST_TOKENS // 2].view(np.uint32), 0, 0.0
    while n < MOST_TOKENS and tokens[n]:
        found[n] = entry_of(table, slot, np.uint64(tokens[n]), w > 0, w)
        values[n] = PAIR if tokens[n] & 1 else 1.0
        n, squares = n + 1, squares + (1 - (tokens[n] & 1))
    # Each tag adds its effect, but a long text says no more than a short one.
    for i in range(n if table.sources[slot].role == WORDS else 0):
        values[i] /= math.sqrt(squares)
    return n


@compiled
def _encode(table: TableParts, layout: Records, blend: Array, raw: Array, X: Array) -> None:
    found, values = np.empty(MOST_TOKENS, np.int64), np.empty(MOST_TOKENS)
    sums = np.empty(table.values.shape[2])
    for t in range(len(raw)):
        last = -1
        for j in range(len(layout)):
            slot = layout[j].slot
            if layout[j].role != ENCODED or table.sources[slot].role not in (WORDS, TAGS):
                continue
            if slot != last:
                n, last, mean = _read(table, raw[t], slot, 0.0, found, values), slot, 0.0
                for k in range(len(sums)):
                    sums[k] = 0.0
                    for i in range(n):
                        for e in range(len(blend) if found[i] >= 0 else 0):
                            sums[k] += blend[e] * values[i] * table.values[found[i], e, k, 0]
                    mean += sums[k] / len(sums)
            if layout[j].kind == SHARE:
                X[t, j] = sums[layout[j].other] - mean
            elif len(sums) <= 2:  # three classes have no one score
                X[t, j] = sums[0] if len(sums) == 1 else sums[1] - mean


@compiled
def _step(own: tuple, bags: Indices, rows: Rows, sizes: Array, out: Array) -> None:
    (settings, table), room, w = own, 2 * rows.raw.shape[1], rows.weight
    found, values = np.empty(room, np.int64), np.empty(room)
    table.usage[0].stamp += w > 0
    for t in range(len(rows.raw)):
        raw, n = rows.raw[t], 0
        for slot in bags:
            start, n = n, n + _read(table, raw, slot, w, found[n:], values[n:])
            for k in range(table.values.shape[2] if w > 0 else 0):
                effect = 0.0
                for i in range(start, n):
                    effect += values[i] * table.values[found[i], 1, k, 0]
                sizes[slot] += (abs(effect) - sizes[slot]) / min(table.usage[0].stamp, 1000)
        # Nothing counts before the first token, however early a bag was known to come.
        if w > 0 and table.usage[0].levels == 0:
            table.usage[0].stamp = 0
            return
        for slot in range(len(raw)):
            if slot == bags[0] or (table.sources[slot].role == CATEGORY and raw[slot] != 0):
                # The first bag holds the intercept.
                bits = np.uint64(0) if slot == bags[0] else level_bits(CATEGORY, raw[slot])
                found[n], values[n], n = entry_of(table, slot, bits, w > 0, w), LEVEL, n + 1
        y = rows.notes[t].y
        correct(settings, table.values, found[:n], values, rows.base[t], 0.0, y, w, out[:, t])


class Words(LevelEffects):
    """Its columns are a raw row's slots, and its `rows.base` is a forecast from the numbers.

    The levels are learned along with the words, as the two often say the same.
    """

    _derived = ("bags",)
    builds_on_base, reads_slots = False, True

    def __init__(self, n_classes: int) -> None:
        super().__init__([(*pair, 0) for pair in zip(PRIORS[n_classes > 0], DRIFTS, strict=True)])
        self.table = LevelTable(self._prior(n_classes))
        #: Each expert's summed log loss, or the root of its summed squared error.
        self.losses = np.zeros(len(self.settings))
        #: For each bag's slot, the recent mean size of its effect.
        self.sizes = np.zeros(0)
        self._derive()

    def _derive(self) -> None:
        self.bags = np.flatnonzero(np.isin(self.table.sources["role"], (WORDS, TAGS)))

    def check(self, n_features: int, n_classes: int) -> None:
        super().check(len(self.sizes), n_classes)
        expect(self.losses, len(self.settings))
        require((self.bags + MOST_TOKENS // 2 <= len(self.sizes)).all(), "the bags and the slots")

    def names(self) -> list[str]:
        return [f"words(prior={prior:g})" for prior in self.settings[:, 0]]

    def encode(self, layout: Records, raw: Array, X: Array) -> None:
        """Fill in the columns that stand for words."""
        losses = self.losses
        if self.table.blank.shape[1] == 1:
            losses = self.table.usage["stamp"] * np.log(losses + 1e-300)
        blend = np.exp(TEMPERING * (losses.min() - losses))
        _encode.direct(self.table.parts, layout, blend / blend.sum(), raw, X)

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        if len(out) == 0:  # it has not joined
            out = np.empty((len(self.settings), *rows.base.shape))
        _step.direct(self.parts, self.bags, rows, self.sizes, out)
        if rows.weight == 0 or len(self.table) == 0:
            return
        if out.shape[2] > 1:
            self.losses -= min(rows.weight, 1.0) * np.log(out[:, 0, int(rows.y)])
        else:
            np.hypot(self.losses, out[:, 0, 0] - rows.y, out=self.losses)

    def with_roles(self, roles: Indices) -> Self:
        return self.replaced()

    def with_slots(self, roles: Indices) -> Self:
        sizes = np.pad(self.sizes, (0, len(roles) - len(self.sizes)))
        return self.replaced(table=self.table.with_roles(roles), sizes=sizes)

    def resized(self, n_features: int, n_classes: int) -> Self:
        return super().resized(len(self.sizes), n_classes)

    def restarted(self, columns: Records) -> Self:
        return self.replaced(
            table=self.table.emptied(), losses=0 * self.losses, sizes=0 * self.sizes
        )

    def merge(self, parts: Sequence[tuple[Words, Alignment]]) -> None:  # type: ignore[override]
        parts = [(own, alignment._replace(sources=alignment.slots)) for own, alignment in parts]
        super().merge(parts)
        self.losses = np.hypot.reduce([own.losses for own, _ in parts], initial=0.0)
        for own, alignment in parts:
            self.sizes += alignment.fraction * alignment.aligned(own.sizes, 0 * self.sizes)

    def importances(self, before: Array, weights: Array) -> Array:
        return before
