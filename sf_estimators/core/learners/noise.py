"""How large a row's error is likely to be, beside a typical row's. A heuristic.

The logarithm of that size is linear in *clues*: each coordinate and its absolute value, with the
standardised forecast in the intercept's place. A diagonal Kalman filter learns their weights.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, Record, compiled, unsigned
from ..runtime.vectors import dot

#: The rows of an array of clues: a clue's recent mean, its weight, and that weight's variance.
MEAN, WEIGHT, VARIANCE = range(3)
FORECAST_PRIOR, COLUMN_PRIOR, DRIFT = 0.02, 0.007, 1e-3
#: Limits on a clue, on the logarithm of a size, and on an error over the one expected.
FARTHEST, WIDEST, WORST = 3.0, 2.5, 5.0


def new_clues(n: int) -> Array:
    """Return the clues for the forecast and n - 1 columns, in pairs."""
    clues = np.zeros((3, 2 * n))
    clues[VARIANCE], clues[VARIANCE, :2] = COLUMN_PRIOR, FORECAST_PRIOR
    return clues


@compiled
def error_size(clues: Array, scope: Record, z: Array, forecast: float, values: Array) -> float:
    """Fill `values` with a row's clues, less their means, and return the size."""
    standing = (forecast - scope.mean) / scope.size if scope.size > 0 else 0.0
    for j in range(len(values) // 2):
        value = min(max(z[j] if j else standing, -FARTHEST), FARTHEST)
        values[2 * j], values[2 * j + 1] = value, abs(value)
    for i in range(unsigned(len(values))):
        values[i] -= clues[MEAN, i]
    return math.exp(min(max(dot(clues[WEIGHT], values), -WIDEST), WIDEST))


@compiled
def learn_size(
    clues: Array, scope: Record, values: Array, pulls: Array, scaled: float, pace: float
) -> None:
    """Take in a row's absolute error over its `error_size`. The row is `pace` of an observation.

    `pulls` is room to work in.
    """
    scope.judged += 1
    surprise = 0.0
    if scope.typical > 0:
        surprise = min(scaled / scope.typical, WORST) - 1
        # Early errors are large, and must fade quickly. A rise is believed at its second row.
        rate = min(max(6 / (scope.judged + 6), 0.01), 0.5)
        believed = min(scaled, WORST * max(scope.typical, scope.latest))
        scope.typical += rate * (believed - scope.typical)
    else:
        scope.typical = scaled
    scope.latest = scaled

    means, weights, variances = clues[MEAN], clues[WEIGHT], clues[VARIANCE]
    for i in range(unsigned(len(values))):
        pulls[i] = variances[i] * values[i]
    rate, share = max(1 / scope.judged, 0.005), 1 / (1 / pace + dot(pulls, values))
    for i in range(unsigned(len(values))):
        prior = COLUMN_PRIOR if i > 1 else FORECAST_PRIOR
        variances[i] += DRIFT * (prior - variances[i]) - pulls[i] * pulls[i] * share
    for i in range(unsigned(len(values))):
        weights[i] += pulls[i] * share * surprise
        means[i] += rate * values[i]
