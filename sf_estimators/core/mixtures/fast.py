"""A heuristic mixture for the square loss, with a rate set by the errors that really occur."""

import math

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Array, Record, Records, compiled
from .target_range import limits
from .weights import EXPERT_WEIGHT, reweigh

RATE = 0.15
MEMORY = 0.998
#: One row, however heavy, counts for at most this many typical squared errors.
CAP = 50.0
#: An expert this far behind has weight 0, and is not evaluated for a mere prediction.
CUTOFF = 16 + 10 * NUDGE


@compiled
def fast_mean(targets: Record, mixture: Records, forecasts: Array) -> float:
    (low, high), mean = limits(targets), 0.0
    for e in range(len(mixture)):
        mean += mixture[e].weight * min(max(forecasts[e], low), high)
    return min(max(mean, low), high)  # exact, not merely close, while the target is constant


@compiled
def fast_base(targets: Record, mixture: Records, forecasts: Array) -> float:
    """Return the forecast that the mixture would make if it had these first experts alone."""
    if targets.rows == 0:  # there is no range to clip to yet
        return forecasts[0]
    own = np.empty(len(mixture), EXPERT_WEIGHT)
    reweigh(mixture, RATE, CUTOFF, own)
    return fast_mean(targets, own, forecasts)


@compiled
def score_fast(
    targets: Record,
    stratum: Record,
    mixture: Records,
    forecasts: Array,
    y: float,
    weight: float,
    pace: float,
) -> None:
    """Charge the experts for a row. `stratum.spread` follows the mixture's typical error.

    The row's evidence counts `pace` times its weight.
    """
    error = fast_mean(targets, mixture, forecasts) - y
    if stratum.spread > 0:
        rate = min(weight, 1.0) * max(1 / (stratum.mass + 1e-300), 0.01)
        stratum.spread *= math.sqrt(
            1 + min(rate, 1.0) * (min((error / stratum.spread) ** 2, CAP) - 1)
        )
    elif targets.rows:
        stratum.spread = abs(error)
    stratum.mass += weight

    if stratum.spread > 0:
        (low, high), least = limits(targets), math.inf
        for e in range(len(mixture)):
            least = min(least, abs(min(max(forecasts[e], low), high) - y))
        least = min(least / stratum.spread, HUGE)
        memory = 1 - min(weight, 1.0) * pace * (1 - MEMORY)
        for e in range(len(mixture)):
            error = min(abs(min(max(forecasts[e], low), high) - y) / stratum.spread, HUGE)
            excess = min(weight * (error - least) * (error + least), min(weight, 1.0) * CAP)
            mixture[e].loss = memory * mixture[e].loss + pace * excess
        reweigh(mixture, RATE, CUTOFF, mixture)
