"""How large a row's error is likely to be, beside a typical row's. A heuristic.

The logarithm of that size is linear in *clues*: each coordinate and its absolute value, with the
standardised forecast in the intercept's place. A diagonal Kalman filter learns their weights.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, Record, compiled

#: A clue's recent mean, its weight, and how far that weight's variance is below the prior.
MEAN, WEIGHT, KNOWN = range(3)
FORECAST_PRIOR, COLUMN_PRIOR, DRIFT = 0.02, 0.007, 1e-3
#: Limits on a clue, on the logarithm of a size, and on an error over the one expected.
FARTHEST, WIDEST, WORST = 3.0, 2.5, 5.0


def new_clues(n: int) -> Array:
    return np.zeros((n, 2, 3))


@compiled
def _clue(clues: Array, z: Array, standing: float, j: int, absolute: int) -> float:
    value = min(max(z[j] if j else standing, -FARTHEST), FARTHEST)
    return (abs(value) if absolute else value) - clues[j, absolute, MEAN]


@compiled
def _standing(scope: Record, forecast: float) -> float:
    return (forecast - scope.mean) / scope.size if scope.size > 0 else 0.0


@compiled
def error_size(clues: Array, scope: Record, z: Array, forecast: float) -> float:
    standing, total = _standing(scope, forecast), 0.0
    for j in range(len(clues)):
        for k in range(2):
            total += clues[j, k, WEIGHT] * _clue(clues, z, standing, j, k)
    return math.exp(min(max(total, -WIDEST), WIDEST))


@compiled
def learn_size(clues: Array, scope: Record, z: Array, forecast: float, scaled: float) -> None:
    """Take in the absolute error of a row, over its `error_size`."""
    scope.judged += 1
    standing, spread, surprise = _standing(scope, forecast), 1.0, 0.0
    if scope.typical > 0:
        surprise = min(scaled / scope.typical, WORST) - 1
        # Early errors are large, and must fade quickly. A rise is believed at its second row.
        rate = min(max(6 / (scope.judged + 6), 0.01), 0.5)
        believed = min(scaled, WORST * max(scope.typical, scope.latest))
        scope.typical += rate * (believed - scope.typical)
    else:
        scope.typical = scaled
    scope.latest = scaled

    for j in range(len(clues)):
        prior = COLUMN_PRIOR if j else FORECAST_PRIOR
        for k in range(2):
            spread += (prior - clues[j, k, KNOWN]) * _clue(clues, z, standing, j, k) ** 2
    rate, share = max(1 / scope.judged, 0.005), 1 / spread
    for j in range(len(clues)):
        prior = COLUMN_PRIOR if j else FORECAST_PRIOR
        for k in range(2):
            clue = _clue(clues, z, standing, j, k)
            pull = (prior - clues[j, k, KNOWN]) * clue
            clues[j, k, WEIGHT] += pull * share * surprise
            clues[j, k, KNOWN] += pull * pull * share - DRIFT * clues[j, k, KNOWN]
            clues[j, k, MEAN] += rate * clue
