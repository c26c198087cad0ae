"""A softmax of features of each class, with weights that the classes share.

A *calibrator* holds the weights' covariance, and then the weights as a last row.
"""

import numpy as np

from ..runtime.compiler import Array, compiled
from .softmax import softmax


@compiled
def calibrate(
    calibrator: Array, features: Array, y: int, weight: float, drift: float, p: Array
) -> None:
    """Fill `p`, and take a Newton step if `weight` is positive. That overwrites `features`."""
    n, weights = features.shape[1], calibrator[-1]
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
        calibrator[i, i] += drift * weight * (calibrator[i, i] < 1)
        for j in range(n):
            weights[i] += weight * calibrator[i, j] * features[y, j]
