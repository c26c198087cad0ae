"""Each word, pair of words and tag has an effect, as a level has.

A text's summed effect, from before its row is learned, is also a column for the other families.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..columns.alignment import Alignment
from ..columns.layout import SHARE
from ..columns.level_table import LevelTable, entry_of, is_full
from ..columns.roles import CATEGORY, ENCODED, MOST_TOKENS, TAGS, WORDS, level_bits
from ..columns.rows import Rows
from ..runtime.compiler import Array, Indices, Kernel, Records, compiled
from ..runtime.parts import array, lazy_field, require
from .levels import LevelEffects, correct

#: The prior variances, for a number and for classes.
PRIORS = {False: (0.1, 0.5, 2.5, 12.0), True: (0.5, 3.0, 12.0, 50.0)}
#: The boldest expert also drifts, as a diagonal filter is slow to unlearn its first errors.
DRIFTS = 0, 0, 0, 0.01
#: The values of a pair of words, beside a word's, and of the intercept or a category's level.
PAIR, LEVEL = 0.6, 0.5
#: The experts' weights in a column are their likelihoods to this power.
TEMPERING = 0.3


@compiled
def _read(
    table: LevelTable, slots: Array, slot: int, w: float, found: Indices, values: Array
) -> int:
    """Write the entries and the values of a bag's tokens, and return how many there are."""
    tokens, n, squares = slots[slot : slot + MOST_TOKENS // 2].view(np.uint32), 0, 0.0
    while n < MOST_TOKENS and tokens[n]:
        found[n] = entry_of(table, slot, np.uint64(tokens[n]), w > 0, w)
        values[n] = PAIR if tokens[n] & 1 else 1.0
        n, squares = n + 1, squares + (1 - (tokens[n] & 1))
    # Each tag adds its effect, but a long text says no more than a short one.
    for i in range(n if table.sources[slot].role == WORDS else 0):
        values[i] /= math.sqrt(squares)
    return n


@compiled
def _blend(words: Words, out: Array) -> None:
    """Write the experts' weights in a column."""
    least, total, n_rows = math.inf, 0.0, words.table.usage[0].stamp
    for e in range(len(out)):
        loss = words.losses[e]
        out[e] = n_rows * math.log(loss + 1e-300) if words.table.blank.shape[1] == 1 else loss
        least = min(least, out[e])
    for e in range(len(out)):
        out[e] = math.exp(TEMPERING * (least - out[e]))
        total += out[e]
    for e in range(len(out)):
        out[e] /= total


@compiled
def encode_words(own: Any, rows: Rows) -> None:
    """Fill in the columns that stand for words, from a bundle of the `words` and the `layout`."""
    table, layout, slots, X = own.words.table, own.layout, rows.slots, rows.X
    blend = np.empty(len(own.words.losses))
    _blend(own.words, blend)
    found, values = np.empty(MOST_TOKENS, np.int64), np.empty(MOST_TOKENS)
    sums = np.empty(table.values.shape[2])
    for t in range(len(slots)):
        last = -1
        for j in range(len(layout)):
            slot = layout[j].slot
            if layout[j].role != ENCODED or table.sources[slot].role not in (WORDS, TAGS):
                continue
            if slot != last:
                n, last, mean = _read(table, slots[t], slot, 0.0, found, values), slot, 0.0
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
def _step(own: Words, rows: Rows, Z: Array, w: float, wanted: Array, out: Array) -> None:
    table, bags, sizes, note = own.table, own.bags, own.sizes, rows.notes[0]
    found, values = np.empty(table.most_new, np.int64), np.empty(table.most_new)
    table.usage[0].stamp += w > 0
    if len(out) == 0:  # it has not joined
        out, note.due = np.empty((len(own.settings), len(Z), out.shape[2])), True
    for t in range(len(rows.slots)):
        slots, n = rows.slots[t], 0
        for slot in bags:
            start, n = n, n + _read(table, slots, slot, w, found[n:], values[n:])
            for k in range(table.values.shape[2] if w > 0 else 0):
                effect = 0.0
                for i in range(start, n):
                    effect += values[i] * table.values[found[i], 1, k, 0]
                sizes[slot] += (abs(effect) - sizes[slot]) / min(table.usage[0].stamp, 1000)
        # Nothing counts before the first token, however early a bag was known to come.
        if w > 0 and table.usage[0].levels == 0:
            table.usage[0].stamp = 0
            return
        for slot in range(len(slots)):
            if slot == bags[0] or (table.sources[slot].role == CATEGORY and slots[slot] != 0):
                # The first bag holds the intercept.
                bits = np.uint64(0) if slot == bags[0] else level_bits(CATEGORY, slots[slot])
                found[n], values[n], n = entry_of(table, slot, bits, w > 0, w), LEVEL, n + 1
        y = rows.notes[t].y
        correct(own.settings, table.values, found[:n], values, rows.base[t], 0.0, y, w, out[:, t])
    for e in range(len(out) if w > 0 else 0):
        if out.shape[2] > 1:
            own.losses[e] -= min(w, 1.0) * math.log(out[e, 0, int(note.y)])
        else:
            own.losses[e] = math.hypot(own.losses[e], out[e, 0, 0] - note.y)
    note.due |= is_full(table)


class Words(LevelEffects):
    """Its columns are a raw row's slots, and its `rows.base` is a forecast from the numbers.

    The levels are learned along with the words, as the two often say the same.
    """

    builds_on_base = False
    #: Each expert's summed log loss, or the root of its summed squared error.
    losses: Array = array("n_settings")
    #: For each bag's slot, the recent mean size of its effect.
    sizes: Array = array("n_slots")

    def __init__(self, n_classes: int) -> None:
        super().__init__([(*pair, 0) for pair in zip(PRIORS[n_classes > 0], DRIFTS, strict=True)])
        self.table = LevelTable(self._prior(n_classes))
        self.losses, self.sizes = np.zeros(len(self.settings)), np.zeros(0)

    @lazy_field
    def bags(self) -> Indices:
        return np.flatnonzero(np.isin(self.table.sources["role"], (WORDS, TAGS)))

    def check_sizes(self, **sizes: int) -> None:
        super().check_sizes(**sizes | {"n_columns": sizes["n_slots"]})
        require((self.bags + MOST_TOKENS // 2 <= len(self.sizes)).all(), "the bags and the slots")

    def names(self) -> list[str]:
        return [f"words(prior={prior:g})" for prior in self.settings[:, 0]]

    def step_kernel(self) -> Kernel:
        return _step

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        sizes = np.pad(self.sizes, (0, len(slot_roles) - len(self.sizes)))
        return super().laid_out(slot_roles, slot_roles, n_classes).replaced(sizes=sizes)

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
