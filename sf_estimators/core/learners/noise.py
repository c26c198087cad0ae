"""How large a row's error is likely to be, beside a typical row's. A heuristic.

The logarithm of that size is linear in *noise features*: each coordinate and its absolute value,
with the standardised forecast in the intercept's place. A diagonal Kalman filter learns their
weights.
"""

import math

import numpy as np

from ..runtime.compiler import Array, Record, compiled, unsigned, vectorised
from ..runtime.vectors import dot

#: The rows of their array: a feature's recent mean, its weight, and that weight's variance.
MEAN, WEIGHT, VARIANCE = range(3)
FORECAST_PRIOR, COLUMN_PRIOR, DRIFT = 0.02, 0.007, 1e-3
#: Limits on a feature, on the logarithm of a size, and on an error over the one expected.
FARTHEST, WIDEST, WORST = 3.0, 2.5, 5.0


def new_noise_features(n: int) -> Array:
    """Return the noise features for the forecast and n - 1 columns, in pairs."""
    noise_features = np.zeros((3, 2 * n))
    noise_features[VARIANCE], noise_features[VARIANCE, :2] = COLUMN_PRIOR, FORECAST_PRIOR
    return noise_features


@vectorised
def _values(model: Array, targets: Record, z: Array, forecast: float, values: Array) -> None:
    """Fill `values` with a row's noise features, less their means."""
    standing = (forecast - targets.mean) / targets.size if targets.size > 0 else 0.0
    for j in range(len(values) // 2):
        value = min(max(z[j] if j else standing, -FARTHEST), FARTHEST)
        values[2 * j], values[2 * j + 1] = value, abs(value)
    for i in range(unsigned(len(values))):
        values[i] -= model[MEAN, i]


@compiled
def error_size(model: Array, targets: Record, z: Array, forecast: float) -> float:
    values = np.empty(model.shape[1])
    _values(model, targets, z, forecast, values)
    return math.exp(min(max(dot(model[WEIGHT], values), -WIDEST), WIDEST))


@vectorised
def learn_size(
    model: Array, targets: Record, z: Array, forecast: float, scaled: float, pace: float
) -> None:
    """Take in a row's absolute error over its `error_size`. The row is `pace` of an observation."""
    work = np.empty((2, model.shape[1]))
    values, pulls = work[0], work[1]
    _values(model, targets, z, forecast, values)
    targets.judged += 1
    innovation = 0.0
    if targets.typical > 0:
        innovation = min(scaled / targets.typical, WORST) - 1
        # Early errors are large, and must fade quickly. A rise is believed at its second row.
        rate = min(max(6 / (targets.judged + 6), 0.01), 0.5)
        believed = min(scaled, WORST * max(targets.typical, targets.latest))
        targets.typical += rate * (believed - targets.typical)
    else:
        targets.typical = scaled
    targets.latest = scaled

    means, weights, variances = model[MEAN], model[WEIGHT], model[VARIANCE]
    for i in range(unsigned(len(values))):
        pulls[i] = variances[i] * values[i]
    rate, share = max(1 / targets.judged, 0.005), 1 / (1 / pace + dot(pulls, values))
    for i in range(unsigned(len(values))):
        prior = COLUMN_PRIOR if i > 1 else FORECAST_PRIOR
        variances[i] += DRIFT * (prior - variances[i]) - pulls[i] * pulls[i] * share
    for i in range(unsigned(len(values))):
        weights[i] += pulls[i] * share * innovation
        means[i] += rate * values[i]
