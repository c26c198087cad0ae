"""From levels to quantiles: the inverse of the distribution that `sketch` learns."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from ..mixtures.target_range import edges
from ..runtime.compiler import Array, Record, Records, compiled
from .doubt import NORMAL
from .sketch import BOUNDS, LEVELS, N_BINS, OUTLOOK, chance_of_zero, look_out, share_under


@compiled
def _scaled_error(errors: Record, knot: float, level: float) -> float:
    low, high, under_low, under_high = 0, N_BINS, 0.0, 1.0
    while high - low > 1:
        middle = (low + high) // 2
        under = share_under(errors, knot, middle)
        if under < level:
            low, under_low = middle, under
        else:
            high, under_high = middle, under
    part = (level - under_low) / (under_high - under_low)
    return BOUNDS[low] + part * (BOUNDS[high] - BOUNDS[low])


@compiled
def _unless_zero(errors: Record, outlook: Record, level: float, normal: float) -> float:
    """Return a quantile of the targets other than 0. `normal` is that of a doubt of size 1."""
    if not 0 < level < 1:
        return math.copysign(math.inf, level - 0.5)
    forecast, size = outlook.forecast, outlook.size * errors.size
    error = size * (outlook.bias + _scaled_error(errors, outlook.knot, level))
    if outlook.doubt > 0:
        both = math.hypot(size, outlook.doubt)
        error = error * (size / both) + normal * outlook.doubt * (outlook.doubt / both)
    if outlook.relative and error < 0 < forecast:
        return forecast * math.exp(error / forecast)
    return forecast + error


@compiled
def _invert(
    errors: Records, targets: Record, outlooks: Records, levels: Array, normal: Array, out: Array
) -> None:
    """`levels` has a row for each stratum."""
    low, high = edges(targets)
    for t in range(len(out)):
        outlook = outlooks[t]
        own, forecast = errors[outlook.stratum], outlook.forecast
        zero = chance_of_zero(own, outlook)
        for k in range(len(normal)):
            level = levels[outlook.stratum, k]
            value = _unless_zero(own, outlook, (level - zero) / (1 - zero), normal[k])
            if zero > 0 and value <= 0:
                value = min(_unless_zero(own, outlook, level / (1 - zero), normal[k]), 0.0)
            if own.rows == 0:
                value = math.copysign(math.inf, normal[k]) if normal[k] else forecast
            out[t, k] = min(max(value, min(forecast, low)), max(forecast, high))


def inverse(errors: Records, targets: Record, levels: Array) -> Callable[[Records], Array]:
    """Return what gives a row of quantiles for each outlook, given each stratum's errors."""
    logits, own = scipy.special.logit(levels), scipy.special.logit(LEVELS)
    shifts = scipy.special.logit(np.sort(LEVELS + errors["shifts"])) - own
    shifted = scipy.special.expit(logits + [np.interp(logits, own, each) for each in shifts])
    shifted, normal = shifted.clip(1e-15, 1 - 1e-15), NORMAL * scipy.special.ndtri(levels)

    def invert(outlooks: Records) -> Array:
        out = np.empty((len(outlooks), len(levels)))
        _invert(errors, targets, outlooks, shifted, normal, out)
        return out

    return invert


@compiled
def _look_out_all(outlooks: Records, errors: Records, targets: Record, forecasts: Array) -> None:
    for t in range(len(forecasts)):
        look_out(outlooks[t], errors[0], targets, forecasts[t])


def plain_outlooks(errors: Records, targets: Record, forecasts: Array) -> Records:
    """Return those of a learner that gives every row one size."""
    _look_out_all(outlooks := np.zeros(len(forecasts), OUTLOOK), errors, targets, forecasts.copy())
    return outlooks
