"""Additive effects, each with a mean and a variance, learned by a diagonal Kalman filter.

An array of effects is (features, experts, outputs, 2), and variances are in units of the noise.
An expert's settings are its prior variance, its drift rate, and whether it leaves out the
`level_offset`. Each level of a category or a calendar has one, which corrects the linear experts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..columns.alignment import Alignment
from ..columns.level_table import LevelTable, is_full, look_up
from ..columns.repeats import novelty_of
from ..columns.roles import CATEGORY, CYCLE
from ..columns.rows import Rows
from ..mixtures.softmax import softmax
from ..runtime.compiler import Array, Indices, Kernel, Records, compiled
from ..runtime.parts import array, field, require
from .family import Family


@compiled
def correct(
    settings: Array,
    effects: Array,
    found: Indices,
    values: Array | None,
    base: Array,
    level_offset: float,
    y: float,
    weight: float,
    out: Array,
) -> None:
    """Write each expert's forecast, and learn the row if `weight` is positive.

    The row has these `values`, or else 1, for the effects `found`. A negative one is left out.
    """
    n_outputs, work = len(base), np.empty((3, len(base)))
    start, scores, variances = work[0], work[1], work[2]
    for k in range(n_outputs):
        start[k] = math.log(base[k] + 1e-6) if n_outputs > 1 else base[k]
    for e in range(len(out)):
        prior, drift = settings[e, 0], settings[e, 1]
        for k in range(n_outputs):
            scores[k], variances[k] = start[k] - settings[e, 2] * level_offset, 0.0
        for n in range(len(found)):
            i, value = found[n], 1.0 if values is None else values[n]
            for k in range(n_outputs if i >= 0 else 0):
                scores[k] += effects[i, e, k, 0] * value
                variances[k] += effects[i, e, k, 1] * value * value
        out[e, 0] = scores[0]
        if n_outputs > 1:
            softmax(scores, 1.0, out[e])
        for k in range(n_outputs if weight > 0 else 0):
            p = out[e, k]
            error, curvature = ((k == y) - p, p * (1 - p)) if n_outputs > 1 else (y - p, 1.0)
            step = weight / (1 + weight * curvature * variances[k])
            for n in range(len(found)):
                i, value = found[n], 1.0 if values is None else values[n]
                if i < 0:
                    continue
                gain = step * effects[i, e, k, 1] * value
                effects[i, e, k, 0] += gain * error
                effects[i, e, k, 1] *= 1 - gain * value * curvature
                effects[i, e, k, 1] += min(weight, 1.0) * drift * prior


def rescale(settings: Array, effects: Array, factor: float) -> None:
    """Multiply the precision that the rows gave."""
    gain = 1 / (factor + (1 - factor) * (effects[..., 1] / settings[:, :1]).clip(1e-15, 1))
    effects[..., 0] *= np.minimum(factor * gain, 1.0)
    effects[..., 1] *= gain


@compiled
def _step(
    own: LevelEffects, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array
) -> None:
    found, effects = rows.scratch.view(np.int64)[: rows.codes.shape[1]], own.table.values
    for t in range(len(Z)):
        note, base = rows.notes[t], rows.base[t]
        look_up(own.table, rows.codes[t], weight, novelty_of(note), found)
        correct(
            own.settings, effects, found, None, base, note.level_offset, note.y, weight, out[:, t]
        )
    rows.notes[0].due |= is_full(own.table) or len(out) == 0


class LevelEffects(Family):
    """One expert for each (prior variance, drift rate, alone).

    One that works alone replaces the level means. Those are blurred by every other column's effect,
    which matters where the noise is small.
    """

    builds_on_base = is_linear = True
    settings: Array = array("n_settings", 3)
    table: LevelTable = field()

    def __init__(self, settings: Sequence[Sequence[float]]) -> None:
        self.settings, self.joined = np.array(settings, dtype=float), False
        self.table = LevelTable(self._prior(0))

    def _prior(self, n_classes: int) -> Array:
        return np.outer(self.settings[:, 0], [0, 1])[:, None].repeat(max(n_classes, 1), axis=1)

    def _check(self) -> None:
        shape = len(self.settings), self.n_outputs, 2
        require(self.table.blank.shape == shape, "the effects and their settings")

    @property
    def n_outputs(self) -> int:
        return self.table.blank.shape[1]

    def names(self) -> list[str]:
        return [
            f"level effects{' alone' * int(alone)}(prior={prior:g}"
            + (f", drift={drift:g})" if drift else ")")
            for prior, drift, alone in self.settings
        ]

    def step_kernel(self) -> Kernel:
        return _step

    def upkeep(self) -> None:
        self.table.upkeep()

    def ready(self) -> bool:
        """Forecasts must not depend on how early a column was known to be a category."""
        return len(self.table) > 0

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        table, prior = self.table.with_roles(roles), self._prior(n_classes)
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
