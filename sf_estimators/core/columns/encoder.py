"""What turns raw rows into coordinates: the layout, the level means, and then the scaler."""

from collections.abc import Callable
from typing import Self

import numpy as np

from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.saving import Part, expect, require
from .axis import extended
from .derived.layout import COPY, PLACE, SHARE, derive, joined, laid_out, places
from .derived.trials import Trials
from .level_means import LevelMeans, MeansParts, encode_row
from .repeats import Repeats
from .roles import CATEGORY, ENCODED, TAGS, WORDS, absent_is_gap, suited_rows
from .rows import Rows
from .scaler import BATCH, COLUMN, fit_columns
from .warm_up import WARM_UP, WarmUp

#: The most classes whose shares in a level are columns, the levels that a category needs for that,
#: and the rows after which the commonest classes are chosen.
MOST_SHARES, MANY_LEVELS, COUNTED = 4, 16, 64


@compiled
def _encode_rows(
    layout: Records, means: MeansParts, repeats: tuple, raw: Array, codes: Array, X: Array
) -> float:
    trust = 1.0
    for t in range(len(raw)):
        derive(layout, raw[t], codes[t])
        trust = encode_row(layout, means, repeats[0], repeats[1], codes[t], X[t])
    return trust


class Encoder(Part):
    #: False in a model from format 1 or 2, whose columns are its slots.
    derives = True

    def __init__(self, n_classes: int) -> None:
        self.slot_roles: Indices = np.zeros(0, np.int64)
        self.layout: Records = np.zeros(0, PLACE)
        self.trials = Trials(MOST_SHARES if n_classes else 1)
        self.columns: Records = np.zeros(0, COLUMN)
        self.warm_up: WarmUp | None = WarmUp()
        #: None while all columns are numbers, which are then the slots.
        self.levels: LevelMeans | None = None

    def check(self, n_slots: int) -> None:
        layout, n = self.layout, len(self.layout)
        expect(self.slot_roles, n_slots, dtype=np.int64)
        expect(layout, n, dtype=PLACE)
        expect(self.columns, n, dtype=COLUMN)
        self.trials.check(n_slots)
        counts, others = self.columns["count"], layout["other"][layout["kind"] != SHARE]
        require(((counts >= 0) & (counts <= BATCH)).all(), "a column's batch and its count")
        require(len(self.levels.roles) == n if self.levels else n == n_slots, "the levels and rows")
        require(np.isin(np.r_[layout["slot"], others], range(n_slots)).all(), "columns and slots")
        if self.warm_up is not None:
            expect(self.warm_up.rows, len(self.warm_up.rows), n_slots + 2)

    @property
    def roles(self) -> Indices:
        return self.layout["role"]

    def encode(self, raw: Array, repeats: Repeats) -> tuple[Array, Array, float]:
        """Return the columns with codes for their levels, those with means, and their `trust`."""
        if self.levels is None:
            return raw, raw, 1.0
        codes, X = np.empty((2, len(raw), len(self.layout)))
        known = repeats.history, repeats.slots
        return codes, X, _encode_rows.direct(self.layout, self.levels.parts, known, raw, codes, X)

    def learn(self, rows: Rows) -> None:
        """Teach the level means. The scaler learns in the aggregator's compiled step."""
        if self.levels is not None:
            self.levels.learn(rows.raw[0], rows.notes[0])

    def by_slot(self, values: Array) -> Array:
        """Sum values, which end in an axis of the columns, by the slots that those come from."""
        sums = np.zeros((len(self.slot_roles), *values.shape[:-1]))
        np.add.at(sums, self.layout["slot"], values.T)
        return sums.T

    def of_copies(self, values: Array) -> Array:
        """Return for each slot the value of the column that copies it."""
        copied, out = self.layout["kind"] == COPY, np.zeros(len(self.slot_roles), values.dtype)
        out[self.layout["slot"][copied]] = values[copied]
        return out

    def by_column(self, values: Array) -> Array:
        """Give each slot's value to the column that copies it."""
        return np.where(self.layout["kind"] == COPY, values[..., self.layout["slot"]], 0.0)

    def earned(self, n_rows: int) -> Records:
        """Return the layout, with the columns for which there is now evidence."""
        layout, levels, more = self.layout, self.levels, [self.trials.passed()]
        if levels is not None and (counts := levels.classes).sum() > 0 and n_rows >= COUNTED:
            many = levels.table.sources["novel"] >= MANY_LEVELS
            worded = np.isin(self.slot_roles[layout["slot"]], (WORDS, TAGS))
            slots = layout["slot"][
                (many & (self.roles == CATEGORY) | worded) & (layout["kind"] == COPY)
            ]
            common = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
            shown = dict.fromkeys([*layout["other"][layout["kind"] == SHARE].tolist(), *common])
            pairs = [(slot, k) for slot in slots for k in [*shown][:MOST_SHARES]]
            more.append(places(SHARE, pairs, ENCODED))
        return joined(layout, *more) if any(map(len, more)) else layout

    def restarted(self, X: Array, n_rows: int) -> Self:
        """Return an encoder with no level means, and a scaler that is fitted to these columns."""
        warm_up, levels = self.warm_up if n_rows < WARM_UP else None, self.levels
        return self.replaced(
            columns=fit_columns(X),
            warm_up=warm_up,
            levels=levels and levels.restarted(),
            trials=self.trials.copy(),
        )

    def suited(self, slot_roles: Indices) -> Self:
        """Return an encoder for slots with these roles. Follow with `laid_out`, for its columns."""
        before = np.pad(self.slot_roles, (0, len(slot_roles) - len(self.slot_roles)))
        warm_up = self.warm_up and self.warm_up.replaced(
            rows=suited_rows(self.warm_up.rows, self.slot_roles, slot_roles)
        )
        return self.replaced(
            slot_roles=slot_roles.copy(),
            layout=laid_out(self.layout, slot_roles, self.derives),
            trials=self.trials.suited(before, slot_roles) if self.derives else self.trials,
            warm_up=warm_up,
        )

    def with_classes(self, n_classes: int, counted: bool) -> Self:
        """Only nonlinear experts need the shares of the classes `counted` in each level."""
        counted = counted and self.derives
        return self.replaced(levels=self.levels and self.levels.with_classes(n_classes, counted))

    def laid_out(self, layout: Records, means: Callable[[], LevelMeans], started: bool) -> Self:
        """Return an encoder with these columns. `means` makes level means, if need be."""
        roles, levels = layout["role"].copy(), self.levels
        columns = extended(self.columns, len(roles), started)
        if roles.any():
            levels = (levels or means()).resized(len(roles))
            changed, centres = roles != levels.roles, columns["axis"]["centre"]
            centres[changed] = np.where(started & ~absent_is_gap(roles), 0.0, np.nan)[changed]
            levels = levels.replaced(table=levels.table.with_roles(roles))
        return self.replaced(layout=layout, columns=columns, levels=levels)
