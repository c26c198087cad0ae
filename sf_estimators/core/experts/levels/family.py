"""Each level has an effect, which corrects the linear experts' forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.level_table import LevelTable, TableParts, look_up
from ...columns.repeats import novelty_of
from ...columns.roles import CATEGORY, CYCLE
from ...columns.rows import Rows
from ...runtime.compiler import Array, Indices, Record, Records, compiled
from ...runtime.saving import expect
from ..family import Family
from .effects import correct, rescale


@compiled
def step_row(
    own: tuple, raw: Array, note: Record, weight: float, base: Array, found: Indices, out: Array
) -> None:
    """Write the forecasts, and learn the row if `weight` is positive. `found` is room to work."""
    (settings, table), found = own, found[: len(raw)]
    look_up(table, raw, weight, novelty_of(note), found)
    correct(settings, table.values, found, None, base, note.level_offset, note.y, weight, out)


@compiled
def _step(own: tuple, rows: Rows, found: Indices, out: Array) -> None:
    for t in range(len(rows.raw)):
        step_row(own, rows.raw[t], rows.notes[t], rows.weight, rows.base[t], found, out[:, t])


class LevelEffects(Family):
    """One expert for each (prior variance, drift rate, alone).

    One that works alone replaces the level means. Those are blurred by every other column's effect,
    which matters where the noise is small.
    """

    builds_on_base = merges = True

    def __init__(self, settings: Sequence[Sequence[float]]) -> None:
        self.settings, self.joined = np.array(settings, dtype=float), False
        self.table = LevelTable(self._prior(0))

    def _prior(self, n_classes: int) -> Array:
        return np.outer(self.settings[:, 0], [0, 1])[:, None].repeat(max(n_classes, 1), axis=1)

    def check(self, n_features: int, n_classes: int) -> None:
        expect(self.settings, len(self.settings), 3)
        self.table.check(n_features, len(self.settings), max(n_classes, 1), 2)

    def names(self) -> list[str]:
        return [
            f"level effects{' alone' * int(alone)}(prior={prior:g}"
            + (f", drift={drift:g})" if drift else ")")
            for prior, drift, alone in self.settings
        ]

    @property
    def parts(self) -> tuple[Array, TableParts]:
        return self.settings, self.table.parts

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        _step.direct(self.parts, rows, np.empty(rows.raw.shape[1], np.int64), out)

    def upkeep(self) -> None:
        self.table.upkeep()

    def ready(self) -> bool:
        """Forecasts must not depend on how early a column was known to be a category."""
        return len(self.table) > 0

    def with_roles(self, roles: Indices) -> Self:
        return self.replaced(table=self.table.with_roles(roles))

    def resized(self, n_features: int, n_classes: int) -> Self:
        table, prior = self.table.widened(n_features), self._prior(n_classes)
        if (old := table.blank.shape[1]) < prior.shape[1]:
            table = table.with_blank(prior, np.s_[:, :old])
        return self.replaced(table=table)

    def restarted(self, columns: Records) -> Self:
        return self.replaced(table=self.table.emptied())

    def rescale(self, factor: float) -> None:
        self.table.entries["mass"] *= factor
        rescale(self.settings, self.table.values[: len(self.table)], factor)

    def merge(self, parts: Sequence[tuple[LevelEffects, Alignment]]) -> None:
        """The effects multiply as Gaussians, with the prior counted once."""
        prior, tables = self.settings[:, :1], []
        for own, alignment in parts:
            table = own.table.replaced(width=self.table.width)  # more classes leave less room
            effects = table.values[: len(table)]
            precisions = 1 / np.clip(effects[..., 1], 1e-12 * prior, prior)
            evidence = np.zeros((len(effects), *self.table.blank.shape))
            outputs = alignment.classes if len(alignment.classes) else [0]
            evidence[:, :, outputs] = np.stack(
                [precisions * effects[..., 0], precisions - 1 / prior], -1
            )
            tables.append((table, alignment, evidence))
        self.table = self.table.summed(tables)
        effects = self.table.values[: len(self.table)]
        effects[..., 1] = 1 / (effects[..., 1] + 1 / prior)
        effects[..., 0] *= effects[..., 1]

    def importances(self, before: Array, weights: Array) -> Array:
        """Add the deviation of each column's effect over the rows."""
        used, n = slice(len(self.table)), len(before)
        effects = np.tensordot(self.table.values[used, : len(weights), :, 0], weights, (1, 0)).T
        # An expert that works alone takes the place of the level means.
        coded = np.isin(self.table.sources["role"], (CATEGORY, CYCLE))
        kept = 1 - weights @ self.settings[: len(weights), 2] * coded
        columns, masses = self.table.entries["column"][used], self.table.entries["mass"][used]
        shares = masses / np.bincount(columns, masses, n).clip(1e-300)[columns]
        variances = [
            np.bincount(columns, shares * effect**2, n)
            - np.bincount(columns, shares * effect, n) ** 2
            for effect in effects
        ]
        return np.hypot(kept * before, np.sqrt(np.mean(variances, axis=0).clip(0)))
