"""From forecasts of the classes' indicators to probabilities: a softmax with shared weights."""

import math

import numpy as np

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
