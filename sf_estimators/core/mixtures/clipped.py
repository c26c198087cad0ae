"""The paper's mixture for the square loss: exponential weights on clipped forecasts and targets.

`radius` is the paper's Y, the largest target size so far. Losses are kept in units of its
square, so that no scale of target overflows or underflows.
"""

import math

from ..runtime.compiler import Array, Records, compiled
from .weights import reweigh


@compiled
def clipped_mean(mixture: Records, forecasts: Array, origin: float, radius: float) -> float:
    """Return the mixture's forecast, measured from `origin`."""
    mean = 0.0
    for e in range(len(mixture)):
        mean += mixture[e].weight * min(max(forecasts[e] - origin, -radius), radius)
    return mean


@compiled
def grow_radius(mixture: Records, radius: float, size: float) -> float:
    """Finish a round whose target had this size, and return the new radius."""
    if size > radius:
        for e in range(len(mixture)):
            mixture[e].loss *= (radius / size) ** 2
    reweigh(mixture, 0.25, math.inf, mixture)
    return max(radius, size)


@compiled
def score_clipped(
    mixture: Records, forecasts: Array, origin: float, radius: float, y: float, weight: float
) -> float:
    """Charge each expert for a row, and return the new radius."""
    if radius > 0:
        target = min(max(y - origin, -radius), radius)
        for e in range(len(mixture)):
            error = (min(max(forecasts[e] - origin, -radius), radius) - target) / radius
            mixture[e].loss += weight * error * error / 2
    return grow_radius(mixture, radius, abs(y - origin))


def mixing_cost(mixture: Records, radius: float) -> Array:
    """Return the most that the mixture has lost beyond each expert."""
    return radius * radius * (4 * mixture["prior_cost"] + 2)
