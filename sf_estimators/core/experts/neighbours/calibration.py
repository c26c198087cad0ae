"""From forecasts of the classes' indicators to probabilities: a softmax with shared weights."""

import math

import numpy as np

from ...mixtures.softmax import softmax
from ...runtime.compiler import Array, compiled

#: The first weights of a class's evidence, in the order of `evidence`.
START = np.array([0.5, 0.0, 0.25, 0.0, 0.0, 0.25, 0.0])


def fresh_calibrators(n: int) -> Array:
    """Each holds its weights' covariance, and then the weights as a last row."""
    return np.tile(np.vstack([np.eye(len(START)), START]), (n, 1, 1))


@compiled
def evidence(base: Array, forecasts: Array, variances: Array, out: Array) -> None:
    for k in range(len(base)):
        out[k, 0] = math.log(max(base[k], 1e-6))
        for e in range(2):
            mu = min(max(forecasts[e, k], -1.0), 2.0)
            out[k, 3 * e + 1] = mu
            out[k, 3 * e + 2] = math.log(min(max(mu, 0.0), 1.0) + 0.02)
            out[k, 3 * e + 3] = mu * (1 - variances[e])


@compiled
def calibrate(calibrator: Array, features: Array, y: int, weight: float, p: Array) -> None:
    """Fill `p`, and take a Newton step if `weight` is positive. That overwrites `features`."""
    n, weights = len(START), calibrator[-1]
    scores, v = np.zeros(len(p)), np.zeros(n)
    for k in range(len(p)):
        for i in range(n):
            scores[k] += weights[i] * features[k, i]
    softmax(scores, 1.0, p)
    if weight == 0:
        return
    for i in range(n):
        mean = 0.0
        for k in range(len(p)):
            mean += p[k] * features[k, i]
        for k in range(len(p)):
            features[k, i] -= mean
    for k in range(len(p)):
        # The true class adds curvature of its own, lest a surprise overshoot.
        curvature, variance = weight * (p[k] + 0.1 * (k == y)), 0.0
        for i in range(n):
            v[i] = 0.0
            for j in range(n):
                v[i] += calibrator[i, j] * features[k, j]
            variance += v[i] * features[k, i]
        shrink = curvature / (1 + curvature * max(variance, 0.0))
        for i in range(n):
            for j in range(n):
                calibrator[i, j] -= shrink * (v[i] * v[j])
    for i in range(n):
        calibrator[i, i] += 1e-5 * weight * (calibrator[i, i] < 1)
        for j in range(n):
            weights[i] += weight * calibrator[i, j] * features[y, j]
