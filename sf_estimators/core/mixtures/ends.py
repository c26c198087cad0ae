"""Forecasts near an end of the range where targets crowd, as skewed amounts do near 0.

The nonlinear experts' errors there are of the size that large targets brought, and may swamp small
amounts. So at each knot along the linear forecast, the mixture is pulled towards the knot's mean
target, as far as a regression shows that to pay. This is a heuristic.
"""

from ..runtime.compiler import Record, Records, compiled
from ..runtime.parts import record
from .target_range import FEWEST, knot_of

#: Fading means at a knot: of the target; of the squared gap from the forecast to that; and of the
#: gap times the error. Gaps and errors are over the targets' scale.
KNOT = record(mass=float, mean=float, squares=float, gain=float)
#: Targets crowd an end if their mean is within this share of the range from it.
CROWDED = 0.2
#: A knot counts fully once its mean is within this share of the way from that end to the mean, and
#: not at all from twice that on.
NEAR = 1 / 3
#: The most rows behind a knot's mean. One moves it by at most this share of its way to the end.
MEMORY, MOST = 1000, 0.1


@compiled
def near_end(targets: Record) -> float:
    """Return the end of the range that is nearer to the mean."""
    return targets.low if targets.mean - targets.low < targets.high - targets.mean else targets.high


@compiled
def pull_to_knots(knots: Records, targets: Record, note: Record) -> None:
    """Note the `pull` on a row's forecast, and the `anchor` that the forecast then gains."""
    end = near_end(targets)
    if not 0 < abs(targets.mean - end) < CROWDED * (targets.high - targets.low):
        return
    place = knot_of(targets, note.linear - note.trend)
    for k in range(int(place), int(place) + 2):
        knot = knots[k]
        if knot.gain > 0 and knot.squares > 0:
            nearness = min(max(2 - (knot.mean - end) / (targets.mean - end) / NEAR, 0.0), 1.0)
            share = (1 - abs(place - k)) * nearness * knot.mass / (knot.mass + FEWEST)
            pull = share * min(knot.gain / knot.squares, 1.0)
            note.pull += pull
            note.anchor += pull * (knot.mean + note.trend)


@compiled
def pulled(forecast: float, pull: float, anchor: float) -> float:
    return forecast + (anchor - pull * forecast)


@compiled
def learn_knots(knots: Records, targets: Record, note: Record) -> None:
    place, end = knot_of(targets, note.linear - note.trend), near_end(targets)
    for k in range(int(place), int(place) + 2):
        knot, weight = knots[k], note.weight * (1 - abs(place - k))
        if weight == 0:
            continue
        knot.mass += weight
        rate = min(weight * max(2 / (knot.mass + weight), 1 / MEMORY), 1.0)
        y, forecast = note.y - note.trend, note.mixed - note.trend
        if knot.mass > FEWEST:
            limit = MOST * max(abs(knot.mean - end), MOST * abs(targets.mean - end)) / rate
            y = min(max(y, knot.mean - limit), knot.mean + limit)
        gap = (knot.mean - forecast) / note.scale if knot.mass > 4 else 0.0
        knot.squares += rate * (gap * gap - knot.squares)
        knot.gain += rate * (gap * (y - forecast) / note.scale - knot.gain)
        knot.mean += rate * (y - knot.mean)
