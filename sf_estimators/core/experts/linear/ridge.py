"""Practical ridge experts, which may forget. Each gives a plain and a shrunk forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.rows import Rows
from ...columns.scaler import Move
from ...runtime.compiler import Array, Indices, Kernel, Record, Records, compiled
from ...runtime.parts import array, field
from ..family import Family, Step
from . import givens
from .frozen import FrozenFactors, inverse_root
from .givens import INTERCEPT_PENALTY, forget, sweep


@compiled
def ridge_pair(plain: float, leverage: float, note: Record) -> tuple[float, float]:
    """An expert models the target less its centre, and may shrink towards its mean."""
    shrunk = note.mean + (plain - note.mean) / (1 + leverage)
    return note.centre + plain, note.centre + shrunk


@compiled
def ridge_pairs(solved: Array, notes: Records, on_columns: bool, out: Array) -> None:
    """Write the forecasts, from each row's and expert's plain forecast and leverage."""
    for t in range(len(solved)):
        shrinkage = notes[t].shrinkage if on_columns else 1.0
        for e in range(solved.shape[1]):
            pair = ridge_pair(solved[t, e, 0], shrinkage * solved[t, e, 1], notes[t])
            out[2 * e, t, 0], out[2 * e + 1, t, 0] = pair


@compiled
def _sweep_rows(
    own: RidgeExperts, notes: Records, Z: Array, weight: float, wanted: Array, out: Array, z: Array
) -> None:
    for t in range(len(Z)):
        note = notes[t]
        shrinkage = note.shrinkage if own.on_columns else 1.0
        for e in range(len(own.factors)):
            plain = leverage = 0.0
            if wanted[2 * e] + wanted[2 * e + 1] > 0:
                for i in range(len(z)):
                    z[i] = Z[t, i]
                plain, leverage = sweep(own.factors[e], z, note.y - note.centre, weight)
            out[2 * e, t, 0], out[2 * e + 1, t, 0] = ridge_pair(plain, shrinkage * leverage, note)
            forget(own.factors[e], own.settings[e, 0], own.settings[e, 1], weight)


@compiled
def _step(
    own: RidgeExperts, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array
) -> None:
    _sweep_rows(own, rows.notes, Z, weight, wanted, out, rows.scratch[: Z.shape[1]])


@compiled
def _step_features(
    own: RidgeExperts, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array
) -> None:
    """A kernel's features outnumber the columns, so they need room of their own."""
    _sweep_rows(own, rows.notes, Z, weight, wanted, out, np.empty(Z.shape[1]))


def _penalties(penalty: float, n: int) -> Array:
    return np.diag(np.r_[INTERCEPT_PENALTY, np.full(n - 1, penalty)])


def _factor(gram: Array, moments: Array, penalties: Array) -> Array:
    # Forgetting and moves of the scaler may have left less of a penalty than was taken out.
    sizes = np.sqrt(np.diag(gram).clip(0) + np.diag(penalties))
    values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    axes *= sizes[:, None]
    lower = np.linalg.cholesky(axes * values.clip(1e-13) @ axes.T + penalties)
    factor = np.c_[lower.T, np.linalg.solve(lower, moments)] / np.diag(lower)[:, None]
    np.fill_diagonal(factor, np.diag(lower) ** 2)
    return factor


class RidgeExperts(Family):
    """One expert for each (memory, penalty). Only those `on_columns` follow a clear trend far out.

    The others are behind a kernel's feature map.
    """

    n_classes, memorises, is_linear = 0, False, True
    settings: Array = array("n_matrices", 2)
    factors: Array = array("n_matrices", "n_columns + 1", "n_columns + 2", triangular=True)
    on_columns: bool = field()

    def __init__(self, settings: Sequence[Sequence[float]], on_columns: bool = True) -> None:
        self.settings, self.on_columns = np.array(settings, dtype=float), on_columns
        self.factors = givens.fresh(np.full(len(settings), INTERCEPT_PENALTY), 1)

    @property
    def n_columns(self) -> int:
        return self.factors.shape[1] - 1

    @property
    def n_matrices(self) -> int:
        return len(self.settings)

    @property
    def drifts(self) -> bool:
        return bool((self.settings[:, 0] < 1).any())

    def restarted(self, columns: Records) -> RidgeExperts:
        return RidgeExperts(self.settings.tolist(), self.on_columns)

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        return self.resized(len(roles), n_classes)

    def resized(self, n_columns: int, n_classes: int) -> Self:
        return self.replaced(
            factors=givens.widened(self.factors, self.settings[:, 1], n_columns + 1)
        )

    def step_kernel(self) -> Kernel:
        return _step if self.on_columns else _step_features

    def block_step(self, wanted: Array) -> Step:
        frozen = FrozenFactors(self.factors, wanted[1::2] > 0)

        def step(rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
            solved = frozen.solve(Z, rows.n_in_table)
            ridge_pairs.direct(solved, rows.notes, bool(self.on_columns), out)

        return step

    def rescale(self, factor: float) -> None:
        penalties = self.settings[:, 1:].repeat(self.n_columns + 1, axis=1)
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

    def merge(self, parts: Sequence[tuple[RidgeExperts, Alignment]]) -> None:
        """Precisions add, with the prior counted once. That is exact."""
        n = self.n_columns + 1
        for e, (memory, penalty) in enumerate(self.settings):
            gram, moments = np.zeros((n, n)), np.zeros(n)
            for part, alignment in parts:
                # A model from format 1 lacks one expert.
                for factor in part.factors[(part.settings == (memory, penalty)).all(axis=1)][:1]:
                    rows, matrix = givens.root(factor), alignment.matrix
                    products = rows[:, :-1].T @ rows
                    own = products[:, :-1] - _penalties(penalty, len(rows))
                    gram += matrix @ own @ matrix.T
                    moments += matrix @ (products[:, -1] + own @ alignment.shift)
            self.factors[e] = _factor(gram, moments, _penalties(penalty, n))

    def penalty_biases(self) -> Array:
        """Return about how much each expert's penalty adds to its mean squared error."""
        biases = []
        for factor, (_, penalty) in zip(self.factors, self.settings, strict=True):
            pull = _penalties(penalty, len(factor)) @ givens.minimiser(factor)
            biases.append(np.square(pull @ inverse_root(factor)).sum() / factor[0, 0])
        return np.array(biases)
