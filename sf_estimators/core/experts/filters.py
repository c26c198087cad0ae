"""Practical logistic experts: a Gaussian over each class's weights, updated row by row."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..columns.frame import RANGE, Move
from ..runtime.compiler import Array, Entry, Records, borrowed, compiled
from ..runtime.saving import Part, expect
from ..runtime.validation import check_memory
from .group import Row
from .softmax import softmax

#: Past this many covariance entries an expert, only their diagonals are kept.
FULL_COVARIANCE = 2**21
#: An expert's typical tempering is a mean over its latest quarter of rows, or this many.
TEMPERING_MEMORY = 200.0
#: A `doubt` that takes every value at its word.
TRUST = math.inf
#: Drift stops at this multiple of the prior variance, in directions that the rows leave idle.
MOST_DRIFT = 100.0


@compiled
def _temper(scores: Array, variances: Array, p: Array) -> float:
    """Fill `p` with probabilities that allow for the scores' variances; return their scale."""
    scores, variances, p = borrowed((scores, variances, p))
    kappa, variance = 1.0, variances[0]
    # The variance is a mean over the classes, weighted by curvature; two classes have equal ones.
    for _ in range(2 if len(p) > 2 else 1):
        if len(p) > 2:
            softmax(scores, kappa, p)
            spread = curvature = 0.0
            for k in range(len(p)):
                h = max(p[k] * (1 - p[k]), 1e-9)
                spread += h * variances[k]
                curvature += h
            variance = spread / curvature
        kappa = 1 / math.sqrt(1 + math.pi / 4 * variance)
    softmax(scores, kappa, p)
    return kappa


@compiled
def filter_forecasts(
    settings: Array,
    means: Array,
    covariances: Array,
    temperings: Array,
    z: Array,
    y: int,
    weight: float,
    forecasts: Array,
) -> None:
    """Write each expert's probabilities, and learn the row if `weight` is positive.

    `means` is (experts, classes, columns); of two classes, the second mirrors the first and is
    left out. `covariances` has one more axis, before the last, whose length is 1 if only diagonals
    are kept. `z` may be shorter than the columns.
    """
    n, n_blocks, n_classes = len(z), means.shape[1], forecasts.shape[1]
    full = covariances.shape[2] > 1
    work, V = np.empty((6, n_classes)), np.empty((n_blocks + 1, n))
    scores, variances, p, first, gain, keep = work[0], work[1], work[2], work[3], work[4], work[5]
    row = V[n_blocks]

    for e in range(len(means)):
        prior, drift, doubt = settings[e, 0], settings[e, 1], settings[e, 2]
        for i in range(n):
            row[i] = min(max(z[i], -RANGE), RANGE) if abs(z[i]) < doubt else 0.0
        for k in range(n_blocks):
            for i in range(n):
                V[k, i] = 0.0 if full else covariances[e, k, 0, i] * row[i]
            for i in range(n if full else 0):
                value = row[i]
                if value != 0:
                    for j in range(n):
                        V[k, j] += covariances[e, k, i, j] * value
            score = variance = 0.0
            for i in range(n):
                score += means[e, k, i] * row[i]
                variance += V[k, i] * row[i]
            scores[k], variances[k] = score, max(variance, 1e-100)
            first[k], gain[k], keep[k] = variances[k], 0.0, 1.0
        if n_blocks == 1:
            scores[1], variances[1], gain[1], keep[1] = -scores[0], variances[0], 0.0, 1.0
        kappa = _temper(scores, variances, p)
        for k in range(n_classes):
            forecasts[e, k] = p[k]
        if weight == 0:
            continue
        temperings[e, 1] = min(temperings[e, 1] + weight / 4, TEMPERING_MEMORY)
        temperings[e, 0] += (kappa - temperings[e, 0]) * weight / max(temperings[e, 1], weight)

        # A heavy row is taken in doubling parts, since one large step would overshoot.
        done = 0.0
        while done < weight:
            if done > 0:
                kappa = _temper(scores, variances, p)
            part = min(weight - done, max(done, 1.0))
            done = min(max(2 * done, 1.0), weight)
            for k in range(n_classes):
                slope = part * kappa * ((k == y) - p[k])
                shrink = 1 - min(part * kappa * kappa * p[k] * (1 - p[k]) * variances[k], 0.9)
                gain[k] += slope * keep[k]
                scores[k] += slope * variances[k]
                keep[k] *= shrink
                variances[k] *= shrink

        for k in range(n_blocks):
            h = (1 - keep[k]) / first[k]
            for i in range(n):
                v = V[k, i]
                if abs(v) < 1e-12:  # a column that has never varied must not drift either
                    continue
                means[e, k, i] += gain[k] * v
                if full:
                    for j in range(n):
                        covariances[e, k, i, j] -= h * v * V[k, j]
                else:
                    covariances[e, k, 0, i] -= h * v * v
                if drift > 0 and covariances[e, k, i * full, i] < MOST_DRIFT * prior:
                    covariances[e, k, i * full, i] += min(weight, 1.0) * drift * prior


_FORECASTS = Entry(filter_forecasts)


class FilterExperts(Part):
    """One expert for each (prior variance, drift rate, doubt), on rows that start with 1.

    Coordinates are clipped to the ordinary range; those past `doubt` are read as missing.
    """

    def __init__(self, settings: Sequence[Sequence[float]], always_full: bool = False) -> None:
        self.always_full = always_full
        self.settings = np.array(settings, dtype=float)
        #: The typical factor by which each expert tempers its scores, and the weight behind it.
        self.temperings = np.tile([1.0, 0.0], (len(settings), 1))
        self.means = np.zeros((len(settings), 0, 0))
        self.covariances = np.zeros((len(settings), 0, 0, 0))

    def _check(self) -> None:
        experts, blocks, n = self.means.shape
        expect(self.settings, experts, 3)
        expect(self.temperings, experts, 2)
        expect(self.means, experts, blocks, n)
        expect(self.covariances, experts, blocks, n if self._is_full(blocks, n) else 1, n)

    @property
    def n_classes(self) -> int:
        return max(self.means.shape[1], 2)

    @property
    def n_columns(self) -> int:
        return self.means.shape[2]

    @property
    def n_matrices(self) -> int:
        return len(self.settings) * self.means.shape[1]

    @property
    def drifts(self) -> bool:
        return bool(self.settings[:, 1].any())

    def _is_full(self, n_blocks: int, n: int) -> bool:
        return self.always_full or n_blocks * n * n <= FULL_COVARIANCE

    def fresh(self, n: int) -> FilterExperts:
        return FilterExperts(self.settings.tolist(), self.always_full).resized(n, self.n_classes)

    def step(self, z: Array, row: Row, votes: Records, forecasts: Array) -> None:
        parts = self.settings, self.means, self.covariances, self.temperings
        _FORECASTS.direct(*parts, z, row.y, row.weight, forecasts)

    def resized(self, n: int, n_classes: int) -> FilterExperts:
        """Return experts with more classes or columns, which start from the prior."""
        n_blocks = 1 if n_classes == 2 else n_classes
        means = self._every_class() if n_blocks > 1 else self.means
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
        grown._variances()[:] = self.settings[:, 0, None, None]
        grown.means[:, :classes, :columns] = means
        if full:
            grown.covariances[:, :classes, :columns, :columns] = self.covariances
        else:
            grown._variances()[:, :classes, :columns] = self._variances()
        return grown

    def coefficients(self) -> Array:
        """Return each expert's weights for every class, tempered as its forecasts typically are."""
        return self.temperings[:, 0, None, None] * self._every_class()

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

    def _every_class(self) -> Array:
        mirrored = self.means.shape[1] == 1
        return np.concatenate([self.means, -self.means], axis=1) if mirrored else self.means

    def _variances(self) -> Array:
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
        self._variances()[..., n:] = self.settings[:, 0, None, None]

    def follow(self, move: Move) -> None:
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
        doubt = (1 + seen**2) * (self.means[..., j] ** 2 + self._variances()[..., j])
        self.means[..., j] = covariances[..., j] = 0.0
        if full:
            covariances[:, :, j] = 0.0
        self._variances()[..., j] = prior
        self._variances()[..., 0] += np.minimum(doubt, prior)
