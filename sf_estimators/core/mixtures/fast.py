"""A heuristic mixture for the square loss, with a rate set by the errors that really occur."""

from __future__ import annotations

import math

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Array, Record, Records, compiled
from .scope import limits
from .votes import reweigh

RATE = 0.15
MEMORY = 0.998
#: One row counts for at most this many typical squared errors.
CAP = 50.0
#: An expert this far behind has weight 0, and is not evaluated for a mere prediction.
CUTOFF = 16 + 10 * NUDGE


@compiled
def fast_mean(scope: Record, votes: Records, forecasts: Array) -> float:
    (low, high), mean = limits(scope), 0.0
    for e in range(len(votes)):
        mean += votes[e].weight * min(max(forecasts[e], low), high)
    return min(max(mean, low), high)  # exact, not merely close, while the target is constant


@compiled
def fast_base(scope: Record, votes: Records, forecasts: Array) -> float:
    """Return the forecast that the mixture would make if it had these first votes alone."""
    if scope.rows == 0:  # there is no range to clip to yet
        return forecasts[0]
    own = votes.copy()
    reweigh(own, RATE, CUTOFF)
    return fast_mean(scope, own, forecasts)


@compiled
def score_fast(
    scope: Record,
    ballot: Record,
    votes: Records,
    forecasts: Array,
    y: float,
    weight: float,
    pace: float,
) -> None:
    """Charge the experts for a row. `ballot.spread` follows the mixture's typical error.

    The row's evidence counts `pace` times its weight.
    """
    error = fast_mean(scope, votes, forecasts) - y
    if ballot.spread > 0:
        rate = min(weight, 1.0) * max(1 / (ballot.mass + 1e-300), 0.01)
        ballot.spread *= math.sqrt(
            1 + min(rate, 1.0) * (min((error / ballot.spread) ** 2, CAP) - 1)
        )
    elif scope.rows:
        ballot.spread = abs(error)
    ballot.mass += weight

    if ballot.spread > 0:
        (low, high), least = limits(scope), math.inf
        for e in range(len(votes)):
            least = min(least, abs(min(max(forecasts[e], low), high) - y))
        least, memory = min(least / ballot.spread, HUGE), 1 - min(weight, 1.0) * pace * (1 - MEMORY)
        for e in range(len(votes)):
            error = min(abs(min(max(forecasts[e], low), high) - y) / ballot.spread, HUGE)
            excess = min((error - least) * (error + least), CAP)
            votes[e].loss = memory * votes[e].loss + weight * pace * excess
        reweigh(votes, RATE, CUTOFF)
