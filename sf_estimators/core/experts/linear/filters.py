"""Practical logistic experts: a Gaussian over each class's weights, updated row by row."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.rows import Rows
from ...columns.scaler import RANGE, Move
from ...runtime.compiler import Array, Records
from ...runtime.saving import expect, require
from ...runtime.validation import check_memory
from ..family import Family
from .filter_blocks import forecast_block
from .filter_step import filter_forecasts
from .merging import merge_filters

#: Past this many covariance entries an expert, only their diagonals are kept.
FULL_COVARIANCE = 2**21
#: A `doubt` that takes every value at its word.
TRUST = math.inf


class FilterExperts(Family):
    """One expert for each (prior variance, drift rate, doubt), on rows that start with 1.

    Coordinates are clipped to the ordinary range; those past `doubt` are read as missing.
    """

    memorises, merges = False, True

    def __init__(self, settings: Sequence[Sequence[float]], always_full: bool = False) -> None:
        self.always_full = always_full
        self.settings = np.array(settings, dtype=float)
        #: The typical factor by which each expert tempers its scores, and the weight behind it.
        self.temperings = np.tile([1.0, 0.0], (len(settings), 1))
        self.means = np.zeros((len(settings), 1, 1))
        self.covariances = self.settings[:, :1, None, None].copy()

    def check(self, n_features: int, n_classes: int) -> None:
        experts, blocks, n = len(self.means), self.means.shape[1], n_features + 1
        require(self.n_classes == n_classes, "the experts and the classes")
        expect(self.settings, experts, 3)
        expect(self.temperings, experts, 2)
        expect(self.means, experts, blocks, n)
        expect(self.covariances, experts, blocks, n if self._is_full(blocks, n) else 1, n)

    @property
    def n_classes(self) -> int:
        return max(self.means.shape[1], 2)

    @property
    def n_features(self) -> int:
        return self.means.shape[2] - 1

    @property
    def n_matrices(self) -> int:
        return len(self.settings) * self.means.shape[1]

    @property
    def drifts(self) -> bool:
        return bool(self.settings[:, 1].any())

    def _is_full(self, n_blocks: int, n: int) -> bool:
        return self.always_full or n_blocks * n * n <= FULL_COVARIANCE

    @property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        return self.settings, self.means, self.covariances, self.temperings

    def restarted(self, columns: Records) -> FilterExperts:
        return FilterExperts(self.settings.tolist(), self.always_full)

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        if len(rows.Z) == 1:
            filter_forecasts.direct(self.parts, rows.Z[0], int(rows.y), rows.weight, out[:, 0])
        else:
            forecast_block(self.settings, self.means, self.covariances, rows.Z, out)

    def merge(self, parts: Sequence[tuple[FilterExperts, Alignment]]) -> None:
        merge_filters(self, parts)

    def resized(self, n_features: int, n_classes: int) -> Self:
        """New classes and columns start from the prior."""
        n, n_blocks = n_features + 1, 1 if n_classes == 2 else n_classes
        means = self.every_class() if n_blocks > 1 else self.means
        n_experts, classes, columns = means.shape
        full = self._is_full(n_blocks, n)
        check_memory(
            n_experts * n_blocks * n * (n if full else 1),
            f"Kernel experts for {n_classes:,} classes",
            "Use a smaller budget, or AdaptiveLogisticClassifier.",
        )
        grown = self.replaced(
            means=np.zeros((n_experts, n_blocks, n)),
            covariances=np.zeros((n_experts, n_blocks, n if full else 1, n)),
        )
        grown.variances()[:] = self.settings[:, 0, None, None]
        grown.means[:, :classes, :columns] = means
        if full:
            grown.covariances[:, :classes, :columns, :columns] = self.covariances
        else:
            grown.variances()[:, :classes, :columns] = self.variances()
        return grown

    def coefficients(self) -> Array:
        """Return each expert's weights for every class, tempered as its forecasts typically are."""
        return self.temperings[:, 0, None, None] * self.every_class()

    def rescale(self, factor: float) -> None:
        """Multiply the precision that the rows gave, along each principal axis."""
        for means, covariances, (prior, drift, _) in zip(
            self.means, self.covariances, self.settings, strict=True
        ):
            full = covariances.shape[1] > 1
            variances, axes = np.linalg.eigh(covariances) if full else (covariances[:, 0], None)
            gain = 1 / (factor + (1 - factor) * (variances / prior).clip(1e-15, 1))
            # Drift hides how much the rows said, so there it is never amplified.
            pull = np.minimum(factor * gain, 1.0 if drift else math.inf)
            if axes is None:
                means *= pull
                covariances[:, 0] *= gain
            else:
                means[:] = np.einsum(
                    "kij,kj->ki", axes, pull * np.einsum("kij,ki->kj", axes, means)
                )
                scaled = axes * (variances.clip(1e-15 * prior) * gain)[:, None]
                covariances[:] = scaled @ axes.transpose(0, 2, 1)
        self.temperings[:, 1] *= min(factor, 1.0)

    def every_class(self) -> Array:
        mirrored = self.means.shape[1] == 1
        return np.concatenate([self.means, -self.means], axis=1) if mirrored else self.means

    def variances(self) -> Array:
        """Return a writable view of the diagonals."""
        if self.covariances.shape[2] == 1:
            return self.covariances[:, :, 0]
        return np.einsum("ekii->eki", self.covariances)

    def names(self) -> list[str]:
        return [
            f"logistic(prior={prior:g}" + (f", drift={drift:g})" if drift else ")")
            for prior, drift, _ in self.settings
        ]

    def truncate(self, n: int) -> None:
        """Return all but the first `n` columns to the prior."""
        self.means[..., n:] = self.covariances[..., n:] = self.covariances[:, :, n:] = 0.0
        self.variances()[..., n:] = self.settings[:, 0, None, None]

    def follow(self, move: Move, columns: Records) -> None:
        """Carry the experts over to a column's new coordinates."""
        j, covariances, prior = move.position, self.covariances, self.settings[:, :1]
        full = covariances.shape[2] > 1
        if move.shift == 0 and 1 / RANGE < move.stretch < 2 * RANGE:
            self.means[..., j] *= move.stretch
            covariances[..., j] *= move.stretch
            covariances[:, :, j if full else 0, slice(None) if full else j] *= move.stretch
            return
        # The new values were clipped or lost, so relearn this column, and the intercept with it.
        seen = min(max(move.shift, -RANGE), RANGE)
        self.means[..., 0] += seen * self.means[..., j]
        doubt = (1 + seen**2) * (self.means[..., j] ** 2 + self.variances()[..., j])
        self.means[..., j] = covariances[..., j] = 0.0
        if full:
            covariances[:, :, j] = 0.0
        self.variances()[..., j] = prior
        self.variances()[..., 0] += np.minimum(doubt, prior)
