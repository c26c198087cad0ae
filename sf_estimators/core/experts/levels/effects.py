"""Additive effects, each with a mean and a variance, learned by a diagonal Kalman filter.

An array of effects is (features, experts, outputs, 2), and variances are in units of the noise.
An expert's settings are its prior variance, its drift rate, and whether it leaves out the
`level_offset`.
"""

import math

import numpy as np

from ...mixtures.softmax import softmax
from ...runtime.compiler import Array, Indices, compiled


@compiled
def correct(
    settings: Array,
    effects: Array,
    found: Indices,
    values: Array | None,
    base: Array,
    level_offset: float,
    y: float,
    weight: float,
    out: Array,
) -> None:
    """Write each expert's forecast, and learn the row if `weight` is positive.

    The row has these `values`, or else 1, for the effects `found`. A negative one is left out.
    """
    n_outputs, work = len(base), np.empty((3, len(base)))
    start, scores, variances = work[0], work[1], work[2]
    for k in range(n_outputs):
        start[k] = math.log(base[k] + 1e-6) if n_outputs > 1 else base[k]
    for e in range(len(out)):
        prior, drift = settings[e, 0], settings[e, 1]
        for k in range(n_outputs):
            scores[k], variances[k] = start[k] - settings[e, 2] * level_offset, 0.0
        for n in range(len(found)):
            i, value = found[n], 1.0 if values is None else values[n]
            for k in range(n_outputs if i >= 0 else 0):
                scores[k] += effects[i, e, k, 0] * value
                variances[k] += effects[i, e, k, 1] * value * value
        out[e, 0] = scores[0]
        if n_outputs > 1:
            softmax(scores, 1.0, out[e])
        for k in range(n_outputs if weight > 0 else 0):
            p = out[e, k]
            error, curvature = ((k == y) - p, p * (1 - p)) if n_outputs > 1 else (y - p, 1.0)
            step = weight / (1 + weight * curvature * variances[k])
            for n in range(len(found)):
                i, value = found[n], 1.0 if values is None else values[n]
                if i < 0:
                    continue
                gain = step * effects[i, e, k, 1] * value
                effects[i, e, k, 0] += gain * error
                effects[i, e, k, 1] *= 1 - gain * value * curvature
                effects[i, e, k, 1] += min(weight, 1.0) * drift * prior


def rescale(settings: Array, effects: Array, factor: float) -> None:
    """Multiply the precision that the rows gave."""
    gain = 1 / (factor + (1 - factor) * (effects[..., 1] / settings[:, :1]).clip(1e-15, 1))
    effects[..., 0] *= np.minimum(factor * gain, 1.0)
    effects[..., 1] *= gain
