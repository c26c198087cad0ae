"""Linear experts are Gaussians over weights. Their precisions add, with the prior counted once.

For ridge that is exact. A logistic filter's Gaussian is itself an approximation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...columns.alignment import Alignment
from ...runtime.compiler import Array
from . import givens
from .frozen import inverse_root

if TYPE_CHECKING:
    from .filters import FilterExperts
    from .ridge import RidgeExperts


def _penalties(penalty: float, n: int) -> Array:
    return np.diag(np.r_[givens.INTERCEPT_PENALTY, np.full(n - 1, penalty)])


def _factor(gram: Array, moments: Array, penalties: Array) -> Array:
    # Forgetting and moves of the scaler may have left less of a penalty than was taken out.
    sizes = np.sqrt(np.diag(gram).clip(0) + np.diag(penalties))
    values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    axes *= sizes[:, None]
    lower = np.linalg.cholesky(axes * values.clip(1e-13) @ axes.T + penalties)
    factor = np.c_[lower.T, np.linalg.solve(lower, moments)] / np.diag(lower)[:, None]
    np.fill_diagonal(factor, np.diag(lower) ** 2)
    return factor


def merge_ridges(pooled: RidgeExperts, parts: Sequence[tuple[RidgeExperts, Alignment]]) -> None:
    n = pooled.n_features + 1
    for e, (memory, penalty) in enumerate(pooled.settings):
        gram, moments = np.zeros((n, n)), np.zeros(n)
        for part, alignment in parts:
            # A model from format 1 lacks one expert.
            for factor in part.factors[(part.settings == (memory, penalty)).all(axis=1)][:1]:
                rows, matrix = givens.root(factor), alignment.matrix
                products = rows[:, :-1].T @ rows
                own = products[:, :-1] - _penalties(penalty, len(rows))
                gram += matrix @ own @ matrix.T
                moments += matrix @ (products[:, -1] + own @ alignment.shift)
        pooled.factors[e] = _factor(gram, moments, _penalties(penalty, n))


def penalty_biases(ridges: RidgeExperts) -> Array:
    """Return about how much each expert's penalty adds to its mean squared error."""
    biases = []
    for factor, (_, penalty) in zip(ridges.factors, ridges.settings, strict=True):
        pull = _penalties(penalty, len(factor)) @ givens.minimiser(factor)
        biases.append(np.square(pull @ inverse_root(factor)).sum() / factor[0, 0])
    return np.array(biases)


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


def merge_filters(pooled: FilterExperts, parts: Sequence[tuple[FilterExperts, Alignment]]) -> None:
    full, n = pooled.covariances.shape[2] > 1, pooled.n_features + 1
    banks, fractions = [bank for bank, _ in parts], [alignment.fraction for _, alignment in parts]
    means = [bank.every_class() for bank in banks]
    for e, k in np.ndindex(pooled.means.shape[:2]):
        prior = pooled.settings[e, 0]
        precision, moments = (np.eye(n) if full else np.ones(n)) / prior, np.zeros(n)
        for (bank, alignment), own in zip(parts, means, strict=True):
            for c in np.flatnonzero(alignment.classes == k).tolist():
                spreads = (bank.covariances if full else bank.variances())[e]
                evidence = _evidence if full else _diagonal_evidence
                given, pull = evidence(
                    own[e, c], spreads[min(c, len(spreads) - 1)], prior, alignment.matrix
                )
                precision, moments = precision + given, moments + pull
        pooled.covariances[e, k] = covariance = np.linalg.inv(precision) if full else 1 / precision
        pooled.means[e, k] = covariance @ moments if full else covariance * moments
    # A part's means grew to offset its tempering, of which the pooled variances ask for less. The
    # parts share a bias, so the truth lies between the two: the means shrink by half the gap.
    temperings = np.array([bank.temperings for bank in banks])
    pooled.temperings[:] = np.tensordot(fractions, temperings, 1)
    precision = (1 / (temperings[..., 0] ** -2 - 1).clip(1e-12)).sum(axis=0)
    sharper = 1 / np.sqrt(1 + 1 / precision)
    pooled.means *= np.sqrt(pooled.temperings[:, 0] / sharper)[:, None, None]
    pooled.temperings[:, 0] = sharper
