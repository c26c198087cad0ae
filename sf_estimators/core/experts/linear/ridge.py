"""Practical ridge experts, which may forget. Each gives a plain and a shrunk forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.rows import Rows
from ...columns.scaler import Move
from ...runtime.compiler import Array, Record, Records, compiled
from ...runtime.saving import expect, require
from ..family import Family
from . import givens
from .frozen import UNSOLVED, FrozenFactors
from .givens import INTERCEPT_PENALTY, forget, sweep
from .merging import merge_ridges


@compiled
def ridge_pair(plain: float, leverage: float, note: Record) -> tuple[float, float]:
    """An expert models the target less its centre, and may shrink towards its mean."""
    shrunk = note.mean + (plain - note.mean) / (1 + leverage)
    return note.centre + plain, note.centre + shrunk


@compiled
def ridge_pairs(solved: Array, note: Record, shrinkage: float, out: Array) -> None:
    for e in range(len(solved)):
        out[2 * e], out[2 * e + 1] = ridge_pair(solved[e, 0], shrinkage * solved[e, 1], note)


@compiled
def ridge_forecasts(
    ridges: tuple, z: Array, note: Any, shrinkage: float, weight: float, room: tuple, out: Array
) -> None:
    """Write two forecasts for each expert, and learn the row if `weight` is positive.

    `room` says which forecasts are wanted, and has a row to work in.
    """
    (settings, factors), (wanted, row) = ridges, room
    for e in range(len(factors)):
        plain = leverage = 0.0
        if wanted[2 * e] + wanted[2 * e + 1] > 0:
            for i in range(len(z)):
                row[i] = z[i]
            plain, leverage = sweep(factors[e], row, note.y - note.centre, weight)
        out[2 * e], out[2 * e + 1] = ridge_pair(plain, shrinkage * leverage, note)
        forget(factors[e], settings[e, 0], settings[e, 1], weight)


@compiled
def _step(ridges: tuple, linear: bool, rows: Rows, solved: Array, room: tuple, out: Array) -> None:
    """Rows that are not `solved` yet are swept."""
    for t in range(len(rows.Z)):
        note = rows.notes[t]
        shrinkage = note.shrinkage if linear else 1.0
        if len(solved):
            ridge_pairs(solved[t], note, shrinkage, out[:, t, 0])
        else:
            ridge_forecasts(ridges, rows.Z[t], note, shrinkage, rows.weight, room, out[:, t, 0])


class RidgeExperts(Family):
    """One expert for each (memory, penalty). Only `linear` ones follow a clear trend far out."""

    _triangular = ("factors",)
    n_classes, memorises, merges = 0, False, True
    solver: FrozenFactors | None = None

    def __init__(self, settings: Sequence[Sequence[float]], linear: bool = True) -> None:
        self.settings, self.linear = np.array(settings, dtype=float), linear
        self.factors = givens.fresh(np.full(len(settings), INTERCEPT_PENALTY), 1)

    def check(self, n_features: int, n_classes: int) -> None:
        expect(self.settings, len(self.factors), 2)
        expect(self.factors, len(self.settings), n_features + 1, n_features + 2)
        require(n_classes == 0, "the experts and the classes")

    @property
    def n_features(self) -> int:
        return self.factors.shape[1] - 1

    @property
    def n_matrices(self) -> int:
        return len(self.settings)

    @property
    def drifts(self) -> bool:
        return bool((self.settings[:, 0] < 1).any())

    @property
    def parts(self) -> tuple[Array, Array]:
        return self.settings, self.factors

    def restarted(self, columns: Records) -> RidgeExperts:
        return RidgeExperts(self.settings.tolist(), self.linear)

    def resized(self, n_features: int, n_classes: int) -> Self:
        return self.replaced(
            factors=givens.widened(self.factors, self.settings[:, 1], n_features + 1)
        )

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        solved = UNSOLVED if self.solver is None else self.solver.solve(rows.Z)
        _step.direct(
            self.parts, self.linear, rows, solved, (wanted, np.empty(rows.Z.shape[1])), out
        )

    def frozen(self, wanted: Array) -> Self:
        return self.replaced(solver=FrozenFactors(self.factors, wanted[1::2] > 0))

    def merge(self, parts: Sequence[tuple[RidgeExperts, Alignment]]) -> None:
        merge_ridges(self, parts)

    def rescale(self, factor: float) -> None:
        penalties = self.settings[:, 1:].repeat(self.n_features + 1, axis=1)
        penalties[:, 0] = INTERCEPT_PENALTY
        givens.rescale(self.factors, penalties, factor)

    def names(self) -> list[str]:
        return [
            f"{kind}(penalty={penalty:.3g}" + (f", memory={memory:g})" if memory < 1 else ")")
            for memory, penalty in self.settings
            for kind in ("ridge", "shrunk ridge")
        ]

    def coefficients(self) -> Array:
        return np.array([givens.minimiser(factor) for factor in self.factors])

    def truncate(self, n: int) -> None:
        """Forget all but the first `n` columns. What is left is ridge on those alone."""
        fresh = givens.fresh(self.settings[:, 1], self.factors.shape[1])
        self.factors[:, n:], self.factors[:, :n, n:-1] = fresh[:, n:], 0.0

    def follow(self, move: Move, columns: Records) -> None:
        """Carry the experts over to a column's new coordinates."""
        j = move.position
        for factor, (_, penalty) in zip(self.factors, self.settings, strict=True):
            if move.admitted:
                factor[0, j] -= move.shift
            if move.keeps_the_past:
                factor[:j, j] /= move.stretch
                factor[j, j + 1 :] *= move.stretch
                factor[j, j] = max(factor[j, j] / move.stretch**2, 1e-100)
            else:
                # What was learned of this column no longer applies, nor does the intercept.
                factor[:j, -1] -= factor[:j, j] * givens.minimiser(factor)[j]
                factor[:j, j] = factor[j, j + 1 :] = 0.0
                factor[j, j], factor[0, 0] = penalty, INTERCEPT_PENALTY
