"""The blend of the earlier experts with the forest after a quarter, a half and all its trees.

It is linear in the scores, and a Kalman filter learns its weights. A mixture would seek the best
single forecast, whereas the gain here is from averaging errors that differ.
"""

import math

import numpy as np

from ...mixtures.calibration import calibrate
from ...runtime.compiler import Array, Indices, Singles, compiled

STAGES = 3
STAGE_WEIGHTS = np.arange(1, STAGES + 1)
#: The whole forest's first weight, and the variances of the weights and of their steps.
START, PRIOR, DRIFT = 0.4, 0.2, 1e-6
#: Probabilities are raised to this before their logarithms are blended.
LEAST = 1e-5
#: For numbers, the place of the mixture's own weight holds the recent squared error, and its mass.
NOISE, MASS = (-1, 0), (0, 0)
#: Under a constraint, the earlier experts keep this weight, which rounding cannot make negative.
KEPT = 0.01


def new_blend(classifies: bool) -> Array:
    """Return the weights' covariance, and then the weights as a last row."""
    blend = np.vstack([PRIOR * np.eye(STAGES + 1), np.zeros(STAGES + 1)])
    blend[NOISE], blend[MASS] = classifies, PRIOR * classifies
    blend[-1, -1] = START
    return blend


@compiled
def blend_number(
    blend: Array, base: float, scores: Singles, y: float, weight: float, drift: float
) -> float:
    """Return how far the blend is from `base`, and learn if `weight` is positive."""
    n = len(scores)
    gaps, pulls, weights, shift = np.empty(n), np.zeros(n), blend[-1][1:], 0.0
    for s in range(n):
        gaps[s] = scores[s, 0] - base
        shift += weights[s] * gaps[s]
    if weight == 0:
        return shift
    error, variance = y - base - shift, 0.0
    blend[MASS] += weight
    blend[NOISE] += max(weight / blend[MASS], 0.002 * weight) * (error * error - blend[NOISE])
    for s in range(n):
        for u in range(n):
            pulls[s] += blend[s + 1, u + 1] * gaps[u]
        variance += pulls[s] * gaps[s]
    total = max(blend[NOISE], error * error / 25, 1e-20) / weight + max(variance, 0.0)
    for s in range(n):
        weights[s] += pulls[s] * error / total
        for u in range(n):
            blend[s + 1, u + 1] += drift * weight * (s == u) - pulls[s] * pulls[u] / total
    return shift


@compiled
def keep_signs(blend: Array, signed: Indices) -> None:
    """Raise these weights to 0 or more. The others make up for it, by their covariances."""
    weights = blend[-1]
    for _ in range(4):
        for i in signed:
            step = -weights[i] / max(blend[i, i], 1e-300)
            for j in range(len(weights) if step > 0 else 0):
                weights[j] += step * blend[i, j]
    for i in signed:
        weights[i] = max(weights[i], 0.0)


@compiled
def keep_rising(blend: Array, classifies: bool) -> None:
    """See that the blend rises with each stage's score, and with the earlier experts' forecast."""
    weights, total = blend[-1], 0.0
    keep_signs(blend, STAGE_WEIGHTS)
    for i in STAGE_WEIGHTS:
        total += weights[i]
    if classifies:
        weights[0] = max(weights[0], total + KEPT)
    for i in STAGE_WEIGHTS:
        weights[i] /= 1.0 if classifies else max(total / (1 - KEPT), 1.0)


@compiled
def blend_classes(
    blend: Array, tally: Array, base: Array, scores: Singles, y: int, weight: float, p: Array
) -> None:
    """Fill `p`, and learn if `weight` is positive. A class that the forest lacks has no gap.

    `tally` counts each class's rows, and those that were no copies. The forest and the blend learn
    from the latter, so the classes' balance is shifted to theirs and back.
    """
    features, n = np.zeros((len(base), STAGES + 1)), max(scores.shape[1], 2)
    total, least = 0.0, 1.0
    for k in range(len(base)):
        p[k], least = base[k] * tally[k, 1] / tally[k, 0], min(least, tally[k, 1] / tally[k, 0])
        total += p[k]
    for k in range(len(base)):
        features[k, 0] = math.log(p[k] / total + LEAST)
    for s in range(STAGES):
        top, total = 0.0 if n == 2 else -math.inf, 0.0
        for k in range(scores.shape[1]):
            features[n - 1 - k, s + 1] = scores[s, scores.shape[1] - 1 - k]
            top = max(top, scores[s, k])
        for k in range(n):
            features[k, s + 1] = math.exp(features[k, s + 1] - top)
            total += features[k, s + 1]
        for k in range(n):
            features[k, s + 1] = math.log(features[k, s + 1] / total + LEAST) - features[k, 0]
    calibrate(blend, features, y, weight * least * tally[y, 0] / tally[y, 1], DRIFT, p)
    total = 0.0
    for k in range(len(base)):
        p[k] *= tally[k, 0] / tally[k, 1]
        total += p[k]
    for k in range(len(base)):
        p[k] /= total
