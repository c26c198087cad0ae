"""How far a forecast may go beyond the targets seen so far."""

import math

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Record, compiled
from ..runtime.parts import record

#: A law that fits this many times better than the mean does is trusted for half the range further.
CLARITY = 4.0
EDGE_MEMORY = 0.98
#: The evidence at which an end of the range counts as a hard edge.
EDGE = 1 + NUDGE
#: What the targets have all been: anything; not negative; and also whole.
SIGNED, AMOUNTS, COUNTS = range(3)
#: Fewer targets than this may be positive by chance. Past `WHOLE`, whole floats say nothing.
FEWEST, WHOLE = 20, 1e12
N_KNOTS = 20

TARGET_RANGE = record(
    low=float,
    high=float,
    rows=np.int64,
    mean=float,
    size=float,  # the targets' mean distance from their mean
    noise=float,  # the same for recent errors
    floor=float,  # the evidence that each end is an edge
    ceiling=float,
    at_low=np.int64,  # how many times each end has come again
    at_high=np.int64,
    kind=np.int64,
    least=float,  # the mean target of the `lifted` rows, whose forecasts were under it
    lifted=np.int64,
)


@compiled
def clarity(targets: Record) -> float:
    """Return how many times further than usual the law may be followed; 1 unless it is clear.

    A curve that the noise hides grows with the square of the distance, and a line with the
    distance itself. So a line holds for as many ranges as the signal is larger than the noise.
    """
    clear = targets.size > CLARITY * targets.noise > 0
    return min(targets.size / (CLARITY * targets.noise), 1e3) if clear else 1.0


@compiled
def limits(targets: Record) -> tuple[float, float]:
    """Return the range to which the experts' forecasts are clipped."""
    margin = (targets.high - targets.low) / 2 * clarity(targets)
    return targets.low - margin, targets.high + margin


@compiled
def standing(targets: Record, forecast: float) -> float:
    return (forecast - targets.mean) / targets.size if targets.size > 0 else 0.0


@compiled
def knot_of(targets: Record, forecast: float) -> float:
    """Return a forecast's place among the *knots*, which are densest around the mean."""
    distance = min(max(standing(targets, forecast), -1e6), 1e6)
    return (N_KNOTS - 1) / 2 * (1 + distance / (1.5 + abs(distance)))


@compiled
def spans_decades(targets: Record) -> bool:
    """Say whether the targets are amounts that crowd towards 0."""
    return 0 <= 10 * targets.low < targets.mean < targets.high / 4 and targets.rows >= FEWEST


@compiled
def clip_to_edges(targets: Record, forecast: float) -> float:
    if forecast < targets.low and targets.floor > EDGE:
        return targets.low
    return targets.high if forecast > targets.high and targets.ceiling > EDGE else forecast


@compiled
def keep_positive(targets: Record, forecast: float) -> float:
    """Keep a mean of counts or amounts above 0, unless amounts follow a clear law across it."""
    if targets.kind == SIGNED or targets.high <= 0 or targets.rows < FEWEST:
        return forecast
    if targets.low > 0 and (forecast > 0 or (targets.kind == AMOUNTS and clarity(targets) > 1)):
        return forecast
    least = max(targets.least, targets.noise / targets.rows, 1e-12 * targets.high)
    return targets.low if targets.low > 0 else max(forecast, least)


@compiled
def note_kind(targets: Record, forecast: float, played: float, y: float) -> None:
    """Before `observe`: take in a target, and its forecast before and after `keep_positive`."""
    kind = SIGNED if y < 0 else COUNTS if y == np.floor(y) < WHOLE else AMOUNTS
    targets.kind = min(targets.kind, kind) if targets.rows else kind
    if played > forecast and targets.low <= 0:
        targets.lifted += 1
        targets.least += (min(y, targets.high) - targets.least) / min(targets.lifted + 1, 200)
        targets.least = min(targets.least, targets.mean / 4)  # or one large target would lift all


@compiled
def edges(targets: Record) -> tuple[float, float]:
    """Return the ends that quantiles stop at. One that many targets land on is an edge too."""
    many = 3 + targets.rows / 200 if clarity(targets) == 1 else math.inf
    low = targets.low if targets.floor > EDGE or targets.at_low > many else -math.inf
    if (targets.kind != SIGNED or targets.low >= 0) and targets.rows >= FEWEST:
        low = max(low, 0.0)
    return low, targets.high if targets.ceiling > EDGE or targets.at_high > many else math.inf


@compiled
def _evidence(evidence: float, forecast: float, end: float, y: float) -> float:
    """Add how much better stopping at the end would have been, from -1 to 1."""
    ratio = min(abs(end - y) / abs(forecast - y), HUGE) ** 2
    return EDGE_MEMORY * evidence + (1 - ratio) / (1 + ratio)


@compiled
def observe(targets: Record, forecast: float, y: float, fresh: bool) -> None:
    """Take in a target, and the mixture's forecast of it before any clipping to an edge."""
    if targets.rows == 0:
        targets.low = targets.high = targets.mean = y
    else:
        # Rounding must not decide whether a forecast has passed an end.
        speck = 1e-9 * (targets.high - targets.low)
        if forecast < targets.low - speck:
            targets.floor = _evidence(targets.floor, forecast, targets.low, y)
        elif forecast > targets.high + speck:
            targets.ceiling = _evidence(targets.ceiling, forecast, targets.high, y)
        targets.mean += (y - targets.mean) / (targets.rows + 1)
        targets.size += (abs(y - targets.mean) - targets.size) / targets.rows
        if fresh:  # early errors are large, and must fade quickly
            rate = min(max(8 / targets.rows, 0.01), 1.0) if targets.noise else 1.0
            targets.noise += rate * (abs(forecast - y) - targets.noise)
        targets.at_low = 0 if y < targets.low else targets.at_low + (y == targets.low and fresh)
        targets.at_high = 0 if y > targets.high else targets.at_high + (y == targets.high and fresh)
    targets.low, targets.high = min(targets.low, y), max(targets.high, y)
    targets.rows += 1
