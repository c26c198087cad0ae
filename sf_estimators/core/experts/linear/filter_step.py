"""Rows through logistic `filters`, which are `FilterExperts` or their handle."""

import math
from typing import Any

import numpy as np

from ...columns.scaler import RANGE
from ...mixtures.softmax import softmax
from ...runtime.compiler import Array, compiled, unsigned, vectorised
from ...runtime.vectors import LONG, decay

#: An expert's typical tempering is a mean over its latest quarter of rows, or this many.
TEMPERING_MEMORY = 200.0
#: Drift stops at this multiple of the prior variance, in directions that the rows leave idle.
MOST_DRIFT = 100.0


@compiled
def tempering_for(variance: float) -> float:
    return 1 / math.sqrt(1 + math.pi / 4 * variance)


@compiled
def temper(scores: Array, variances: Array, p: Array) -> float:
    """Fill `p` with probabilities that allow for the scores' variances; return their scale."""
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
        kappa = tempering_for(variance)
    softmax(scores, kappa, p)
    return kappa


@compiled
def believed(value: float, doubt: float) -> float:
    return min(max(value, -RANGE), RANGE) if abs(value) < doubt else 0.0


@compiled
def step_scores(
    work: Array, n_blocks: int, tempering: Array, y: int, weight: float, forecast: Array
) -> None:
    """Forecast from each class's score and its variance, in the first two of six rows of `work`.

    If `weight` is positive, the last two become each class's gain and shrinkage: with v the
    covariance times the row, the mean moves by gain * v and the covariance by -shrinkage * v v'.
    """
    scores, variances, p, first, gain, keep = work[0], work[1], work[2], work[3], work[4], work[5]
    n_classes = len(forecast)
    for k in range(n_blocks):
        variances[k] = max(variances[k], 1e-100)
        first[k], gain[k], keep[k] = variances[k], 0.0, 1.0
    if n_blocks == 1:
        scores[1], variances[1], gain[1], keep[1] = -scores[0], variances[0], 0.0, 1.0
    kappa = temper(scores, variances, p)
    for k in range(n_classes):
        forecast[k] = p[k]
    if weight == 0:
        return
    tempering[1] = min(tempering[1] + weight / 4, TEMPERING_MEMORY)
    tempering[0] += (kappa - tempering[0]) * weight / max(tempering[1], weight)

    # A heavy row is taken in doubling parts, since one large step would overshoot.
    done = 0.0
    while done < weight:
        if done > 0:
            kappa = temper(scores, variances, p)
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
        keep[k] = (1 - keep[k]) / first[k]


@compiled
def filter_forecasts(filters: Any, z: Array, y: int, weight: float, forecasts: Array) -> None:
    """Write each expert's probabilities, and learn the row if `weight` is positive.

    `z` may be shorter than the columns.
    """
    if len(z) < LONG:
        _short_forecasts(filters, z, y, weight, forecasts)
    else:
        _long_forecasts(filters, z, y, weight, forecasts)


@compiled
def _short_forecasts(filters: Any, z: Array, y: int, weight: float, forecasts: Array) -> None:
    settings, means, covariances = filters.settings, filters.means, filters.covariances
    n, n_blocks, n_classes = unsigned(len(z)), means.shape[1], forecasts.shape[1]
    full = covariances.shape[2] > 1
    work, V = np.empty((6, n_classes)), np.empty((n_blocks + 1, len(z)))
    row = V[n_blocks]

    for e in range(len(means)):
        prior, drift, doubt = settings[e, 0], settings[e, 1], settings[e, 2]
        for i in range(n):
            row[i] = believed(z[i], doubt)
        for k in range(n_blocks):
            for i in range(n):
                V[k, i] = 0.0 if full else covariances[e, k, 0, i] * row[i]
            for i in range(n if full else unsigned(0)):
                value = row[i]
                if value != 0:
                    for j in range(n):
                        V[k, j] += covariances[e, k, i, j] * value
            score = variance = 0.0
            for i in range(n):
                score += means[e, k, i] * row[i]
                variance += V[k, i] * row[i]
            work[0, k], work[1, k] = score, variance
        step_scores(work, n_blocks, filters.temperings[e], y, weight, forecasts[e])
        for k in range(n_blocks if weight > 0 else 0):
            gain, h = work[4, k], work[5, k]
            for i in range(n):
                v = V[k, i]
                if abs(v) < 1e-12:  # a column that has never varied must not drift either
                    continue
                means[e, k, i] += gain * v
                if full:
                    for j in range(n):
                        covariances[e, k, i, j] -= h * v * V[k, j]
                else:
                    covariances[e, k, 0, i] -= h * v * v
                diagonal = i if full else unsigned(0)
                if drift > 0 and covariances[e, k, diagonal, i] < MOST_DRIFT * prior:
                    covariances[e, k, diagonal, i] += min(weight, 1.0) * drift * prior


_long_forecasts = vectorised(_short_forecasts.function)


@vectorised
def _believe(values: Array, doubt: float, out: Array) -> None:
    for i in range(unsigned(len(out))):
        out[i] = believed(values[i], doubt)


def believed_rows(Z: Array, doubt: float) -> Array:
    _believe(Z.ravel(), doubt, out := np.empty(Z.size))
    return out.reshape(Z.shape)


@vectorised
def _variances(rows: Array, products: Array, out: Array) -> None:
    """The columns of `rows` are rows, and `products` has each covariance times them."""
    for k in range(len(products)):
        for i in range(len(rows)):
            for t in range(unsigned(rows.shape[1])):
                out[k, t] += products[k, i, t] * rows[i, t]


@vectorised
def _forecast(scores: Array, variances: Array, out: Array) -> None:
    """Fill an expert's probabilities, from each class's scores and variances for the rows."""
    work = np.empty((3, max(out.shape[1], len(out))))
    if len(scores) == 1:  # `temper` for two classes, in loops that vectorise
        for t in range(unsigned(len(out))):
            odds = decay(
                min(2 * tempering_for(max(variances[0, t], 0.0)) * abs(scores[0, t]), 690.0)
            )
            work[0, t] = odds / (1 + odds)
        for t in range(unsigned(len(out))):
            less, first = work[0, t], scores[0, t] > 0
            out[t, 0], out[t, 1] = 1 - less if first else less, less if first else 1 - less
        return
    n = len(scores)
    for t in range(len(out)):
        for k in range(n):
            work[0, k], work[1, k] = scores[k, t], max(variances[k, t], 1e-100)
        temper(work[0, :n], work[1, :n], work[2, :n])
        for k in range(n):
            out[t, k] = work[2, k]


def forecast_block(filters: Any, Z: Array, out: Array) -> None:
    """Write each expert's forecasts of rows that are not learned, by matrix products."""
    settings, means, covariances = filters.settings, filters.means, filters.covariances
    columns = Z.T.copy()
    believed = {doubt: believed_rows(columns, doubt) for doubt in set(settings[:, 2].tolist())}
    for e, doubt in enumerate(settings[:, 2].tolist()):
        rows = believed[doubt]
        if covariances.shape[2] == 1:
            variances = covariances[e, :, 0] @ (rows * rows)
        else:
            variances = np.zeros((means.shape[1], len(Z)))
            _variances(rows, covariances[e] @ rows, variances)
        _forecast(means[e] @ rows, variances, out[e])
