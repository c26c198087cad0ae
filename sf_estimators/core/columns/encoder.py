"""What turns raw rows into coordinates: the layout, the level means, and then the scaler."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import Part, array, field, lazy_field, require
from .axis import extended
from .layout import COPY, PLACE, SHARE, derive, laid_out, places
from .level_means import LevelMeans, encode_row
from .level_table import LevelTable
from .roles import CATEGORY, CYCLE, ENCODED, NUMBER, TAGS, WORDS, absent_is_gap, suited_rows
from .rows import Rows
from .sample import Sample, offer
from .scaler import BATCH, COLUMN, WARM_UP, coarsen, fit_columns
from .trials import Trials

#: The most classes whose shares in a level are columns, the levels that a category needs for that,
#: and the rows after which the commonest classes are chosen.
MOST_SHARES, MANY_LEVELS, COUNTED = 4, 16, 64
#: A level mean's scale is at least this share of the targets'. By its own spread, a category that
#: says little would have its noise magnified, and its rare levels would be wild values.
FINEST = 0.3


@compiled
def encode(own: Any, rows: Rows) -> None:
    """Fill in the columns, from a bundle of the `layout`, the level `means` and the `repeats`."""
    for t in range(len(rows.slots)):
        codes = rows.codes[t]
        derive(own.layout, rows.slots[t], codes)
        rows.notes[t].trust = encode_row(own.layout, own.means, own.repeats, codes, rows.X[t])


@compiled
def keep_row(encoder: Encoder, slots: Array, note: Record) -> None:
    """Offer a learned row to the sample, and keep it if it is of the warm-up."""
    offer(encoder.sample.rows, slots, note.number)
    if encoder.counter[0] < len(encoder.warm_up):
        kept = encoder.warm_up[encoder.counter[0]]
        encoder.counter[0] += 1
        kept[0], kept[1] = note.given_y, note.given_weight
        for j in range(len(slots)):
            kept[j + 2] = slots[j]


class Encoder(Part):
    slot_roles: Indices = array("n_slots", dtype=np.int64)
    layout: Records = array("n_columns", dtype=PLACE)
    #: The scaler.
    columns: Records = array("n_columns", dtype=COLUMN)
    #: While it `is_warming`: the rows so far, as (target, weight, slots), and their number.
    warm_up: Array = array("n_kept", "n_slots + 2", spare=True)
    counter: Indices = array(1, dtype=np.int64)
    trials: Trials = field()
    sample: Sample = field()
    #: The targets' scale in the latest replay.
    target_scale = 0.0

    def __init__(self, n_classes: int) -> None:
        self.slot_roles, self.layout = np.zeros(0, np.int64), np.zeros(0, PLACE)
        self.columns, self.counter = np.zeros(0, COLUMN), np.zeros(1, np.int64)
        self.is_warming, self.warm_up = True, np.zeros((WARM_UP, 2))
        self.trials, self.sample = Trials(MOST_SHARES if n_classes else 1), Sample()
        #: None while all columns are numbers, which are then the slots.
        self.levels: LevelMeans | None = None

    def _derive(self) -> None:
        if self.is_warming and len(self.warm_up) < WARM_UP:
            self.warm_up = np.pad(self.warm_up, [(0, WARM_UP - len(self.warm_up)), (0, 0)])

    def _check(self) -> None:
        layout, n_slots, counts = self.layout, len(self.slot_roles), self.columns["count"]
        read = np.r_[layout["slot"], layout["other"][layout["kind"] != SHARE]]
        require(((counts >= 0) & (counts <= BATCH)).all(), "a column's batch and its count")
        require(self.levels or len(layout) == n_slots, "the levels and the slots")
        require(np.isin(read, range(n_slots)).all(), "the columns and the slots")

    def _without_rows(self) -> dict[str, Any]:
        columns = self.columns.copy()
        columns[["batch", "low", "high", "last"]] = 0
        return self.warmed()._saved() | {"columns": columns, "trials": Trials(self.trials.n_sums)}

    @lazy_field
    def level_table(self) -> LevelTable:
        """That of the level means, or else an empty one."""
        return self.levels.table if self.levels else LevelTable(np.zeros(1))

    @property
    def n_kept(self) -> int:
        return self.counter.item()

    @property
    def roles(self) -> Indices:
        return self.layout["role"]

    def kept(self) -> tuple[Array, Array, Array]:
        """Return the warm-up's slots, targets and weights."""
        rows = self.warm_up[: self.n_kept]
        return rows[:, 2:].copy(), rows[:, 0].copy(), rows[:, 1].copy()

    def by_slot(self, values: Array) -> Array:
        """Sum values, which end in an axis of the columns, by the slots that those come from."""
        sums = np.zeros((len(self.slot_roles), *values.shape[:-1]))
        np.add.at(sums, self.layout["slot"], values.T)
        return sums.T

    def slot_coefficients(self, theta: Array) -> Array:
        """Convert intercepts and columns' slopes. Categories and times add to the intercept."""
        intercept, slopes = theta[..., :1], theta[..., 1:]
        if self.levels:
            usual = self.levels.summaries["mean"] + self.levels.summaries["lag"]
            intercept = intercept + slopes @ usual[:, None]
            slopes = np.where(self.roles == NUMBER, slopes, 0.0)
        return np.concatenate([intercept, self.by_slot(slopes)], axis=-1)

    def of_copies(self, values: Array) -> Array:
        """Return for each slot the value of the column that copies it."""
        copied, out = self.layout["kind"] == COPY, np.zeros(len(self.slot_roles), values.dtype)
        out[self.layout["slot"][copied]] = values[copied]
        return out

    def by_column(self, values: Array) -> Array:
        """Give each slot's value to the column that copies it."""
        return np.where(self.layout["kind"] == COPY, values[..., self.layout["slot"]], 0.0)

    def earned(self, n_rows: int) -> Records:
        """Return the derived columns for which there is now evidence."""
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
        return np.concatenate(more, dtype=PLACE)

    def warmed(self) -> Self:
        """Return an encoder whose warm-up is over."""
        nothing = self.warm_up[:0].copy()
        return self.replaced(is_warming=False, warm_up=nothing, counter=0 * self.counter)

    def restarted(self, X: Array) -> Self:
        """Return an encoder for a replay: no level means, and a scaler fitted to these columns."""
        return self.warmed().replaced(
            columns=fit_columns(X),
            levels=self.levels and self.levels.restarted(),
            trials=self.trials.copy(),
            sample=self.sample.copy(),
        )

    def coarsened(self, target_scale: float, among: Any = True) -> Self:
        """Return an encoder whose level means have scales that suit the targets'."""
        columns, is_mean = self.columns.copy(), np.isin(self.roles, (CATEGORY, CYCLE))
        coarsen(columns, is_mean & among & (target_scale > 0), FINEST * target_scale)
        return self.replaced(columns=columns, target_scale=target_scale)

    def suited(self, slot_roles: Indices) -> Self:
        """Return an encoder for slots with these roles. Follow with `laid_out`, for its columns."""
        before = np.pad(self.slot_roles, (0, len(slot_roles) - len(self.slot_roles)))
        return self.replaced(
            slot_roles=slot_roles.copy(),
            layout=laid_out(self.layout, slot_roles),
            warm_up=suited_rows(self.warm_up, self.slot_roles, slot_roles),
            trials=self.trials.suited(before, slot_roles),
            sample=self.sample.suited(slot_roles),
        )

    def with_classes(self, n_classes: int, counted: bool) -> Self:
        """Only nonlinear experts need the shares of the classes `counted` in each level."""
        return self.replaced(levels=self.levels and self.levels.with_classes(n_classes, counted))

    def laid_out(self, layout: Records, means: LevelMeans, started: bool) -> Self:
        """Return an encoder with these columns. It takes fresh level `means`, if need be."""
        roles = layout["role"].copy()
        columns = extended(self.columns, len(roles), started)
        if not roles.any():
            return self.replaced(layout=layout, columns=columns)
        levels = (self.levels or means).resized(len(roles))
        changed, centres = roles != levels.roles, columns["axis"]["centre"]
        centres[changed] = np.where(started & ~absent_is_gap(roles), 0.0, np.nan)[changed]
        levels = levels.replaced(table=levels.table.with_roles(roles))
        wide = self.replaced(layout=layout, columns=columns, levels=levels)
        return wide.coarsened(self.target_scale, among=changed)
