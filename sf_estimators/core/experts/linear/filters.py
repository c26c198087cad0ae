"""Practical logistic experts: a Gaussian over each class's weights, updated row by row."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ...columns.alignment import Alignment
from ...columns.rows import Rows
from ...columns.scaler import RANGE, Move
from ...runtime.compiler import Array, Indices, Kernel, Records, compiled
from ...runtime.parts import array, require
from ...runtime.validation import check_memory
from ..family import Family, Step
from .filter_step import filter_forecasts, forecast_block

#: Past this many covariance entries an expert, only their diagonals are kept.
FULL_COVARIANCE = 2**21
#: A `doubt` that takes every value at its word.
TRUST = math.inf


@compiled
def _step(
    own: FilterExperts, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array
) -> None:
    for t in range(len(Z)):
        filter_forecasts(own, Z[t], int(rows.notes[t].y), weight, out[:, t])


def _evidence(mean: Array, covariance: Array, prior: float, matrix: Array) -> tuple[Array, Array]:
    """Return the precision that the rows gave, and the whole precision times the mean."""
    variances, axes = np.linalg.eigh(covariance)
    precisions, moved = 1 / variances.clip(1e-12 * prior, prior), matrix @ axes
    return moved * (precisions - 1 / prior) @ moved.T, moved @ (precisions * (mean @ axes))


def _diagonal_evidence(
    mean: Array, variances: Array, prior: float, matrix: Array
) -> tuple[Array, Array]:
    precisions, slopes = 1 / variances.clip(1e-12 * prior, prior), matrix[:, 1:]
    given, moments = slopes**2 @ (precisions[1:] - 1 / prior), slopes @ (precisions * mean)[1:]
    intercept = mean[0] - matrix[:, 0] @ (moments / (given + 1 / prior))
    given[0], moments[0] = precisions[0] - 1 / prior, precisions[0] * intercept
    return given, moments


class FilterExperts(Family):
    """One expert for each (prior variance, drift rate, doubt), on rows that start with 1.

    Coordinates are clipped to the ordinary range; those past `doubt` are read as missing.
    """

    memorises, is_linear = False, True
    settings: Array = array("n_settings", 3)
    #: Of two classes, the second mirrors the first and has no block.
    means: Array = array("n_settings", "n_blocks", "n_columns + 1")
    #: A block has one row if only its diagonal is kept.
    covariances: Array = array("n_settings", "n_blocks", "n_kept_rows", "n_columns + 1")
    #: The typical factor by which each expert tempers its scores, and the weight behind it.
    temperings: Array = array("n_settings", 2)

    def __init__(self, settings: Sequence[Sequence[float]], always_full: bool = False) -> None:
        self.always_full = always_full
        self.settings = np.array(settings, dtype=float)
        self.temperings = np.tile([1.0, 0.0], (len(settings), 1))
        self.means = np.zeros((len(settings), 1, 1))
        self.covariances = self.settings[:, :1, None, None].copy()

    def _check(self) -> None:
        _, n_blocks, n_rows, n = self.covariances.shape
        require(
            n_rows == (n if self._is_full(n_blocks, n) else 1), "the covariances and their size"
        )

    @property
    def n_classes(self) -> int:
        return max(self.means.shape[1], 2)

    @property
    def n_columns(self) -> int:
        return self.means.shape[2] - 1

    @property
    def n_matrices(self) -> int:
        return len(self.settings) * self.means.shape[1]

    @property
    def drifts(self) -> bool:
        return bool(self.settings[:, 1].any())

    def _is_full(self, n_blocks: int, n: int) -> bool:
        return self.always_full or n_blocks * n * n <= FULL_COVARIANCE

    def restarted(self, columns: Records) -> FilterExperts:
        return FilterExperts(self.settings.tolist(), self.always_full)

    def step_kernel(self) -> Kernel:
        return _step

    def block_step(self, wanted: Array) -> Step:
        return lambda rows, Z, weight, wanted, out: forecast_block(self, Z, out)

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        return self.resized(len(roles), n_classes)

    def resized(self, n_columns: int, n_classes: int) -> Self:
        """New classes and columns start from the prior."""
        n, n_blocks = n_columns + 1, 1 if n_classes == 2 else n_classes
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

    def merge(self, parts: Sequence[tuple[FilterExperts, Alignment]]) -> None:
        """Precisions add, with the prior counted once. Each Gaussian is an approximation."""
        full, n = self.covariances.shape[2] > 1, self.n_columns + 1
        banks, fractions = (
            [bank for bank, _ in parts],
            [alignment.fraction for _, alignment in parts],
        )
        means = [bank.every_class() for bank in banks]
        for e, k in np.ndindex(self.means.shape[:2]):
            prior = self.settings[e, 0]
            precision, moments = (np.eye(n) if full else np.ones(n)) / prior, np.zeros(n)
            for (bank, alignment), own in zip(parts, means, strict=True):
                for c in np.flatnonzero(alignment.classes == k).tolist():
                    spreads = (bank.covariances if full else bank.variances())[e]
                    evidence = _evidence if full else _diagonal_evidence
                    given, pull = evidence(
                        own[e, c], spreads[min(c, len(spreads) - 1)], prior, alignment.matrix
                    )
                    precision, moments = precision + given, moments + pull
            self.covariances[e, k] = covariance = (
                np.linalg.inv(precision) if full else 1 / precision
            )
            self.means[e, k] = covariance @ moments if full else covariance * moments
        # A part's means grew to offset its tempering, of which the pooled variances ask for less.
        # The parts share a bias, so the truth lies between: the means shrink by half the gap.
        temperings = np.array([bank.temperings for bank in banks])
        self.temperings[:] = np.tensordot(fractions, temperings, 1)
        precision = (1 / (temperings[..., 0] ** -2 - 1).clip(1e-12)).sum(axis=0)
        sharper = 1 / np.sqrt(1 + 1 / precision)
        self.means *= np.sqrt(self.temperings[:, 0] / sharper)[:, None, None]
        self.temperings[:, 0] = sharper
