"""What turns raw rows into coordinates: the level means, and then the scaler."""

from typing import Self

import numpy as np

from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part, expect, require
from .axis import extended
from .level_means import LevelMeans
from .repeats import Repeats
from .roles import CLOCK, NUMBER
from .rows import Rows
from .scaler import BATCH, COLUMN, fit_columns
from .warm_up import WARM_UP, WarmUp, without_times


class Encoder(Part):
    def __init__(self) -> None:
        self.columns: Records = np.zeros(0, COLUMN)
        self.warm_up: WarmUp | None = WarmUp()
        #: None while all columns are numbers.
        self.levels: LevelMeans | None = None

    def check(self, n_features: int) -> None:
        expect(self.columns, n_features, dtype=COLUMN)
        counts = self.columns["count"]
        require(((counts >= 0) & (counts <= BATCH)).all(), "a column's batch and its count")
        require(len(self.roles) == n_features, "the levels and the rows")
        if self.warm_up is not None:
            expect(self.warm_up.rows, len(self.warm_up.rows), n_features + 2)

    @property
    def roles(self) -> Indices:
        return np.full(len(self.columns), NUMBER) if self.levels is None else self.levels.roles

    def with_means(self, raw: Array, repeats: Repeats) -> Array:
        """Return rows with each level's mean in place of its code."""
        return (
            raw if self.levels is None else self.levels.encode(raw, repeats.history, repeats.slots)
        )

    def learn(self, rows: Rows) -> None:
        """Teach the level means. The scaler learns in the aggregator's compiled step."""
        if self.levels is not None:
            self.levels.learn(rows.raw[0], rows.notes[0])

    def restarted(self, X: Array, n_rows: int) -> Self:
        """Return an encoder with no level means, and a scaler that is fitted to these rows."""
        warm_up, levels = self.warm_up if n_rows < WARM_UP else None, self.levels
        return self.replaced(
            columns=fit_columns(X), warm_up=warm_up, levels=levels and levels.restarted()
        )

    def with_roles(self, roles: Indices, n_classes: int, drift: bool, started: bool) -> Self:
        """Return an encoder in which columns that had only gaps have these roles."""
        changed, columns = roles != self.roles, self.columns.copy()
        centres = np.where(started & (roles < CLOCK), 0.0, np.nan)
        columns["axis"]["centre"][changed] = centres[changed]
        warm_up = self.warm_up and self.warm_up.replaced(
            rows=without_times(self.warm_up.rows, changed & (roles >= CLOCK))
        )
        levels = self.levels or LevelMeans(roles, n_classes, drift)
        levels = levels.replaced(table=levels.table.with_roles(roles))
        return self.replaced(columns=columns, warm_up=warm_up, levels=levels)

    def resized(self, n_features: int, n_classes: int, started: bool) -> Self:
        return self.replaced(
            columns=extended(self.columns, n_features, started),
            warm_up=self.warm_up and self.warm_up.widened(n_features),
            levels=self.levels and self.levels.resized(n_features, n_classes),
        )
